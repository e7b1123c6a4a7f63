"""Vines with flexible edges: their samplers against importance sampling, and their fits."""

from itertools import islice

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit, logsumexp, softmax

import bayescop as bc
from bayescop.models.edges.base import edge_options, make_candidates
from bayescop.numerics.families import flexible_grid, registry
from bayescop.numerics.kernels.layout import COLUMNS, WIDE
from bayescop.numerics.sampling import latent
from bayescop.numerics.vine_search.flexible import chains, laplace, posterior
from bayescop.numerics.vine_search.flexible.evidence import FlexibleEvidence
from bayescop.numerics.vines.density import log_density
from bayescop.numerics.vines.edges import ONE_EDGE
from bayescop.numerics.vines.plan import to_plan
from tests.evaluation import ONE_CHAIN, assert_gradient, assert_weighted, quickly

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
PATH, NAMES = bc.VineStructure.dvine([0, 1, 2]), ["independence", "gaussian", "flexible"]
CODES = np.array([registry.encode_edge(name) for name in NAMES])


def parabola(rows, seed=0, noise=0.5):
    """The first two columns have a tau of 0, and the third depends on the second alone."""
    x, e, f = np.random.default_rng(seed).normal(size=(3, rows))
    return pd.DataFrame({"x": x, "y": x**2 + noise * e, "z": x**2 + noise * e + f})


def from_prior(count, edges, rng):
    """Return rows of parameters, and the log amplitudes."""
    params, logs = np.zeros((count, edges, WIDE)), rng.normal(size=(count, edges))
    params[..., 0], rho = (
        rng.uniform(-1, 1, logs.shape),
        np.sin(np.pi * (rng.random(logs.shape) - 0.5)),
    )
    params[..., COLUMNS] = rho / (1 - rho**2)
    params[..., COLUMNS + 1 :] = np.exp(logs)[..., None] * rng.normal(size=(count, edges, 100))
    return params, logs


@pytest.fixture(scope="module")
def few_rows():
    """A small table, and draws from the prior with their posterior weights."""
    u, rng = bc.pseudo_obs(parabola(10, noise=2.0).to_numpy()), np.random.default_rng(0)
    params, logs = from_prior(count := 150_000, 3, rng)
    choices = rng.integers(3, size=(count, 3))
    totals = log_density(logit(u)[None], to_plan(PATH), CODES[choices], params).sum(axis=1)
    return u, choices, params[..., 0], logs, softmax(totals)


@pytest.mark.slow
def test_on_one_structure_against_importance_sampling(few_rows):
    u, choices, taus, logs, weights = few_rows
    options = {"families": NAMES, "priors": {"independence": 1 / 3}, "structure": PATH}
    drawn = bc.fit(u, margins="uniform", draws=6000, **options, **ONE_CHAIN).idata.posterior
    for e in range(3):
        for k in range(3):
            assert_weighted(drawn["family"][0, :, e] == k, choices[:, e] == k, weights)
        assert_weighted(np.log(drawn["amplitude"][0, :, e]), logs[:, e], weights)
        gaussian = drawn["tau"][0, :, e] * (drawn["family"][0, :, e] == 1)
        assert_weighted(gaussian, taus[:, e] * (choices[:, e] == 1), weights)
    assert 0.15 < weights @ (choices[:, 0] == 2) < 0.85


@pytest.mark.slow
def test_on_a_resample_against_importance_sampling(few_rows):
    """The first edge is held flexible, and the others parametric. Edges are then by pair."""
    u, choices, _, logs, weights = few_rows
    weights = weights * ((choices == 2) == [True, False, False]).all(axis=1)
    names, table, priors = edge_options(NAMES[:2], {"independence": 0.5}, 2)
    candidates = make_candidates(names, table, priors, [0.0, 1.0])
    evidence = FlexibleEvidence(logit(u), candidates, np.log([0.5, 0.5]))
    links = evidence.along(PATH)
    kept = np.array([1, 2, 1]), evidence.for_sampler([links[e] for e in (0, 2, 1)], [0])
    rng, known = np.random.default_rng(1), latent.known(logit(u))
    records = list(
        islice(chains.on_resamples(known, candidates, [kept], [0], 300, 0.8, rng), 300, 5300)
    )
    families = np.array([own["family"] for own in records])[:, [0, 2, 1]]
    assert (families[:, 0] == 2).all()
    for e in 1, 2:
        assert_weighted(families[:, e] == 1, choices[:, e] == 1, weights)
    assert_weighted([own["flexible"][0, -1] for own in records], logs[:, 0], weights)


