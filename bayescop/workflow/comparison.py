"""Compare fits of the same data by leave-one-out prediction."""

import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop import compat
from bayescop.errors import ConvergenceWarning, InputError
from bayescop.inference.joint_model import JointModel, rows_of
from bayescop.inference.margins import MODELLED, PARAMETRIC
from bayescop.workflow.result import Fit

_SUBJECTS = {PARAMETRIC: "the values", MODELLED: "a series"}


def _masses(fit: Fit) -> np.ndarray:
    """Return the cells whose likelihood is a probability, and not a density."""
    model = fit._specification
    assert isinstance(model, JointModel)
    _, lower, upper = model.cells(fit._posterior.isel(chain=[0], draw=[0]), rows_of(fit._margins))
    return np.where(lower[0] < upper[0], 1 + 2 * rows_of(fit._margins).flags, 0)


def _obstacle(first: Fit, second: Fit) -> str | None:
    """Return why the two likelihoods are not of the same thing, if they are not."""
    if first._specification.composite or second._specification.composite:
        return "a pairwise likelihood is not a predictive density"
    measures = [fit._specification.measure for fit in (first, second)]
    if measures[0] != measures[1]:
        return "the likelihood of one is {}, and that of the other {}".format(*measures)
    a, b = first._margins, second._margins
    subjects = [_SUBJECTS.get(margins.kind, "the copula alone") for margins in (a, b)]
    if subjects[0] != subjects[1]:
        return "one has the likelihood of {}, and the other that of {}".format(*subjects)
    names = [list(map(str, fit._columns)) for fit in (first, second)]
    if a.values.shape != b.values.shape:
        return f"their tables have the shapes {a.values.shape} and {b.values.shape}"
    order = [names[1].index(x) for x in names[0]] if {*names[0]} == {*names[1]} else slice(None)
    if a.kind not in _SUBJECTS:
        if np.allclose(a.cells(), b.cells()[..., order], rtol=1e-9, atol=1e-9):
            return None
        return "their data differ on the copula scale: in values, margins, groups or ties"
    if not np.array_equal(a.values, b.values[:, order], equal_nan=True):
        return "they were fitted to different values"
    if a.kind == PARAMETRIC:
        for j in np.flatnonzero(np.any(_masses(first) != _masses(second)[:, order], axis=0)):
            return f"they differ on which cells of {names[0][j]!r} are discrete or censored"
    if len({fit._group("log_likelihood").sizes["row"] for fit in (first, second)}) > 1:
        return "only one of them models the first value"
    return None


def compare(fits: Mapping[Hashable, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same data by PSIS-LOO, the best first.

    Returns
    -------
    DataFrame
        `elpd_loo` is the expected log predictive density, with its `se`, and `p_loo` the effective
        number of parameters. `elpd_diff` is the shortfall from the best, with its standard error
        `dse`. `weight` is for stacking, and `high_k` counts the rows whose estimate is unreliable.

    Raises
    ------
    InputError
        If the likelihoods are not of the same thing.

    Warns
    -----
    ConvergenceWarning
        If a fit has not converged, is approximate, or has rows with a high Pareto k.
    """
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("compare needs a dict or a list of 2 or more fits")
    named: dict = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    first = next(iter(named))
    for name, fit in named.items():
        if not isinstance(fit, Fit):
            raise InputError(f"{name!r} must be a Fit, not {type(fit).__name__}")
        if name != first and (reason := _obstacle(named[first], fit)):
            raise InputError(f"{first!r} and {name!r} cannot be compared: {reason}")
    results = {name: compat.loo(fit.idata) for name, fit in named.items()}
    best = max(results.values(), key=lambda own: own.pointwise.sum()).pointwise
    rows = {}
    for (name, own), weight in zip(
        results.items(), compat.stacking([*results.values()]), strict=True
    ):
        gaps, fit = best - own.pointwise, named[name]
        rows[name] = {
            "elpd_loo": own.pointwise.sum(),
            "se": own.se,
            "p_loo": own.parameters,
            "elpd_diff": gaps.sum(),
            "dse": np.sqrt(gaps.size * gaps.var()),
            "weight": weight,
            "high_k": own.unreliable,
            "converged": fit.convergence.converged,
        }
        doubts = [f"a high Pareto k for {own.unreliable} of {gaps.size} rows"] * (
            own.unreliable > 0
        )
        doubts += ["not converged"] * (not fit.convergence.converged)
        doubts += ["approximate draws"] * (fit.approximation is not None)
        if doubts:
            message = f"The estimate for {name!r} may be wrong: it has {', and '.join(doubts)}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))
    return table.sort_values("elpd_diff", kind="stable")
