"""Bayesian copula modelling for PyMC."""

from importlib import metadata

from bayescop.distributions.bivariate import Clayton, Frank, Gaussian, Gumbel, Joe, StudentT
from bayescop.distributions.functions import (
    cdf,
    hfunc,
    hinv,
    inverse_rosenblatt,
    kendall_tau,
    rosenblatt,
    spearman_rho,
    tail_dependence,
)
from bayescop.distributions.independence import Independence
from bayescop.distributions.vine import Vine
from bayescop.distributions.vinecopulib import from_pyvinecopulib, to_pyvinecopulib
from bayescop.errors import ConvergenceWarning, InputError
from bayescop.inference.family_step import FamilyStep
from bayescop.inference.margins import pseudo_obs
from bayescop.reading.example import example_data
from bayescop.vines.structure import VineStructure
from bayescop.workflow.fitting import fit
from bayescop.workflow.result import Fit, load

__version__ = metadata.version("bayescop")
__all__ = [
    "Clayton",
    "ConvergenceWarning",
    "FamilyStep",
    "Fit",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Independence",
    "InputError",
    "Joe",
    "StudentT",
    "Vine",
    "VineStructure",
    "cdf",
    "example_data",
    "fit",
    "from_pyvinecopulib",
    "hfunc",
    "hinv",
    "inverse_rosenblatt",
    "kendall_tau",
    "load",
    "pseudo_obs",
    "rosenblatt",
    "spearman_rho",
    "tail_dependence",
    "to_pyvinecopulib",
]
