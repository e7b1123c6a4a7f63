"""The base class of the copulas that users put in a model, which checks their observed values."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from pymc import Uniform
from pytensor.graph.basic import Variable

from bayescop.distributions.joint import Joint
from bayescop.distributions.printing import AsGiven
from bayescop.errors import DataWarning
from bayescop.frames import as_floats
from bayescop.numerics.special.logs import Tensor

_FOR_THE_MODEL = ("dims", "initval", "total_size", "transform", "default_transform")


class Copula(AsGiven):
    """A distribution on the open unit cube with uniform margins."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None and not isinstance(observed, Variable):
            given = observed = as_floats(observed)
            values = np.atleast_2d(given)
            cls._check_orientation(name, given.shape, args, kwargs)
            if (outside := (values <= 0) | (values >= 1)).any():
                *row, column = np.argwhere(outside)[0]
                raise ValueError(
                    f"the observed values of {name!r} must lie strictly between 0 and 1, but row "
                    f"{row[-1]}, column {column} is {values[(*row, column)]}; "
                    "see bayescop.pseudo_obs"
                )
            if np.isnan(values).any():
                return cls._with_gaps(name, given, *args, **kwargs)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def _check_orientation(cls, name: str, shape: tuple, args: tuple, kwargs: dict) -> None:
        """Warn of more variables than rows, if nothing but the data says how many there are."""
        if not shape or shape[-1] <= max(np.prod(shape[:-1]), 2) or kwargs.keys() & {"d", "shape"}:
            return
        own = {key: x for key, x in kwargs.items() if key not in _FOR_THE_MODEL}
        with suppress(ValueError):
            if cls.dist(*args, **own).type.shape[-1] == shape[-1]:
                return
        warnings.warn(
            f"The observed values of {name!r} have the shape {shape}, which makes a copula of "
            f"{shape[-1]} variables. Each row must be one observation, and each column a variable. "
            f"If that is meant, pass d={shape[-1]}.",
            DataWarning,
            stacklevel=3,
        )

    @classmethod
    def _with_gaps(cls, name: str, values: np.ndarray, *args: Any, **kwargs: Any) -> Tensor:
        outer = {key: kwargs.pop(key) for key in ("dims", "shape", "size") if key in kwargs}
        copula = cls.dist(*args, shape=values.shape, **kwargs)
        return Joint(name, copula, [Uniform.dist()] * values.shape[-1], observed=values, **outer)
