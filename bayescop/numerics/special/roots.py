"""Root finding inside a graph."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad, iterate
from bayescop.numerics.special.logs import TINY, Tensor, at_least


def newton(error: Callable[[Tensor], Tensor], root: Tensor, steps: int) -> Tensor:
    """Improve the root of an elementwise `error`. The last step gives it the implicit gradient."""
    for _ in range(steps):
        root = disconnected_grad(root)
        value = error(root)
        root = root - value / disconnected_grad(pt.grad(value.sum(), root))
    return root


def bisect(error: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """Return the logit at which an increasing `error` is 0, with its implicit gradient."""

    def halve(step: Tensor, place: Tensor) -> Tensor:
        return pt.switch(error(pt.sinh(place)) < 0, place + step, place - step)

    places = iterate(halve, [pt.constant(4 * 0.5 ** np.arange(48))], pt.zeros_like(error(like)))
    root = disconnected_grad(pt.sinh(places[-1]))
    slope = pt.grad((value := error(root)).sum(), root)
    return root - (value - disconnected_grad(value)) / disconnected_grad(at_least(slope, TINY))
