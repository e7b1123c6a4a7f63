"""The example table that the package ships."""

from importlib import resources

import pandas as pd


def example_data() -> pd.DataFrame:
    """Return quarterly changes in six US economic series, 1959 Q2 to 2009 Q3.

    The columns are growth in percent of real ``gdp``, ``consumption``, ``investment`` and
    disposable ``income``, and changes in percentage points of ``unemployment`` and ``tbill_rate``.
    The data are in the public domain, from FRED and the US Bureau of Labor Statistics, by way of
    statsmodels.
    """
    with resources.files("bayescop").joinpath("data/us_macro.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
