"""One window of a backtest: its fit in two stages, and its forecasts for the days that follow."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescop.codec import described, restored
from bayescop.keys import number_of
from bayescop.margins.empirical import Margins
from bayescop.margins.filter_form import FilterForm
from bayescop.margins.filters import Filters
from bayescop.mcmc.compiled_sampler import CompiledSampler, Tuning
from bayescop.mcmc.diagnostics import assess
from bayescop.mcmc.draws import flat
from bayescop.mcmc.nuts import as_input
from bayescop.mcmc.run import Run
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.base.model import Model, Priors
from bayescop.models.base.sampling import build_model
from bayescop.parallel import Result
from bayescop.risk.measures import Portfolio, measures

_COLD_TUNE, _WARM_TUNE, _PATHS = 300, 50, 40_000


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


@lru_cache(8)
def _compiled(description: str, rows: int, d: int) -> CompiledSampler:
    table = as_input(np.full((rows, d), 0.5))
    with pm.Model(model=None) as model:
        copula = restored(json.loads(description)).copula(Margins("uniform", table.get_value()))
        model.register_rv(copula, "u", observed=table)
    return CompiledSampler(model, [table])


def _packed(name: str, tuning: Tuning) -> Result:
    return {f"{name} {field}": np.asarray(x) for field, x in tuning._asdict().items()}


def _unpacked(name: str, result: Result) -> Tuning:
    return Tuning(*(result[f"{name} {field}"] for field in Tuning._fields))


def _diagnostics(monitored: xr.Dataset, stats: xr.Dataset) -> list[float]:
    if not monitored:
        return [1.0, np.inf, 0]
    found = assess(monitored, stats)
    return [found.table["r_hat"].max(), found.table["ess_bulk"].min(), found.divergences]


def _fit_copula(
    name: str,
    copula: tuple[Model, Priors],
    names: list[str],
    residuals: Margins,
    run: Run,
    rng: Any,
    before: Any,
) -> tuple[CopulaSpecification, xr.Dataset, xr.Dataset, Result]:
    """Return the model, its draws, the sampler's statistics, and what the next window reuses."""
    rolling, priors = copula[0].for_backtest(len(names)), copula[1]
    if not rolling.warm:
        model = rolling.model.specify(names, residuals, priors, rng)
        built = cache(lambda: build_model(model, residuals, names))
        draws, stats = model.draw(residuals, built, replace(run, tune=rolling.tune), rng)
        return model, draws, stats, {}
    if before is None:
        model = rolling.model.fixed(names, residuals, priors, rng)
    else:
        model = restored(json.loads(str(before[f"{name} model"])))
    description = json.dumps(described(model))
    sampler = _compiled(description, *residuals.values.shape)
    sampler.use(residuals.values)
    if before is None:
        tuning = sampler.at_mode(model.starts(residuals, 1, rng)[0])
    else:
        tuning = _unpacked(name, before)
    draws, stats, tuning = sampler.sample(tuning, replace(run, target_accept=0.85), rng)
    return model, draws, stats, _packed(name, tuning) | {f"{name} model": np.array(description)}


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
    margin, stats, tunings = filters.sample_alone(fitted, tunings, run, np.random.default_rng(seed))
    residuals = filters.residuals(filters.near(fitted, tunings)["margin"], fitted)
    result = {k: x for j, own in enumerate(tunings) for k, x in _packed(f"series {j}", own).items()}
    checks, found, draws = [_diagnostics(margin.to_dataset(name="margin"), stats)], [], flat(margin)

    # A row's location and scale depend on the earlier rows alone, so any row can stand for the
    # last.
    longer = np.vstack([values, values[-1:]])
    moments = np.stack([filters.cells(x, longer)[2:, plan.window :].copy() for x in draws], axis=2)
    for label, copula in plan.models.items():
        rng = np.random.default_rng([*seed, number_of(label)])
        name = f"copula {number_of(label):x}"
        model, own, stats, kept = _fit_copula(name, copula, names, residuals, run, rng, before)
        if stats["diverging"].size < run.draws:
            raise KeyboardInterrupt
        posterior = model.finish(own, residuals)
        logits = model.sample(posterior, np.arange(len(draws)), -(-_PATHS // len(draws)), rng)
        noise = np.array([filters.innovations(*pair) for pair in zip(draws, logits, strict=True)])
        losses = (
            plan.portfolio.loss((location[:, None] + scale[:, None] * noise)[..., None, :]).ravel()
            for location, scale in zip(*moments, strict=True)
        )
        found.append([measures(x, np.ones(x.size), np.array(plan.levels)) for x in losses])
        unchecked = [np.nan, np.nan, 0]
        checks.append(
            _diagnostics(model.monitored(posterior), stats) if model.is_mcmc else unchecked
        )
        result |= kept
    return result | {"measures": np.array(found), "diagnostics": np.array(checks)}
