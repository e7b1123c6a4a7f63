"""The registry of every copula, each with an example.

The manual's catalogue is generated from it, and the tests hold each entry to one contract.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayescop as bc
from bayescop.numerics.special.logs import Tensor

_PATH, _BLOCKS = [(0, 1), (1, 2)], "aab"
_CORR = np.array([[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]])


class Entry(NamedTuple):
    """`fit` is its name for ``bc.fit``. `arguments` maps a number in (0, 1) to an example's."""

    kind: Any
    fit: str | None
    arguments: Callable[[Tensor], tuple]

    def example(self, t: Tensor = 0.5, **size: Any) -> Tensor:
        *given, named = self.arguments(t)
        return self.kind.dist(*given, **named, **size)


def _odds(t: Tensor) -> Tensor:
    return t / (1 - t)


def _row(*entries: Tensor) -> Tensor:
    return pt.stack(pt.broadcast_arrays(*(pt.as_tensor(x).astype("float64") for x in entries)), -1)


def _clayton(t: Tensor, d: int = 2) -> Tensor:
    return bc.Clayton.dist(4 * _odds(t), d=d)


def _gumbel(t: Tensor, d: int = 2) -> Tensor:
    return bc.Gumbel.dist(1 + 2 * _odds(t), d=d)


def _shocks(t: Tensor) -> Tensor:
    return bc.CuadrasAuge.dist(t, 3)


def _by_tau(kind: Any, reach: float = 1.0, **more: Any) -> Entry:
    return Entry(kind, kind.__name__.lower(), lambda t: ({"tau": reach * t} | more,))


def _by_theta(kind: Any, *others: float) -> Entry:
    return Entry(kind, kind.__name__.lower(), lambda t: (1 + _odds(t), *others, {}))


