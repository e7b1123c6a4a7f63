"""Bayesian copula modelling for PyMC."""

from importlib import metadata

from bayescop import stats
from bayescop.archimedean.subordinators import (
    CompoundPoissonSubordinator,
    GammaSubordinator,
    StableSubordinator,
)
from bayescop.backtesting.result import Backtest
from bayescop.backtesting.rolling import backtest
from bayescop.checks.calibration import Calibration, calibrate
from bayescop.distributions.additive_factor import AdditiveFactor
from bayescop.distributions.archimedean import AMH, Clayton, Frank, Gumbel, InverseGaussian, Joe
from bayescop.distributions.bernstein import Bernstein, balanced_weights, bernstein_weights
from bayescop.distributions.bivariate import (
    BB1,
    BB6,
    BB7,
    BB8,
    FGM,
    TEV,
    Galambos,
    HuslerReiss,
    Plackett,
    Tawn,
)
from bayescop.distributions.composed import Khoudraji, Mixture
from bayescop.distributions.constructed.extendible import ExtendibleEV, HierarchicalEV
from bayescop.distributions.constructed.liouville import Liouville
from bayescop.distributions.constructed.maresias import Maresias
from bayescop.distributions.constructed.pairs import (
    DJM,
    Archimax,
    Conditioned,
    Distorted,
    Liebscher,
    Periodic,
    SingularMixture,
)
from bayescop.distributions.constructed.patchwork import Gluing, OrdinalSum
from bayescop.distributions.constructed.radial import Radial
from bayescop.distributions.convolution_ar import ConvolutionAR
from bayescop.distributions.convolution_functions import (
    c_convolution,
    check_grid,
    implied_copula,
    marginal_cdf,
)
from bayescop.distributions.correlation import (
    LKJCholesky,
    ar1_corr,
    block_corr,
    exchangeable_corr,
    kernel_corr,
    kronecker_corr,
    sparse_corr,
)
from bayescop.distributions.default_counts import DefaultCounts
from bayescop.distributions.elliptical import Gaussian, StudentT
from bayescop.distributions.factor import Factor
from bayescop.distributions.fgm import MultivariateFGM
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
from bayescop.distributions.garch import GARCH, MEM
from bayescop.distributions.grouped_t import GroupedT
from bayescop.distributions.hac import HAC
from bayescop.distributions.independence import Independence
from bayescop.distributions.joint import Joint
from bayescop.distributions.levy import LevyHAC
from bayescop.distributions.markov import MarkovChain
from bayescop.distributions.max_id import MaxIdMixture
from bayescop.distributions.nested_tau import NestedTau
from bayescop.distributions.network import Network
from bayescop.distributions.normal_mixture import NormalMixture
from bayescop.distributions.panic import Panic, break_point
from bayescop.distributions.pbc import PBC, pbc_bounds
from bayescop.distributions.regimes import RegimeSwitching
from bayescop.distributions.singular.discrete_radial import DiscreteRadial
from bayescop.distributions.singular.exchangeable_shocks import (
    DirichletCopula,
    ExchangeableShock,
    SatoFrailty,
)
from bayescop.distributions.singular.frechet import Frechet
from bayescop.distributions.singular.lifetimes import MarshallOlkin
from bayescop.distributions.singular.marshall_olkin import (
    CuadrasAuge,
    ExchangeableMarshallOlkin,
    HierarchicalMarshallOlkin,
    LevyFrailty,
)
from bayescop.distributions.singular.max_linear import BC2, MarshallOlkinCopula
from bayescop.distributions.singular.scale_mixture import Armageddon, ScaleMixture
from bayescop.distributions.singular.triple_stochastic import TripleStochastic
from bayescop.distributions.trees import Tree, TreeAverage
from bayescop.distributions.univariate import (
    GEV,
    GeneralizedPareto,
    GeneralizedPoisson,
    Lomax,
    SkewT,
)
from bayescop.distributions.vine import Vine
from bayescop.distributions.vinecopulib import from_pyvinecopulib, to_pyvinecopulib
from bayescop.errors import ConvergenceWarning, DataWarning, GridWarning, InputError
from bayescop.inference.family_step import FamilyStep
from bayescop.inference.margins import pseudo_obs
from bayescop.inference.threshold_step import ThresholdStep
from bayescop.reading.example import example_data
from bayescop.reading.files import read_table
from bayescop.reporting.prior_plot import plot_prior_predictive
from bayescop.risk.recombination import combine, separate
from bayescop.risk.variance import expectation
from bayescop.vines.structure import VineStructure
from bayescop.workflow.by_group import fit_groups
from bayescop.workflow.comparison import compare
from bayescop.workflow.fitting import fit, select_structure
from bayescop.workflow.forecast import Forecast
from bayescop.workflow.local_change import local_change_points
from bayescop.workflow.pricing import option_prices
from bayescop.workflow.result import Fit, load

