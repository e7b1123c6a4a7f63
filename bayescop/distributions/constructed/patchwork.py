"""Copulas that are put together from others, each on its own part of the cube."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import unpack
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV, Part, SizedRV
from bayescop.numerics.special.logs import CERTAIN, TINY, Tensor, at_least


class PatchworkRV(SizedRV, CompositeRV):
    """The variables that are `cut` all lie between two neighbouring `ends`."""

    domain = "valid parameters in each copula"
    cut: np.ndarray
    ends: np.ndarray

    @classmethod
    def _pieces(
        cls, x: Tensor, params: Sequence[Tensor]
    ) -> Iterator[tuple[Part, float, Tensor, Tensor, Tensor]]:
        """Yield each part, its width, its own logits, and where those are above 0 and below 1."""
        for part, low, high in zip(cls.each(params), cls.ends[:-1], cls.ends[1:], strict=True):
            below, above = pt.sigmoid(x) - low, pt.sigmoid(-x) - (1 - high)
            own = pt.log(at_least(below, TINY)) - pt.log(at_least(above, TINY))
            # A point on a break belongs to the part above it.
            begun, unfinished = pt.sigmoid(x) >= low, (pt.sigmoid(x) < high) | np.array(high == 1)
            own = pt.switch(cls.cut, pt.switch(unfinished, own, CERTAIN), x)
            yield part, high - low, own, begun | ~cls.cut, unfinished | ~cls.cut

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        result = -np.inf
        for (kind, own), width, z, begun, unfinished in cls._pieces(x, params):
            inside = pt.all(begun & unfinished, axis=-1)
            density = kind.log_density(pt.switch(inside[..., None], z, 0.0), *own)
            result = pt.switch(inside, density + (1 - cls.cut.sum()) * np.log(width), result)
        return result

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        return sum(
            width * begun.all(axis=-1) * part.cdf(pt.switch(begun, z, 0.0))
            for part, width, z, begun, _ in cls._pieces(x, params)
        )

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, choice = draw(pt.random.categorical, np.diff(cls.ends), size=size, rng=rng)
        rng, x = cls.draw_from(choice, rng, size, params)
        low, high = (pt.constant(cls.ends)[choice + k][..., None] for k in (0, 1))
        below, above = low + (high - low) * pt.sigmoid(x), 1 - high + (high - low) * pt.sigmoid(-x)
        return rng, pt.switch(cls.cut, pt.log(below) - pt.log(above), x)


def _patched(
    title: str, copulas: Sequence[Tensor], breaks: Any, axis: Any, options: dict
) -> Tensor:
    if not isinstance(copulas, list | tuple) or len(copulas) < 2:
        raise ValueError("copulas must be a list of 2 or more copulas")
    inner = np.ravel(breaks)
    fits = inner.dtype.kind == "f" and inner.size == len(copulas) - 1
    if not fits or not np.all(np.diff(ends := np.r_[0.0, inner, 1.0]) > 0):
        raise ValueError(
            f"breaks must be {len(copulas) - 1} increasing numbers between 0 and 1, not {breaks!r}"
        )
    named = {f"copulas[{k}]": copula for k, copula in enumerate(copulas)}
    variable, params = PatchworkRV.alike(named, options.get("shape"))
    op, own = unpack(copulas[0])
    d = op.dimension(*own)
    if axis not in (None, *range(d)):
        raise ValueError(f"axis must be from 0 to {d - 1}, not {axis!r}")
    cut = np.ones(d, dtype=bool) if axis is None else np.arange(d) == axis
    return variable.made(params, d, options, title=title, cut=cut, ends=ends)


class OrdinalSum(Copula):
    """Copulas on cubes along the diagonal. A point in none of them has the ``logp`` -inf.

    Parameters
    ----------
    copulas : sequence of copulas' ``.dist()``
        With the same number of variables, from the lowest cube to the highest.
    breaks : sequence of float
        Where the cubes meet. They are fixed, since the likelihood jumps in them.

    Examples
    --------
    >>> parts = [bc.Clayton.dist(tau=0.5), bc.Gumbel.dist(tau=0.5)]
    >>> pm.draw(bc.OrdinalSum.dist(parts, breaks=[0.4], size=500))

    References
    ----------
    Jaworski (2013), *The Limiting Properties of Copulas Under Univariate Conditioning*.
    """

    @classmethod
    def dist(cls, copulas: Sequence[Tensor], breaks: Any, **kwargs: Any) -> Tensor:
        return _patched(cls.__name__, copulas, breaks, None, kwargs)


class Gluing(Copula):
    """Copulas on slices of one variable's range, which lets the dependence change along it.

    Parameters
    ----------
    copulas : sequence of copulas' ``.dist()``
        With the same number of variables, from the lowest slice to the highest.
    breaks : sequence of float
        Where the slices meet. They are fixed, since the likelihood jumps in them.
    axis : int
        The variable that is sliced.

    Examples
    --------
    >>> parts = [bc.Clayton.dist(tau=0.5), bc.Gumbel.dist(tau=0.5)]
    >>> pm.draw(bc.Gluing.dist(parts, breaks=[0.4], size=500))

    References
    ----------
    Siburg and Stoimenov (2008), *Gluing copulas*.
    """

    @classmethod
    def dist(cls, copulas: Sequence[Tensor], breaks: Any, axis: int = 0, **kwargs: Any) -> Tensor:
        return _patched(cls.__name__, copulas, breaks, axis, kwargs)