@pytest.mark.slow
def test_the_compiled_density_is_the_models_and_has_its_gradient(interpreted):
    u, rng = bc.pseudo_obs(parabola(60).to_numpy()), np.random.default_rng(0)
    model = bc.build(u, margins="uniform", families="flexible", structure=PATH)
    frames = posterior.stacked([laplace.fit(*logit(u[:, k : k + 2].T)).frame for k in (0, 1)])
    tables = make_candidates(*edge_options("gaussian", None, 2)).tables
    positions = np.array([[0, 0], [2, 1]])
    target = posterior.Target(
        tables, to_plan(PATH), CODES[None, [2, 1, 2]].copy(), frames, positions
    )

    def function(values):
        gradient = np.zeros(values.size)
        return posterior.density(target, values, logit(u), gradient)[0], gradient

    first, second = rng.normal(size=(2, 3 * COLUMNS + 2 * posterior.SCORES))
    assert_gradient(function, [first], 1e-5, 1e-5)

    def of_model(values):
        """Return its log-density with the Jacobian from the scores, up to a constant."""
        point, jacobian = model.initial_point(0) | {"family": np.array([1, 0, 1])}, 0.0
        point["tau_interval__"][1] = values[COLUMNS]
        for (e, f), scores in zip(positions, values[3 * COLUMNS :].reshape(2, -1), strict=True):
            posterior.to_coefficients(frames, f, scores, own := np.empty(101))
            log_amplitude = frames.log_amplitude[f] @ [1, scores[-1]]
            tau = np.arcsin(rho := flexible_grid.to_rho(own[0])) * 2 / np.pi
            point["base_tau_interval__"][e], point["amplitude_log__"][e] = (
                2 * np.arctanh(tau),
                log_amplitude,
            )
            point["expansion"][e] = own[1:].reshape(10, 10) / np.exp(log_amplitude)
            jacobian += np.log((1 - rho**2) ** 1.5 / (1 + rho**2) / (1 - tau**2))
            jacobian -= np.log(1 + frames.precisions[f] * np.exp(2 * log_amplitude)).sum() / 2
        return logp(point) + jacobian

    logp = model.compile_logp()
    expected = of_model(first) - of_model(second)
    assert function(first)[0] - function(second)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_laplace_evidence_against_importance_sampling():
    logits, rng = (
        logit(bc.pseudo_obs(parabola(120, noise=1.5))).to_numpy(),
        np.random.default_rng(0),
    )
    found, scores = laplace.fit(*logits.T[:2]), rng.normal(size=(20_000, posterior.SCORES))
    frames, params = posterior.stacked([found.frame]), np.zeros((len(scores), 1, WIDE))
    logs = [
        posterior.to_coefficients(frames, 0, x, own[0, COLUMNS:])
        for x, own in zip(scores, params, strict=True)
    ]
    logs += log_density(logits[None, :, :2].copy(), ONE_EDGE, CODES[None, 2:].copy(), params).sum(1)
    exact = logsumexp(logs - stats.norm.logpdf(scores).sum(axis=1), b=1 / len(scores))
    assert exact > 5
    assert found.log_evidence == pytest.approx(exact, abs=1.5)


@pytest.fixture(scope="module")
def default_fit():
    data = parabola(300).round(2)
    return bc.fit(data.mask(np.eye(300, 3, dtype=bool)), draws=300, **ONE_CHAIN)


@pytest.mark.slow
def test_the_default_finds_a_parabola_under_ranks(default_fit):
    summary = default_fit.summary()
    assert summary.loc["x,y", ["family", "tree"]].tolist() == ["flexible", 1]
    # A calibrated posterior is about as wide as the sample tau's spread over such tables.
    taus = [parabola(300, seed).corr("kendall").loc["x", "y"] for seed in range(1, 201)]
    assert summary.loc["x,y", "tau_sd"] == pytest.approx(np.std(taus), rel=0.35)
    assert abs(summary.loc["x,y", "tau"]) < 3 * summary.loc["x,y", "tau_sd"]
    assert "flexible" in default_fit.approximation
    new = default_fit.simulate(4000, random_seed=0)
    assert stats.spearmanr(new["x"].abs(), new["y"])[0] == pytest.approx(0.8, abs=0.1)
    rows = pd.DataFrame({"x": [-1.5, 0.0, 1.5], "z": np.nan})
    found = default_fit.predict(rows, "y", q=[0.05, 0.5, 0.95], random_seed=0).to_numpy()
    np.testing.assert_allclose(found[:, 2], rows["x"] ** 2, atol=0.45)
    # Without x, the 90% interval of y runs from about -0.5 to 4.
    assert found[1, 3] < 1.5
    assert (found[[0, 2], 1] > 0.7).all()


@pytest.mark.slow
def test_it_is_saved_drawn_and_converted(default_fit, tmp_path, interpreted):
    fit = bc.load(default_fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(fit.summary(), default_fit.summary())
    assert "Flexible edges" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert fit.plot_edge("x,y").get_xlabel() == "x"
    assert {rv.name for rv in fit.model.free_RVs} - {"u"} <= set(fit.idata.posterior)
    u, dist = np.array([[0.3, 0.4, 0.5], [0.9, 0.8, 0.7]]), fit.vine_at(7)
    theirs = bc.to_pyvinecopulib(dist).pdf(np.asfortranarray(u))
    np.testing.assert_allclose(np.log(theirs), quickly(pm.logp(dist, u)), atol=0.02)
    with pytest.raises(bc.InputError, match="draw must be from 0 to 299"):
        fit.vine_at(300)
    with pytest.raises(bc.InputError, match="edge must be one of"):
        fit.plot_edge("x,w")


@pytest.mark.parametrize("columns", [2, 4])
@pytest.mark.parametrize("levels", [4, 10_000])
def test_the_default_stays_parametric_where_that_suffices(columns, levels):
    rng = np.random.default_rng(columns)
    data = rng.normal(size=(400, 1)) + rng.normal(size=(400, columns))
    model = bc.build(np.floor(levels * bc.pseudo_obs(data)))
    assert "flexible" not in model.coords["candidate"]


def test_the_default_adds_it_unless_told_otherwise():
    data = parabola(150)[["x", "y"]]
    assert bc.build(data).coords["candidate"][-1] == "flexible"
    for options in {"method": "laplace"}, {"priors": {"tau": pm.Uniform.dist(0, 1)}}:
        assert "flexible" not in bc.build(data, **options).coords["candidate"]
    assert bc.build(data, families="flexible").coords["candidate"] == ("gaussian", "flexible")


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "joint"},
        {"method": "laplace"},
        {"margins": ["normal"] * 3},
        {"copula": "factor"},
        {"structure": PATH, "nuts_sampler": "pymc"},
    ],
)
def test_where_it_cannot_be_sampled_it_is_refused(options):
    with pytest.raises(bc.InputError, match="flexible"):
        bc.fit(parabola(30), families=["gaussian", "flexible"], **options)
