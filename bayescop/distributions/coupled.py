"""Random variables that hold copulas or margins, whose parameters they take as their own."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, convert_size, find_size
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable

from bayescop.distributions.base import (
    ComposedCopula,
    CopulaRV,
    resolve_dimension,
    unpack,
    unpack_dense,
)
from bayescop.distributions.printing import AsGiven
from bayescop.errors import DataWarning
from bayescop.frames import as_floats
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.univariate.columns import Cells
from bayescop.numerics.univariate.from_pymc import read_margin
from bayescop.numerics.univariate.margin import Bound


def signature(cores: Iterable[int], result: str = "d") -> str:
    """Return the signature of a random variable whose parameters have so many core axes."""
    axes = count()
    inputs = "".join(f",({','.join(f'a{k}' for k in islice(axes, n))})" for n in cores)
    return f"[rng],[size]{inputs}->[rng],({result})"


class SizedRV(CopulaRV):
    """A copula whose class is made for one call, with its number of variables.

    A subclass is named after its distribution.
    """

    d: int

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        title = cls.__name__.strip("_").removesuffix("RV")
        cls.name, cls._print_name = title.lower(), (title, f"\\operatorname{{{title}}}")

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return cls.d

    @classmethod
    def made(cls, params: Sequence[Tensor], d: int | None, options: dict, **more: Any) -> Tensor:
        """Return a ``.dist()``. `options` are the user's, and `more` are class attributes."""
        more["d"] = resolve_dimension(d, options.get("shape")) or 2
        if "cores" in more:
            more["extended_signature"] = signature(more.pop("cores"))
        variable = type(more.pop("title", cls.__name__), (cls,), more)
        return ComposedCopula.dist(list(params), variable=variable, **options)


def read_blocks(blocks: Any) -> list[np.ndarray]:
    """Return the variables of each block, from a label per variable."""
    labels = list(blocks) if np.iterable(blocks) else []
    if len(labels) < 2:
        raise ValueError(f"blocks must have a label for each variable, not {blocks!r}")
    return [np.flatnonzero([x == own for x in labels]) for own in dict.fromkeys(labels)]


def in_order(parts: Sequence[Tensor], blocks: Sequence[np.ndarray]) -> Tensor:
    """Join each block's values along the last axis, in the order of the variables."""
    common = sum(pt.zeros_like(x[..., :1]) for x in parts)
    return pt.concatenate([x + common for x in parts], -1)[..., np.argsort(np.concatenate(blocks))]


class Part(NamedTuple):
    """A class of copulas with its parameters."""

    kind: Any
    params: list[Tensor]

    def cdf(self, x: Tensor) -> Tensor:
        if not hasattr(self.kind, "cdf"):
            raise NotImplementedError(f"cdf has no closed form for this {self.kind.name} copula")
        return self.kind.cdf(x, *self.params)


