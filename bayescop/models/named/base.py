"""What the shock models and the constructions share."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, cast

import pytensor.tensor as pt

from bayescop.distributions.composed import Mixture
from bayescop.distributions.independence import Independence
from bayescop.errors import InputError, check_count
from bayescop.models.base.columns import read_blocks
from bayescop.models.base.declarations import Parameters, beta
from bayescop.models.base.declared import Declared
from bayescop.models.base.options import option
from bayescop.models.base.shared_options import ByColumn, blocks_option
from bayescop.models.base.supports import EMPIRICAL, Supports
from bayescop.numerics.special.logs import Tensor

Subordinator = Literal["compound_poisson", "gamma", "inverse_gaussian", "stable"]
PAIR = Supports(columns=(2, 2))
BINNED = Supports(
    margins=EMPIRICAL,
    ranks="plugin",
    missing=False,
    likelihood="bins",
    subject="a copula with a singular part",
    wrong_margins=f"a fit to bins takes margins among {', '.join(EMPIRICAL)}",
)


def subordinator_option() -> Any:
    return option("compound_poisson", "compound_poisson, gamma, inverse_gaussian or stable")


def with_background(new: Parameters, copula: Tensor) -> Tensor:
    """Mix it with independence, so that a row outside its support does not rule it out."""
    share = new("background", beta(1, 9))
    return Mixture.dist(pt.stack([1 - share, share]), [copula, Independence.dist(new.d)])


@dataclass(frozen=True, kw_only=True)
class WithBins(Declared):
    """A copula with a singular part, which can be fitted to the counts in a grid of cells."""

    bins: int | None = option(None, "Fit to so many equally likely bins of each column")

    supports = BINNED

    def __post_init__(self) -> None:
        if self.bins is not None:
            check_count("bins", self.bins, 2)

    @property
    def supported(self) -> Supports:
        return self.supports if self.bins is None else BINNED


@dataclass(frozen=True, kw_only=True)
class WithBlocks(Declared):
    blocks: ByColumn = blocks_option()

    def for_columns(self, names: list[str]) -> Self:
        if self.blocks is None:
            raise InputError(
                f"copula={self.name!r}: this model needs blocks: a label for each column"
            )
        return replace(self, blocks=read_blocks(self.blocks, names))

    @property
    def members(self) -> Counter[str]:
        """The number of columns in each block."""
        return Counter(cast(list[str], self.blocks))

    @property
    def places(self) -> list[str]:
        """The labels of the measures of dependence."""
        return ["between", *(f"within {label}" for label in self.members)]
