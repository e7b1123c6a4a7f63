"""Every class of the registry keeps one contract, and nothing else knows the models by name."""

import ast
import dataclasses
import doctest
import inspect
import json
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayescop as bc
from bayescop.models.base.options import about, is_built_in
from bayescop.models.base.specification import Specification
from bayescop.workflow.keywords import copula_names, every_keyword

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {name: kind for name, kind in bc.models.MODELS.items() if is_built_in(kind)}
PACKAGE = Path(bc.__file__).parent
RELEASED = json.loads((Path(__file__).parents[1] / "released_api.json").read_text("utf-8"))


@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_a_kind_is_exported_frozen_typed_and_explained(kind):
    assert getattr(bc.models, kind.__name__) is kind
    assert vars(kind)["__dataclass_params__"].frozen
    types = typing.get_type_hints(kind)
    assert all(types[field.name] is not typing.Any for field in dataclasses.fields(kind))
    assert all(about(field).help for field in kind.keywords().values())
    for part in (".. math::", "Priors", f"bc.models.{kind.__name__}("):
        assert part in vars(kind)["__doc__"]


def example_data():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, 3)) + rng.normal(size=(60, 1))
    claims = pd.DataFrame({"loss": np.exp(z[:, 0]), "alae": np.exp(z[:, 1]), "capped": 0})
    counts = pd.DataFrame({"defaults": rng.poisson(2, 20), "obligors": 100})
    named = {"data": z, "pair": z[:, :2], "returns": z[:, :2], "series": z[:, 0].cumsum()}
    named |= {"u": bc.pseudo_obs(z), "volumes": np.exp(z[:, :2]), "lifetimes": np.exp(z)}
    return named | {"claims": claims, "counts": counts, "bc": bc, "pm": pm}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*KINDS, "Declared"])
def test_a_kinds_example_builds_a_model(name, monkeypatch, interpreted):
    built, names = [], example_data()
    monkeypatch.setattr(bc, "fit", lambda *given: built.append(bc.build(*given)))
    for example in doctest.DocTestParser().get_examples(
        KINDS.get(name, bc.models.Declared).__doc__
    ):
        exec(example.source, names)
    bc.models.MODELS.pop("skewed_gumbel", None)
    (model,) = built
    assert model.free_RVs
    assert all(np.isfinite(x).all() for x in model.initial_point(0).values())


def test_fit_takes_the_registrys_keywords():
    sampler = {"draws", "tune", "chains", "cores", "target_accept", "random_seed", "progressbar"}
    own = {"data", "copula", "margins", "columns", "priors", "nuts_sampler"} | sampler
    assert set(inspect.signature(bc.fit).parameters) - own <= set(every_keyword())


def test_every_released_name_keeps_its_options():
    for name, options in RELEASED["options"].items():
        assert name in copula_names()
        assert set(options) <= set(KINDS[name].keywords()), name


def test_the_owners_of_a_keyword_read_its_flag_alike():
    readers = {}
    for kind in KINDS.values():
        for keyword, field in kind.keywords().items():
            own = about(field).parse, about(field).several
            assert readers.setdefault(keyword, own) == own, (kind, keyword)


def nodes_in(*folders):
    for folder in folders:
        for path in (PACKAGE / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield f"{path.name}:{getattr(node, 'lineno', '')}", node


def test_no_code_tests_a_models_name():
    # These are also a family, and a variable of the posterior.
    names = set(copula_names()) - {"independence", "tree"}
    found = [
        place
        for place, node in nodes_in("cli", "workflow", "results", "reporting", "checks")
        if isinstance(node, ast.Compare)
        and any(
            getattr(part, "value", None) in names
            for part in ast.walk(node)
            if isinstance(part, ast.Constant)
        )
    ]
    assert found == []


def test_results_checks_and_reports_ask_for_no_class():
    def subclasses(kind):
        return {kind.__name__}.union(*map(subclasses, kind.__subclasses__()))

    classes = subclasses(Specification)
    found = [
        place
        for place, node in nodes_in("workflow", "results", "reporting", "checks")
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "isinstance"
        and any(getattr(part, "id", "") in classes for part in ast.walk(node.args[1]))
    ]
    assert found == []
