"""From ``bc.fit``'s options for rows that follow each other in time to a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescop.errors import InputError, check_count
from bayescop.margins import filter_form
from bayescop.margins.empirical import Margins
from bayescop.margins.filter_form import FilterForm
from bayescop.margins.filters import Filters
from bayescop.models import choice
from bayescop.models.dynamic.change_points import ChangePointModel
from bayescop.models.dynamic.latent_tau import LatentTauModel
from bayescop.models.dynamic.regimes import RegimeModel
from bayescop.models.one_family.independence import IndependenceModel
from bayescop.models.vine.selection import BEST, SAMPLED
from bayescop.models.with_margins.filtered import FilteredModel, FirstLook

DYNAMICS = ("change_points", "regimes", "ar1")
_MOST_JOINT_COLUMNS, _MOST_REGIMES = 10, 10


def _number(priors: dict[str, Any], key: str, default: float) -> float:
    value = priors.pop(key, default)
    if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f'priors["{key}"] must be a number above 0, not {value!r}')
    return float(value)


@dataclass(frozen=True)
class TimeOptions:
    """Those of ``bc.fit``, as they were given."""

    margins: Any
    innovation: Any = None
    arma: Any = None
    order: Any = None
    spillover: Any = None
    stages: Any = None
    dynamics: Any = None
    regimes: Any = None

    @property
    def filtered(self) -> bool:
        return isinstance(self.margins, str) and self.margins in filter_form.KINDS

    def check(self, copula: str, groups: Any) -> None:
        for name in ("arma", "order", "spillover", "stages"):
            if getattr(self, name) is not None and not self.filtered:
                raise InputError(f'{name} is for margins="garch", "mem" or "fimem"')
        if self.dynamics not in (None, *DYNAMICS):
            raise InputError(
                f"dynamics must be one of {', '.join(DYNAMICS)}, not {self.dynamics!r}"
            )
        if self.regimes is not None and self.dynamics != "regimes":
            raise InputError('regimes is for dynamics="regimes"')
        if self.dynamics and copula in choice.STRUCTURED | choice.TABLES:
            raise InputError(f"dynamics is for one family, a vine or a HAC, not for {copula!r}")
        if self.stages not in (None, 1, 2):
            raise InputError(f"stages must be 1 or 2, not {self.stages!r}")
        if (self.filtered or self.dynamics) and (groups is not None or copula in choice.ONE_SERIES):
            raise InputError(
                "dynamics, and GARCH or MEM margins, are not for groups or for the copula of one "
                "series with its past"
            )

    def dependence(
        self, copula: str, names: list[str], margins: Margins, rng: Any, priors: Any, **options: Any
    ) -> Any:
        """Return the copula's model, with its dynamics."""
        if self.dynamics is None:
            return choice.specify(copula, names, margins, rng, priors=priors, **options)
        priors = choice.own_priors(priors)
        if self.dynamics == "ar1":
            if not choice.is_family(copula):
                raise InputError('dynamics="ar1" needs one family, such as copula="gumbel"')
            return LatentTauModel.choose(names, choice.family_code(copula), priors)
        if self.dynamics == "change_points":
            expected = _number(priors, "changes", 1.0)
            static = choice.held(copula, names, margins, rng, priors=priors, **options)
            return ChangePointModel(static, len(margins.values), expected)
        count, stay = 2 if self.regimes is None else self.regimes, _number(priors, "stay", 20.0)
        check_count("regimes", count, 2)
        if count > min(_MOST_REGIMES, len(margins.values) // 10):
            raise InputError(f"regimes can be up to {_MOST_REGIMES}, with 10 rows for each")
        options = {"tree": "estimate"} | options if copula == "hac" else options
        static = choice.held(copula, names, margins, rng, priors=priors, **options)
        return RegimeModel(static, int(count), stay)

    def form(self, priors: Mapping[str, Any]) -> FilterForm:
        names = "innovation", "arma", "order", "spillover"
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return FilterForm.choose(self.margins, priors, **given)

    def _stages(self, copula: str, d: int, options: Mapping[str, Any]) -> int:
        structure = options.get("structure")
        own_sampler = self.dynamics or "start" in options or options.get("method") == "laplace"
        if own_sampler or (isinstance(structure, str) and structure in SAMPLED):
            if self.stages == 1:
                raise InputError(
                    "stages=1 needs MCMC on one vine structure, given or selected, and no dynamics"
                )
            return 2
        return self.stages or 1 + (d > _MOST_JOINT_COLUMNS or copula in choice.JUMPING)

    def specify(
        self, copula: str, names: list[str], margins: Margins, rng: Any, priors: Any, **options: Any
    ) -> Any:
        if not self.filtered:
            return self.dependence(copula, names, margins, rng, priors, **options)
        form, stages = (
            self.form(priors := choice.own_priors(priors)),
            self._stages(copula, len(names), options),
        )
        priors = {key: own for key, own in priors.items() if key not in dict(form.priors)}
        if alone := (len(names) == 1 or copula == choice.INDEPENDENCE):
            for name in [*options, *priors, *["dynamics"] * bool(self.dynamics)]:
                raise InputError(f"these margins have no {name!r}, and there is no copula to fit")
            if copula not in ("vine", choice.INDEPENDENCE):
                raise InputError("a copula needs at least 2 columns, but the data have 1")
        look = FirstLook.of(filters := Filters.of(form, names, margins.values), margins.values)
        if alone:
            return FilteredModel(IndependenceModel(len(names)), filters, stages, look)
        if copula == "vine" and stages == 1:
            options = {"structure": BEST} | options
        model = self.dependence(copula, names, look.residuals, rng, priors, **options)
        return FilteredModel(model, filters, stages, look)
