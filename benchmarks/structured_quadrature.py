"""The largest error in the log-density of each structured copula that needs a quadrature.

The references are fine grids, closed forms, and a panic copula's sum over subsets.
"""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import integrate, stats
from scipy.special import expit, log_expit, logit, logsumexp

import bayescop as bc
from bayescop.distributions.functions import as_bivariate

ROWS = 100
Errors = Iterator[tuple[str, np.ndarray]]


def logp(dist: pt.TensorVariable, u: np.ndarray) -> np.ndarray:
    return pm.logp(dist, u).eval()


def one_factor(rng: np.random.Generator) -> Errors:
    links = [
        bc.Gumbel.dist(tau=0.95),
        bc.StudentT.dist(tau=0.95, nu=3),
        bc.Clayton.dist(tau=0.95, rotation=90),
        bc.Gumbel.dist(tau=0.95, rotation=180),
    ]
    tables = {
        "its own rows": pm.draw(bc.Factor.dist(links, size=ROWS), random_seed=rng),
        "uniform rows": rng.random((ROWS, 4)),
        "logits up to 25": expit(rng.uniform(-25, 25, (ROWS, 4))),
    }
    z, step = np.linspace(-60, 60, 12_001, retstep=True)
    for name, u in tables.items():
        logs = sum(
            as_bivariate(link).log_density(pt.as_tensor(x[:, None]), pt.as_tensor(z)).eval()
            for link, x in zip(links, logit(u).T, strict=True)
        )
        exact = logsumexp(logs + log_expit(z) + log_expit(-z), axis=1) + np.log(step)
        yield f"One factor, {name}", logp(bc.Factor.dist(links), u) - exact


def additive_factor(rng: np.random.Generator) -> Errors:
    loadings, w = np.array([0.5, 1.0, -2.0]), np.sinh(np.linspace(-9, 9, 50_001))
    for nu, skew in (4, -0.4), (2.5, 0.8), (25, -0.99):
        factor, noise = bc.SkewT.dist(nu, skew), stats.t(nu)
        common = pm.draw(bc.SkewT.dist(nu, skew, size=(ROWS, 1)), random_seed=rng)
        rows = common * loadings + noise.rvs((ROWS, 3), random_state=rng)
        far = noise.ppf(1e-5) * np.array([[1, 1.5, -2], [-1, -1.5, 2]])
        density, u, exact = np.exp(logp(factor, w)), [], []
        for x in [*rows, *far]:
            gaps = x[:, None] - loadings[:, None] * w
            each = noise.cdf(gaps), noise.pdf(gaps), noise.pdf(gaps).prod(axis=0)
            cdf, margins, joint = (integrate.trapezoid(own * density, w) for own in each)
            u.append(cdf), exact.append(np.log(joint / margins.prod()))
        dist = bc.AdditiveFactor.dist(loadings, factor, pm.StudentT.dist(nu))
        errors, name = logp(dist, np.array(u)) - exact, f"Additive factor, nu {nu}, skew {skew}"
        yield f"{name}, its own rows", errors[:ROWS]
        yield f"{name}, far rows whose columns point to different factors", errors[ROWS:]


def grouped_t(rng: np.random.Generator) -> Errors:
    corr = [[1, 0.5, 0.7], [0.5, 1, 0.2], [0.7, 0.2, 1]]
    u = expit(np.vstack([rng.normal(0, 2, (ROWS, 3)), rng.uniform(-20, 20, (ROWS, 3))]))
    for nu in 1.0, 4.0, 300.0:
        found = logp(bc.GroupedT.dist("aba", nu, corr=corr), u)
        yield f"Grouped t, nu = {nu:g}", found - logp(bc.StudentT.dist(corr=corr, nu=nu), u)


def factor_panic(rng: np.random.Generator) -> Errors:
    loadings = np.array([[0.6, 0.5, -0.2, 0.7], [0.95, 0.9, 0.8, 0.9]])
    parts = [bc.Factor.dist(bc.Gaussian.dist(x)) for x in loadings]
    whole = [bc.Gaussian.dist(corr=np.where(np.eye(4), 1, np.outer(x, x))) for x in loadings]
    own = pm.draw(bc.Panic.dist(*parts, 0.2, size=ROWS), random_seed=rng)
    u = np.vstack([own, rng.random((ROWS, 4)) ** 3])
    found, exact = (logp(bc.Panic.dist(*x, 0.2), u) for x in (parts, whole))
    yield "One-factor panic", found - exact


if __name__ == "__main__":
    with pytensor.config.change_flags(mode="FAST_COMPILE"), np.errstate(all="ignore"):
        for case in one_factor, additive_factor, grouped_t, factor_panic:
            for name, errors in case(np.random.default_rng(0)):
                print(f"{name}: {np.abs(errors).max():.1e} over {errors.size} rows")
