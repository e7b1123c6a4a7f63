"""What the distributions of lifetimes and of default counts share."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.basic import infer_static_shape

from bayescop.distributions.base import begin_draw
from bayescop.numerics.special.logs import Tensor


class DataRV(SymbolicRandomVariable):
    """Like a `CopulaRV`, it is defined by class methods that take its parameters."""

    domain: str
    support: tuple[int, ...] = ()
    """The shape of one value."""

    @classmethod
    def valid(cls, *params: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def log_p(cls, y: Tensor, *params: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def sample(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        inputs, batch = begin_draw(cls, params, size, rng)
        rng, own = inputs[0], inputs[2:]
        own[0] = check_parameters(
            own[0], cls.valid(*own), msg=cls.domain, can_be_replaced_by_ninf=False
        )
        rng, y = cls.sample(rng, batch, *own)
        y = pt.specify_shape(y, (*infer_static_shape(batch)[1], *cls.support))
        return cls(inputs=inputs, outputs=[rng, y])(*inputs)


@_logprob.register(DataRV)
def _logp(op: DataRV, values: Sequence[Tensor], *inputs: Tensor, **kwargs: Any) -> Tensor:
    return check_parameters(op.log_p(values[0], *inputs[2:]), op.valid(*inputs[2:]), msg=op.domain)


@_support_point.register(DataRV)
def _point(op: DataRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.ones(rv.shape, dtype=rv.dtype)