class CompositeRV(CopulaRV):
    """A copula made of others. Its parameters are so many `leading` ones, and then each part's."""

    parts: tuple[Any, ...]
    leading: tuple[int, ...] = ()
    """Their numbers of core axes."""

    @classmethod
    def of(cls, copulas: Mapping[str, Tensor]) -> tuple[Any, list[Tensor]]:
        """Return a subclass for these copulas, and their parameters. Errors name the keys."""
        each = [
            (unpack if cls.singular else unpack_dense)(copula, argument)
            for argument, copula in copulas.items()
        ]
        for copula in copulas.values():
            check_dist_not_registered(copula)
        cores = [*cls.leading, *(n for op, _ in each for n in op.ndims_params)]
        attributes = {
            "parts": tuple(type(op) for op, _ in each),
            "extended_signature": signature(cores),
        }
        return type(cls.__name__, (cls,), attributes), [x for _, own in each for x in own]

    @classmethod
    def alike(cls, copulas: Mapping[str, Tensor], shape: Any) -> tuple[Any, list[Tensor]]:
        """Return `of`, for copulas that must have as many variables."""
        variable, params = cls.of(copulas)
        sizes = [kind.dimension(*own) for kind, own in variable.each([*cls.leading, *params])]
        if len(set(sizes)) > 1:
            raise ValueError(f"{' and '.join(copulas)} must have as many variables, not {sizes}")
        resolve_dimension(sizes[0], shape)
        return variable, params

    @classmethod
    def each(cls, params: Sequence[Tensor]) -> list[Part]:
        remaining = iter(params[len(cls.leading) :])
        return [Part(kind, list(islice(remaining, len(kind.ndims_params)))) for kind in cls.parts]

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        kind, own = cls.each(params)[0]
        return kind.dimension(*own)

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        return []

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        each = cls.conditions(*params[: len(cls.leading)])
        each += [kind.valid(*own) for kind, own in cls.each(params)]
        return pt.all(pt.stack([pt.all(x) for x in each]))

    @classmethod
    def draw_from(cls, choices: Tensor, rng: Any, size: Tensor, params: Sequence[Tensor]) -> tuple:
        """Return the next generator, and each row from the part that it has chosen."""
        result = as_float(0.0)
        for k, (kind, own) in enumerate(cls.each(params)):
            rng, x = kind.sample(rng, size, *own)
            result = pt.switch(pt.eq(choices, k)[..., None], x, result)
        return rng, result


class CoupledRV(SymbolicRandomVariable):
    """Values on the data's scale, whose dependence is that of one `copula`."""

    copula: type[CopulaRV]

    @classmethod
    def split(cls, params: Sequence[Tensor]) -> tuple[list[Tensor], ...]:
        """Return groups of parameters, the first of which is the copula's."""
        raise NotImplementedError

    @classmethod
    def cells(cls, value: Tensor, params: Sequence[Tensor]) -> Cells:
        """Return the points at which the copula is evaluated."""
        raise NotImplementedError


def continuous_margin(dist: Any, argument: str) -> Bound:
    found = read_margin(dist, argument)
    check_dist_not_registered(dist)
    if found.margin.has_atoms:
        raise ValueError(f"{argument} must be a continuous distribution")
    return found


def check_one_series(name: str, shape: tuple, options: Mapping[str, Any]) -> None:
    """Warn of series that stand in columns, unless the user's `options` state their length."""
    if len(shape) > 1 and shape[-1] < shape[-2] and not options.keys() & {"steps", "shape"}:
        warnings.warn(
            f"The observed values of {name!r} have the shape {shape}, which makes {shape[-2]} "
            f"series of length {shape[-1]}. Time runs along the last axis, so pass one column as a "
            f"vector, or transpose. If that is meant, pass steps={shape[-1]}.",
            DataWarning,
            stacklevel=3,
        )


class OverTime(AsGiven):
    """A distribution whose last batch axis is time, so that its logp has an entry per step."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None:
            if not isinstance(observed, Variable):
                observed = as_floats(observed)
            values = as_floats(observed.eval()) if isinstance(observed, Variable) else observed
            if not cls._has_columns(kwargs):
                check_one_series(name, values.shape, kwargs)
            if not np.isfinite(values).all():
                place = np.argwhere(~np.isfinite(values))[0].tolist()
                raise ValueError(
                    f"{name!r} needs every value, but has {values[*place]} at the index {place}"
                )
            kwargs = cls._given(values, *args, **kwargs)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def _has_columns(cls, options: Mapping[str, Any]) -> bool:
        """Return whether each step is a row of several series."""
        return False

    @classmethod
    def _given(cls, values: np.ndarray, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Return the keyword arguments, with those whose default comes from the data."""
        return kwargs

    @classmethod
    def _dist(
        cls, params: list[Tensor], variable: Any, steps: Any, shape: Any = None, size: Any = None
    ) -> Tensor:
        if shape is not None:
            size = find_size(convert_shape(shape), None, variable.ndim_supp)
        elif steps is not None:
            size = (*(convert_size(size) or ()), steps)
        if size is None or not convert_size(size):
            raise ValueError(f"{cls.__name__} needs steps, a shape or data")
        return variable.rv_op(*params, size=size)
