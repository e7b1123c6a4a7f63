"""The change points' prior, and the copula that changes at them, as PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from scipy.special import gammaln, log_softmax

from bayescop.distributions.base import ComposedCopula
from bayescop.distributions.coupled import CompositeRV
from bayescop.jit import compiled
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor


@compiled
def _draw_starts(rng: np.random.Generator, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    changes = np.searchsorted(np.cumsum(chances)[:-1], rng.random())
    starts = np.full(chances.size, rows[0])
    starts[0] = 0
    starts[1 : changes + 1] = 1 + np.sort(np.argsort(rng.random(rows[0] - 1))[:changes])
    return starts


class StartsRV(CompiledRV):
    name, signature, dtype = "segment_starts", "(k),(n)->(k)", "int64"
    _print_name = ("ChangePoints", "\\operatorname{ChangePoints}")
    function = _draw_starts


def _log_sets(rows: int, segments: int) -> np.ndarray:
    """Return the log of the number of sets of change points, by their size."""
    changes = np.arange(segments)
    return gammaln(rows) - gammaln(changes + 1) - gammaln(rows - changes)


class ChangePoints(Discrete):
    """The value is each segment's first row. Spare segments start at `rows`."""

    rv_op = StartsRV()

    @classmethod
    def dist(cls, log_prior: np.ndarray, rows: int, **kwargs: Any) -> Tensor:
        """`log_prior` is that of one set of change points, by their number, up to a constant."""
        chances = np.exp(log_softmax(log_prior + _log_sets(rows, log_prior.size)))
        return super().dist([pt.constant(chances), pt.constant(np.array([rows]))], **kwargs)

    def support_point(rv: Tensor, size: Tensor, chances: Tensor, rows: Tensor) -> Tensor:
        return rows * (np.arange(chances.type.shape[-1]) > 0)

    def logp(value: Tensor, chances: Tensor, rows: Tensor) -> Tensor:
        changes, rest = pt.sum(value[1:] < rows), value[1:]
        valid = pt.eq(value[0], 0) & pt.all(
            ((rest > value[:-1]) & (rest < rows)) | pt.eq(rest, rows)
        )
        sets = pt.gammaln(rows[0]) - pt.gammaln(changes + 1) - pt.gammaln(rows[0] - changes)
        return pt.switch(valid, pt.log(chances[changes]) - sets, -np.inf)


class SegmentedRV(CompositeRV):
    """Its parameters are each row's segment, and then each segment's copula's."""

    name, domain = "segmented", "a valid copula in each segment"
    _print_name = ("Segmented", "\\operatorname{Segmented}")
    leading = (0,)

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        result, *later = (kind.log_density(x, *own) for kind, own in cls.each(params))
        for k, density in enumerate(later, 1):
            result = pt.switch(pt.eq(params[0], k), density, result)
        return result

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        return cls.draw_from(params[0], rng, size, params)


def segmented(starts: Tensor, copulas: Sequence[Tensor], rows: int) -> Tensor:
    """Return the ``.dist()`` of all rows."""
    variable, params = SegmentedRV.alike({f"segment {k}": x for k, x in enumerate(copulas)}, None)
    segments = pt.sum(np.arange(rows)[:, None] >= starts, axis=1) - 1
    return ComposedCopula.dist([segments, *params], variable=variable, size=rows)
