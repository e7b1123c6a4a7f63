"""Plain ``pm.sample`` moves families and trees, and targets the posterior that ``bc.fit`` does."""

from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods

import bayescop as bc
from tests.evaluation import ONE_CHAIN, assert_mean, draw

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
FOLDER = Path(__file__).parents[1] / "saved_fits"
U = draw(bc.HAC.dist(((0, 1), 2, 3), "clayton", tau=[0.2, 0.45], size=16))
PLAIN = ONE_CHAIN | {"tune": 200, "compute_convergence_checks": False}


def assigned(model):
    chosen = assign_step_methods(model)[1]
    return {v.name: step.name for step, own in chosen.items() for v in own if "int" in v.dtype}


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("vine", "family_step"),
        ("factor", "factor_step"),
        ("vine_structure", "structure_step"),
        ("hac", "assigned_tree_step"),
    ],
)
def test_a_fits_model_gets_its_step(name, step):
    assert set(assigned(bc.load(FOLDER / f"{name}_v1.nc").model).values()) == {step}


@pytest.mark.slow
def test_a_users_vine_gets_the_step_only_where_it_serves():
    structure, families = bc.VineStructure.dvine(range(3)), ["gaussian", "clayton"]
    with pm.Model() as model:
        shapes = {"first": 3, "second": 3, "shared": (), "mixed": 3}
        choices = {name: pm.Categorical(name, [0.5, 0.5], shape=x) for name, x in shapes.items()}
        options = {"tau": pm.Uniform("tau", shape=3)}
        for name in ("first", "second", "shared"):
            bc.Vine(
                f"u {name}", structure, families, choice=choices[name], **options, observed=U[:, :3]
            )
        parts = [
            bc.Vine.dist(structure, families, choice=choices["mixed"], **options),
            bc.Gumbel.dist(2, d=3),
        ]
        bc.Mixture("u mixed", [0.5, 0.5], parts, observed=U[:, :3])
        found = assigned(model)
        steps = bc.FamilyStep([choices["first"], choices["second"]])
    assert [name for name in found if found[name] == "family_step"] == ["first", "second"]
    assert len(steps.methods) == 2


def assert_same_mean(first, second):
    first, second = (np.asarray(x, dtype=float).reshape(1, -1) for x in (first, second))
    error = az.mcse(xr.Dataset({"x": (("chain", "draw"), second)}))["x"] if np.ptp(second) else 0
    assert_mean(first, second.mean(), 3 * float(error))


@pytest.mark.slow
def test_a_sampled_vine():
    options = {"families": ["independence", "gaussian", "clayton"], "draws": 4000}
    fit = bc.fit(U, margins="uniform", **options, **ONE_CHAIN)
    ours, theirs = fit.idata.posterior, pm.sample(1500, model=fit.model, **PLAIN).posterior
    assert len(np.unique(theirs["tree"][0], axis=0)) > 12
    assert_same_mean(theirs["truncation"], ours["truncation"])
    for e in range(6):
        assert_same_mean(theirs["tree"][..., e] == 1, ours["tree"][..., e] == 1)
        assert_same_mean(theirs["family"][..., e] == 2, ours["family"][..., e] == 2)
        assert_same_mean((theirs["tau"] * (theirs["family"] > 0))[..., e], ours["tau"][..., e])


@pytest.mark.slow
def test_a_sampled_tree():
    options = {
        "families": ["clayton", "amh"],
        "priors": {"tau": pm.Beta.dist(1.5, 3)},
        "draws": 2000,
    }
    fit = bc.fit(U, "hac", "uniform", **options, **ONE_CHAIN)
    ours, theirs = fit.idata.posterior, pm.sample(2000, model=fit.model, **PLAIN).posterior
    assert_same_mean(theirs["family"], ours["family"])
    assert_same_mean((theirs["tree"].to_numpy()[..., 4:] >= -1).sum(axis=-1), ours["nodes"])
    for pair in range(6):
        assert_same_mean(theirs["tau"][..., pair], ours["tau"][..., pair])
