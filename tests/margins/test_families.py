"""Every named margin, fitted alone, finds the parameters of data from SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayescop as bc
from bayescop.margins.families import FAMILIES
from bayescop.margins.parametric import Regressions

pytestmark = pytest.mark.slow
N, RNG = 2000, np.random.default_rng(0)
X, U = RNG.normal(50, 10, N), RNG.random(N)
ETA, SEEN = 0.02 * X - 0.5, RNG.random(N) < 0.7
MEAN, K = np.exp(ETA), np.arange(60)[:, None]
CONSUL = 0.7 * MEAN / (0.7 * MEAN + 0.3 * K) * stats.poisson(0.7 * MEAN + 0.3 * K).pmf(K)
BASE, HUGE = [-0.5, 0.02], [np.log(1e9) - 0.5, 0.02]
CASES = {
    "normal": (stats.norm(1e9 + 1e3 * ETA, 500).ppf(U), [1e9 - 500, 20, 500]),
    "studentt": (stats.t(4, 1e-6 * ETA, 1e-6).ppf(U), [-5e-7, 2e-8, 1e-6, 4]),
    "skewt": (stats.t(6, ETA).ppf(U), [*BASE, 1.5**0.5, 6, 0]),
    "gev": (stats.genextreme(0.2, ETA, 0.5).ppf(U), [*BASE, 0.5, -0.2]),
    "gpd": (stats.genpareto(0.3, 0, 1e9 * MEAN).ppf(U), [*HUGE, 0.3]),
    "lognormal": (stats.lognorm(0.5, 0, 1e9 * MEAN).ppf(U), [*HUGE, 0.5]),
    "exponential": (stats.expon(0, MEAN).ppf(U), BASE),
    "gamma": (stats.gamma(40, 0, MEAN / 40).ppf(U), [*BASE, 40]),
    "weibull": (stats.weibull_min(0.6, 0, 1e9 * MEAN).ppf(U), [*HUGE, 0.6]),
    "lomax": (stats.lomax(1.5, 0, MEAN).ppf(U), [*BASE, 1.5]),
    "beta": (stats.beta(8 * expit(ETA), 8 * expit(-ETA)).ppf(U), [*BASE, 8]),
    "bernoulli": (expit(ETA) > U, BASE),
    "probit": (stats.norm.cdf(ETA) > U, BASE),
    "ordinal": (5 * np.digitize(stats.logistic(ETA).ppf(U), [-1, 2]), [-0.5, 2.5, 0.02]),
    "ordinal_probit": (np.digitize(stats.norm(ETA).ppf(U), [0, 1]) - 1, [0.5, 1.5, 0.02]),
    "poisson": (stats.poisson(MEAN).ppf(U), BASE),
    "negative_binomial": (stats.nbinom(2, 2 / (2 + MEAN)).ppf(U), [*BASE, 2]),
    "generalized_poisson": (np.sum(CONSUL.cumsum(axis=0) < U, axis=0), [*BASE, 0.3]),
}
for name in "poisson", "negative_binomial", "gamma", "lognormal":
    prefix = "hurdle" if name in ("gamma", "lognormal") else "zero_inflated"
    CASES[f"{prefix}_{name}"] = SEEN * CASES[name][0], [*CASES[name][1], 0.7]


def assert_found(table, family, truth, **options):
    reading, own = bc.models.ParametricMargins(family, covariates="x", **options).read(
        table.assign(other=table["y"].to_numpy()[::-1]), ["y", "other"], []
    )
    design = reading.margins.design
    margins = Regressions(tuple(own[:1]), 1, {})
    (peak,) = margins.fit_alone(design.rows)
    # The sigma points of the normal approximation give the parameters' sds.
    mode, *around = map(
        margins.at_scores,
        peak.mode + np.vstack([0 * peak.mode, np.linalg.cholesky(peak.covariance).T]),
    )
    assert np.all(abs(mode - truth) < 4 * np.linalg.norm(around - mode, axis=0)), mode


@pytest.mark.parametrize("family", FAMILIES)
def test_a_regression_at_any_scale(family):
    y, truth = CASES[family]
    assert_found(pd.DataFrame({"y": y, "x": X}), family, truth)


def test_an_exposure_and_censoring_on_both_sides():
    y = stats.poisson(MEAN * (time := RNG.uniform(1, 9, N))).ppf(U)
    flag = 1 * (y >= 9) - (y <= 4)
    table = pd.DataFrame({"y": np.clip(y, 4, 9), "x": X, "time": time, "flag": flag})
    assert_found(table, "poisson", BASE, exposure="time", censored={"y": "flag"})
