"""Random variables that hold copulas or margins, whose parameters they take as their own."""

from collections.abc import Iterable, Sequence
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, convert_size, find_size
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable

from bayescop.distributions.base import CopulaRV
from bayescop.special.logs import Tensor
from bayescop.univariate.columns import Cells
from bayescop.univariate.from_pymc import read_margin
from bayescop.univariate.margin import Bound


def signature(cores: Iterable[int], result: str = "d") -> str:
    """Return the signature of a random variable whose parameters have so many core axes."""
    axes = count()
    inputs = "".join(f",({','.join(f'a{k}' for k in islice(axes, n))})" for n in cores)
    return f"[rng],[size]{inputs}->[rng],({result})"


def by_part(parts: Sequence[Any], params: Sequence[Tensor]) -> list[list[Tensor]]:
    """Split parameters among the classes of copulas that they belong to."""
    remaining = iter(params)
    return [list(islice(remaining, len(part.ndims_params))) for part in parts]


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


class OverTime(Distribution):
    """A distribution whose last batch axis is time, so that its logp has an entry per step."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None:
            values = observed.eval() if isinstance(observed, Variable) else observed
            if isinstance(values, pd.DataFrame | pd.Series):
                values = values.to_numpy(dtype=float, na_value=np.nan)
            values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
            for place in np.argwhere(~np.isfinite(values))[:1].tolist():
                raise ValueError(
                    f"{name!r} needs every value, but has {values[*place]} at the index {place}"
                )
            kwargs = cls._given(values, *args, **kwargs)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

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
