"""Every choice of sampler gives the same posterior, or says why it cannot serve."""

import numpy as np
import pymc as pm
import pytest

import bayescop as bc
from bayescop.mcmc import with_nutpie
from bayescop.mcmc.run import Run
from tests.evaluation import ONE_CHAIN, assert_mean, draw, quickly

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
U = draw(bc.Gumbel.dist(tau=0.4, d=3, size=40))


@pytest.mark.parametrize(
    "sampler", [None, "pymc", "nutpie", pytest.param("numpyro", marks=pytest.mark.slow)]
)
def test_against_quadrature(sampler):
    if sampler == "numpyro":
        pytest.importorskip("numpyro")
    taus = np.linspace(0.001, 0.8, 400)
    logs = quickly(pm.logp(bc.Gumbel.dist(tau=taus[:, None]), U[:, :2])).sum(axis=1)
    weights = np.exp(logs) / np.exp(logs).sum()
    fit = bc.fit(U[:, :2], "gumbel", "uniform", draws=2000, nuts_sampler=sampler, **ONE_CHAIN)
    assert ("tree_depth" in fit.idata.sample_stats) == (sampler is not None)
    assert_mean(fit.idata.posterior["tau"], weights @ taus)
    assert_mean(fit.idata.posterior["tau"] ** 2, weights @ taus**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"copula": "hac"}, marks=pytest.mark.long),
        pytest.param({"copula": "studentt"}, marks=pytest.mark.long),
        {"structure": "dvine"},
    ],
    ids=str,
)
def test_pymc_samples_the_model_itself(options, monkeypatch):
    models, sample = [], pm.sample
    monkeypatch.setattr(pm, "sample", lambda *a, **k: models.append(k["model"]) or sample(*a, **k))
    options |= {"margins": "uniform", "draws": 30, "tune": 30, **ONE_CHAIN}
    own, fit = bc.fit(U, **options), bc.fit(U, nuts_sampler="pymc", **options)
    assert [list(model.named_vars) for model in models] == [list(fit.model.named_vars)]
    assert set(fit.idata.posterior) == set(own.idata.posterior)
    assert list(fit.summary()) == list(own.summary())
    assert fit.simulate(5).shape == (5, 3)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nuts_sampler": "stan"}, "nuts_sampler must be"),
        ({"nuts_sampler": "pymc", "copula": "frank", "dynamics": "change_points"}, "change points"),
        ({"nuts_sampler": "nutpie"}, "cannot make this model's jumps"),
        ({"nuts_sampler": "pymc", "method": "laplace"}, 'with method="laplace"'),
        ({"nuts_sampler": "pymc", "structure": "search"}, "with structure='search'"),
    ],
)
def test_a_sampler_that_cannot_serve_is_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(U, **options, **ONE_CHAIN)


def by_nutpie(density, chains=1, draws=6000, cores=1):
    frame, run = (
        with_nutpie.Frame.of(np.ones(2), 4 * np.eye(2)),
        Run(draws, 100, chains, cores, 0.8, False),
    )
    starts = [np.full(2, 0.1 * k) for k in range(chains)]
    return with_nutpie.sample(density, np.array, frame, starts, run, np.random.default_rng(1))


def normal(x):
    return -x @ x / 2, -x


def test_nutpie_stays_exact_when_its_force_is_limited(monkeypatch):
    monkeypatch.setattr(with_nutpie, "_LARGEST_FORCE", 2.0)
    for x in by_nutpie(normal)["kept"][0].T:
        assert_mean(x, 0, 0)
        assert_mean(x**2, 1, 0)


def test_its_draws_do_not_depend_on_the_cores():
    one, two = (by_nutpie(normal, 3, 50, cores)["kept"] for cores in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert len(np.unique(one[:, -1, 0])) == 3


def test_an_error_in_the_density_reaches_the_user():
    calls = iter(range(300))

    def failing(x):
        if next(calls, None) is None:
            raise NotImplementedError("no such cdf")
        return normal(x)

    with pytest.raises(NotImplementedError, match="no such cdf"):
        by_nutpie(failing)


def test_an_interrupt_keeps_its_draws(monkeypatch):
    calls = []

    def interrupt():
        if len(calls) > 5000:
            raise KeyboardInterrupt

    monkeypatch.setattr(with_nutpie, "stop_if_cancelled", interrupt)
    found = by_nutpie(lambda x: calls.append(0) or normal(x), 2, 10**6)
    assert found["kept"].shape[:2] == found["diverging"].shape
    assert 100 < found["kept"].shape[1] < 10**6
