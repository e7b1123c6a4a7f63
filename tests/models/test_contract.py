"""A fit is a PyMC model with its trace, and follows ArviZ's schema: for every model, old or new."""

import logging
import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot
from pymc.model.transform.conditioning import remove_value_transforms
from scipy.special import ndtri

import bayescop as bc
from bayescop import compat
from bayescop.models.base.options import is_built_in
from bayescop.models.base.process import Process
from bayescop.workflow.keywords import copula_names
from tests.evaluation import ONE_CHAIN, draw

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning"),
    pytest.mark.usefixtures("interpreted"),
]
FOLDER = Path(__file__).parents[1] / "saved_fits"
LATENT = {"u", "u_latent", "y_latent", "factor_logits"}
TABLES = 80
BUILT_IN = [name for name in copula_names() if is_built_in(bc.models.MODELS[name])]


def parameters(model):
    return [rv for rv in model.free_RVs if rv.name not in LATENT]


def points(fit):
    posterior = fit.idata.posterior
    for k in (0, -1):
        yield (
            k,
            {
                rv.name: posterior[rv.name].to_numpy()[k, k].astype(rv.dtype)
                for rv in parameters(fit.model)
            },
        )


def assert_model_has_the_likelihood(fit):
    """The stored one is by the sampler's own code, and this one by the model's graph."""
    model, name = remove_value_transforms(fit.model), fit._specification.observed
    integrated = {rv.name for rv in model.free_RVs} & LATENT - {"u"}
    if integrated or "transition" in model.named_vars:
        return
    (stored,) = fit.idata.log_likelihood.data_vars.values()
    terms = model.potentials + model.observed_RVs or [model[name]]
    function = model.compile_fn(
        model.logp(terms, sum=False), inputs=model.value_vars, on_unused_input="ignore"
    )
    rows = ~fit._margins.wide_ties().any(axis=1) if fit._margins.kind == "ranks" else slice(None)
    gaps = []
    for k, point in points(fit):
        if fit._margins.kind == "ranks":
            point["u"] = fit.idata.observed_data["u"].to_numpy().reshape(model["u"].shape.eval())
        found = sum(function(point))
        own = stored.to_numpy()[k, k]
        gaps.append(
            found[rows].sum() - own[rows].sum()
            if found.shape == own.shape
            else found.sum() - own.sum()
        )
    # Bins have a probability where the stored likelihood has their mean density.
    assert gaps == pytest.approx([gaps[0] if "cell" in model.named_vars else 0] * 2, abs=2e-3)


def assert_model_has_the_samplers_density(fit):
    """That holds up to a constant, where the posterior keeps every variable as it was sampled."""
    model, stats = fit.model, fit.idata.sample_stats
    whole = not model.discrete_value_vars and len(parameters(model)) == len(model.free_RVs)
    if "lp" not in stats or not whole or fit.approximation:
        return
    function, gaps = model.compile_logp(), []
    for k, point in points(fit):
        start = pm.initial_point.make_initial_point_fn(
            model=model, overrides=point, jitter_rvs=set()
        )
        gaps.append(function(start(0)) - float(stats["lp"][k, k]))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


def features(tables):
    """Return by table some statistics of location, spread and dependence, from ranks and values."""
    x = tables.reshape(len(tables), tables.shape[1], -1).astype(float)
    x = ndtri(bc.pseudo_obs(x.reshape(-1, x.shape[-1]))).reshape(x.shape)
    products = np.einsum("tra,trb->tab", x, x).reshape(len(x), -1) / x.shape[1]
    return np.c_[x.mean(axis=1), products, np.mean(x[:, 1:] * x[:, :-1], axis=1)]


def assert_alike(first, second):
    both = features(np.concatenate([first, second.reshape(-1, *first.shape[1:])]))
    a, b = both[: len(first)], both[len(first) :]
    error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
    assert np.all(abs(a.mean(axis=0) - b.mean(axis=0)) <= 4.5 * error + 1e-9)


def assert_pymc_predicts_alike(fit, caplog):
    groups, name = compat.groups(fit.idata), fit._specification.observed
    if name not in fit.model.named_vars:
        return
    # One draw throughout, so that the posterior's width cannot hide a draw from the prior.
    one = groups["posterior"].isel(chain=[0], draw=[-1] * TABLES).assign_coords(draw=range(TABLES))
    fit = bc.Fit(
        compat.inference_data(groups | {"posterior": one}),
        fit._specification,
        fit._margins.kind,
        fit._columns,
    )
    with caplog.at_level(logging.INFO, "pymc"):
        found = pm.sample_posterior_predictive(
            fit.idata, fit.model, random_seed=1, progressbar=False
        )
    (message,) = [x for x in caplog.messages if x.startswith("Sampling: [")]
    assert set(message.removeprefix("Sampling: ").strip("[]").split(", ")) <= LATENT | {name}
    theirs = found.posterior_predictive[name].to_numpy()[0]
    # PyMC draws new regimes, where the fit keeps those that it has inferred.
    if "transition" not in one:
        assert_alike(
            theirs,
            fit.sample_posterior_predictive(random_seed=1).posterior_predictive[name].to_numpy(),
        )
    if name == "u" and not isinstance(fit._specification, Process) and "group" not in one.dims:
        assert_alike(
            theirs, fit.simulate(theirs[..., 0].size, scale="uniform", random_seed=1).to_numpy()
        )


