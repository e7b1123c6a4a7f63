"""Many pair copulas at once. Those of one kind share a graph, so it does not grow with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.subtensor import Subtensor

from bayescop.distributions.base import along_last_axis
from bayescop.distributions.functions import as_bivariate
from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.vines import edges


def _stacked(xs: tuple, known: dict) -> Tensor:
    """Stack along a last axis. Equal formulas of a vector's entries become one of the vector."""
    first, node = xs[0], xs[0].owner
    if xs in known:
        return known[xs]
    if all(x is first for x in xs):
        return pt.as_tensor(first)[..., None]
    alike = all(x.type == first.type and x.ndim == 0 for x in xs)
    if alike and all(isinstance(x, Constant) for x in xs):
        return pt.constant(np.array([x.data for x in xs]), dtype=first.dtype)
    found = None
    if alike and node and all(x.owner and x.owner.op == node.op for x in xs):
        inputs = list(zip(*(x.owner.inputs for x in xs), strict=False))
        if isinstance(node.op, Elemwise) and len({len(x.owner.inputs) for x in xs}) == 1:
            found = node.op(*(_stacked(own, known) for own in inputs))
        elif isinstance(node.op, Subtensor) and len(inputs) == 2:
            vector, indices = inputs
            if len(set(vector)) == 1 and all(isinstance(index, Constant) for index in indices):
                found = vector[0][np.array([index.data for index in indices], dtype=int)]
    known[xs] = pt.stack(pt.broadcast_arrays(*xs), axis=-1) if found is None else found
    return known[xs]


def is_scalar(pair: Bivariate) -> bool:
    """Return whether no parameter has a core axis."""
    return not any(getattr(pair, "cores", ()))


def scalar_parts(copula: Tensor, argument: str) -> tuple[Blueprint, list[Tensor]]:
    pair = as_bivariate(copula, argument)
    if not is_scalar(pair):
        raise ValueError(f"{argument} cannot be a {type(pair).__name__} copula here")
    check_dist_not_registered(copula)
    blueprint, scalars = pair.take_apart()
    return blueprint, list(map(as_float, scalars))


@dataclass(frozen=True)
class Links:
    """Each kind has a blueprint, its members, and so many parameters with an axis of those."""

    blueprints: tuple[Blueprint, ...]
    members: tuple[tuple[int, ...], ...]
    counts: tuple[int, ...]

    @classmethod
    def read(cls, pairs: Any, count: int | None, argument: str) -> tuple["Links", list[Tensor]]:
        """`pairs` is a list, or one ``.dist()`` whose parameters have an entry for each."""
        if not isinstance(pairs, list | tuple):
            blueprint, scalars = scalar_parts(pairs, argument)
            count = count or (pairs.type.shape[-2] if pairs.ndim > 1 else None)
            if count is None:
                raise ValueError(f"{argument} has an unknown number of entries; pass d")
            params = [along_last_axis(argument, x, count, "{} are needed") for x in scalars]
            return cls((blueprint,), (tuple(range(count)),), (len(params),)), params
        if not pairs or count not in (None, len(pairs)):
            raise ValueError(f"{argument} has {len(pairs)} entries, but needs {count or 'some'}")
        kinds: dict[Blueprint, dict[int, list[Tensor]]] = {}
        for k, copula in enumerate(pairs):
            blueprint, scalars = scalar_parts(copula, f"{argument}[{k}]")
            kinds.setdefault(blueprint, {})[k] = scalars
        known: dict = {}
        each = [
            [
                along_last_axis(argument, _stacked(xs, known), len(own), "")
                for xs in zip(*own.values(), strict=True)
            ]
            for own in kinds.values()
        ]
        found = cls(tuple(kinds), tuple(map(tuple, kinds.values())), tuple(map(len, each)))
        return found, [x for own in each for x in own]

    def __len__(self) -> int:
        return sum(map(len, self.members))

    @property
    def cores(self) -> list[int]:
        return [1] * sum(self.counts)

    def kinds(self, params: Sequence[Tensor], ndim: int | None = None) -> list[Bivariate]:
        """With `ndim`, the members move to the first of so many axes."""

        def placed(x: Tensor) -> Tensor:
            return x if ndim is None else pt.moveaxis(pt.atleast_Nd(x, n=ndim), -1, 0)

        remaining = map(placed, params)
        return [b(islice(remaining, n)) for b, n in zip(self.blueprints, self.counts, strict=True)]

    def joined(self, parts: Sequence[Tensor], axis: int = 0) -> Tensor:
        """Put each kind's results in the order of the links."""
        if len(parts) == 1:
            return parts[0]
        parts = [pt.moveaxis(x, axis, 0) for x in parts]
        common = sum(pt.zeros_like(x[:1]) for x in parts)
        whole = pt.concatenate([x + common for x in parts])
        return pt.moveaxis(whole[np.argsort(np.concatenate(self.members))], 0, axis)

    def map(self, function: Callable, params: Sequence[Tensor], *tables: Tensor) -> list[Tensor]:
        """Join the results of ``function(pair, *tables)``, where links lie along the first axis."""
        found = []
        for members, pair in zip(self.members, self.kinds(params, tables[0].ndim), strict=True):
            whole = len(self.members) == 1
            own = [x if whole or x.type.shape[0] == 1 else x[np.array(members)] for x in tables]
            each = pt.shape_padright(np.zeros(len(members)), tables[0].ndim - 1)
            found.append([x + each for x in function(pair, *own)])
        return [self.joined(parts) for parts in zip(*found, strict=True)]

    def valid(self, params: Sequence[Tensor]) -> Tensor:
        return pt.all(pt.stack([pt.all(pair.valid()) for pair in self.kinds(params)]))

    def have_kernels(self, params: Sequence[Tensor]) -> bool:
        return all(map(edges.has_kernel, self.kinds(params)))

    def as_edges(self, params: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return the codes and the rows of parameters that the kernels take."""
        codes, rows = zip(*map(edges.to_edge, self.kinds(params)), strict=True)  # type: ignore[arg-type]
        return self.joined(codes, -1).astype("int64"), self.joined(rows, -2)


def read_edges(pairs: Any, d: int | None, argument: str = "edges") -> tuple[np.ndarray, int]:
    """Return a graph's edges as rows, and its number of variables."""
    try:
        found = np.array([list(pair) for pair in pairs])
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.shape[1:] != (2,) or found.dtype.kind != "i" or found.min() < 0:
        raise ValueError(
            f"{argument} must be pairs of variables' numbers, such as [(0, 1), (1, 2)]"
        )
    d, seen = d or int(found.max()) + 1, set[frozenset]()
    for pair in map(tuple, found.tolist()):
        if max(pair) >= d or pair[0] == pair[1] or frozenset(pair) in seen:
            raise ValueError(
                f"{argument} has {pair}, but needs distinct pairs of the variables 0 to {d - 1}"
            )
        seen.add(frozenset(pair))
    return found.astype(np.int64), d
