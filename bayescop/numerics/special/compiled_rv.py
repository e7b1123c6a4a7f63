"""A random variable that one Numba function draws, natively on PyTensor's Numba back end too."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from bayescop.jit import fingerprint
from bayescop.numerics.special.compiled_op import on_copies


class CompiledRV(RandomVariable):
    """``function(rng, *params)`` returns one vector from C-ordered arrays."""

    function: Any

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *params, size = arguments
        cores = [x.shape[x.ndim - n :] for x, n in zip(params, self.ndims_params, strict=True)]
        batches = [x.shape[: x.ndim - n] for x, n in zip(params, self.ndims_params, strict=True)]
        batch = np.broadcast_shapes(*batches) if size is None else tuple(size)
        params = [np.broadcast_to(x, batch + core) for x, core in zip(params, cores, strict=True)]
        draws = [
            type(self).function(rng, *(x[k].copy() for x in params)) for k in np.ndindex(batch)
        ]
        return np.reshape(draws, (*batch, -1))


@numba_core_rv_funcify.register(CompiledRV)
def _funcify(op: CompiledRV, node: Any) -> tuple[Callable, int]:
    key = int(fingerprint(type(op).function.__module__, type(op).__qualname__)[:15], 16)
    return numba.njit(on_copies(type(op).function, len(op.ndims_params), "rng, ")), key