def assert_contract(fit, caplog):
    model, groups = fit.model, compat.groups(fit.idata)
    start = model.initial_point(0)
    shapes = model.eval_rv_shapes()
    for rv in parameters(model):
        assert groups["posterior"][rv.name].shape[2:] == tuple(shapes[rv.name]), rv.name
    assert all(np.isfinite(x).all() for x in start.values())
    assert "Unknown" not in model.str_repr()
    assert_model_has_the_likelihood(fit)
    assert_model_has_the_samplers_density(fit)
    assert_pymc_predicts_alike(fit, caplog)

    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.summary(), fit.summary())
    copy.sample_prior_predictive(5, random_seed=1)
    groups = compat.groups(copy.sample_posterior_predictive(random_seed=1))
    assert set(groups["log_likelihood"]) <= set(groups["observed_data"])
    assert set(fit._specification.kept(model)) & set(groups["posterior"]) <= {
        *groups["prior"],
        *copy_names(groups),
    }
    for group in ("posterior_predictive", "prior_predictive"):
        assert set(groups[group]) == set(groups["observed_data"])
        for name, observed in groups["observed_data"].items():
            assert groups[group][name].dims == ("chain", "draw", *observed.dims)
            assert groups[group][name].shape[2:] == observed.shape
    assert np.isfinite(groups["posterior_predictive"]["data"]).all()


def copy_names(groups):
    return [
        name for name in groups["posterior"] if "::" in name or name in ("tree", "node_tau", "chol")
    ]


def sample_files():
    other_marks = {"elliptical": (), "vine_structure": (), "additive_factor": pytest.mark.long}
    for path in sorted(FOLDER.glob("*.nc")):
        marks = other_marks.get(path.stem.removesuffix("_v1"), pytest.mark.slow)
        yield pytest.param(path, id=path.name, marks=marks)


@pytest.mark.parametrize("path", list(sample_files()))
def test_a_saved_fit(path, caplog):
    fit = bc.load(path)
    if path.name == "additive_factor_v1.nc":
        # Its release had another quadrature, and the two differ by 2e-4. A new fit's lp is checked.
        del fit.idata.sample_stats["lp"]
    assert_contract(fit, caplog)


def table(d, rows=24):
    return pd.DataFrame(draw(bc.Clayton.dist(tau=0.4, d=d, size=rows)), columns=list("abcd")[:d])


UNIFORM, PAIRS = {"margins": "uniform"}, [("a", "b"), ("b", "c")]
SERIES = pd.DataFrame({"a": 0.3 * ndtri(table(2, 30)["a"]).cumsum()})
RETURNS, AGE = ndtri(table(2, 60)), np.linspace(20, 60, 24)
OPTIONS = {
    "grouped_t": {"blocks": "xxy"},
    "gaussian_process": {"locations": [[0, 0], [1, 0], [0, 2]]},
    "network": {"graph": PAIRS},
    "factor": {"families": ["gaussian", "clayton"]},
    "panic": {"families": "gaussian"},
    "bernstein": {"degree": 2},
    "liouville": {"shapes": [1, 2]},
    "ordinal_sum": {"breaks": [0.01]},
    "gluing": {"breaks": [0.5]},
}
CALLS = {
    "convolution_ar": (SERIES, {}),
    "convolution_ar, far from 0": (SERIES + 30, {"y0": 30.0, "families": "frank"}),
    "convolution_ar, families": (SERIES, {"families": ["studentt", "clayton90"], "phi": "one"}),
    "markov": (SERIES, {"families": ["gaussian", "clayton"]}),
    "marshall_olkin": (-np.log(table(2)), {}),
    "defaults": (pd.DataFrame({"k": np.arange(12) % 4, "n": 50}), {"exposure": "n"}),
    "gumbel": (table(2), {}),
    "clayton180": (table(3), UNIFORM),
    "gaussian": (table(3), {}),
    "studentt": (table(3), UNIFORM),
    "vine, fixed": (table(3), {"structure": "tau", "families": ["amh", "gumbel90"]} | UNIFORM),
    "vine, searched": (table(3), {"structure": "search"} | UNIFORM),
    "hac, groups": (table(3).assign(g=["x", "y"] * 12), {"groups": "g"} | UNIFORM),
    "panic, pairwise": (table(3), {"families": "gaussian", "method": "pairwise"} | UNIFORM),
    "gaussian, regimes": (table(3, 40), {"dynamics": "regimes"} | UNIFORM),
    "hac, change points": (
        table(3, 70),
        {"dynamics": "change_points", "families": "clayton"} | UNIFORM,
    ),
    "gaussian, ar1": (table(2), {"dynamics": "ar1"} | UNIFORM),
    "gaussian, regression": (
        table(2).assign(b=lambda x: np.floor(3 * x["b"]), age=AGE),
        {
            "margins": {"a": "lognormal", "b": "ordinal"},
            "covariates": ["age"],
            "dependence": ["age"],
        },
    ),
    "gaussian, garch": (
        RETURNS,
        {"margins": "garch", "arma": (2, 1), "order": (2, 1), "spillover": True},
    ),
    "independence": (RETURNS, {"margins": "garch"}),
    "hac, regimes": (table(3, 40), {"dynamics": "regimes"} | UNIFORM),
    "gaussian, fimem": (np.exp(RETURNS), {"margins": "fimem", "stages": 2}),
}


