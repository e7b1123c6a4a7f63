"""Nested copulas with mixed generators, and powers of a generator, as PyMC distributions."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import CopulaRV, resolve_dimension
from bayescop.distributions.copula import Copula
from bayescop.distributions.hac import orientation, survival_cdf, theta_from_tau, upright
from bayescop.errors import InputError
from bayescop.numerics.archimedean.frailties import FrailtiesRV
from bayescop.numerics.archimedean.levy import LevyCopula
from bayescop.numerics.archimedean.subordinators import KINDS, StableSubordinator, Subordinator
from bayescop.numerics.archimedean.tree import ROOT, Tree, to_parents
from bayescop.numerics.boxes.corners import by_corners
from bayescop.numerics.families import registry
from bayescop.numerics.special.frailty import COMPOUND_POISSON
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import Tensor, as_float

_WIDTH = max(len(fields(kind)) for kind in KINDS)


def _rows(table: Sequence[Sequence[Tensor]]) -> Tensor:
    """Stack rows of parameters on two last axes, filled up with ones."""
    cells = [as_float(x) for row in table for x in (*row, *[1.0] * (_WIDTH - len(row)))]
    cells = pt.broadcast_arrays(*cells)
    rows = [pt.stack(cells[k : k + _WIDTH], axis=-1) for k in range(0, len(cells), _WIDTH)]
    return pt.stack(rows, axis=-2)


class LevyRV(CopulaRV):
    """Its parameters are the generator's code and inner power, each variable's group, each group's
    kind of subordinator, the root's theta, and a row of parameters per subordinator."""

    name = "levy_hac"
    domain = "theta, the powers and each subordinator's parameters in their domains"
    extended_signature = "[rng],[size],(),(),(d),(g),(),(g,p)->[rng],(d)"
    _print_name = ("LevyHAC", "\\operatorname{LevyHAC}")
    most_intervals = 6

    @classmethod
    def _copula(cls, *params: Tensor) -> LevyCopula:
        code, power, group_of, kinds = (np.asarray(known_value(x)) for x in params[:4])
        groups = []
        for g, kind in enumerate(KINDS[k] for k in kinds):
            own = [params[5][..., g, k] for k in range(len(fields(kind)))]
            groups.append((np.flatnonzero(group_of == g), kind(*own)))
        generator, theta = registry.GENERATORS[code // 4], params[4]
        # The scale of t leaves a power's copula alone, but not that of other subordinators.
        scaled = generator.printed_scale and len(groups) > 1
        log_scale = generator.printed_scale * pt.log(theta) if scaled else as_float(0.0)
        return LevyCopula(generator, theta, log_scale, int(power), groups)

    @classmethod
    def dimension(cls, *params: Tensor) -> int:
        return params[2].type.shape[0]

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        copula = cls._copula(*params)
        valid = copula.generator.valid(copula.theta) & (pt.abs(copula.log_scale) < np.inf)
        for _, subordinator in copula.groups:
            valid &= subordinator._valid()
        return valid

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        every = np.ones(cls.dimension(*params), dtype=np.int64)
        return cls._copula(*params).log_partial(orientation(params[0]) * x, every)

    @classmethod
    def log_box(cls, lower: Tensor, upper: Tensor, *params: Tensor) -> Tensor:
        def partial(x: Tensor, marks: Tensor, *own: Tensor) -> Tensor:
            return cls._copula(*own).log_partial(x, marks)

        return by_corners(partial, *upright(params[0], lower, upper), params, cls.ndims_params)

    @classmethod
    def cdf(cls, x: Tensor, *params: Tensor) -> Tensor:
        unrotated, ndim = cls._copula(*params).cdf, max(params[4].ndim + 1, params[5].ndim - 1)
        survival = np.asarray(known_value(params[0])) % 4
        return survival_cdf(pt.atleast_Nd(x, n=ndim), unrotated) if survival else unrotated(x)

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        copula = cls._copula(*params)
        root, subordinators = copula.generator, [s for _, s in copula.groups]
        # An inner power n sums n draws of the root's frailty. A pure drift then rescales it.
        first = [[root.independent, copula.theta], [1.0, pt.exp(-copula.log_scale), 0.0]]
        rng, logs = draw(
            FrailtiesRV(),
            np.array([ROOT, 0] + [1] * len(subordinators)),
            np.array([root.frailty, COMPOUND_POISSON, *(s._frailty for s in subordinators)]),
            _rows(first + [s._draw_parameters() for s in subordinators]),
            np.log([copula.power]),
            size=size,
            rng=rng,
        )
        rng, shocks = draw(pt.random.exponential, size=(*size, cls.dimension(*params)), rng=rng)
        parts = [
            copula.psi(pt.log(shocks[..., members]) - logs[..., g, None], subordinator)
            for g, (members, subordinator) in enumerate(copula.groups, 2)
            if len(members)
        ]
        order = np.argsort(np.concatenate([members for members, _ in copula.groups]))
        return rng, orientation(params[0]) * pt.concatenate(parts, axis=-1)[..., order]

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        # The first group is the root's own variables, whose subordinator is the identity.
        copula = cls._copula(*params)
        return pt.stack(pt.broadcast_arrays(*(copula.tau(s) for _, s in copula.groups)), axis=-1)


class PoweredRV(LevyRV):
    """One group under a stable subordinator, which is an outer power."""

    name = "powered_archimedean"
    _print_name = ("Archimedean", "\\operatorname{Archimedean}")

    @classmethod
    def kendall_tau(cls, *params: Tensor) -> Tensor:
        return super().kendall_tau(*params)[..., 0]


class Powered(Copula):
    """The generator psi(t^(1 / outer))^inner."""

    public = False

    rv_type, rv_op = PoweredRV, PoweredRV.rv_op

    @classmethod
    def dist(
        cls, code: int, d: int, theta: Tensor, outer: Tensor, inner: int, **kwargs: Any
    ) -> Tensor:
        if not isinstance(inner, int | np.integer) or inner < 1:
            raise ValueError(f"inner_power must be a whole number, 1 or more, not {inner!r}")
        fixed = code, inner, np.zeros(d), [KINDS.index(StableSubordinator)]
        params = [*(np.array(x, dtype=np.int64) for x in fixed), as_float(theta)]
        return super().dist([*params, _rows([[1 / as_float(outer)]])], **kwargs)


class LevyHAC(Copula):
    r"""A two-level nested copula with mixed generators, valid for any choice of them.

    Variables in different groups have the root's generator :math:`\psi`, and those in group `j`
    have :math:`\psi(\Psi_j(t))`, for the Laplace exponent :math:`\Psi_j` of a subordinator.

    Parameters
    ----------
    tree : nested tuples
        With two levels, such as ``((0, 1), (2, 3), 4)``.
    family : {"clayton", "gumbel", "frank", "joe", "amh", "inversegaussian"}
        The root's. Append ``180`` for the survival copula.
    subordinators : sequence
        A `GammaSubordinator`, `StableSubordinator` or `CompoundPoissonSubordinator` per group.
    theta, tau : tensor_like of float
        One of the two, for the root.

    Examples
    --------
    .. code-block:: python

        groups = [bc.GammaSubordinator(2.0), bc.StableSubordinator(0.3)]
        bc.LevyHAC.dist(((0, 1), (2, 3)), "amh", groups, theta=0.5)

    References
    ----------
    Mai and Scherer (2017), *Simulating Copulas*, section 2.4.
    """

    rv_type, rv_op = LevyRV, LevyRV.rv_op

    @classmethod
    def dist(
        cls,
        tree: Tree,
        family: str,
        subordinators: Sequence[Subordinator],
        theta: Tensor = None,
        *,
        tau: Tensor = None,
        **kwargs: Any,
    ) -> Tensor:
        (parents, d), code = to_parents(tree), registry.encode_generator(family)
        resolve_dimension(d, kwargs.get("shape"))
        if (theta is None) == (tau is None):
            raise ValueError("LevyHAC needs exactly one of theta and tau")
        if parents[d:].max() > 0:
            raise InputError(f"LevyHAC takes a tree of two levels, not {tree!r}")
        count = len(parents) - d - 1
        if len(subordinators) != count or not all(type(s) in KINDS for s in subordinators):
            raise ValueError(f"subordinators must be one subordinator for each of {count} groups")
        if tau is not None:
            theta = theta_from_tau(registry.GENERATORS[code // 4], as_float(tau))
        listed = [StableSubordinator(1.0), *subordinators]
        fixed = code, 1, parents[:d], [KINDS.index(type(s)) for s in listed]
        params = [*(np.array(x, dtype=np.int64) for x in fixed), as_float(theta)]
        return super().dist([*params, _rows([s._parameters() for s in listed])], **kwargs)
