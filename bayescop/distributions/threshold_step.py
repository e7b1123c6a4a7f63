"""The step method for a parameter in which the likelihood jumps."""

from typing import Any

import pymc as pm
from pymc.step_methods.compound import Competence

from bayescop.numerics.special.logs import Tensor

JUMPS = "bayescop_moves_a_threshold"
"""The tag of a variable in which the likelihood jumps."""


class ThresholdStep(pm.Slice):
    """Slice sampling for the parameters that move a `Panic` copula's break point.

    The likelihood jumps whenever that point passes a value of the data. A gradient does not see
    this, so NUTS would shrink its steps in vain. ``pm.sample`` assigns this step by itself, and
    keeps NUTS for the rest, which is smooth. The arguments are those of ``pm.Slice``.
    """

    name = "threshold_step"

    @staticmethod
    def competence(var: Tensor, has_grad: Any) -> Competence:
        jumps = getattr(var.tag, JUMPS, False) and var.dtype.startswith("float")
        return Competence.IDEAL if jumps else Competence.INCOMPATIBLE


pm.step_methods.STEP_METHODS.append(ThresholdStep)
