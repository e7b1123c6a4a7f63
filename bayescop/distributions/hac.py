"""The hierarchical Archimedean copula as a PyMC distribution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import CopulaRV, along_last_axis, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.errors import InputError
from bayescop.numerics.archimedean import frailties, ops
from bayescop.numerics.archimedean.heights import of_parents
from bayescop.numerics.archimedean.tree import (
    ROOT,
    UNUSED,
    Tree,
    meeting_nodes,
    to_parents,
    to_tree,
)
from bayescop.numerics.boxes.corners import by_corners
from bayescop.numerics.families import registry
from bayescop.numerics.families.generator import Generator
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import CERTAIN, Tensor, as_float

_LIMITS = np.array([generator.limit for generator in registry.GENERATORS])
_MOST_CORNER_VARIABLES = 12


def by_generator(
    code: Tensor, formula: Callable[[Generator], Tensor], codes: Sequence[int] | None = None
) -> Tensor:
    """Return the formula of the generator with this code, which is one of `codes` if given."""
    known = known_value(code)
    listed = [int(known)] if known is not None else codes or range(4 * len(registry.GENERATORS))
    first, *others = sorted({c // 4 for c in listed})
    result = formula(registry.GENERATORS[first])
    for index in others:
        result = pt.switch(pt.eq(code // 4, index), formula(registry.GENERATORS[index]), result)
    return result


def theta_from_tau(generator: Generator, tau: Tensor) -> Tensor:
    """Return theta, or NaN for a tau that the generator cannot reach."""
    inside = (tau >= 0) & (tau < generator.family.tau_range[1])
    return pt.switch(inside, generator.family.from_tau(pt.switch(inside, tau, 0.1)), np.nan)


def orientation(code: Tensor) -> Tensor:
    """Return the factor of the logits: -1 for a survival copula, and 1 otherwise."""
    return as_float(1 - code % 4)


def upright(code: Tensor, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """Return the box that has the same probability under the unrotated copula."""
    return pt.switch(code % 4, -upper, lower), pt.switch(code % 4, -lower, upper)


def survival_cdf(x: Tensor, cdf: Callable[[Tensor], Tensor]) -> Tensor:
    """Return the cdf of 1 - U from that of U, by inclusion and exclusion over a new first axis."""
    d = x.type.shape[-1]
    if d > _MOST_CORNER_VARIABLES:
        raise NotImplementedError(
            f"a survival copula's cdf has 2^d terms, so d is at most {_MOST_CORNER_VARIABLES}"
        )
    corners = np.indices((2,) * d).reshape(d, -1).T.reshape(-1, *[1] * (x.ndim - 1), d)
    terms = cdf(pt.switch(corners, -x, CERTAIN)) * (-1.0) ** corners.sum(axis=-1)
    return pt.maximum(terms.sum(axis=0), 0.0)


class HACRV(CopulaRV):
    """Its parameters are the generator's code, the tree's parents, and a theta per node."""

    name = "hac"
    domain = "every theta or tau in the family's domain, and none below that of its node's parent"
    extended_signature = "[rng],[size],(),(k),(m)->[rng],(d)"
    _print_name = ("HAC", "\\operatorname{HAC}")
    most_intervals = 6

    @classmethod
    def dimension(cls, code: Tensor, parents: Tensor, theta: Tensor) -> int:
        return parents.type.shape[0] - theta.type.shape[-1]

    @classmethod
    def _outer(cls, code: Tensor, parents: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Return the nodes' parents, and their theta."""
        above = parents[cls.dimension(code, parents, theta) :]
        return above, of_parents(theta, above, pt.constant(frailties.INDEPENDENT)[code // 4])

    @classmethod
    def valid(cls, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        above, outer = cls._outer(code, parents, theta)
        nested = (theta >= outer) & (theta < pt.constant(_LIMITS)[code // 4])
        return nested | pt.eq(above, UNUSED)

    @classmethod
    def log_density(cls, x: Tensor, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        every = np.ones(x.type.shape[-1], dtype=np.int64)
        return ops.over_rows(
            ops.NestedLogPartial(), orientation(code) * x, code, parents, every, theta
        )

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        def partial(x: Tensor, marks: Tensor, code: Tensor, *tree: Tensor) -> Tensor:
            return ops.over_rows(ops.NestedLogPartial(), x, code, tree[0], marks, tree[1])

        return by_corners(partial, *upright(params[0], lower, upper), params, cls.ndims_params)

    @classmethod
    def cdf(cls, x: Tensor, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        def unrotated(x: Tensor) -> Tensor:
            none = np.zeros(cls.dimension(code, parents, theta), dtype=np.int64)
            return pt.exp(ops.over_rows(ops.NestedLogPartial(), x, code, parents, none, theta))

        if (known := known_value(code)) is None:
            raise NotImplementedError("the cdf needs a fixed family")
        return (
            survival_cdf(pt.atleast_Nd(x, n=theta.ndim), unrotated) if known % 4 else unrotated(x)
        )

    @classmethod
    def sample(
        cls, rng: Any, size: Tensor, code: Tensor, parents: Tensor, theta: Tensor
    ) -> tuple[Any, Tensor]:
        d, (above, outer) = cls.dimension(code, parents, theta), cls._outer(code, parents, theta)
        kinds = pt.full_like(above, pt.constant(frailties.KINDS)[code // 4])
        params = pt.stack([outer, theta], axis=-1)
        rng, logs = draw(
            frailties.FrailtiesRV(), above, kinds, params, np.zeros(1), size=size, rng=rng
        )
        rng, shocks = draw(pt.random.exponential, size=(*size, d), rng=rng)
        log_t, own = pt.log(shocks) - logs[..., parents[:d]], theta[..., parents[:d]]
        return rng, orientation(code) * by_generator(code, lambda g: g.psi(log_t, own))

    @classmethod
    def rosenblatt(cls, x: Tensor, code: Tensor, *rest: Tensor) -> Tensor:
        sign = orientation(code)
        return sign * ops.over_rows(ops.NestedRosenblatt(), sign * x, code, *rest)

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, code: Tensor, *rest: Tensor) -> Tensor:
        sign = orientation(code)
        return sign * ops.over_rows(ops.NestedInverseRosenblatt(), sign * x, code, *rest)

    @classmethod
    def _measure(cls, measure: Callable[[Pair], Tensor], code: Tensor, theta: Tensor) -> Tensor:
        signs = (orientation(code),) * 2
        return by_generator(code, lambda g: measure(Pair(g.family, (theta,), signs)))

    @classmethod
    def every_pair(cls, code: Tensor, parents: Tensor, theta: Tensor) -> Pair:
        """Return the copulas of the pairs (0, 1), (0, 2), ..., along a last axis."""
        number, tree = known_value(code), known_value(parents)
        if number is None or tree is None:
            raise NotImplementedError("the copulas of pairs need a fixed tree and family")
        own = theta[..., meeting_nodes(tree.copy(), cls.dimension(code, parents, theta))]
        return Pair.from_parameter(registry.GENERATORS[number // 4].family, 90 * (number % 4), own)

    @classmethod
    def kendall_tau(cls, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        return cls._measure(Pair.tau, code, theta)

    @classmethod
    def spearman_rho(cls, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        return cls._measure(Pair.spearman_rho, code, theta)

    @classmethod
    def tail_dependence(cls, code: Tensor, parents: Tensor, theta: Tensor) -> Tensor:
        return cls._measure(Pair.tail_dependence, code, theta)


class FlatRV(HACRV):
    """A tree with one node, whose measures of dependence have no axis of nodes."""

    name = "archimedean"
    domain = "theta or tau in the family's domain, with no negative dependence beyond 2 variables"
    _print_name = ("Archimedean", "\\operatorname{Archimedean}")

    @classmethod
    def _measure(cls, measure: Callable[[Pair], Tensor], code: Tensor, theta: Tensor) -> Tensor:
        return super()._measure(measure, code, theta[..., 0])


class HAC(Copula):
    r"""A hierarchical Archimedean copula: generators of one family, nested on a tree.

    .. math:: C_v(u) = \psi_v\left(\sum_{c} \psi_v^{-1}(C_c(u))\right), \qquad 0 < u_j < 1

    The sum runs over the members of node `v`, and a variable's own copula is its value. Two
    variables have the pair copula of the lowest node that holds both. The density is exact.

    Parameters
    ----------
    tree : nested tuples
        Such as ``((0, 1), (2, 3), 4)``, with up to 150 variables.
    family : {"clayton", "gumbel", "frank", "joe", "amh"}
        Append ``180`` for the survival copula.
    theta, tau : tensor_like of float, shape (..., nodes)
        One of the two, with an entry per node: root first, depth first. No entry may be below
        that of the node's parent; `NestedTau` is a prior that keeps to this.

    Examples
    --------
    .. code-block:: python

        tree = ((0, 1), (2, 3), 4)
        with pm.Model():
            bc.HAC("u", tree, "gumbel", tau=bc.NestedTau("tau", tree), observed=u)

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 2.4.
    """

    rv_type, rv_op = HACRV, HACRV.rv_op

    @classmethod
    def dist(
        cls, tree: Tree, family: str, theta: Tensor = None, *, tau: Tensor = None, **kwargs: Any
    ) -> Tensor:
        (parents, d), code = to_parents(tree), registry.encode_generator(family)
        resolve_dimension(d, kwargs.get("shape"))
        generator, count = registry.GENERATORS[code // 4], len(parents) - d
        if (theta is None) == (tau is None):
            raise ValueError("HAC needs exactly one of theta and tau")
        if count > 1 and not generator.nests:
            raise InputError(f"{generator.family.name} does not nest in itself; see LevyHAC")
        name, given = ("theta", theta) if tau is None else ("tau", tau)
        if as_float(given).type.shape[-1:] in ((), (1,)) and count > 1:
            raise ValueError(f"{name} has 1 entry, but the tree has {count} nodes")
        values = along_last_axis(name, as_float(given), count, "the tree has {} nodes")
        _check_nesting(name, values, generator, parents, d)
        theta = values if tau is None else theta_from_tau(generator, values)
        return super().dist([np.int64(code), parents, theta], **kwargs)


class FreeHAC(Copula):
    """A `HAC` on the parameters of its random variable, so that tree and family can be sampled."""

    public = False
    rv_type, rv_op = HACRV, HACRV.rv_op

    @classmethod
    def dist(cls, code: Tensor, parents: Tensor, theta: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(code).astype("int64"), parents, theta], **kwargs)


class Flat(FreeHAC):
    rv_type, rv_op = FlatRV, FlatRV.rv_op


def _check_nesting(
    name: str, values: Tensor, generator: Generator, parents: np.ndarray, d: int
) -> None:
    """Refuse fixed values by the name of the node. Others are checked when they are evaluated."""
    if (known := known_value(values)) is None:
        return
    lowest, limit = generator.independent, generator.limit
    if name == "tau":
        lowest, limit = 0.0, generator.family.tau_range[1]
    rows = known.reshape(-1, known.shape[-1])
    for node, parent in enumerate(parents[d:]):
        own, title = rows[:, node], f"node {node}, {to_tree(parents, range(d), node)},"
        if (outside := ~((own >= lowest) & (own < limit))).any():
            value = own[outside][0]
            raise InputError(
                f"{title} has {name} {value:g}, but {generator.family.name} needs "
                f"{lowest:g} <= {name} < {limit:g}"
            )
        if parent != ROOT and (falling := own < rows[:, parent]).any():
            row = rows[falling][0]
            raise InputError(
                f"{title} has {name} {row[node]:g}, below the {row[parent]:g} of its parent, node "
                f"{parent}, {to_tree(parents, range(d), parent)}; {name} must not fall from the "
                "root to the leaves"
            )
