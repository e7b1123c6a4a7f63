"""The recursion behind ARMA, GARCH and multiplicative error models:

    m_t = omega + sum_k A_k x_{t-k} + sum_k B_k m_{t-k}.

Series have the shape (batch, d, steps), and both x and m equal `start` before the first step.
Coefficients have the shape (d, d, lags), or (d, 1, lags) if each series reads only itself.
"""

import numpy as np

from bayescop.jit import compiled, compiled_inner, compiled_sums


@compiled_inner
def _source(coefficients: np.ndarray, i: int, j: int) -> int:
    return i if coefficients.shape[1] == 1 else j


@compiled_sums
def _add_lagged(weights: np.ndarray, x: np.ndarray, start: float, out: np.ndarray) -> None:
    for k in range(weights.size):
        weight, lag = weights[k], min(k + 1, x.size)
        for t in range(lag):
            out[t] += weight * start
        later = out[lag:]
        for t in range(later.size):
            later[t] += weight * x[t]


@compiled_inner
def _feed_back(b: np.ndarray, start: np.ndarray, m: np.ndarray) -> None:
    if b.shape[1] == b.shape[2] == 1:
        for i in range(len(m)):
            weight, last = b[i, 0, 0], start[i]
            for t in range(m.shape[1]):
                last = m[i, t] = m[i, t] + weight * last
        return
    for t in range(m.shape[1] if b.size else 0):
        for i in range(len(m)):
            for j in range(b.shape[1]):
                s = _source(b, i, j)
                for k in range(b.shape[2]):
                    m[i, t] += b[i, j, k] * (m[s, t - 1 - k] if t > k else start[s])


@compiled
def expected(
    x: np.ndarray, omega: np.ndarray, a: np.ndarray, b: np.ndarray, start: np.ndarray
) -> np.ndarray:
    m = np.empty(x.shape)
    for n in range(len(x)):
        for i in range(len(omega)):
            for t in range(x.shape[2]):
                m[n, i, t] = omega[i]
            for j in range(a.shape[1]):
                s = _source(a, i, j)
                _add_lagged(a[i, j], x[n, s], start[s], m[n, i])
        _feed_back(b, start, m[n])
    return m


@compiled_sums
def _pull_back(
    coefficients: np.ndarray,
    x: np.ndarray,
    start: np.ndarray,
    adjoint: np.ndarray,
    by_coefficients: np.ndarray,
    by_start: np.ndarray,
) -> None:
    for i in range(len(x)):
        for j in range(coefficients.shape[1]):
            s, early = _source(coefficients, i, j), 0.0
            for k in range(coefficients.shape[2]):
                early += adjoint[i, k] if k < x.shape[1] else 0.0
                later, own, total = adjoint[i, k + 1 :], x[s], 0.0
                for t in range(later.size):
                    total += later[t] * own[t]
                by_coefficients[i, j, k] += total + early * start[s]
                by_start[s] += early * coefficients[i, j, k]


@compiled_sums
def _to_inputs(a: np.ndarray, adjoint: np.ndarray, by_x: np.ndarray, by_omega: np.ndarray) -> None:
    for i in range(len(adjoint)):
        own, total = adjoint[i], 0.0
        for t in range(own.size):
            total += own[t]
        by_omega[i] += total
        for j in range(a.shape[1]):
            out = by_x[_source(a, i, j)]
            for k in range(a.shape[2]):
                weight, later = a[i, j, k], own[k + 1 :]
                for t in range(later.size):
                    out[t] += weight * later[t]


@compiled
def gradient(
    x: np.ndarray,
    omega: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    start: np.ndarray,
    m: np.ndarray,
    seeds: np.ndarray,
) -> tuple:
    """Return that of the sum of `seeds` times the result `m`, in each input of `expected`."""
    by_x, by_a, by_b = np.zeros(x.shape), np.zeros(a.shape), np.zeros(b.shape)
    by_omega, by_start, none = np.zeros(omega.size), np.zeros(omega.size), np.zeros(omega.size)
    transposed = b if b.shape[1] == 1 else b.transpose(1, 0, 2).copy()
    for n in range(len(x)):
        adjoint = seeds[n].copy()
        _feed_back(transposed, none, adjoint[:, ::-1])
        _pull_back(a, x[n], start, adjoint, by_a, by_start)
        _pull_back(b, m[n], start, adjoint, by_b, by_start)
        _to_inputs(a, adjoint, by_x[n], by_omega)
    return by_x, by_omega, by_a, by_b, by_start


@compiled_sums
def _weighted_past(coefficients: np.ndarray, i: int, backwards: np.ndarray, now: int) -> float:
    total = 0.0
    for j in range(coefficients.shape[1]):
        weights, past = coefficients[i, j], backwards[_source(coefficients, i, j), now + 1 :]
        for k in range(weights.size):
            total += weights[k] * past[k]
    return total


@compiled
def continued(
    scale: np.ndarray,
    shift: np.ndarray,
    history: np.ndarray,
    omega: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """Return m after the one series `history`, when each new x is scale * m + shift."""
    (count, d, steps), lags = scale.shape, max(a.shape[2], b.shape[2])
    before, known = expected(history, omega, a, b, start), history.shape[2]
    # Time runs backwards in these two, so that lags lie in the order of their coefficients.
    x, m, out = np.empty((d, steps + lags)), np.empty((d, steps + lags)), np.empty(scale.shape)
    for i in range(d):
        for k in range(lags):
            x[i, steps + k] = history[0, i, known - 1 - k] if k < known else start[i]
            m[i, steps + k] = before[0, i, known - 1 - k] if k < known else start[i]
    for n in range(count):
        for t in range(steps):
            now = steps - 1 - t
            for i in range(d):
                mean = omega[i] + _weighted_past(a, i, x, now) + _weighted_past(b, i, m, now)
                out[n, i, t] = m[i, now] = mean
                x[i, now] = scale[n, i, t] * mean + shift[n, i, t]
    return out
