import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayescop as bc
from bayescop.margins.empirical import Margins
from bayescop.margins.ranks import RankOrder
from tests.evaluation import ONE_CHAIN, assert_mean, quickly

TIED = np.array(
    [[0, 0, 0, 1, 1, 2, 3, 4, 4, 5], [3, 1, 4, 1, 5, 9, 2, 6, 5, 3], range(10)], float
).T


def test_the_transform_keeps_the_order_and_inverts():
    data = np.where(np.eye(10, 3, -2), np.nan, TIED)
    transform, start = RankOrder(data), Margins("ranks", data)._untied()
    value = quickly(transform.forward(pt.as_tensor(start)))
    np.testing.assert_allclose(quickly(transform.backward(value)), start)

    x, rng, size = pt.dvector(), np.random.default_rng(0), len(value)
    u = transform.backward(x)
    total = pt.sum(u * rng.normal(size=TIED.shape)) + transform.log_jac_det(x).sum()
    function = pytensor.function([x], [u, total, pt.grad(total, x)], mode="FAST_COMPILE")
    for value in rng.normal(size=(20, size)):
        u, _, gradient = function(value)
        assert (u[:, None] < u)[data[:, None] < data].all()
        differences = [
            (function(value + h)[1] - function(value - h)[1]) / 2e-6
            for h in 1e-6 * np.eye(len(value))
        ]
        np.testing.assert_allclose(gradient, differences, atol=1e-6)


def latent_draws(column, count, rng):
    """Draw uniforms with the column's order by sorting, with a cut point between tied runs."""
    if np.isnan(column).any():
        u = rng.random((count, len(column)))
        u[:, ~np.isnan(column)] = latent_draws(column[~np.isnan(column)], count, rng)
        return u
    _, group, sizes = np.unique(column, return_inverse=True, return_counts=True)
    cuts = np.cumsum(np.append(0, (sizes[1:] > 1) & (sizes[:-1] > 1)))
    ordered = np.sort(rng.random((count, len(column) + cuts[-1])), axis=1)
    ranks = np.argsort(np.argsort(column + rng.random((count, len(column))) / 2, axis=1), axis=1)
    return np.take_along_axis(ordered, ranks + cuts[group], axis=1)


@pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
@pytest.mark.parametrize(
    "data", [TIED[:, :2], np.c_[range(10), [1, 0, 4, np.nan, 3, 8, 5, np.nan, 7, 6]]]
)
def test_the_posterior_is_that_of_the_rank_likelihood(data):
    rng, taus = np.random.default_rng(0), np.linspace(-0.95, 0.95, 77)
    x, y = (stats.norm.ppf(latent_draws(column, 200_000, rng)) for column in data.T)
    squares, products = (x**2 + y**2).sum(1), (x * y).sum(1)
    like = np.array(
        [
            np.mean(np.exp((2 * r * products - r * r * squares) / (2 - 2 * r * r)))
            / (1 - r * r) ** 5
            for r in np.sin(np.pi * taus / 2)
        ]
    )
    tau = bc.fit(data, "gaussian", draws=4000, target_accept=0.9, **ONE_CHAIN).idata.posterior[
        "tau"
    ]
    assert_mean(tau, like @ taus / like.sum())
    assert_mean(tau**2, like @ taus**2 / like.sum())


def test_pseudo_obs_keeps_labels_and_missing_cells():
    frame = bc.example_data().head(3)[["gdp", "income"]]
    frame.loc[1, "gdp"] = np.nan
    u = bc.pseudo_obs(frame)
    assert list(u) == ["gdp", "income"]
    np.testing.assert_allclose(u["gdp"], [2 / 3, np.nan, 1 / 3])


def test_the_empirical_cdf_and_its_quantiles():
    margins = Margins("plugin", TIED)
    np.testing.assert_allclose(margins.to_uniform(), bc.pseudo_obs(TIED))
    np.testing.assert_allclose(margins.from_uniform(margins.to_uniform()), TIED)
    np.testing.assert_allclose(
        margins.to_uniform(np.array([[-5, 99, 2.5]])) * 11, [[0.5, 10.5, 3.5]]
    )
