"""The jumps that draw a factor anew, against the posterior with the factors integrated out."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit, softmax

import bayescop as bc
from bayescop.margins.empirical import Margins
from bayescop.margins.ranks import RankOrder
from bayescop.models.base.sampling import build_model
from bayescop.models.factor import draw as factor_draw, step as factor_step
from bayescop.numerics.families import registry
from bayescop.numerics.structured.factor import log_probability
from tests.evaluation import assert_mean, draw, quickly

pytestmark = pytest.mark.usefixtures("interpreted")
FAMILIES, WEIGHTS = ["gumbel", "clayton"], np.array([0.6, 0.4])


def test_a_log_linear_density_is_that_of_its_draws():
    nodes, logs = np.linspace(-2, 2, 5), np.array([-3.0, 0.5, 0.5, -1.0, 0.0])
    many = factor_draw.LogLinear(nodes, np.tile(logs, (20_001, 1)))
    z = np.linspace(-2, 2, 20_001)
    cdf = integrate.cumulative_trapezoid(np.exp(many.log_density(z)), z, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-6)
    draws = many.draw(np.random.default_rng(0))
    assert stats.kstest(draws, lambda x: np.interp(x, z, cdf)).pvalue > 1e-3
    assert np.all(many.log_density(z + 4.1) == -np.inf)


def ranked_table(rows, d):
    """An ordinal column, one with ties and single values, one with a gap, and continuous ones."""
    u = draw(bc.Factor.dist(bc.Gumbel.dist(tau=0.6), d=d, size=rows))
    u[:, 0], u[:, 1], u[0, 2] = np.ceil(3 * u[:, 0]), np.maximum(u[:, 1], 0.5), np.nan
    return u


def test_tied_cells_move_inside_their_spacings():
    data, rng = ranked_table(12, 3), np.random.default_rng(0)
    ranks = RankOrder(data)
    value = rng.normal(size=ranks.layout[0].size + len(ranks.tied[0]))
    (lower, upper), shares = expit(ranks.tied_ends(value)), rng.random(len(ranks.tied[0]))
    before, expected = (quickly(ranks.backward(value)) for _ in range(2))
    assert np.all((lower < before[ranks.tied]) & (before[ranks.tied] < upper))
    expected[ranks.tied] = lower + shares * (upper - lower)
    moved = ranks.with_tied(value, logit(expected[ranks.tied]))
    np.testing.assert_allclose(quickly(ranks.backward(moved)), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "d", "rows", "nodes"),
    [(1, 3, 12, 8), pytest.param(2, 5, 4, 12, marks=pytest.mark.long)],
)
def test_the_step_targets_the_integrated_posterior(factors, d, rows, nodes, monkeypatch):
    """Cut points are held. The grid is coarse, so that the acceptance ratio has much to correct."""
    monkeypatch.setattr(factor_draw, "_NODES", nodes)
    for name in "_ROUNDS", "_LEARNED", "_OFTEN":
        monkeypatch.setattr(factor_step, name, 1)
    margins, names, links = Margins("ranks", ranked_table(rows, d)), list("abcde"[:d]), factors * d
    priors = {"families": dict(zip(FAMILIES, WEIGHTS, strict=True)), "tau": pm.Beta.dist(12, 12)}
    specification = bc.models.Factor(families=FAMILIES, factors=factors).specify(
        names, margins, priors, None
    )
    model = build_model(specification, margins, names)
    step = factor_step.FactorStep(model["family"], sweeps=1, model=model, rng=0)
    point, ranks = model.initial_point(0), model.rvs_to_transforms[model["u"]]

    # Quasi-Monte Carlo over the prior. The first tied cell is watched for the half that it lies in.
    lower, upper = np.array([logit(quickly(ranks.backward(point["u_ranks__"])))] * 2)
    lower[ranks.tied], upper[ranks.tied] = ranks.tied_ends(point["u_ranks__"])
    (row, column), half = np.transpose(ranks.tied)[0], upper.copy()
    half[row, column] = logit((expit(lower[row, column]) + expit(upper[row, column])) / 2)
    levels = np.split(stats.qmc.Sobol(2 * links, seed=0).random(2**13 // factors**3), 2, axis=1)
    choices, taus = (levels[0] > WEIGHTS[0]).astype(int), stats.beta(12, 12).ppf(levels[1])
    codes = np.array([registry.encode(name) for name in FAMILIES])[choices]
    params = taus[..., None] * (np.array(registry.PARAMETERS) == "tau")

    def log_box(*ends):
        each = (np.tile(x, (len(codes), 1)) for x in ends)
        return log_probability(*each, params, codes, np.zeros(1, dtype=np.int64))[0]

    logs = np.array([log_box(*ends) for ends in zip(lower, upper, strict=True)])
    exact = softmax(logs.sum(axis=0))
    expected = exact @ np.c_[choices, taus, np.exp(log_box(lower[row], half[row]) - logs[row])]

    draws = []
    for k in range(3200):
        step.tune = k < 200
        point = step.step(point)[0]
        low = point["u_ranks__"][ranks.layout[0].size] < 0
        draws.append(np.r_[point["family"], expit(point["tau_logodds__"]), low])
    for found, mean in zip(np.transpose(draws[200:]), expected, strict=True):
        assert_mean(found, mean)
