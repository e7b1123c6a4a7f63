"""An adaptive rule for an integral over a factor, as steps that a compiled loop takes in turn.

It first zooms in on the integrand's peak, on the factor's logit. It then takes the trapezoid rule
after a sinh map around the peak, and halves its step until the integrand has no content near the
highest frequency that the nodes resolve. The caller fills `logs` at the `nodes`.
"""

from typing import NamedTuple

import numpy as np

from bayescop.jit import compiled, compiled_inner

PROBES, CHUNK = 16, 32
"""The nodes of a step while it zooms, and afterwards."""
_MOST_NODES, _MOST_ZOOMS = 64 * CHUNK, 20
_NEGLIGIBLE = 22.0
"""In nats below the peak."""
_TOLERANCES = 5e-4, 2e-6
"""Of the amplitude. A lone peak's error is about its power 2.5; wide shoulders can hide others."""
_ZOOMS, _CENTRE, _SCALE, _FIRST, _STEP, _DONE, _TOP, _TOTAL, _SEEN, _TOLERANCE = range(10)


class Rule(NamedTuple):
    nodes: np.ndarray
    logs: np.ndarray
    weights: np.ndarray
    state: np.ndarray
    coarse: np.ndarray
    """The nodes and the log-integrand of the first look, which covers the whole range."""
    terms: np.ndarray
    """The logs of the rule's terms, at their places in the finest rule."""


@compiled
def new_rule(nodes: np.ndarray) -> Rule:
    work = np.zeros(CHUNK), np.zeros(CHUNK), np.zeros(10)
    return Rule(nodes, *work, np.zeros((2, PROBES)), np.zeros(_MOST_NODES))


@compiled_inner
def _probe(rule: Rule, centre: float, reach: float) -> None:
    for i in range(PROBES):
        rule.nodes[i] = centre + reach * (2 * i / (PROBES - 1) - 1)


@compiled_inner
def begin(rule: Rule, reach: float) -> None:
    rule.state[:] = 0.0
    rule.state[_TOP] = -np.inf
    _probe(rule, 0.0, reach)


@compiled_inner
def _with_logistic(log: float, z: float) -> float:
    return log - abs(z) - 2 * np.log1p(np.exp(-abs(z))) if log < np.inf else -np.inf


@compiled_inner
def _lay_out(rule: Rule, centre: float, sd: float, top: float) -> None:
    """Cover all that matters in the first look, and spread the nodes if it saw another peak."""
    nodes, logs, step = rule.coarse[0], rule.coarse[1], rule.coarse[0, 1] - rule.coarse[0, 0]
    low, high, scale = centre - 7 * sd, centre + 7 * sd, 2.5 * sd
    for i in range(PROBES):
        before, after = logs[max(i - 1, 0)], logs[min(i + 1, PROBES - 1)]
        peak = logs[i] > max(before, after)
        height = logs[i] + (2 * logs[i] - before - after) / 8 if peak else logs[i]
        excess = height - top + _NEGLIGIBLE
        if excess > 0:
            tail = excess / min(max(abs(after - before) / step, 0.3), 1.0)
            low = min(low, nodes[i] - (step if i else tail))
            high = max(high, nodes[i] + (step if i < PROBES - 1 else tail))
            if peak and abs(nodes[i] - centre) > step:
                scale = max(scale, abs(nodes[i] - centre) / 2)
    rule.state[_TOLERANCE] = _TOLERANCES[int(high - low > 24 * sd + 4 * step)]
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    rule.state[_CENTRE], rule.state[_SCALE] = centre, scale
    rule.state[_FIRST], rule.state[_STEP] = first, (last - first) / _MOST_NODES


@compiled_inner
def located(rule: Rule) -> bool:
    """Read the probes. Return whether the peak is found, and else place the next ones."""
    nodes, logs, state, k = rule.nodes, rule.logs, rule.state, 0
    for i in range(PROBES):
        logs[i] = max(_with_logistic(logs[i], nodes[i]), -1e100)
        k = i if logs[i] > logs[k] else k
    step, state[_ZOOMS] = nodes[1] - nodes[0], state[_ZOOMS] + 1
    at_end, tired = k == 0 or k == PROBES - 1, state[_ZOOMS] >= _MOST_ZOOMS
    if not state[_SEEN]:
        for i in range(PROBES):
            rule.coarse[0, i], rule.coarse[1, i] = nodes[i], logs[i]
        state[_SEEN] = not at_end
    if at_end and not tired:
        _probe(rule, nodes[k] * state[_SEEN], step * PROBES * (1 - 0.4 * state[_SEEN]))
        return False
    before, after = logs[max(k - 1, 0)], logs[min(k + 1, PROBES - 1)]
    bend = max(2 * logs[k] - before - after, 1e-3)
    centre, sd = nodes[k] + step * (after - before) / (2 * bend), step / np.sqrt(bend)
    if bend > 6 and not tired:
        _probe(rule, centre, max(6 * sd, step / 2))
        return False
    _lay_out(rule, centre, min(sd, 2.0), logs[k])
    return True


@compiled_inner
def _place(count: int) -> int:
    """Return the place of the node after so many. Each level adds the midpoints of those before."""
    level = CHUNK
    while 2 * level <= count:
        level *= 2
    stride = _MOST_NODES // level
    return count * stride if count < CHUNK else (count - level) * stride + stride // 2


@compiled_inner
def _resolved(rule: Rule, count: int) -> bool:
    real = imaginary = 0.0
    for phase in range(5):
        total = 0.0
        for i in range(phase, count, 5):
            total += np.exp(rule.terms[i * (_MOST_NODES // count)] - rule.state[_TOP])
        real += total * np.cos(0.8 * np.pi * phase)
        imaginary += total * np.sin(0.8 * np.pi * phase)
    return not np.hypot(real, imaginary) > rule.state[_TOLERANCE] * rule.state[_TOTAL]


@compiled_inner
def unfinished(rule: Rule) -> bool:
    """Return whether more nodes are needed, and if so place them."""
    state, count = rule.state, int(rule.state[_DONE])
    if count == _MOST_NODES or (count and not count & (count - 1) and _resolved(rule, count)):
        return False
    for i in range(CHUNK):
        growth = np.exp(state[_FIRST] + state[_STEP] * _place(count + i))
        rule.nodes[i] = state[_CENTRE] + state[_SCALE] * (growth - 1 / growth) / 2
        rule.weights[i] = state[_SCALE] * (growth + 1 / growth) / 2
    return True


@compiled_inner
def absorb(rule: Rule) -> float:
    """Turn the logs into `weights`, and return the factor that rescales earlier sums."""
    state, count, top = rule.state, int(rule.state[_DONE]), max(rule.state[_TOP], -1e100)
    for i in range(CHUNK):
        rule.logs[i] = _with_logistic(rule.logs[i], rule.nodes[i]) + np.log(rule.weights[i])
        rule.terms[_place(count + i)], top = rule.logs[i], max(top, rule.logs[i])
    shrink = np.exp(state[_TOP] - top)
    state[_TOP], state[_TOTAL], state[_DONE] = top, state[_TOTAL] * shrink, count + CHUNK
    for i in range(CHUNK):
        rule.weights[i] = np.exp(rule.logs[i] - top)
        state[_TOTAL] += rule.weights[i]
    return shrink


@compiled_inner
def result(rule: Rule) -> tuple[float, float]:
    """Return the log of the integral against the logistic density, and the sum of the weights."""
    state = rule.state
    width = state[_STEP] * _MOST_NODES / state[_DONE]
    return state[_TOP] + np.log(state[_TOTAL] * width), max(state[_TOTAL], 1e-300)
