import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import bayescop as bc
from bayescop import compat


def images(page):
    return [
        base64.b64decode(data).decode()
        for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    ]


def test_the_report_is_whole_and_self_contained(saved_fit, tmp_path):
    page = saved_fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    titles = re.findall("<h2>(.*)</h2>", page)
    assert {
        "Tau intervals",
        "Family probabilities",
        "Observed against predicted",
        "Sampler diagnostics",
    } < set(titles)
    assert len(images(page)) == page.count("<img") == 8
    assert titles[:2] == ["What was found", "Where it misfits"]
    assert not re.search(r'(href|src)="(?!#|data:)|<script', page)
    assert page.index("Not converged") < page.index("<h2>")
    for tau in saved_fit.summary()["tau"]:
        assert f">{tau:z.3f}<" in page


@pytest.fixture(scope="module")
def odd_names(saved_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    names = ("<script>x</script>", "<b>&", r"$\frac$ [a]", '価格"\x07')
    model, groups = replace(saved_fit._specification, names=names), compat.groups(saved_fit.idata)
    groups["posterior"] = groups["posterior"].assign_coords(edge=model.labels)
    groups["observed_data"] = groups["observed_data"].assign_coords(variable=list(names))
    fit = bc.Fit(compat.inference_data(groups), model, "ranks", list(names))
    return bc.load(fit.save(folder / "fit.nc")).report(folder / "report.html"), fit


def test_column_names_stay_text(odd_names):
    page = odd_names[0].read_text(encoding="utf-8")
    assert not re.search("<script>|<b>", page + odd_names[1]._repr_html_())
    assert "&lt;b&gt;&amp;" in page
    texts = {text for image in images(page) for text in ElementTree.fromstring(image).itertext()}
    assert {"<b>&", r"$\frac$ [a]"} < texts


PROBE = """<script>addEventListener("load", () => document.body.textContent = JSON.stringify({
  broken: [...document.images].filter(image => !image.naturalWidth).length,
  bold: document.querySelectorAll("b").length,
  named: document.querySelector(".about").innerText.includes("<" + "b>&"),
  overflow: document.documentElement.scrollWidth > innerWidth,
  leads: document.querySelector("#verdict").getBoundingClientRect().bottom < innerHeight,
}))</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the path")
@pytest.mark.parametrize("size", ["1200,800", "500,900"])
def test_a_browser_shows_it_whole(odd_names, tmp_path, size):
    page = tmp_path / "page.html"
    page.write_text(odd_names[0].read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking dump-dom"
    flags += " disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--window-size={size}"]
    command += [f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    found = json.loads(re.search("<body>({.*})", shown)[1])
    assert found == {"broken": 0, "bold": 0, "named": True, "overflow": False, "leads": True}
