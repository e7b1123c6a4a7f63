"""Choose between NUTS that is tuned at the posterior's modes, and a model's own steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayescop.mcmc.dense_nuts import Modes
from bayescop.mcmc.draws import Start
from bayescop.mcmc.raveled import point_of

_MOST_DENSE = 100
"""The most parameters for which NUTS has a dense mass matrix."""


def joint_sampler(
    copula: Any,
    model: pm.Model,
    starts: list[Start],
    rows: int,
    scales: Mapping[str, float],
    rng: np.random.Generator,
    **nuts: Any,
) -> tuple[list[Start], list]:
    """Return the starts and the steps: dense NUTS from the modes, or else the `copula`'s own.

    `scales` guesses the posterior sds of the variables that are not like a tau.
    """
    points = [point_of(model, start) for start in starts]
    size = sum(x.size for x in points[0].values())
    if model.discrete_value_vars or size > _MOST_DENSE or not copula.has_mode:
        return starts, copula.steps(model, points[0], **nuts)
    values = model.rvs_to_values.items()
    modes = Modes(model, points, {v.name: scales.get(rv.name, 2 / rows**0.5) for rv, v in values})
    return [modes.start(rng) for _ in starts], [modes.nuts(**nuts)]
