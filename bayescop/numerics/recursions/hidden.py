"""A hidden Markov chain: its likelihood row by row, the gradient, and draws of its states.

`log_densities` has the shape (batch, steps, states). `transition[i, j]` is the chance to go from i
to j, and `initial` holds those of the first state.
"""

import numpy as np

from bayescop.jit import compiled, compiled_inner, compiled_sums


@compiled_sums
def _filter(
    log_densities: np.ndarray,
    transition: np.ndarray,
    initial: np.ndarray,
    out: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """Fill each row's log-density given the past, and its states' chances without and with it."""
    steps, count = log_densities.shape
    for t in range(steps):
        for k in range(count):
            before[t, k] = 0.0 if t else initial[k]
        for i in range(count if t else 0):
            chance = after[t - 1, i]
            for k in range(count):
                before[t, k] += chance * transition[i, k]
        top, total = -np.inf, 0.0
        for k in range(count):
            if before[t, k] > 0:
                top = max(top, log_densities[t, k])
        for k in range(count):
            after[t, k] = before[t, k] * np.exp(min(log_densities[t, k] - top, 0.0))
            total += after[t, k]
        for k in range(count):
            after[t, k] = after[t, k] / total if total > 0 else before[t, k]
        out[t] = top + np.log(total) if total > 0 else -np.inf


@compiled
def one_step_ahead(
    log_densities: np.ndarray, transition: np.ndarray, initial: np.ndarray
) -> np.ndarray:
    out, work = np.empty(log_densities.shape[:2]), np.empty((2, *log_densities.shape[1:]))
    for n in range(len(out)):
        _filter(log_densities[n], transition, initial, out[n], work[0], work[1])
    return out


@compiled
def gradient(
    log_densities: np.ndarray, transition: np.ndarray, initial: np.ndarray, seeds: np.ndarray
) -> tuple:
    """Return `one_step_ahead`, and the gradients of its sum under the weights `seeds`."""
    batch, steps, count = log_densities.shape
    out, before, after = (
        np.empty((batch, steps)),
        np.empty((steps, count)),
        np.empty((steps, count)),
    )
    by_densities, by_transition = np.empty(log_densities.shape), np.zeros((count, count))
    by_initial, by_after = np.zeros(count), np.empty(count)
    for n in range(batch):
        _filter(log_densities[n], transition, initial, out[n], before, after)
        by_before = np.zeros(count)
        for t in range(steps - 1, -1, -1):
            mean = 0.0
            for i in range(count):
                by_after[i] = 0.0
                for k in range(count):
                    by_after[i] += transition[i, k] * by_before[k]
                    by_transition[i, k] += after[t, i] * by_before[k]
                mean += by_after[i] * after[t, i]
            for k in range(count):
                pull = seeds[n, t] + by_after[k] - mean
                by_densities[n, t, k] = pull * after[t, k]
                by_before[k] = pull * np.exp(min(log_densities[n, t, k] - out[n, t], 600.0))
        for k in range(count):
            by_initial[k] += by_before[k]
    return out, by_densities, by_transition, by_initial


@compiled_inner
def _pick(weights: np.ndarray, uniform: float) -> int:
    left = 0.0
    for weight in weights:
        left += uniform * weight
    for k in range(weights.size - 1):
        left -= weights[k]
        if left < 0:
            return k
    return weights.size - 1


@compiled
def states(uniforms: np.ndarray, transition: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Return a path of the chain for each row of `uniforms`."""
    out = np.empty(uniforms.shape, dtype=np.int64)
    for n in range(len(out)):
        for t in range(out.shape[1]):
            out[n, t] = _pick(transition[out[n, t - 1]] if t else initial, uniforms[n, t])
    return out


@compiled
def smoothed(
    log_densities: np.ndarray, transition: np.ndarray, initial: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For one series, return each row's log-density given all others, and a draw of the states."""
    steps, count = log_densities.shape
    out, before, after = np.empty(steps), np.empty((steps, count)), np.empty((steps, count))
    _filter(log_densities, transition, initial, out, before, after)
    path, weights = np.empty(steps, dtype=np.int64), np.empty(count)
    later, sooner = np.ones(count), np.empty(count)
    for t in range(steps - 1, -1, -1):
        seen = unseen = 0.0
        for k in range(count):
            weights[k] = after[t, k] * (transition[k, path[t + 1]] if t + 1 < steps else 1.0)
            seen, unseen = seen + after[t, k] * later[k], unseen + before[t, k] * later[k]
            sooner[k] = later[k] * np.exp(min(log_densities[t, k] - out[t], 600.0))
        path[t], out[t] = _pick(weights, uniforms[t]), out[t] + np.log(seen / unseen)
        for i in range(count):
            later[i] = 0.0
            for k in range(count):
                later[i] += transition[i, k] * sooner[k] / seen
    return out, path
