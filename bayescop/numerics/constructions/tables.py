"""Look-ups in tables that have their own batch axes."""

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.logs import Tensor


def pick(table: Tensor, index: Tensor, core: int = 1) -> Tensor:
    """Index the last axis. The other axes broadcast with those before the `core` of `index`."""
    index = pt.as_tensor(index)
    if table.ndim > 1:
        first = table[..., 0]
        offsets = shaped_like(pt.arange(first.size) * table.shape[-1], first)
        index = index + pt.shape_padright(offsets, core)
    return shaped_like(table.ravel()[index.ravel()], index)


def flat_square(table: Tensor) -> Tensor:
    """Join the last two axes, whose lengths are known."""
    *batch, rows, columns = table.type.shape
    flat = table.reshape((*tuple(table.shape)[:-2], rows * columns))
    return pt.specify_shape(flat, (*batch, rows * columns))


def log_or_zero(x: Tensor) -> Tensor:
    """Return the log, or `LOG_ZERO` where `x` is not positive."""
    return pt.switch(x > 0, pt.log(pt.switch(x > 0, x, np.float64(1))), LOG_ZERO)


def or_impossible(logs: Tensor) -> Tensor:
    """Turn what `LOG_ZERO` has left into -inf."""
    return pt.switch(logs < LOG_ZERO * 1e-50, -np.inf, logs)
