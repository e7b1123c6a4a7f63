"""Newton's method inside a graph."""

from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescop.special.logs import Tensor


def newton(error: Callable[[Tensor], Tensor], root: Tensor, steps: int) -> Tensor:
    """Improve the root of an elementwise `error`. The last step gives it the implicit gradient."""
    for _ in range(steps):
        root = disconnected_grad(root)
        value = error(root)
        root = root - value / disconnected_grad(pt.grad(value.sum(), root))
    return root