def call_for(name):
    if name in CALLS:
        return CALLS[name]
    kind, options = bc.models.MODELS[name], OPTIONS.get(name, {}) | UNIFORM
    if not issubclass(kind, bc.models.Declared):
        return table(3), options
    if "blocks" in kind.keywords():
        options["blocks"] = "xxyy"
    data = table(4 if "blocks" in options else 3 if name == "triple_stochastic" else 2)
    return data, options | ({"bins": 2} if kind.supports.likelihood == "ties" else {})


@pytest.mark.slow
@pytest.mark.parametrize("name", list(dict.fromkeys([*BUILT_IN, *CALLS])))
def test_a_new_fit_of_every_name(name, caplog, short_searches):
    data, options = call_for(name)
    options = {k: list(x) if k == "blocks" else x for k, x in options.items()}
    fit = bc.fit(data, name.partition(",")[0], **options, draws=3, tune=2, **ONE_CHAIN)
    assert "lp" in fit.idata.sample_stats
    no_gradient = options.get("dynamics") == "change_points" or name.startswith("convolution")
    assert "energy" in fit.idata.sample_stats or no_gradient
    assert_contract(fit, caplog)


@pytest.mark.slow
def test_the_joint_vine_sampler_reports_the_models_density():
    # Under independence the posterior has a tau of 0, and not the value that was sampled.
    options = {"families": ["gaussian", "studentt", "clayton"], "draws": 20, "tune": 20}
    fit = bc.fit(table(4), **UNIFORM, **options, **ONE_CHAIN)
    for k, point in points(fit):
        start = pm.initial_point.make_initial_point_fn(
            model=fit.model, overrides=point, jitter_rvs=set()
        )
        found = fit.model.compile_logp()(start(0))
        assert found == pytest.approx(float(fit.idata.sample_stats["lp"][k, k]), abs=1e-3)


def test_pymc_can_change_the_model_and_recompute_its_likelihood(saved_fit):
    fit = bc.load(FOLDER / "elliptical_v1.nc")
    found = pm.compute_log_likelihood(
        fit.idata, model=fit.model, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(found["u"], fit.idata.log_likelihood["u"], atol=1e-8)
    held = pm.do(saved_fit.model, {"family": np.ones(6, dtype=int), "tau": np.full(6, 0.9)})
    assert np.isfinite(held.compile_logp()(held.initial_point()))
    assert abs(np.corrcoef(draw(held["u"]).T)).min() > 0.8


@pytest.mark.parametrize("name", ["pooled_hac", "joint", "filtered"])
def test_arviz_draws_the_predictive_plots(name, tmp_path):
    fit = bc.load(FOLDER / f"{name}_v1.nc")
    fit.sample_prior_predictive(10)
    fit.sample_posterior_predictive(3)
    idata = bc.load(fit.save(tmp_path / "fit.nc")).idata
    assert idata.posterior_predictive.sizes["draw"] <= 3
    plot = getattr(az, "plot_ppc_dist", None) or az.plot_ppc
    assert (
        plot(idata, **{"num_samples" if hasattr(az, "plot_ppc_dist") else "num_pp_samples": 2})
        is not None
    )
    pyplot.close("all")


def test_a_member_of_another_kind_is_absent(saved_fit):
    assert hasattr(saved_fit, "structure")
    assert not hasattr(saved_fit, "tree")
    with pytest.raises(bc.InputError, match='copula="hac"'):
        _ = saved_fit.tree
