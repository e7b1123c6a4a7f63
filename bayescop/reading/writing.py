"""Write a table as CSV, so that a spreadsheet shows its text as text."""

from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _guarded(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def to_csv(table: pd.DataFrame) -> str:
    columns = [x if x.dtype.kind in "biuf" else x.map(_guarded) for _, x in table.items()]
    return (
        pd.concat(columns, axis=1).rename(columns=_guarded).to_csv(index=False, lineterminator="\n")
    )