SECTIONS: dict[str, list[Entry]] = {
    "Families": [
        Entry(bc.Independence, None, lambda t: ({},)),
        _by_tau(bc.Gaussian),
        _by_tau(bc.StudentT, nu=4),
        *map(_by_tau, (bc.Clayton, bc.Gumbel, bc.Frank, bc.Joe)),
        _by_tau(bc.AMH, 1 / 3),
        _by_tau(bc.InverseGaussian, 1 / 2),
        *(_by_theta(kind, 1.5) for kind in (bc.BB1, bc.BB6, bc.BB7)),
        _by_theta(bc.BB8, 0.95),
        _by_theta(bc.Tawn, 0.5, 1.0),
        *map(_by_tau, (bc.Galambos, bc.HuslerReiss, bc.Plackett)),
        _by_tau(bc.TEV, nu=3),
        _by_tau(bc.FGM, 2 / 9),
    ],
    "Many variables": [
        Entry(bc.Vine, "vine", lambda t: (bc.VineStructure.dvine([0, 1, 2]), "gumbel", {"tau": t})),
        Entry(bc.HAC, "hac", lambda t: (((0, 1), 2), "clayton", {"tau": _row(t / 2, t)})),
        Entry(
            bc.LevyHAC,
            None,
            lambda t: (((0, 1), 2), "amh", [bc.StableSubordinator(1 - t)], 0.5, {}),
        ),
        Entry(bc.MaxIdMixture, None, lambda t: ("clayton", _gumbel(t), 1.0, {"d": 3})),
        Entry(bc.MultivariateFGM, None, lambda t: (_row(t), [(0, 1)], {"d": 3})),
        Entry(bc.NormalMixture, None, lambda t: (0.3, _row(1.0, 2 * t), {})),
        Entry(
            bc.Panic, "panic", lambda t: (bc.Gaussian.dist(0.2), bc.Gaussian.dist(0.9), t / 4, {})
        ),
        Entry(bc.PBC, "pbc", lambda t: (_PATH, _gumbel(t), {})),
        Entry(bc.Factor, "factor", lambda t: (_gumbel(t), {"d": 3})),
        Entry(
            bc.AdditiveFactor,
            "additive_factor",
            lambda t: (_odds(t), bc.SkewT.dist(5, -0.5), bc.SkewT.dist(5, 0), {"d": 3}),
        ),
        Entry(bc.GroupedT, "grouped_t", lambda t: ("abb", _row(2.0, 10 / t), {"corr": _CORR})),
        Entry(bc.Bernstein, "bernstein", lambda t: ((t * np.eye(8) + (1 - t) / 8) / 8, {})),
        Entry(bc.Tree, "tree", lambda t: (_PATH, _clayton(t), {})),
        Entry(bc.TreeAverage, "tree_average", lambda t: ([4.0, 1.0, 1.0], _gumbel(t), {})),
        Entry(
            bc.Network, "network", lambda t: ({1: [0], 2: [1]}, {1: _clayton(t), 2: _gumbel(t)}, {})
        ),
    ],
    "Constructions": [
        Entry(bc.Mixture, None, lambda t: ([0.5, 0.5], [_clayton(t), _gumbel(t)], {})),
        Entry(bc.Khoudraji, None, lambda t: (_gumbel(t), 0.5, 0.9, {})),
        Entry(
            bc.Liebscher,
            "liebscher",
            lambda t: ([_clayton(t), _gumbel(t), _gumbel(t)], [0.6, 0.3, 0.1], [0.2, 0.1, 0.7], {}),
        ),
        Entry(bc.Liouville, "liouville", lambda t: ("clayton", [1, 4, 2], _odds(t), {})),
        Entry(
            bc.Archimax, "archimax", lambda t: ("clayton", bc.Tawn.dist(4, 0.5, 0.9), _odds(t), {})
        ),
        Entry(bc.DJM, "djm", lambda t: ("gumbel", 1 + _odds(t) / 2, {})),
        Entry(bc.Periodic, "periodic", lambda t: (t**0.5, 0.2, {})),
        Entry(bc.Radial, "radial", lambda t: (pm.LogNormal.dist(0, 0.1 + 2 * t**3), {"d": 3})),
        Entry(bc.ExtendibleEV, "extendible_ev", lambda t: (_odds(t), "linear", {"d": 3})),
        Entry(
            bc.HierarchicalEV, "hierarchical_ev", lambda t: (_BLOCKS, _odds(t), [3.0, 1.0], 0.4, {})
        ),
        Entry(bc.Maresias, "maresias", lambda t: (1 + t**0.2, {"d": 3})),
        Entry(bc.Distorted, "distorted", lambda t: (bc.Gumbel.dist(1.5), 1 + 5 * _odds(t), {})),
        Entry(bc.OrdinalSum, "ordinal_sum", lambda t: ([_clayton(t), _gumbel(t)], [0.4], {})),
        Entry(bc.Gluing, "gluing", lambda t: ([_clayton(t), _gumbel(t)], [0.4], {})),
        Entry(bc.SingularMixture, "singular_mixture", lambda t: (t / 2, 3.0, 2.5, {})),
        Entry(bc.Conditioned, None, lambda t: (bc.Gumbel.dist(2.0), t, {})),
    ],
    "Shock models": [
        Entry(bc.CuadrasAuge, "cuadras_auge", lambda t: (t, 3, {})),
        Entry(
            bc.ExchangeableMarshallOlkin,
            "exchangeable_marshall_olkin",
            lambda t: (_row(1 - t, 0.7 * t, 0.3 * t), {}),
        ),
        Entry(bc.LevyFrailty, "levy_frailty", lambda t: ("gamma", 1 / _odds(t), 0.1, {"d": 3})),
        Entry(
            bc.HierarchicalMarshallOlkin,
            "hierarchical_marshall_olkin",
            lambda t: (_BLOCKS, _shocks(t), _shocks(0.8), 0.6, {}),
        ),
        Entry(
            bc.ExchangeableShock, "exchangeable_shock", lambda t: (_shocks(t / 4), _shocks(0.9), {})
        ),
        Entry(bc.DirichletCopula, "dirichlet", lambda t: (t, {"d": 3})),
        Entry(bc.SatoFrailty, "sato_frailty", lambda t: (1 / _odds(t), {"d": 3})),
        Entry(
            bc.ScaleMixture, "scale_mixture", lambda t: ("clayton", _shocks(0.3), 2 * _odds(t), {})
        ),
        Entry(bc.Armageddon, "armageddon", lambda t: ("joe", 0.7, 1 + _odds(t), {"d": 3})),
    ],
    "Without a likelihood": [
        Entry(bc.MarshallOlkinCopula, "marshall_olkin", lambda t: (_row(0.2, 2.0, _odds(t)), {})),
        Entry(bc.Frechet, "frechet", lambda t: (0.7 * t, 0.2, {})),
        Entry(bc.BC2, "bc2", lambda t: (t, 0.2, {})),
        Entry(bc.DiscreteRadial, "discrete_radial", lambda t: (_row(1.0, 2.0, 3 + 6 * t), {})),
        Entry(
            bc.TripleStochastic,
            "triple_stochastic",
            lambda t: (_shocks(0.3), 1.0, 0.5, 4 * t, 0.5, 1.0, {}),
        ),
    ],
}
ENTRIES = {entry.kind.__name__: entry for entries in SECTIONS.values() for entry in entries}