__version__ = metadata.version("bayescop")
__all__ = [
    "AMH",
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "BC2",
    "DJM",
    "FGM",
    "GARCH",
    "GEV",
    "HAC",
    "MEM",
    "PBC",
    "TEV",
    "AdditiveFactor",
    "Archimax",
    "Armageddon",
    "Backtest",
    "Bernstein",
    "Calibration",
    "Clayton",
    "CompoundPoissonSubordinator",
    "Conditioned",
    "ConvergenceWarning",
    "ConvolutionAR",
    "CuadrasAuge",
    "DataWarning",
    "DefaultCounts",
    "DirichletCopula",
    "DiscreteRadial",
    "Distorted",
    "ExchangeableMarshallOlkin",
    "ExchangeableShock",
    "ExtendibleEV",
    "Factor",
    "FamilyStep",
    "Fit",
    "Forecast",
    "Frank",
    "Frechet",
    "Galambos",
    "GammaSubordinator",
    "Gaussian",
    "GeneralizedPareto",
    "GeneralizedPoisson",
    "Gluing",
    "GridWarning",
    "GroupedT",
    "Gumbel",
    "HierarchicalEV",
    "HierarchicalMarshallOlkin",
    "HuslerReiss",
    "Independence",
    "InputError",
    "InverseGaussian",
    "Joe",
    "Joint",
    "Khoudraji",
    "LKJCholesky",
    "LevyFrailty",
    "LevyHAC",
    "Liebscher",
    "Liouville",
    "Lomax",
    "Maresias",
    "MarkovChain",
    "MarshallOlkin",
    "MarshallOlkinCopula",
    "MaxIdMixture",
    "Mixture",
    "MultivariateFGM",
    "NestedTau",
    "Network",
    "NormalMixture",
    "OrdinalSum",
    "Panic",
    "Periodic",
    "Plackett",
    "Radial",
    "RegimeSwitching",
    "SatoFrailty",
    "ScaleMixture",
    "SingularMixture",
    "SkewT",
    "StableSubordinator",
    "StudentT",
    "Tawn",
    "ThresholdStep",
    "Tree",
    "TreeAverage",
    "TripleStochastic",
    "Vine",
    "VineStructure",
    "ar1_corr",
    "backtest",
    "balanced_weights",
    "bernstein_weights",
    "block_corr",
    "break_point",
    "c_convolution",
    "calibrate",
    "cdf",
    "check_grid",
    "combine",
    "compare",
    "example_data",
    "exchangeable_corr",
    "expectation",
    "fit",
    "fit_groups",
    "from_pyvinecopulib",
    "hfunc",
    "hinv",
    "implied_copula",
    "inverse_rosenblatt",
    "kendall_tau",
    "kernel_corr",
    "kronecker_corr",
    "load",
    "local_change_points",
    "marginal_cdf",
    "option_prices",
    "pbc_bounds",
    "plot_prior_predictive",
    "pseudo_obs",
    "read_table",
    "rosenblatt",
    "select_structure",
    "separate",
    "sparse_corr",
    "spearman_rho",
    "stats",
    "tail_dependence",
    "to_pyvinecopulib",
]
