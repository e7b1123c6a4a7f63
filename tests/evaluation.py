"""Evaluate graphs without compiling them, and compare draws with exact values."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from pymc import logp
from pymc.pytensorf import compile
from pytensor import function, grad
from pytensor.compile.mode import Mode
from scipy import stats

REWRITTEN = Mode("py", "fast_run").excluding("fusion", "inplace")
"""The rewrites that users' graphs get, without the time that compiling takes."""
ONE_CHAIN = {"chains": 1, "random_seed": 1, "progressbar": False}


def quickly(outputs):
    with np.errstate(all="ignore"):
        return function([], outputs, mode="FAST_COMPILE")()


def draw(variable, seed=0):
    with np.errstate(all="ignore"):
        return compile([], variable, mode="FAST_COMPILE", random_seed=seed)()


def assert_close(actual, expected, rows, rtol, atol):
    excess = np.nan_to_num(np.abs(actual - expected) / (atol + rtol * np.abs(expected)), nan=np.inf)
    worst = excess.argmax()
    assert excess[worst] <= 1, f"{actual[worst]!r} != {expected[worst]!r} at {rows[worst].tolist()}"


def assert_mean(draws, expected, slack=0.002):
    """Allow four Monte Carlo standard errors, and `slack` for the quadrature."""
    draws = np.asarray(draws, dtype=float).reshape(1, -1)
    error = az.mcse(xr.Dataset({"x": (("chain", "draw"), draws)}))["x"] if np.ptp(draws) else 0
    assert draws.mean() == pytest.approx(expected, abs=4 * float(error) + slack)


def assert_weighted(draws, values, weights):
    """Compare with a mean by importance sampling, and allow for its error too."""
    expected = (weights := weights / weights.sum()) @ values
    assert_mean(draws, expected, slack=3 * np.sqrt(weights**2 @ (values - expected) ** 2))


def assert_follows_cdf(u, cdf, points=40):
    """Compare the draws' joint frequencies with `cdf`, at points that include every margin."""
    n, d = u.shape
    rng = np.random.default_rng(0)
    grid = rng.choice(
        [0.03, 0.3, 0.6, 0.9, 0.98, 1.0], (points, d), p=[0.05, 0.1, 0.15] + [0.7 / 3] * 3
    )
    margins = [np.where(np.eye(d), level, 1.0) for level in (0.02, 0.5, 0.98)]
    # Under strong dependence, only nearly equal arguments tell copulas apart.
    grid = np.concatenate([grid, *margins, np.where(rng.random((points, d)) < 0.5, 0.5, 1.0)])
    expected, observed = cdf(grid), np.array([(u <= point).all(axis=1).mean() for point in grid])
    errors = np.sqrt(np.abs(expected * (1 - expected)) / n)
    assert (np.abs(observed - expected) <= 4.5 * errors + 2 / n).all()
    assert ((u > 0) & (u < 1)).all()


def assert_gradient(function, values, step=1e-6, tolerance=1e-6):
    """`function` returns a value and then its gradient in each of the arrays `values`."""
    rng, gradients = np.random.default_rng(0), function(*values)[1:]
    for k, gradient in enumerate(gradients):
        direction = rng.normal(size=np.shape(values[k]))
        up, down = (
            function(*values[:k], values[k] + side * direction, *values[k + 1 :])[0]
            for side in (step, -step)
        )
        expected = (up - down) / (2 * step)
        assert np.sum(gradient * direction) == pytest.approx(expected, rel=tolerance, abs=tolerance)


def with_gradient(value, inputs, mode="FAST_COMPILE"):
    """Return a function of `inputs` for the sum of `value` and its gradients."""
    return function(inputs, [value.sum(), *grad(value.sum(), inputs)], mode=mode)


def assert_draws_follow_density(make, n=20_000, power=13):
    """Compare the draws of ``make(size=n)`` with integrals of its density over boxes.

    The integrals come from a quasi-random sample that is spread a little wider than the draws.
    """
    u = draw(make(size=n))
    d, rng = u.shape[1], np.random.default_rng(0)
    noise = stats.norm.ppf([stats.qmc.Sobol(d, seed=k).random(2**power // 8) for k in range(8)])
    root = np.linalg.cholesky(1.3 * np.corrcoef(stats.norm.ppf(u).T) + 0.15 * np.eye(d))
    points = stats.norm.cdf(z := noise @ root.T)
    weights = np.exp(
        quickly(logp(make(), points)) + np.sum(noise**2 - z**2, -1) / 2
    ) * np.linalg.det(root)
    corners = rng.choice([0.1, 0.3, 0.6, 0.9, 1, 1], (30, d))
    for corner in np.vstack([np.ones(d), corners]):
        share, each = (
            (u <= corner).all(axis=1).mean(),
            np.mean(weights * (points <= corner).all(-1), 1),
        )
        error = np.hypot(np.sqrt(share * (1 - share) / n), each.std(ddof=1) / 8**0.5)
        assert abs(each.mean() - share) < 5 * error + 2 / n, corner
    for column in u.T:
        assert stats.kstest(column, "uniform").pvalue > 1e-4
