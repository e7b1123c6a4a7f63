"""One window of a backtest: its fit in two stages, and its forecasts for the days that follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayescop.keys import number_of
from bayescop.margins.empirical import Margins
from bayescop.margins.filter_form import FilterForm
from bayescop.margins.filters import Filters
from bayescop.mcmc.compiled_sampler import Tuning
from bayescop.mcmc.diagnostics import assess
from bayescop.mcmc.draws import flat
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.model import Model, Priors
from bayescop.models.base.sampling import build_model
from bayescop.parallel import Result
from bayescop.risk.measures import Portfolio, measures

_COLD_TUNE, _WARM_TUNE, _PATHS = 300, 50, 40_000
_MOST_R_HAT, _FEWEST_DRAWS = 1.05, 50
_LONGER, _CAREFUL = (1, 3, 9), 0.99
"""The lengths of a fit's attempts, and the target acceptance rate after divergences."""


@dataclass(frozen=True)
class Plan:
    """What all windows share. `models` has each copula with its priors, by its label."""

    names: tuple[str, ...]
    window: int
    form: FilterForm
    models: Mapping[str, tuple[Model, Priors]]
    portfolio: Portfolio
    levels: tuple[float, ...]
    draws: int


class _Fitted(NamedTuple):
    posterior: xr.Dataset
    diagnostics: list[float]
    tuning: Any = None


def _packed(name: str, tuning: Tuning) -> Result:
    return {f"{name} {field}": np.asarray(x) for field, x in tuning._asdict().items()}


def _unpacked(name: str, result: Result) -> Tuning:
    return Tuning(*(result[f"{name} {field}"] for field in Tuning._fields))


def _diagnostics(monitored: xr.Dataset, stats: xr.Dataset) -> list[float]:
    """Return the worst R-hat and ESS, and the number of divergences."""
    if not monitored:
        return [1.0, np.inf, 0]
    found = assess(monitored, stats)
    return [found.table["r_hat"].max(), found.table["ess_bulk"].min(), found.divergences]


def is_converged(r_hat: Any, ess: Any, divergences: Any) -> Any:
    return (r_hat <= _MOST_R_HAT) & (ess >= _FEWEST_DRAWS) & (divergences == 0)


def _patiently(attempt: Callable[[Run], _Fitted], run: Run) -> _Fitted:
    """Repeat an unconverged fit: longer and thinned, and after divergences in finer steps."""
    accept = run.target_accept
    for every in _LONGER:
        found = attempt(replace(run, draws=every * run.draws, target_accept=accept))
        if found.posterior.sizes["draw"] < every * run.draws:
            raise KeyboardInterrupt
        if np.isnan(found.diagnostics[0]) or is_converged(*found.diagnostics):
            break
        accept = _CAREFUL if found.diagnostics[2] else accept
        run = replace(run, tune=run.tune and max(run.tune, _COLD_TUNE))
    return found._replace(posterior=found.posterior.isel(draw=slice(None, None, every)))


def _fit_series(
    filters: Filters, values: np.ndarray, tuning: Tuning, run: Run, rng: np.random.Generator
) -> _Fitted:
    def attempt(own: Run) -> _Fitted:
        nonlocal tuning
        margin, stats, (tuning,) = filters.sample_alone(values, [tuning], own, rng)
        posterior = margin.to_dataset(name="margin")
        return _Fitted(posterior, _diagnostics(posterior, stats), tuning)

    return _patiently(attempt, run)


def _fit_copula(
    copula: tuple[Model, Priors], names: list[str], residuals: Margins, run: Run, rng: Any
) -> tuple[CopulaSpecification, _Fitted]:
    rolling = copula[0].for_backtest(len(names))
    choose = rolling.model.fixed if rolling.fixed else rolling.model.specify
    model = choose(names, residuals, copula[1], rng)
    built = cache(lambda: build_model(model, residuals, names))

    def attempt(own: Run) -> _Fitted:
        draws, stats = model.source(residuals, built, own, rng)(own.draws)
        posterior = model.finish(draws, residuals)
        if not model.is_mcmc:
            return _Fitted(posterior, [np.nan, np.nan, 0])
        return _Fitted(posterior, _diagnostics(model.monitored(posterior), stats))

    return model, _patiently(attempt, replace(run, tune=rolling.tune))


def fit_window(plan: Plan, values: np.ndarray, seed: list[int], before: Any = None) -> Result:
    """Fit the first rows of `values`, and forecast the day after each row from the last of those.

    So the values end one day before the last forecast. `before` is the previous window's result.
    """
    names, fitted = list(plan.names), values[: plan.window]
    run = Run(plan.draws, _COLD_TUNE if before is None else _WARM_TUNE, 1, 1, None, False)
    filters = Filters.of(plan.form, names, fitted)
    if before is None:
        tunings = filters.modes(fitted)
    else:
        tunings = [_unpacked(f"series {j}", before) for j in range(len(names))]
    rng = np.random.default_rng(seed)
    series = [
        _fit_series(Filters.of(plan.form, [name], y), y, tuning, run, rng)
        for name, y, tuning in zip(names, fitted.T[..., None], tunings, strict=True)
    ]
    tunings, each = [own.tuning for own in series], np.array([own.diagnostics for own in series])
    residuals = filters.residuals(filters.near(fitted, tunings)["margin"], fitted)
    result = {k: x for j, own in enumerate(tunings) for k, x in _packed(f"series {j}", own).items()}
    checks, found = [[each[:, 0].max(), each[:, 1].min(), each[:, 2].sum()]], []
    draws = np.hstack([flat(own.posterior["margin"]) for own in series])

    # A row's location and scale depend on the earlier rows alone, so any row can stand for the
    # last.
    longer = np.vstack([values, values[-1:]])
    moments = np.stack([filters.cells(x, longer)[2:, plan.window :].copy() for x in draws], axis=2)
    for label, copula in plan.models.items():
        rng = np.random.default_rng([*seed, number_of(label)])
        model, (posterior, diagnostics, _) = _fit_copula(copula, names, residuals, run, rng)
        logits = model.sample(posterior, np.arange(len(draws)), -(-_PATHS // len(draws)), rng)
        noise = np.array([filters.innovations(*pair) for pair in zip(draws, logits, strict=True)])
        losses = (
            plan.portfolio.loss((location[:, None] + scale[:, None] * noise)[..., None, :]).ravel()
            for location, scale in zip(*moments, strict=True)
        )
        found.append([measures(x, np.ones(x.size), np.array(plan.levels)) for x in losses])
        checks.append(diagnostics)
    return result | {"measures": np.array(found), "diagnostics": np.array(checks)}
