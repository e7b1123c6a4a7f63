"""Extendible extreme-value copulas of Bernhart, Mai and Scherer (2015), as spectral maxima.

At Poisson times s of the rate 1 + a, each variable draws a W in [0, 1], and its time is the least
s / W. Under the "log" kernel W is a uniform variable to the power a. Under the "linear" one it is
1 - E / J if that is positive, for an exponential E and the arrival's own J from Gamma(2, a).

The copula is exp(-l(t)) at t = -log(u). A partial derivative of l depends on its set of variables
through their number and the smallest of their t.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from bayescop.compat import disconnected_grad
from bayescop.jit import compiled
from bayescop.numerics.archimedean.log_polynomials import LOG_ZERO, log_sum
from bayescop.numerics.boxes.ops import ByRow
from bayescop.numerics.constructions.tables import flat_square, pick
from bayescop.numerics.special.compiled_op import CompiledOp
from bayescop.numerics.special.compiled_rv import CompiledRV
from bayescop.numerics.special.logs import Tensor, at_least

KERNELS = "log", "linear"


def log_partials(log_t: Tensor, a: Tensor, kernel: str, sets: np.ndarray) -> Tensor:
    """Return the log of the size of l's derivative in each set; a set is a row of booleans."""
    d, sizes, a = sets.shape[1], sets.sum(axis=1), a[..., None]
    ranks = pt.argsort(pt.argsort(disconnected_grad(log_t), axis=-1), axis=-1)
    ordered = pick(log_t, pt.argsort(disconnected_grad(log_t), axis=-1))
    ordered = pt.specify_shape(ordered, log_t.type.shape)
    gaps = pt.switch(np.tri(d, dtype=bool), 0.0, ordered[..., :, None] - ordered[..., None, :])
    left, orders = d - np.arange(d), np.arange(1, sizes.max() + 1)
    if kernel == "log":
        levels = (ordered + gaps.sum(axis=-1) / a)[..., None] + np.zeros(orders.size)
        factors, own = -pt.log1p(left / a)[..., None], -pt.log(a) - log_t
    else:
        levels = (ordered - pt.log(a - pt.expm1(gaps).sum(axis=-1)))[..., None] * (orders + 1)
        factors, own = (
            (2 * pt.log(a) - pt.log(a + left))[..., None] + gammaln(orders + 1),
            -2 * log_t,
        )
    # The integral up to a variable's t has a closed form between each t and the next.
    before = pt.switch(
        (left < d)[:, None], levels[..., np.maximum(np.arange(d) - 1, 0), :], LOG_ZERO
    )
    pieces = factors + levels + pt.log(at_least(-pt.expm1(before - levels), 0.0) + 1e-200)
    sums = log_sum(
        pt.switch(np.tri(d, dtype=bool)[..., None], pieces[..., None, :, :], LOG_ZERO), -2
    )
    sums = pt.specify_shape(sums, (*sums.type.shape[:-2], d, orders.size))
    lowest = pt.switch(sets, ranks[..., None, :], d).min(axis=-1)
    found = pick(flat_square(sums), lowest * orders.size + sizes - 1)
    return pt.log1p(a) + found + pt.sum(sets * own[..., None, :], axis=-1)


@compiled
def _partitions(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the product of the blocks' weights over all partitions; a set's number has its bits."""
    n, count = logs.shape
    values, slopes, sums, shares = (
        np.empty(n),
        np.zeros(logs.shape),
        np.zeros(count),
        np.zeros(count),
    )
    for row in range(n):
        for whole in range(1, count):
            rest, top, total = whole & (whole - 1), -np.inf, 0.0
            others = rest
            for _ in range(count):
                term = logs[row, whole ^ others] + sums[others]
                total = total * np.exp(top - term) + 1 if term > top else total + np.exp(term - top)
                top = max(top, term)
                if not others:
                    break
                others = (others - 1) & rest
            sums[whole] = top + np.log(total)
        values[row], shares[:], shares[-1] = sums[-1], 0.0, 1.0
        for whole in range(count - 1, 0, -1):
            rest = others = whole & (whole - 1)
            while shares[whole]:
                share = shares[whole] * np.exp(
                    logs[row, whole ^ others] + sums[others] - sums[whole]
                )
                slopes[row, whole ^ others] += share
                shares[others] += share
                if not others:
                    break
                others = (others - 1) & rest
    return values, slopes


class Partitions(ByRow, CompiledOp):
    function, dtypes, varying = _partitions, "d", 1


@compiled
def _draw_times(rng: np.random.Generator, params: np.ndarray, variables: np.ndarray) -> np.ndarray:
    a, linear, times, arrival = params[0], params[1], np.full(variables.size, np.inf), 0.0
    while 0 < a < np.inf:
        arrival += rng.standard_exponential() / (1 + a)
        if arrival > times.max():
            return times
        size = rng.standard_gamma(2.0) / a if linear else 0.0
        for k in range(times.size):
            noise = rng.standard_exponential()
            w = 1 - noise / size if linear else np.exp(-a * noise)
            if w > 0:
                times[k] = min(times[k], arrival / w)
    return np.full(variables.size, np.nan)


class TimesRV(CompiledRV):
    """It takes a with the kernel's number, and a vector as long as its result."""

    name, signature, dtype = "spectral_times", "(p),(d)->(d)", "float64"
    function = _draw_times

    def _supp_shape_from_params(self, params: Sequence[Tensor], param_shapes: Any = None) -> tuple:
        return (params[1].shape[-1] if param_shapes is None else param_shapes[1][-1],)
