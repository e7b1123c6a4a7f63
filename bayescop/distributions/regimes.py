"""Rows whose copula is chosen by a hidden Markov chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import draw
from bayescop.distributions.base import ComposedCopula, along_last_axis
from bayescop.distributions.copula import Copula
from bayescop.distributions.coupled import CompositeRV
from bayescop.numerics.recursions.ops import chain_states, one_step_ahead
from bayescop.numerics.special.logs import Tensor, as_float


class RegimeSwitchingRV(CompositeRV):
    """Its parameters are the chain's two, and then each copula's. Time is the last batch axis."""

    name = "regime_switching"
    domain = "probabilities that sum to 1 in initial and in each row of transition; valid copulas"
    _print_name = ("RegimeSwitching", "\\operatorname{RegimeSwitching}")
    leading = 2, 1

    @classmethod
    def conditions(cls, *leading: Tensor) -> list[Tensor]:
        chances = pt.concatenate([leading[0], leading[1][None]])
        return [chances >= 0, pt.abs(chances.sum(axis=1) - 1) < 1e-6]

    @classmethod
    def log_density(cls, x: Tensor, *params: Tensor) -> Tensor:
        each = (kind.log_density(x, *own) for kind, own in cls.each(params))
        return one_step_ahead(pt.stack(pt.broadcast_arrays(*each), axis=-1), *params[:2])

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        rng, uniforms = draw(pt.random.uniform, size=size, rng=rng)
        return cls.draw_from(chain_states(uniforms, *params[:2]), rng, size, params)


class RegimeSwitching(Copula):
    r"""Successive rows, each from the copula of its regime, which follows a Markov chain.

    .. math:: p(u_t \mid u_{<t}) = \sum_k P(s_t = k \mid u_{<t}) \, c_k(u_t)

    The regimes are summed out. Rows are in the order of time, and the logp of each is given the
    earlier ones. It can be the copula of a `GARCH`, a `MEM` or a `Joint`.

    Parameters
    ----------
    transition : tensor_like of float, shape (regimes, regimes)
        Row i holds the chances of the regime that follows i.
    copulas : sequence of copulas' ``.dist()``
        One per regime, of any kinds with the same number of variables.
    initial : tensor_like of float, shape (regimes,), optional
        The chances of the first regime; by default equal.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            transition = pm.Dirichlet("transition", [[20, 1], [1, 20]])
            calm = bc.Gaussian.dist(tau=pm.Uniform("calm", -1, 1))
            crisis = bc.Clayton.dist(tau=pm.Uniform("crisis", 0, 1))
            bc.RegimeSwitching("u", transition, [calm, crisis], observed=u)

    References
    ----------
    Chollete, Heinen and Valdesogo (2009), *Modeling international financial returns with a
    multivariate regime-switching copula*.
    """

    @classmethod
    def dist(
        cls, transition: Tensor, copulas: Sequence[Tensor], initial: Tensor = None, **kwargs: Any
    ) -> Tensor:
        if not isinstance(copulas, list | tuple) or len(copulas) < 2:
            raise ValueError("copulas must be a list of 2 or more copulas")
        named = {f"copulas[{k}]": copula for k, copula in enumerate(copulas)}
        variable, params = RegimeSwitchingRV.alike(named, kwargs.get("shape"))
        if isinstance(transition, list | tuple):
            transition = [as_float(row) for row in transition]
        count, transition = len(copulas), as_float(transition)
        if transition.ndim != 2 or set(transition.type.shape) - {None, count}:
            raise ValueError(f"transition must have the shape ({count}, {count})")
        initial = as_float(np.full(count, 1 / count) if initial is None else initial)
        if initial.ndim != 1:
            raise ValueError(f"initial must have the shape ({count},)")
        chain = [
            pt.specify_shape(transition, (count, count)),
            along_last_axis("initial", initial, count, "there are {} copulas"),
        ]
        return ComposedCopula.dist([*chain, *params], variable=variable, **kwargs)
