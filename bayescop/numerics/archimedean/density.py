"""The density, cdf and conditional distributions of a nested Archimedean copula, on arrays.

Each function takes logits of shape (rows, d), the generator's code, the tree's parents, and the
nodes' theta with one row in all or one per row of the logits. Rotation is left to the caller.
"""

import numpy as np

from bayescop.jit import compiled
from bayescop.numerics.archimedean import sweeps
from bayescop.numerics.archimedean.plan import make_plan, set_parameters
from bayescop.numerics.kernels.calls import new_rows
from bayescop.numerics.kernels.layout import LANES
from bayescop.numerics.kernels.vector import store
from bayescop.numerics.special.logs import CERTAIN


@compiled
def _same(a: np.ndarray, b: np.ndarray) -> bool:
    k = 0
    while k < a.size and a[k] == b[k]:
        k += 1
    return k == a.size


@compiled
def _by_first_column(theta: np.ndarray, count: int) -> np.ndarray:
    """Return an order of the rows that brings equal parameters together, to share vectors."""
    return np.arange(count) if len(theta) == 1 else np.argsort(theta[:, 0].copy())


@compiled
def log_partial_and_gradient(
    logits: np.ndarray,
    code: np.ndarray,
    parents: np.ndarray,
    differentiated: np.ndarray,
    theta: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `log_partial`, and the gradients of its weighted sum in the logits and theta."""
    (count, d), gradient, per_row = logits.shape, weights.size > 0, len(theta) > 1
    plan = make_plan(code[0], parents, differentiated)
    rows = new_rows(sweeps.WIDTH * (parents.size + 1), np.int64(LANES))
    work, adjoint = new_rows(plan.size, rows.shape[1]), new_rows(plan.size, rows.shape[1])
    values, lanes = np.empty(count), np.empty(LANES)
    by_logits, by_theta = np.empty((count * gradient, d)), np.zeros(theta.shape)
    order, done, prepared = _by_first_column(theta, count), 0, -1
    while done < count:
        source = order[done] if per_row else 0
        if prepared < 0 or (per_row and not _same(theta[source], theta[prepared])):
            set_parameters(plan, theta[source])
        prepared, block = source, 1
        while block < min(LANES, count - done) and (
            not per_row or _same(theta[source], theta[order[done + block]])
        ):
            block += 1
        for lane in range(LANES):
            row = order[done + min(lane, block - 1)]
            for j in range(d):
                rows[sweeps.WIDTH * j + sweeps.LOGIT, lane] = logits[row, j]
        store(lanes, 0, sweeps.forward(plan, rows, work, gradient))
        if gradient:
            sweeps.backward(plan, rows, work, adjoint)
        for lane in range(block):
            row = order[done + lane]
            values[row] = lanes[lane]
            if gradient:
                for j in range(d):
                    by_logits[row, j] = (
                        weights[row] * rows[sweeps.WIDTH * j + sweeps.BY_LOGIT, lane]
                    )
                for node in plan.order:
                    slope = rows[sweeps.WIDTH * (d + node) + sweeps.BY_THETA, lane]
                    by_theta[row if per_row else 0, node] += weights[row] * slope
        done += block
    return values, by_logits, by_theta


@compiled
def log_partial(
    logits: np.ndarray,
    code: np.ndarray,
    parents: np.ndarray,
    differentiated: np.ndarray,
    theta: np.ndarray,
) -> np.ndarray:
    """Return the log of the cdf's derivative in the variables marked 1: in all, the density."""
    return log_partial_and_gradient(logits, code, parents, differentiated, theta, np.empty(0))[0]


@compiled
def _log_conditional(
    logits: np.ndarray, code: np.ndarray, parents: np.ndarray, theta: np.ndarray, j: int
) -> np.ndarray:
    """Return the derivative in the variables before `j`, with those after it left out."""
    known, earlier = logits.copy(), np.zeros(logits.shape[1], dtype=np.int64)
    for k in range(logits.shape[1]):
        earlier[k] = k < j
        for row in range(len(known) if k > j else 0):
            known[row, k] = CERTAIN
    return log_partial(known, code, parents, earlier, theta)


@compiled
def _log_normaliser(
    logits: np.ndarray, code: np.ndarray, parents: np.ndarray, theta: np.ndarray, j: int
) -> np.ndarray:
    known = logits.copy()
    for row in range(len(known)):
        known[row, j] = CERTAIN
    return _log_conditional(known, code, parents, theta, j)


@compiled
def rosenblatt(
    logits: np.ndarray, code: np.ndarray, parents: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """Return the logit of each variable's cdf given the earlier ones."""
    result = logits.copy()
    for j in range(1, logits.shape[1]):
        joint = _log_conditional(logits, code, parents, theta, j)
        given = _log_normaliser(logits, code, parents, theta, j)
        for row in range(len(logits)):
            log_p = min(joint[row] - given[row], -1e-300)
            result[row, j] = log_p - np.log(-np.expm1(log_p))
    return result


@compiled
def inverse_rosenblatt(
    noise: np.ndarray, code: np.ndarray, parents: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """Invert `rosenblatt` by bisection."""
    logits = noise.copy()
    for j in range(1, noise.shape[1]):
        given = _log_normaliser(logits, code, parents, theta, j)
        place, step = np.zeros(len(noise)), np.arcsinh(CERTAIN)
        for _ in range(54):
            for row in range(len(noise)):
                logits[row, j] = np.sinh(place[row])
            joint, step = _log_conditional(logits, code, parents, theta, j), step / 2
            for row in range(len(noise)):
                too_high = joint[row] - given[row] > -np.logaddexp(0.0, -noise[row, j])
                place[row] += -step if too_high else step
    return logits
