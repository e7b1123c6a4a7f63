"""Copula Bayesian networks."""

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pytensor.tensor as pt

from bayescop.distributions import boxed
from bayescop.distributions.base import ComposedCopula, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor


def parents_first(parents: Mapping[int, Sequence[int]], names: Any = None) -> list[int]:
    """Return the children in an order in which each follows its parents."""
    try:
        return [v for v in TopologicalSorter(parents).static_order() if v in parents]
    except CycleError as error:
        cycle = " -> ".join(str(v if names is None else names[v]) for v in error.args[1])
        raise ValueError(f"the graph must have no cycle, but it has {cycle}") from None


class NetworkRV(CompositeRV):
    """Its parameters are those of each child's copula, in an order in which they can be drawn."""

    name = "network"
    domain = "valid parameters in every copula"
    _print_name = ("Network", "\\operatorname{Network}")
    families: tuple[list[int], ...]
    """Each copula's variables: the parents, and then the child."""
    d: int

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return cls.d

    @classmethod
    def _local(cls, params: Sequence[Tensor]) -> Iterator[tuple]:
        for members, (kind, own) in zip(cls.families, cls.each(params), strict=True):
            yield members, kind, own

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        total = pt.zeros_like(x[..., 0])
        for members, kind, own in cls._local(params):
            total += kind.log_density(point := x[..., members], *own)
            if len(members) > 2:
                ends = (point[..., -1].set(end) for end in (-OPEN, OPEN))
                total -= boxed.log_mean_density(kind, *ends, own, always_wide=True)  # type: ignore[call-arg,misc]
        return total

    @classmethod
    def rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        found = x = x + boxed.flattened(cls, x, params)[0][..., None]
        for members, kind, own in cls._local(params):
            found = found[..., members[-1]].set(kind.rosenblatt(x[..., members], *own)[..., -1])
        return found

    @classmethod
    def inverse_rosenblatt(cls, x: Tensor, *params: Tensor) -> Tensor:
        x = x + boxed.flattened(cls, x, params)[0][..., None]
        for members, kind, own in cls._local(params):
            noise = kind.rosenblatt(x[..., members], *own)[..., -1].set(x[..., members[-1]])
            x = x[..., members[-1]].set(kind.inverse_rosenblatt(noise, *own)[..., -1])
        return x


class Network(Copula):
    r"""A copula Bayesian network: each child follows its parents by a copula of its own.

    .. math:: c(u) = \prod_i \frac{c_i(u_{\text{parents}}, u_i)}{c_i(u_{\text{parents}})}

    It is a density on the cube for any graph. Its margins are uniform if each child has one parent,
    or if the parents' joint law is the one that the child's copula gives them, and else only
    roughly.

    Parameters
    ----------
    parents : dict
        By child, the list of its parents. The graph must have no cycle.
    copulas : dict
        By child, the ``.dist()`` of the parents and then the child: a pair, elliptical or
        Archimedean copula.
    d : int, optional
        By default it comes from the data or the shape, or else from the graph.

    Examples
    --------
    >>> copulas = {1: bc.Clayton.dist(tau=0.5), 2: bc.Gumbel.dist(tau=0.5)}
    >>> pm.draw(bc.Network.dist({1: [0], 2: [1]}, copulas, size=500))

    References
    ----------
    Elidan (2013), *Copulas in Machine Learning*.
    """

    @classmethod
    def dist(
        cls,
        parents: Mapping[int, Sequence[int]],
        copulas: Mapping[int, Tensor],
        *,
        d: int | None = None,
        **kwargs: Any,
    ) -> Tensor:
        if not (isinstance(parents, Mapping) and isinstance(copulas, Mapping)) or (
            not parents or parents.keys() != copulas.keys()
        ):
            raise ValueError("parents and copulas must be dicts with the same children")
        families = {child: [*parents[child], child] for child in parents_first(parents)}
        d = resolve_dimension(d, kwargs.get("shape")) or 1 + max(map(max, families.values()))
        variable, params = NetworkRV.of({f"copulas[{v}]": copulas[v] for v in families})
        for (child, members), (kind, own) in zip(
            families.items(), variable.each(params), strict=True
        ):
            if len(set(members) & set(range(d))) != len(members) or kind.dimension(*own) != len(
                members
            ):
                raise ValueError(
                    f"the child {child} needs distinct parents among the variables 0 to {d - 1}, "
                    f"and a copula of {len(members)} variables"
                )
            if kind.recursive or not hasattr(kind, "rosenblatt"):
                raise ValueError(
                    f"copulas[{child}] must be a pair, elliptical or Archimedean copula"
                )
        variable.families, variable.d = tuple(families.values()), d
        return ComposedCopula.dist(params, variable=variable, **kwargs)
