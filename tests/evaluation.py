"""Evaluate graphs without compiling them, and compare draws with exact values."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from pymc.pytensorf import compile
from pytensor import function

ONE_CHAIN = {"chains": 1, "random_seed": 1, "progressbar": False}


def quickly(outputs):
    with np.errstate(all="ignore"):
        return function([], outputs, mode="FAST_COMPILE")()


def draw(variable, seed=0):
    with np.errstate(all="ignore"):
        return compile([], variable, mode="FAST_COMPILE", random_seed=seed)()


def assert_mean(draws, expected, slack=0.002):
    """Allow four Monte Carlo standard errors, and `slack` for the quadrature."""
    draws = np.asarray(draws, dtype=float).reshape(1, -1)
    error = az.mcse(xr.Dataset({"x": (("chain", "draw"), draws)}))["x"] if np.ptp(draws) else 0
    assert draws.mean() == pytest.approx(expected, abs=4 * float(error) + slack)
