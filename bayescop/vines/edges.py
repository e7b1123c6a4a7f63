"""Between a `Pair` and the code and parameter row that stand for it on a vine's edge."""

import pytensor.tensor as pt

from bayescop.families import registry
from bayescop.families.base import Family
from bayescop.families.pair import Pair
from bayescop.special.logs import Tensor, as_float
from bayescop.special.roots import newton
from bayescop.vines.ops import VineInverseRosenblatt, over_rows
from bayescop.vines.plan import to_plan
from bayescop.vines.structure import VineStructure

_ONE_EDGE = to_plan(VineStructure.dvine([0, 1]))


def to_edge(pair: Pair) -> tuple[Tensor, Tensor]:
    """Return the code, and the parameters along a last axis. Invalid ones give a tau of NaN."""
    family = pair.family
    tau = pt.switch(family.valid(*pair.params), family.to_tau(pair.params[0]), float("nan"))
    named = dict(zip(("tau", *family.extra), (tau, *pair.params[1:]), strict=True))
    row = pt.broadcast_arrays(*(as_float(named.get(name, 0.0)) for name in registry.PARAMETERS))
    return registry.encode(family.name) + pair.rotation // 90, pt.stack(row, axis=-1)


def from_edge(family: Family, codes: Tensor, params: Tensor) -> Pair:
    """Read edges as if they all had this family."""
    extra = [params[..., registry.PARAMETERS.index(name)] for name in family.extra]
    return Pair.from_tau(family, 90 * (codes % 4), params[..., 0], *extra)


def valid_edges(codes: Tensor, params: Tensor) -> Tensor:
    """Return, per edge, whether the code names a family and its parameters are in the domain."""
    valid = (codes >= 0) & ((pt.abs(params[..., 0]) < 1) | _is(codes, "independence"))
    for family in registry.FAMILIES:
        if family.extra:
            extra = from_edge(family, codes, params).params[1:]
            valid &= family.valid(family.from_tau(as_float(0.0)), *extra) | ~_is(codes, family.name)
    return valid


def _is(codes: Tensor, name: str) -> Tensor:
    return pt.eq(codes // 4, registry.encode(name) // 4)


def invert_by_kernel(pair: Pair, logits: Tensor) -> Tensor:
    """Return the pair's inverse Rosenblatt transform, without a gradient."""
    code, row = to_edge(pair)
    return over_rows(VineInverseRosenblatt(), logits, _ONE_EDGE, code[..., None], row[..., None, :])


def hinv(pair: Pair, x: Tensor, p: Tensor) -> Tensor:
    """Return the logit `y` at which ``pair.hfunc(x, y)`` is `p`, for any family."""
    if pair.family.hinv is not None:
        return pair.hinv(x, p)
    both = pt.stack(pt.broadcast_arrays(x, p), axis=-1)
    # One step from the root keeps its value and gives it a gradient.
    return newton(lambda y: pair.hfunc(x, y) - p, invert_by_kernel(pair, both)[..., 1], 1)
