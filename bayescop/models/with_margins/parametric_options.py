"""From ``bc.fit``'s options for parametric margins to a design and a model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.frames import as_pandas
from bayescop.margins import filter_form
from bayescop.margins.design import Design, Layout
from bayescop.margins.empirical import KINDS, Margins
from bayescop.margins.families import COUNTS, FAMILIES
from bayescop.margins.parametric import Regressions
from bayescop.margins.regression import Regression
from bayescop.models import choice
from bayescop.models.base.copula_specification import CopulaSpecification
from bayescop.models.one_family.pattern import CORRELATIONS, ELLIPTICAL, PatternModel
from bayescop.models.vine.selection import BEST, SAMPLED
from bayescop.models.with_margins.parametric import JointModel, Survey
from bayescop.numerics.families import registry
from bayescop.reading import advice
from bayescop.reading.design import read_design, read_layout
from bayescop.reading.table import (
    LEVELS,
    as_frame,
    check_columns,
    check_limits,
    check_size,
    notes_of,
    place,
    select,
)

_ALIASES = {"t": "studentt", "gaussian": "normal", "binary": "bernoulli", "logit": "bernoulli"}
_BY_KEY = {name.replace("_", ""): name for name in FAMILIES} | _ALIASES


def _family(name: Any, argument: str) -> str:
    key = "".join(filter(str.isalnum, name.lower())) if isinstance(name, str) else None
    if key not in _BY_KEY:
        kinds = f"one of {', '.join(KINDS + filter_form.KINDS)}; a dict by column; or " * (
            argument == "margins"
        )
        raise InputError(
            f"{argument} must be {kinds}a family, not {name!r}. The families are "
            f"{', '.join(FAMILIES)}; bc.Joint takes any other distribution"
        )
    return _BY_KEY[key]


def _names(argument: str, value: Any) -> list[str]:
    if value is None:
        return []
    if isinstance(value, Mapping) or np.ndim(value) > 1:
        raise InputError(f"{argument} must be a column's name, or a list of them")
    return [str(name) for name in ([value] if np.ndim(value) == 0 else value)]


def _by_outcome(argument: str, value: Any, outcomes: list[str]) -> dict[str, list[str]]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(outcomes, _names(argument, value))
    given = {str(key): _names(f"{argument}[{key!r}]", own) for key, own in value.items()}
    for key in given.keys() - outcomes:
        raise InputError(f"{argument} names {key!r}, but the outcomes are {outcomes}")
    return {outcome: given.get(outcome, []) for outcome in outcomes}


def _one_each(argument: str, value: Any, outcomes: list[str]) -> dict[str, str]:
    found = _by_outcome(argument, value, outcomes)
    if any(len(own) > 1 for own in found.values()):
        raise InputError(f"{argument} must name one column for an outcome")
    return {outcome: own[0] for outcome, own in found.items() if own}


def _mentioned(value: Any) -> list[str]:
    parts = value.values() if isinstance(value, Mapping) else [value]
    return [name for part in parts for name in _names("an option", part)]


def check_support(design: Design, families: Mapping[str, str]) -> None:
    for outcome, family in families.items():
        column, support = design.records[outcome], FAMILIES[family].support
        if (wrong := (column.notna() & ~support.holds(column)).to_numpy()).any():
            raise InputError(
                f"{place(column, wrong)} is {column.iloc[wrong.argmax()]:g}, but a {family} margin "
                f"takes {support.text}"
            )


def _tied(design: Design, families: Mapping[str, str]) -> list[str]:
    """Return the outcomes that have many ties where their margin has a density."""
    tied, records = [], design.records
    for outcome, family in families.items():
        exact = records.get(design.layout.flags.get(outcome), 0 * records[outcome]) == 0
        y = records.loc[exact & ((records[outcome] != 0) | ("hurdle" not in family)), [outcome]]
        if not FAMILIES[family].support.whole and Margins("plugin", y.to_numpy()).tied_columns[0]:
            tied.append(outcome)
    return tied


@dataclass(frozen=True)
class JointOptions:
    """Those of ``bc.fit``, as they were given."""

    margins: Any
    covariates: Any = None
    dependence: Any = None
    exposure: Any = None
    censored: Any = None
    clusters: Any = None
    within: Any = None
    correlation: Any = None

    def _families(
        self, frame: pd.DataFrame, columns: Any, covariates: Any, notes: list[str]
    ) -> dict[Hashable, str]:
        """Return each outcome's, by its label in the data."""
        margins, listed = self.margins, isinstance(self.margins, list | tuple)
        if isinstance(margins, Mapping):
            given = {str(key): _family(own, f"margins[{key!r}]") for key, own in margins.items()}
            labels = select(frame, list(given) if columns is None else columns).columns
            for name in given.keys() ^ set(map(str, labels)):
                raise InputError(f"margins and columns must name the same columns, unlike {name!r}")
            return {label: given[str(label)] for label in labels}
        if columns is None:
            roles = covariates, self.dependence, self.exposure, self.censored
            used = {x for own in (*roles, self.clusters, self.within) for x in _mentioned(own)}
            fewest = len(margins) if listed else 2 - (self.clusters is not None)
            columns = advice.default_columns(frame, used, fewest, notes)
        labels = select(frame, columns).columns
        if not listed:
            return dict.fromkeys(labels, _family(margins, "margins"))
        if len(margins) != len(labels):
            raise InputError(f"margins has {len(margins)} entries for {len(labels)} columns")
        return {label: _family(margins[j], f"margins[{j}]") for j, label in enumerate(labels)}

    def _with_covariates(self, frame: pd.DataFrame, indexed: bool) -> tuple[pd.DataFrame, Any]:
        """Return the table and the option `covariates`, once any table of those is joined to it."""
        extra: Any = (
            self.covariates if isinstance(self.covariates, Mapping) else as_pandas(self.covariates)
        )
        if not (isinstance(extra, pd.DataFrame | pd.Series) or np.ndim(extra) == 2):
            return frame, extra
        if len(extra) != len(frame):
            raise InputError(f"covariates has {len(extra)} rows, but the data have {len(frame)}")
        if not isinstance(extra, pd.DataFrame | pd.Series):
            extra = pd.DataFrame(extra).add_prefix("x")
        elif indexed and extra is self.covariates and not extra.index.equals(frame.index):
            raise InputError("covariates and data have different indexes; align them")
        extra = pd.DataFrame(extra).set_axis(frame.index)
        new = [x for x in extra if x not in frame or not extra[x].equals(frame[x])]
        return pd.concat([frame, extra[new]], axis=1), list(extra.columns)

    def read(self, data: Any, columns: Any) -> tuple[list, Design, list[Regression], list[str]]:
        """Return the variables' labels, the data, each outcome's margin, and notes on the data."""
        notes = notes_of(frame := as_frame(data))
        frame, covariates = self._with_covariates(frame, isinstance(data, pd.DataFrame))
        labelled = self._families(frame, columns, covariates, notes)
        check_limits(len(frame), len(labelled))
        families = {str(label): family for label, family in labelled.items()}
        outcomes = list(families)
        if self.censored is not None and not isinstance(self.censored, Mapping) and outcomes[1:]:
            raise InputError("censored must be a dict from an outcome to its column of flags")
        if self.within is not None and self.clusters is None:
            raise InputError("within orders the records of a cluster, so it needs clusters")
        counts = [name for name in outcomes if FAMILIES[families[name]].support is COUNTS]
        exposures = _one_each("exposure", self.exposure, counts)
        if self.exposure is not None and not counts:
            raise InputError("exposure is for margins of counts, and there are none")
        covariates = _by_outcome("covariates", covariates, outcomes)
        used = [
            *_mentioned(covariates),
            *_names("dependence", self.dependence),
            *exposures.values(),
        ]
        roles = Layout(
            outcomes,
            {name: [] for name in used},
            list(dict.fromkeys(exposures.values())),
            _one_each("censored", self.censored, outcomes),
            *(None if name is None else str(name) for name in (self.clusters, self.within)),  # type: ignore[arg-type]
            occasions=[],  # type: ignore[misc]
        )
        check_size(len(frame), 2 if self.clusters is not None and outcomes else len(outcomes))
        design = read_design(frame, layout := read_layout(frame, roles))
        check_size(*design.rows.values.shape)
        check_columns(design.records[outcomes])
        for name in design.records.attrs[LEVELS]:
            if families[name] not in ("ordinal", "bernoulli"):
                raise InputError(
                    f'column {name!r} holds ordered categories, so its margin must be "ordinal"'
                )
        check_support(design, families)
        notes += advice.code_notes(design.records.select_dtypes(float))
        regressions = [
            Regression.choose(design, name, families[name], covariates[name], exposures.get(name))
            for name in outcomes
        ]
        if not (layout.covariates or layout.occasions):
            notes += advice.serial_notes(design.records[outcomes])
        notes += advice.tie_notes(_tied(design, families))
        return list(layout.variables if layout.occasions else labelled), design, regressions, notes

    def _pattern(self, copula: str, design: Design, priors: Any) -> PatternModel | None:
        """Return the copula's model, if these options give it a pattern."""
        layout, correlation = design.layout, self.correlation
        dependence = _names("dependence", self.dependence)
        if correlation is not None and correlation not in CORRELATIONS:
            raise InputError(f"correlation must be one of {CORRELATIONS}, not {correlation!r}")
        code = choice.family_code(copula) if choice.is_family(copula) else None
        elliptical = code is not None and registry.label(code) in ELLIPTICAL
        if correlation is not None and not elliptical:
            raise InputError('correlation is for copula="gaussian" or "studentt"')
        if code is None:
            if dependence:
                raise InputError('dependence needs one family, such as copula="gumbel"')
            return None
        if correlation is None:
            shared = dependence or (elliptical and layout.occasions)
            correlation = "exchangeable" if shared else "unstructured"
        kronecker = elliptical and layout.occasions and len(layout.outcomes) > 1
        if correlation == "unstructured" and not (kronecker or dependence):
            return None
        return PatternModel.choose(design, code, correlation, dependence, priors)

    def specify(
        self,
        copula: str,
        design: Design,
        regressions: list[Regression],
        rng: np.random.Generator,
        priors: Any,
        **options: Any,
    ) -> JointModel:
        structure = options.get("structure")
        sampled = isinstance(structure, str) and structure in SAMPLED
        if sampled or "start" in options or options.get("method") == "laplace":
            raise InputError(
                "parametric margins need MCMC on one vine structure, given or selected"
            )
        priors = choice.own_priors(priors)
        margins = Regressions.choose(regressions, design.layout.width, priors)
        priors = {key: own for key, own in priors.items() if key not in margins.priors}
        for key in (key for key in priors if ":" in str(key) or "~" in str(key)):
            raise InputError(f"the margins have no prior {key!r}; they have {margins.labels}")
        model: Any = self._pattern(copula, design, priors)
        survey = Survey.of(margins, design.rows)
        if model is None:
            options = {"structure": BEST} | options if copula == "vine" else options
            names = design.layout.variables
            model = choice.specify(copula, names, survey.residuals, rng, priors=priors, **options)
        assert isinstance(model, CopulaSpecification)
        return JointModel(model, margins, survey)
