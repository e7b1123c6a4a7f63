"""Take any library's table as pandas, with its names, and any column as floats."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def _from_xarray(data: xr.DataArray | xr.Dataset) -> Any:
    if isinstance(data, xr.Dataset):
        # A coordinate describes the rows. One of numbers would be mistaken for a variable.
        others = data.reset_coords().drop_vars(list(data.data_vars)).items()
        spare = [name for name, x in others if not x.ndim or x.dtype.kind in "iuf"]
        return data.drop_vars(spare).to_dataframe()
    if data.ndim not in (1, 2):
        return data
    named = [data[dim].dtype.kind in "OU" for dim in data.dims]
    # A few names down the side, and many times or numbers along the top, are a table on its side.
    transposed = (
        named == [True, False] and data.dims[1] in data.coords and data.shape[0] < data.shape[1]
    )
    return (data.T if transposed else data).to_pandas()


def as_pandas(data: Any) -> Any:
    """Return a DataFrame or a Series for a labelled table or column, and anything else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if isinstance(data, xr.DataArray | xr.Dataset):
        return _from_xarray(data)
    if isinstance(data, tuple) and hasattr(data, "_asdict"):
        data = data._asdict()
    if isinstance(data, Mapping):
        if all(np.ndim(x) == 0 for x in data.values()):
            return pd.DataFrame([dict(data)])
        return pd.DataFrame({name: as_pandas(x) for name, x in data.items()})
    if isinstance(data, np.ndarray | np.void) and data.dtype.names:
        return pd.DataFrame(np.atleast_1d(data))
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray):
        return data
    import narwhals.stable.v2 as nw

    found = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    return found.to_pandas() if isinstance(found, nw.DataFrame | nw.Series) else data


def widened(values: np.ndarray) -> np.ndarray:
    """Return float64. A shorter float becomes the decimal that it prints as, so 0.1 stays 0.1."""
    if values.dtype not in (np.float16, np.float32):
        return values.astype(float)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(float)[places].reshape(values.shape)


def ordered_levels(column: pd.Series) -> list | None:
    """Return an ordered categorical's levels, unless they are numbers that rise."""
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
        return None
    levels = column.dtype.categories
    return None if levels.dtype.kind in "biuf" and levels.is_monotonic_increasing else list(levels)


def column_floats(column: pd.Series) -> np.ndarray:
    """Return NaN for a missing cell, and for `ordered_levels` their positions."""
    if ordered_levels(column) is not None:
        return np.where(column.isna(), np.nan, column.cat.codes)
    dtype = column.dtype.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind == "f":
        own = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        return widened(column.to_numpy(dtype=own, na_value=np.nan))
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_floats(data: Any) -> np.ndarray:
    """Return any table, column or array as floats, with NaN for a missing cell."""
    if type(data) is np.ndarray and data.dtype == float:
        return data.copy()
    if not isinstance(data, xr.DataArray):
        data = as_pandas(data)
    if isinstance(data, pd.Series):
        return column_floats(data)
    if isinstance(data, pd.DataFrame):
        return np.reshape([column_floats(x) for _, x in data.items()], data.shape[::-1]).T
    values = np.ma.asarray(data)
    if values.dtype == object:
        values = np.ma.where(pd.isna(values.data), np.nan, values)
    return np.ma.filled(values.astype(float), np.nan)
