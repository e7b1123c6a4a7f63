"""Read the label of each row's group."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.frames import as_pandas
from bayescop.reading.table import as_frame, place

_MIN_GROUP_ROWS = 3


def read_groups(data: Any, groups: Any, rows: int) -> pd.Series:
    """Return labels as text, from the column of `data` that `groups` names or from `groups`."""
    if np.ndim(groups) == 0:
        frame = as_frame(data)
        found = [k for k, label in enumerate(frame.columns) if str(label) == str(groups)]
        if len(found) != 1:
            raise InputError(
                f"the groups need one column {str(groups)!r}; the data have {len(found)}"
            )
        labels = frame.iloc[:, found[0]].rename(str(groups))
    elif np.shape(groups) != (rows,):
        raise InputError(f"groups must be a column's name, or one label for each of {rows} rows")
    else:
        labels = pd.Series(as_pandas(groups))
        if (
            isinstance(groups, pd.Series)
            and isinstance(data, pd.DataFrame)
            and not labels.index.equals(data.index)
        ):
            raise InputError("groups and data have different indexes; align them, or pass an array")
        labels = labels.rename("group" if labels.name is None else str(labels.name))
    text = labels.astype(object).map(str).str.strip()
    if (absent := (labels.isna() | (text == "")).to_numpy()).any():
        raise InputError(f"{place(labels, absent)} is missing, and every row needs a group")
    return text


def check_groups(labels: pd.Series, table: pd.DataFrame) -> None:
    """Refuse groups from which nothing can be pooled."""
    counts = labels.value_counts()
    if labels.name in map(str, table.columns):
        raise InputError(f"column {labels.name!r} cannot be both the groups and a variable")
    if len(counts) < 2:
        raise InputError(f"pooling needs at least 2 groups, but {labels.name!r} has only one")
    if counts.iloc[-1] < _MIN_GROUP_ROWS:
        raise InputError(
            f"group {counts.index[-1]!r} has {counts.iloc[-1]} rows, and needs {_MIN_GROUP_ROWS}"
        )
    seen = table.groupby(labels.to_numpy()).count()
    if len(empty := np.argwhere(seen == 0)):
        group, column = empty[0]
        raise InputError(
            f"group {seen.index[group]!r} has no value in column {str(seen.columns[column])!r}"
        )
