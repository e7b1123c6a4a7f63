import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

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
    assert len(images(page)) == page.count("<img") == 5
    assert not re.search(r'(href|src)="(?!#|data:)|<script', page)
    assert page.index("Not converged") < page.index("<h2>")
    for tau in saved_fit.summary()["tau"]:
        assert f">{tau:z.3f}<" in page


def test_column_names_stay_text(saved_fit, tmp_path):
    names = ("<script>x</script>", "<b>&", r"$\frac$ [a]", '価格"\x07')
    model, groups = replace(saved_fit._specification, names=names), compat.groups(saved_fit.idata)
    groups["posterior"] = groups["posterior"].assign_coords(edge=model.labels)
    groups["observed_data"] = groups["observed_data"].assign_coords(variable=list(names))
    fit = bc.Fit(compat.inference_data(groups), model, "ranks", list(names))
    page = (
        bc.load(fit.save(tmp_path / "fit.nc"))
        .report(tmp_path / "report.html")
        .read_text(encoding="utf-8")
    )
    assert "<script>" not in page
    assert "<b>" not in page
    assert "&lt;b&gt;&amp;" in page
    texts = {text for image in images(page) for text in ElementTree.fromstring(image).itertext()}
    assert {"<b>&", r"$\frac$ [a]"} < texts
