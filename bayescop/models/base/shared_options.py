"""The options that several kinds of model have, with their types."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bayescop.models.base import text
from bayescop.models.base.options import option

Families = str | Sequence[str]
Graph = Sequence[tuple[Hashable, Hashable]] | None
ByColumn = ArrayLike | Mapping[Hashable, Any] | pd.Series | pd.DataFrame | None
"""An entry for each column, in their order or by their names."""
Groups = Hashable | ArrayLike | None


def families_option(default: Families | None, help: str) -> Any:
    return option(default, help, several=True)


def candidates_option() -> Any:
    return families_option(None, "The candidates for each pair copula")


def graph_option(help: str) -> Any:
    return option(None, f"{help}, such as a=b,b=c", parse=text.pairs)


def blocks_option() -> Any:
    return option(None, "Each column's block, such as x,x,y", parse=text.list_or_by_key)


def groups_option() -> Any:
    return option(None, "A column of groups, whose taus are partly pooled")
