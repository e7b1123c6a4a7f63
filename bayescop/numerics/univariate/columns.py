"""The margins of a table's columns. Equal margins share one graph, so it compiles once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.traversal import ancestors

from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.univariate.margin import Bound, Margin, Params


class Cells(NamedTuple):
    """Each with a last axis of columns: the margins' `log_p`, and the intervals' ends."""

    log_p: Tensor
    lower: Tensor
    upper: Tensor


@dataclass(frozen=True)
class Columns:
    """Methods take the parameters of all margins, one margin after another."""

    margins: tuple[Margin, ...]

    @classmethod
    def of(cls, margins: Sequence[Bound]) -> tuple["Columns", list[Tensor]]:
        return cls(tuple(m.margin for m in margins)), [x for m in margins for x in m.params]

    @property
    def cores(self) -> list[int]:
        return [core for margin in self.margins for core in margin.cores]

    @property
    def discrete(self) -> np.ndarray:
        return np.array([margin.discrete for margin in self.margins])

    @property
    def has_atoms(self) -> np.ndarray:
        return np.array([margin.has_atoms for margin in self.margins])

    def each(self, params: Params) -> list[Bound]:
        remaining = iter(params)
        return [Bound(m, [next(remaining) for _ in m.cores]) for m in self.margins]

    def _blocks(self, params: Params) -> Iterator[tuple[list[int], Bound]]:
        """Yield columns with their margin. If they are several, they lie along a last axis."""
        each, groups = self.each(params), dict[object, list[int]]()
        for j, margin in enumerate(self.margins):
            groups.setdefault(j if any(margin.cores) else margin, []).append(j)
        for columns in groups.values():
            stacked = each[columns[0]].params
            if len(columns) > 1:
                stacked = [
                    pt.stack(pt.broadcast_arrays(*same), axis=-1)
                    for same in zip(*(each[j].params for j in columns), strict=True)
                ]
            yield columns, Bound(self.margins[columns[0]], stacked)

    def _map(self, function: Callable[..., Sequence[Tensor]], y: Tensor, params: Params) -> list:
        """Join the results of ``function(margin, its part of y, its parameters, its columns)``."""
        order, parts = [], []
        for columns, (margin, own) in self._blocks(params):
            several, first, last = len(columns) > 1, columns[0], columns[-1]
            adjacent = slice(first, last + 1) if last - first + 1 == len(columns) else columns
            part = y[..., adjacent if several else first]
            found = pt.broadcast_arrays(part, *function(margin, part, own, columns))[1:]
            parts.append([x if several else x[..., None] for x in found])
            order += columns
        joined = []
        for blocks in zip(*parts, strict=True):
            rows = sum(pt.zeros_like(x[..., :1], dtype="int8") for x in blocks)
            x = pt.concatenate([x + rows for x in blocks], axis=-1) if blocks[1:] else blocks[0]
            x = x if order == sorted(order) else x[..., np.argsort(order)]
            joined.append(pt.specify_shape(x, (*[None] * (x.ndim - 1), len(order))))
        return joined

    def cells(self, y: Tensor, params: Params, gaps: np.ndarray) -> Cells:
        """`gaps` marks the columns in which a NaN is a missing cell, which has all of (0, 1)."""

        def cells(margin: Margin, y: Tensor, own: Params, columns: list[int]) -> tuple:
            missing = pt.isnan(y)
            if gaps[columns].any():
                y, own = pt.switch(missing, 0.0, y), margin.shielded(missing, own)
            log_p, (lower, upper) = margin.log_p(y, own), margin.ends(y, own)
            if margin.has_atoms and not margin.discrete:
                upper = pt.switch(margin.atom(y, own), upper, lower)
            if not gaps[columns].any():
                return log_p, lower, upper
            pairs = (0.0, log_p), (-OPEN, lower), (OPEN, upper)
            return tuple(pt.switch(missing, *pair) for pair in pairs)

        return Cells(*self._map(cells, y, params))

    def atoms(self, y: Tensor, params: Params) -> Tensor:
        return self._map(lambda m, y, own, _: [m.atom(y, own)], y, params)[0] > 0

    def quantiles(self, x: Tensor, params: Params) -> Tensor:
        return self._map(lambda m, x, own, _: [m.quantile(x, own)], x, params)[0]

    def checked(self, result: Tensor, params: Params, names: Sequence[str] = ()) -> Tensor:
        """Return `result`, which raises when it is evaluated with invalid parameters."""
        y = pt.dscalar()
        for j, (margin, own) in enumerate(self.each(params)):
            for x in ancestors([margin.log_p(y, own)], blockers=own):
                if x not in own and isinstance(
                    op := getattr(x.owner, "op", None), CheckParameterValue
                ):
                    conditions = [c for c in x.owner.inputs[1:] if y not in ancestors([c], own)]
                    name = names[j] if names else f"margins[{j}]"
                    check = CheckParameterValue(f"{name}: {op.msg}", False)
                    result = check(result, *conditions) if conditions else result
        return result
