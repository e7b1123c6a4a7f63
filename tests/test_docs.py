"""The manual's examples and the notebooks run, with short chains, and the reference is current."""

import doctest
import inspect
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import pyvinecopulib
import scipy
from matplotlib import pyplot

import bayescop as bc
from bayescop.catalogue import ENTRIES
from bayescop.results import scenarios

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).parents[1]
FLOOD = ["peak", "volume"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: blocks
    for page in PAGES
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}
each_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)


@pytest.fixture
def short_chains(monkeypatch, tmp_path):
    fit, short = bc.fit, {"draws": 40, "tune": 10, "chains": 1, "progressbar": False}
    monkeypatch.setattr(bc, "fit", lambda *given, **options: fit(*given, **options | short))
    monkeypatch.setattr(scenarios, "BATCH", 20)
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def assumed(saved_fit):
    """Return the variables that examples take for granted."""
    rng, data = np.random.default_rng(0), saved_fit.data
    claims = pd.DataFrame(rng.pareto(2, (60, 2)), columns=["loss", "alae"]).assign(
        censored=np.arange(60) < 5, visits=rng.poisson(2, 60), age=rng.normal(50, 9, 60)
    )
    claims.to_csv("loss.csv", index=False)
    visits = pd.DataFrame({"id": np.arange(60) // 2, "week": np.arange(60) % 2 * 4})
    visits = visits.assign(score=rng.integers(3, size=60), arm=visits["id"] % 2)
    names = {"bc": bc, "pm": pm, "fit": saved_fit, "data": data, "claims": claims, "visits": visits}
    names |= {"animals": data.assign(sex=np.resize(["F", "M"], len(data))), "series": data["gdp"]}
    names |= {"u": rng.random((60, 5)), "covariate": claims["age"].to_numpy(), "limit": 1e4}
    names |= {"returns": bc.example_data()[["gdp", "investment"]].reset_index(drop=True)}
    names |= {"volumes": pd.DataFrame(rng.gamma(3, size=(80, 3)) + rng.gamma(3, size=(80, 1)))}
    floods = pd.DataFrame(rng.gumbel(size=(60, 2)) + rng.gumbel(size=(60, 1)), columns=FLOOD)
    names["floods"] = floods * [80, 4] + [400, 15]
    return names | {"age": claims["age"].to_numpy(), "y": claims[["loss", "visits"]].to_numpy()}


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["reference"]() == script["TARGET"].read_text(encoding="utf-8")
    assert script["models"]() == script["MODELS_TARGET"].read_text(encoding="utf-8")


def test_the_catalogue_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_catalogue.py"))
    rows = re.findall(r"^\| !.*", script["TARGET"].read_text(encoding="utf-8"), re.MULTILINE)
    for row, entry in zip(rows, ENTRIES.values(), strict=True):
        assert row.startswith(script["described"](entry))


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall("^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w-]", "", x.replace(" ", "-")) for x in titles], (
                    anchor
                )


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_a_pages_examples_run(page, saved_fit, short_chains, short_searches, request):
    # Only a backtest makes enough draws to repay compiling.
    if not any("bc.backtest(" in block for block in EXAMPLES[page]):
        request.getfixturevalue("interpreted")
    names = assumed(saved_fit)
    for block in EXAMPLES[page]:
        exec(block, names)


def docstring_examples():
    """Return the code by name, but for that which needs a fit or a user's file."""
    parser, found = doctest.DocTestParser(), {}
    for module in bc, bc.stats:
        for name in module.__all__:
            lines = parser.get_examples(inspect.getdoc(getattr(module, name)))
            found[name] = "".join(line.source for line in lines)
    return {name: x for name, x in found.items() if x and not re.search("fit|backtest|xlsx", x)}


@pytest.mark.long
@pytest.mark.parametrize(("name", "code"), docstring_examples().items(), ids=docstring_examples())
def test_a_docstrings_example_runs(name, code, saved_fit, short_chains, interpreted):
    assert name in code
    exec(code, assumed(saved_fit) | {"np": np, "scipy": scipy, "pyvinecopulib": pyvinecopulib})


def code_cells(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@each_notebook
def test_a_notebook_holds_one_whole_run_without_a_warning(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    assert "Not converged" not in json.dumps(outputs)


@pytest.mark.long
@each_notebook
def test_a_notebook_runs(path, short_chains):
    exec("\n".join("".join(cell["source"]) for cell in code_cells(path)), {})
