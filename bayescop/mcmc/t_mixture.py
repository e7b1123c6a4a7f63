"""A mixture of multivariate Student t distributions, fitted to weighted points."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

_MOST_COMPONENTS, _ITERATIONS = 24, 25
_POINTS_PER_DIMENSION = 3
"""A component needs so many effective points for each dimension."""
_DEGREES, _WIDE_DEGREES = 6.0, 3.0
_THINNEST = 1e-4
_WIDE_SHARE = 0.06
"""That of one more component, which spans all the others and has heavier tails."""


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def narrower(factors: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Narrow the Cholesky factors of covariances, in each direction where `outer` is narrower."""
    axes, sizes, _ = np.linalg.svd(np.linalg.solve(outer, factors))
    roots = outer @ axes * np.clip(sizes, _THINNEST, 1.0)[:, None]
    return np.linalg.cholesky(roots @ roots.swapaxes(1, 2))


@dataclass(frozen=True)
class TMixture:
    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    """The Cholesky factors of the scale matrices."""
    degrees: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> Self:
        """Return one component with independent axes, from the points' quartiles."""
        lower, middle, upper = np.quantile(points, [0.25, 0.5, 0.75], axis=0)
        factor = np.diag((upper - lower) / 1.3)
        return cls(np.ones(1), middle[None], factor[None], np.array([_WIDE_DEGREES + 1]))

    @classmethod
    def of(cls, means: np.ndarray, factors: np.ndarray) -> Self:
        """Return one with equal shares."""
        count = len(means)
        return cls(np.full(count, 1 / count), means, factors, np.full(count, _DEGREES))

    @classmethod
    def fitted(
        cls, points: np.ndarray, weights: np.ndarray, local: Self, rng: np.random.Generator
    ) -> Self:
        """Fit by EM. `local` has the posterior's shape in places.

        Each covariance is drawn towards the components' common one, narrowed to the shape where it
        lies. A ridge can be a hundred times thinner than a mode beside it.
        """
        kept = weights > 1e-4 * weights.max()
        points, weights = points[kept], weights[kept] / weights[kept].sum()
        size, d = effective_size(weights), points.shape[1]
        mean = weights @ points
        spread = (points - mean).T * weights @ (points - mean)
        whole = np.linalg.cholesky(spread + 1e-9 * np.diag(np.diag(spread)) + 1e-200 * np.eye(d))
        white = np.linalg.solve(whole, (points - mean).T).T

        def expected(means: np.ndarray, widest: np.ndarray) -> np.ndarray:
            factors = local.factors_near(mean + means @ whole.T)
            return narrower(np.linalg.solve(whole, factors), np.linalg.cholesky(widest))

        count = int(np.clip(size / (_POINTS_PER_DIMENSION * d), 1, _MOST_COMPONENTS))
        seeds = white[rng.choice(len(white), count, replace=False, p=weights)]
        found = cls.of(seeds, expected(seeds, np.eye(d)))
        for _ in range(_ITERATIONS):
            parts = softmax(found._by_component(white), axis=0) * weights + 1e-200
            shares = parts.sum(axis=1)
            means = parts @ white / shares[:, None]
            gaps = white - means[:, None]
            scatter = (gaps * parts[..., None]).swapaxes(1, 2) @ gaps
            guess = expected(means, scatter.sum(axis=0) + 1e-6 * np.eye(d))
            own = size * scatter + d * guess @ guess.swapaxes(1, 2)
            own /= (size * shares + d)[:, None, None]
            found = cls(shares, means, np.linalg.cholesky(own), np.full(count, 50.0))
        return cls(
            np.r_[(1 - _WIDE_SHARE) * found.shares, _WIDE_SHARE],
            np.vstack([mean + found.means @ whole.T, mean]),
            np.concatenate([whole @ found.factors, 1.2 * whole[None]]),
            np.r_[np.full(count, _DEGREES), _WIDE_DEGREES],
        )

    def with_components(self, shares: np.ndarray, means: np.ndarray, factors: np.ndarray) -> Self:
        """Add these, which take their shares from the others."""
        return type(self)(
            np.r_[(1 - shares.sum()) * self.shares, shares],
            np.vstack([self.means, means]),
            np.concatenate([self.factors, factors]),
            np.r_[self.degrees, np.full(len(shares), _WIDE_DEGREES + 1)],
        )

    def factors_near(self, points: np.ndarray) -> np.ndarray:
        """Return that of the component that is densest at each point."""
        return self.factors[self._by_component(points).argmax(axis=0)]

    def _by_component(self, points: np.ndarray) -> np.ndarray:
        d, nu = points.shape[1], self.degrees
        white = (points - self.means[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constants = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(np.pi * nu) - volumes
        falls = np.log1p(np.einsum("kni,kni->nk", white, white) / nu) * (nu + d) / 2
        return (np.log(self.shares) + constants - falls).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self._by_component(points), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        k = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.normal(size=(count, self.means.shape[1]))
        noise *= np.sqrt(self.degrees[k] / rng.chisquare(self.degrees[k]))[:, None]
        return self.means[k] + np.einsum("nij,nj->ni", self.factors[k], noise)

    def step(self, rng: np.random.Generator) -> np.ndarray:
        """Return a symmetric step with the shape of a random component."""
        factor = self.factors[rng.choice(len(self.shares), p=self.shares)]
        return factor @ rng.normal(size=len(factor)) * 1.7 / np.sqrt(len(factor))
