"""Any copula's log mean density over boxes, with the rows of exact cells on its faster density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.compile.sharedvalue import SharedVariable

from bayescop.numerics.boxes.intervals import FARTHEST, NARROW
from bayescop.numerics.special.compiled_op import shaped_like
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import Tensor


def gaps_in(y: Tensor) -> np.ndarray:
    """Return which columns have a NaN, as far as the values are known now."""
    values = y.get_value() if isinstance(y, SharedVariable) else known_value(y)
    if values is None or not np.ndim(values):
        return np.zeros(1, dtype=bool)
    return np.isnan(values).any(axis=tuple(range(values.ndim - 1)))


def needs_latent(variable: Any, columns: np.ndarray) -> str:
    return (
        f"this {variable._print_name[0]} copula cannot integrate over cells of the variables "
        f"{np.flatnonzero(columns).tolist()}; observe them in a model, where they become latent"
    )


def flattened(variable: Any, x: Tensor, params: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """Return zeros in the batch shape of the points and the parameters, and those by row.

    A parameter that all rows share has no axis of rows.
    """
    cores = list(zip(params, variable.ndims_params, strict=True))
    batch, flat = pt.zeros_like(x[..., 0]), []
    for param, core in cores:
        if param.ndim > core:
            batch += pt.zeros_like(param[(..., *[0] * core)])
    for param, core in cores:
        leading = param.ndim - core
        if all(size == 1 for size in param.type.shape[:leading]):
            flat.append(param[(0,) * leading] if leading else param)
        else:
            flat.append(by_row(param, batch, core))
    return batch, flat


def by_row(x: Tensor, batch: Tensor, core: int) -> Tensor:
    full = x + pt.shape_padright(batch, core).astype(x.dtype)
    if batch.ndim != 1:
        shape = tuple(x.shape)[x.ndim - core :]
        full = full.reshape((batch.size, *shape))
    return pt.specify_shape(full, (None, *x.type.shape[x.ndim - core :]))


def log_mean_density(
    variable: Any, lower: Tensor, upper: Tensor, params: Sequence[Tensor], always_wide: bool = False
) -> Tensor:
    """`always_wide` says that no row is expected to be exact throughout."""
    batch, flat = flattened(variable, lower, params)
    lower, upper = (by_row(x, batch, 1) for x in (lower, upper))
    narrow = upper - lower < NARROW
    lower, upper = (pt.switch(narrow, (lower + upper) / 2, x) for x in (lower, upper))
    if always_wide:
        return shaped_like(variable.log_box(lower, upper, *flat), batch)
    result, exact = pt.zeros_like(lower[:, 0]), pt.all(narrow, axis=-1)
    for chosen, method, points in (
        (exact, variable.beside_boxes, [pt.switch(narrow, lower, 0.0)]),
        (~exact, variable.log_box, [lower, upper]),
    ):
        # PyTensor 2 fails on an empty batch. A box is right for any row, and it comes last.
        (rows,) = (chosen | (pt.eq(pt.arange(exact.shape[0]), 0) & ~chosen.any())).nonzero()
        own = [
            x[rows] if x.ndim > n else x for x, n in zip(flat, variable.ndims_params, strict=True)
        ]
        result = result[rows].set(method(*(x[rows] for x in points), *own))
    return shaped_like(result, batch)


def log_copula(
    variable: Any, lower: Tensor, upper: Tensor, params: Sequence[Tensor], wide: Any = None
) -> Tensor:
    """Return the copula's term of the log-likelihood, which is -inf at the cube's edge.

    `wide` is None if all cells are exact, and else says whether some cell of every row is not.
    """
    edge = ~((upper >= -FARTHEST) & (lower <= FARTHEST))
    lower, upper = (pt.switch(edge, 0.0, x) for x in (lower, upper))
    if wide is None:
        value = variable.log_density(lower, *params)
    else:
        value = log_mean_density(variable, lower, upper, params, wide)
    if not variable.bounded:
        value = pt.switch(pt.any(edge, axis=-1), -np.inf, value)
    return check_parameters(value, variable.valid(*params), msg=variable.domain)
