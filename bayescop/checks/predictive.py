"""The posterior-predictive check of any model."""

from collections.abc import Hashable, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from bayescop.checks.discrepancies import table_measures
from bayescop.checks.replicates import Replicates
from bayescop.checks.serial import path_measures, serial_measures
from bayescop.checks.verdicts import Measure, judge, users_measure, users_statistics
from bayescop.models.base.process import SingleSeries
from bayescop.models.base.request import Request
from bayescop.models.base.specification import Specification
from bayescop.models.base.table_model import TableModel


def check_table(
    replicates: Replicates, columns: Sequence[Hashable], statistics: Any = None
) -> pd.DataFrame:
    own, measures = users_statistics(statistics), []
    if own:
        tables = [pd.DataFrame(x, columns=columns) for x in replicates.on_data_scale()]
        measures = [users_measure(name, function, tables) for name, function in own.items()]
    names = list(map(str, columns))
    measures += table_measures(replicates, names)
    if replicates.specification.over_time:
        measures += serial_measures(replicates, names)
    return judge(measures)


def check_values(
    model: TableModel, tables: np.ndarray, columns: Sequence[Hashable], statistics: Any = None
) -> pd.DataFrame:
    """`tables` has the data, and then their replicates."""
    frames, own = [pd.DataFrame(x, columns=columns) for x in tables], users_statistics(statistics)
    measures = [users_measure(name, function, frames) for name, function in own.items()]
    return judge(measures + [Measure(*own) for own in model.statistics(tables)])


def check_series(
    series: np.ndarray, replicates: np.ndarray, name: Hashable, statistics: Any = None
) -> pd.DataFrame:
    paths, own = np.vstack([series, replicates]), users_statistics(statistics)
    each = [pd.Series(path, name=name) for path in paths]
    measures = [users_measure(title, function, each) for title, function in own.items()]
    return judge(measures + path_measures(paths, str(name)))


@singledispatch
def check(model: Specification, request: Request, count: int, statistics: Any) -> pd.DataFrame:
    """Compare the data with so many replicates; by default those of a table's copula."""
    replicates = Replicates.of(model, request.posterior, request.margins, count, request.rng)
    return check_table(replicates, request.columns, statistics)


@check.register
def _(model: SingleSeries, request: Request, count: int, statistics: Any) -> pd.DataFrame:
    paths = model.replicate(request.posterior, request.margins, count, request.rng)
    return check_series(request.margins.values[:, 0], paths, request.columns[0], statistics)


@check.register
def _(model: TableModel, request: Request, count: int, statistics: Any) -> pd.DataFrame:
    tables = model.replicates(request.posterior, request.margins.values, count, request.rng)
    return check_values(model, tables, request.columns, statistics)
