"""The value of a tensor, where it is known before any model is evaluated."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from bayescop.numerics.special.logs import Tensor


def known_value(x: Tensor) -> np.ndarray | None:
    """Return the value of a tensor that is computed from constants alone."""
    x = pt.as_tensor_variable(x)
    if isinstance(x, Constant):
        return x.data
    if all(isinstance(leaf, Constant) for leaf in graph_inputs([x])):
        return x.eval(mode="FAST_COMPILE")
    return None
