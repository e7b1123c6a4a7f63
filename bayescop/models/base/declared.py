"""The model of any of `recipes`, fitted to exact values, to patterns of ties, or to bins."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from inspect import getdoc, signature
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from scipy.special import expit, logit

from bayescop.distributions import functions
from bayescop.distributions.base import unpack
from bayescop.distributions.constructed.extendible import MOST_VARIABLES
from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import read_blocks
from bayescop.models.base.declarations import Declarations
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.parametrised import Values, Variable
from bayescop.models.base.specification import TIES, Start, flat
from bayescop.models.named.constructions import BINNED, RECIPES, TIED
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor

_MOST_CELLS, _ROWS_PER_CELL, _MOST_BY_DEFAULT = 4096, 5, 10
_TITLES = {"levy": "Lévy", "auge": "Augé", "frechet": "Fréchet", "ev": "extreme-value"}
_TITLES |= {x: x.upper() for x in ("bc2", "djm")}
_NAMES = "cuadras marshall olkin dirichlet sato liebscher liouville archimax maresias"
_TITLES |= {x: x.title() for x in _NAMES.split()}


def recipe_options(name: str) -> tuple[str, ...]:
    return (*list(signature(RECIPES[name]).parameters)[1:], *["bins"] * (name in TIED | BINNED))


def repeats_caution(values: np.ndarray, remedy: str) -> list[str]:
    """Equal values in different rows are a sign of rounding, which also makes ties within rows."""
    distinct = np.concatenate([np.unique(row[~np.isnan(row)]) for row in values])
    if not distinct.size or (share := 1 - np.unique(distinct).size / distinct.size) < 0.05:
        return []
    return [
        f"{share:.0%} of the values also occur in an earlier row, so they look rounded. Ties that "
        f"rounding made are counted as common shocks{remedy}."
    ]


@dataclass(frozen=True, kw_only=True)
class DeclaredCopula(DistModel):
    recipe: str
    options: dict[str, Any] = field(default_factory=dict)
    bins: int | None = None

    kind = "recipe"

    @classmethod
    def choose(
        cls,
        recipe: str,
        names: Sequence[str],
        margins: Margins,
        priors: Any = None,
        bins: Any = None,
        **options: Any,
    ) -> Self:
        rows, d = margins.values.shape
        if bins is None and recipe in BINNED:
            bins = int(np.clip((rows / _ROWS_PER_CELL) ** (1 / d), 2, _MOST_BY_DEFAULT))
        if bins is not None:
            check_count("bins", bins, 2)
            if int(bins) ** d > _MOST_CELLS or 2**d * int(bins) ** d > 64 * _MOST_CELLS:
                raise InputError(
                    f"{bins} bins in each of {d} columns make too many cells; use fewer"
                )
        if recipe.endswith("_ev") and d > MOST_VARIABLES:
            raise InputError(f"the density of {recipe!r} ends at {MOST_VARIABLES} columns")
        if "blocks" in options:
            options["blocks"] = read_blocks(options["blocks"], names)
        try:
            options = json.loads(json.dumps(options, default=lambda x: np.asarray(x).tolist()))
            model = cls(names=tuple(names), recipe=recipe, options=options, bins=bins and int(bins))
            found = model._declared[1].type.shape[-1]
        except (TypeError, ValueError) as error:
            raise InputError(f"copula={recipe!r}: {error}") from None
        if found != d:
            raise InputError(f"{recipe!r} is a pair copula, but the data have {d} columns")
        return model.with_priors(priors)

    def _built(self, values: Values | None) -> tuple[Declarations, Tensor]:
        new = Declarations(self.d, values)
        return new, RECIPES[self.recipe](new, **self.options)

    @cached_property
    def _declared(self) -> tuple[Declarations, Tensor]:
        return self._built(None)

    @property
    def title(self) -> str:
        words = " ".join(_TITLES.get(x, x) for x in self.recipe.split("_"))
        return f"{words} copula".replace("l Olkin", "l-Olkin").replace("s Augé", "s-Augé")

    @property
    def explanation(self) -> str:  # type: ignore[override]
        binned = f" The data were counted in {self.bins} bins per column." * bool(self.bins)
        return f"{getdoc(RECIPES[self.recipe])}{binned}".replace("`", "")

    @property
    def singular(self) -> bool:
        return self.recipe in TIED | BINNED

    @property
    def has_mode(self) -> bool:  # type: ignore[override]
        """Where the support moves, the likelihood has kinks."""
        return "background" not in self.variables

    @property
    def measure(self) -> str:  # type: ignore[override]
        if self.bins:
            return f"the probability of one of {self.bins} bins per column"
        return TIES if self.singular else DistModel.measure

    @property
    def variables(self) -> dict[str, Variable]:
        return self._declared[0].variables

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        new = self._declared[0]
        return super().coords | new.coords | {"place": new.measured or []}

    def dist(self, values: Values, **size: Any) -> Tensor:
        copula = self._built(values)[1]
        return change_dist_size(copula, (size["size"],)) if size else copula

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        new, copula = self._built(values)
        if self.recipe not in TIED:
            return new.derived
        dim, tails = new.measured and "place", functions.tail_dependence(copula)
        found = {"kendall_tau": functions.kendall_tau(copula)}
        found |= {"lower_tail": tails[..., 0], "upper_tail": tails[..., 1]}
        return new.derived | {name: (dim or None, x) for name, x in found.items()}

    def cautions(self, margins: Margins) -> list[str]:
        if self.measure != TIES:
            return []
        notes = repeats_caution(margins.values, "; pass bins to allow for that")
        if np.all(np.diff(np.sort(margins.values), axis=1) > 0):
            notes.append(
                "No row has two equal values, so this model can find no common shock. If the "
                "columns were ranked or rescaled one by one, that has destroyed the ties."
            )
        return notes

    def _bins_of(self, logits: np.ndarray) -> np.ndarray:
        assert self.bins is not None
        return np.minimum(expit(logits) * self.bins + 1e-9, self.bins - 1).astype(int)

    def _ends(self, bins: np.ndarray) -> np.ndarray:
        return np.clip(logit(np.array([bins, bins + 1]) / self.bins), -OPEN, OPEN)

    def build(self, margins: Margins) -> None:
        if not self.bins:
            return super().build(margins)
        op, params = unpack(self.dist(self.register()))
        grid = (self.bins,) * self.d
        logs = op.log_box(
            *map(pt.constant, self._ends(np.indices(grid).reshape(self.d, -1).T)), *params
        )
        observed = np.ravel_multi_index(tuple(self._bins_of(margins.logits).T), grid)
        pm.Categorical(
            "cell", (pt.exp(logs) + 1e-300) / np.prod(grid), observed=observed, dims="row"
        )

    def starts(self, margins: Margins, chains: int, rng: np.random.Generator) -> list[Start]:
        return self.likeliest_starts(margins, chains, rng)

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        if self.singular:
            raise InputError(
                f"this weighs points by a density, but a {self.title} has a singular part. Filter "
                "the rows of simulate(), or use stressed_tau()"
            )
        return super().log_density(posterior, logits)

    def pair_taus(self, posterior: xr.Dataset) -> np.ndarray:
        if "kendall_tau" in posterior and posterior["kendall_tau"].ndim == 2:
            return np.tile(flat(posterior["kendall_tau"])[:, None], len(self.coords["pair"]))
        return super().pair_taus(posterior)

    def log_box(self, posterior: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        if self.bins:
            return super().log_box(posterior, *self._ends(self._bins_of(lower)))
        if self.singular:
            return super().log_density(posterior, lower)
        return super().log_box(posterior, lower, upper)
