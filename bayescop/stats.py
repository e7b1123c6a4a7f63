"""Statistics of samples on the copula scale, distances from a copula, and tests."""

from bayescop.checks.bootstrap import parametric_bootstrap, symmetry_test
from bayescop.checks.distances import (
    anderson_darling,
    cramer_von_mises,
    kernel_density_distance,
    kernel_distance,
    kolmogorov_smirnov,
)
from bayescop.checks.empirical import (
    associativity,
    asymmetry,
    empirical_copula,
    extreme_value_moment,
    kendall_function,
    pickands,
    quantile_dependence,
    radial_asymmetry,
)
from bayescop.risk.coverage import coverage_tests

__all__ = [
    "anderson_darling",
    "associativity",
    "asymmetry",
    "coverage_tests",
    "cramer_von_mises",
    "empirical_copula",
    "extreme_value_moment",
    "kendall_function",
    "kernel_density_distance",
    "kernel_distance",
    "kolmogorov_smirnov",
    "parametric_bootstrap",
    "pickands",
    "quantile_dependence",
    "radial_asymmetry",
    "symmetry_test",
]
