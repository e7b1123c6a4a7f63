"""A model that is its priors and a ``.dist()``, fitted to values, to their ties, or to bins."""

import json
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from inspect import cleandoc
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import rvs_in_graph
from scipy.special import expit, logit

from bayescop.codec import UNSAVED, encoded
from bayescop.distributions.base import unpack
from bayescop.errors import InputError, UndefinedModel
from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import Start, flat, some_draws
from bayescop.models.base.declarations import Parameters
from bayescop.models.base.dist_model import DistModel
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import is_built_in, kinds_of
from bayescop.models.base.specification import TIES, Specification
from bayescop.numerics.boxes.intervals import OPEN
from bayescop.numerics.special.logs import Tensor

_MOST_CELLS, _ROWS_PER_CELL, _MOST_BY_DEFAULT = 4096, 5, 10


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
class Declared(Model):
    """The base class for a model of your own, from its priors and a copula's ``.dist()``.

    Give the class a name and a `declare` method. It then has ``bc.fit``, predictions, checks, the
    report, and ``save`` and ``bc.load`` wherever the class is defined. The report shows the first
    paragraph of its docstring. ``priors=`` replaces a prior, within the support of its default.

    For options, make it a frozen dataclass whose fields hold numbers, text, or lists of those.

    Examples
    --------
    >>> class SkewedGumbel(bc.models.Declared, name="skewed_gumbel"):
    ...     "A Gumbel copula with the Kendall's tau `tau`, made asymmetric by the power `a`."
    ...
    ...     def declare(self, new):
    ...         gumbel = bc.Gumbel.dist(tau=new("tau", pm.Beta.dist(2, 2)))
    ...         return bc.Khoudraji.dist(gumbel, new("a", pm.Uniform.dist(0, 1)), 1.0)
    >>> bc.fit(pair, SkewedGumbel())
    """

    title: ClassVar[str] = ""
    """For the report; by default from the name."""
    explanation: ClassVar[str] = ""
    """For the report, the meaning of the parameters; by default from the docstring."""

    @abstractmethod
    def declare(self, new: Parameters) -> Tensor:
        """Declare each parameter by calling `new`, and return the copula's ``.dist()``."""

    def for_columns(self, names: list[str]) -> Self:
        """Return this with any options that name columns in the columns' order."""
        return self

    def _bins(self, rows: int, d: int) -> int | None:
        if self.supported.likelihood != "bins":
            return None
        usual = int(np.clip((rows / _ROWS_PER_CELL) ** (1 / d), 2, _MOST_BY_DEFAULT))
        bins = int(self.given.get("bins", usual))
        if bins**d > _MOST_CELLS or 2**d * bins**d > 64 * _MOST_CELLS:
            raise InputError(f"{bins} bins in each of {d} columns make too many cells; use fewer")
        return bins

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        bins, own = self._bins(*margins.values.shape), self.for_columns(names)
        options = {name: x for name, x in own.given.items() if not (bins and name == "bins")}
        try:
            # A saved fit has its options as JSON, and so does a new one.
            options = json.loads(json.dumps(encoded(options)))
            copula = DeclaredCopula(
                names=tuple(names),
                recipe=self.name,
                options=options,
                bins=bins,
                _model=replace(own, **options),
            )
            op, params = unpack(copula.declared.dist, "the result of declare")
        except (TypeError, ValueError) as error:
            raise InputError(f"copula={self.name!r}: {error}") from error
        if (found := op.dimension(*params)) != len(names):
            what = "is a pair copula" if found == 2 else f"has {found} variables"
            raise InputError(f"{self.name!r} {what}, but the data have {len(names)} columns")
        if fault := _fault(copula, op.singular):
            raise InputError(f"{self.name!r} {fault}")
        return copula.with_priors(priors)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        if "name" not in vars(cls):
            raise InputError(
                f"{cls.__name__} needs a name of its own, under which its fits are saved: "
                f'class {cls.__name__}(bc.models.Declared, name="...")'
            )
        if cls.supports.groups or cls.supports.dynamics:
            raise InputError(f"a declared model such as {cls.__name__} has no groups or dynamics")
        return super().__new__(cls)


def _fault(copula: "DeclaredCopula", singular: bool) -> str | None:
    if not copula.variables:
        return "declares no parameter"
    if copula.declared.dist.ndim != 1:
        return "must return one copula for all rows, without a size"
    if rvs_in_graph(unpack(copula.declared.dist)[1]):
        return 'has a random parameter that is not declared; write new("name", prior) for it'
    if singular and not copula.singular:
        return (
            'has a singular part, so its class needs supports = Supports(likelihood="ties", '
            'margins=("uniform", "shared"), missing=False), or the likelihood "bins"'
        )
    return None


@dataclass(frozen=True, kw_only=True)
class DeclaredCopula(DistModel):
    """`recipe` is the name of the `Declared` class."""

    recipe: str
    options: dict[str, Any] = field(default_factory=dict)
    bins: int | None = None
    _model: Declared | None = field(default=None, repr=False, compare=False, metadata=UNSAVED)

    kind = "recipe"

    def __post_init__(self) -> None:
        if self._model is not None:
            return
        kind: Any = kinds_of(Declared).get(self.recipe)
        if kind is None:
            raise UndefinedModel(
                f"it is a fit of the model {self.recipe!r}, which is not defined; import or run "
                "the code of its class first"
            )
        try:
            object.__setattr__(self, "_model", kind(**self.options))
        except TypeError as error:
            raise UndefinedModel(f"the class of {self.recipe!r} has changed: {error}") from None

    @property
    def model(self) -> Declared:
        assert self._model is not None
        return self._model

    @property
    def identity(self) -> Hashable:
        """A user's class may be defined anew under its name, or read variables that change."""
        return super().identity if is_built_in(type(self.model)) else id(self.model)

    def declare(self, new: Parameters) -> Tensor:
        return self.model.declare(new)

    def probe(self, posterior: xr.Dataset) -> list[float]:
        if is_built_in(type(self.model)):
            return []
        first = some_draws(posterior, np.zeros(1, dtype=int))
        points = np.sin(np.arange(1, 1 + 4 * self.d)).reshape(4, self.d)
        points[0] = points[0, 0]
        return np.nan_to_num(self.log_box(first, points, points)[0]).tolist()

    @property
    def title(self) -> str:
        return self.model.title or f"{self.recipe.replace('_', ' ')} copula"

    @property
    def explanation(self) -> str:  # type: ignore[override]
        docstring = cleandoc(type(self.model).__doc__ or "").partition("\n\n")[0]
        # A dataclass without a docstring gets its signature as one.
        written = not docstring.startswith(f"{type(self.model).__name__}(")
        text = self.model.explanation or (docstring.replace("`", "") if written else "")
        if self.bins:
            text += f" The data were counted in {self.bins} bins per column."
        return text

    @property
    def singular(self) -> bool:
        return self.model.supports.likelihood != "density"

    @property
    def has_mode(self) -> bool:  # type: ignore[override]
        """Where the support moves, the likelihood has kinks."""
        return "background" not in self.variables

    @property
    def measure(self) -> str:  # type: ignore[override]
        if self.bins:
            return f"the probability of one of {self.bins} bins per column"
        return TIES if self.singular else DistModel.measure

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
