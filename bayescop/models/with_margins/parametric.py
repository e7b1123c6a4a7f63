"""The parametric margins that users ask for, and how they read a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError
from bayescop.frames import as_pandas
from bayescop.margins import filter_form
from bayescop.margins.design import Design, Layout
from bayescop.margins.empirical import KINDS, PARAMETRIC, Margins
from bayescop.margins.families import COUNTS, FAMILIES
from bayescop.margins.parametric import Regressions
from bayescop.margins.regression import Regression
from bayescop.models.base import text
from bayescop.models.base.columns import column_names
from bayescop.models.base.inputs import Reading
from bayescop.models.base.model import Columns, Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.specification import Specification
from bayescop.models.with_margins.base import MarginModel
from bayescop.models.with_margins.joint import JointModel, Survey
from bayescop.priors import own_priors
from bayescop.reading import advice
from bayescop.reading.design import check_support, read_design, read_layout
from bayescop.reading.table import (
    LEVELS,
    as_frame,
    check_columns,
    check_limits,
    check_size,
    notes_of,
    select,
)

_ALIASES = {"t": "studentt", "gaussian": "normal", "binary": "bernoulli", "logit": "bernoulli"}
_BY_KEY = {name.replace("_", ""): name for name in FAMILIES} | _ALIASES


def _family(name: Any, argument: str) -> str:
    key = "".join(filter(str.isalnum, name.lower())) if isinstance(name, str) else None
    if key not in _BY_KEY:
        names = f"one of {', '.join(KINDS + filter_form.KINDS)}; a dict by column; or "
        kinds = names if argument == "margins" else ""
        raise InputError(
            f"{argument} must be {kinds}a family, not {name!r}. The families are "
            f"{', '.join(FAMILIES)}; bc.Joint takes any other distribution"
        )
    return _BY_KEY[key]


def _by_outcome(argument: str, value: Any, outcomes: list[str]) -> dict[str, list[str]]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(outcomes, column_names(argument, value))
    given = {str(key): column_names(f"{argument}[{key!r}]", own) for key, own in value.items()}
    if unknown := given.keys() - outcomes:
        raise InputError(f"{argument} names {min(unknown)!r}, but the outcomes are {outcomes}")
    return {outcome: given.get(outcome, []) for outcome in outcomes}


def _one_each(argument: str, value: Any, outcomes: list[str]) -> dict[str, str]:
    found = _by_outcome(argument, value, outcomes)
    if any(len(own) > 1 for own in found.values()):
        raise InputError(f"{argument} must name one column for an outcome")
    return {outcome: own[0] for outcome, own in found.items() if own}


def _mentioned(value: Any) -> list[str]:
    parts = value.values() if isinstance(value, Mapping) else [value]
    return [name for part in parts for name in column_names("an option", part)]


def _tied(design: Design, families: Mapping[str, str]) -> list[str]:
    """Return the outcomes that have many ties where their margin has a density."""
    tied, records = [], design.records
    for outcome, family in families.items():
        exact = records.get(design.layout.flags.get(outcome), 0 * records[outcome]) == 0
        y = records.loc[exact & ((records[outcome] != 0) | ("hurdle" not in family)), [outcome]]
        if not FAMILIES[family].support.whole and Margins("plugin", y.to_numpy()).tied_columns[0]:
            tied.append(outcome)
    return tied


def _option(help: str, parse: Any = None) -> Any:
    elsewhere = '{} needs parametric margins, such as margins="normal"'
    return option(None, help, parse=parse, elsewhere=elsewhere)


@dataclass(frozen=True)
class ParametricMargins(MarginModel, name=PARAMETRIC):
    r"""A family for each column, perhaps regressed on covariates, and fitted with the copula.

    .. math:: P(Y_i \le y) = C(F_1(y_1 \mid x_i), \ldots, F_d(y_d \mid x_i))

    Margins may be discrete or censored.

    Priors: each parameter is normal on its link's scale, with a centre and an sd that follow the
    data's, so the fit does not depend on units. The keys are the labels of `Fit.coefficients`.

    Parameters
    ----------
    families : str, dict or list
        One family, or one for each column, such as ``{"loss": "lomax", "visits": "poisson"}``.
    covariates : list, dict or DataFrame, optional
        The columns on which every margin is regressed, a list of them by outcome, or a table of
        them. Text becomes indicators.
    exposure : str or dict, optional
        The column to which the mean of counts is proportional.
    censored : dict, optional
        By outcome, a column of flags: 1 where the truth is at least the value, -1 where it is at
        most the value, and else 0.
    clusters, within : str, optional
        For a table in long form: the column whose equal labels mark dependent records, and the
        column that gives each one's occasion. Clusters may differ in size.

    Examples
    --------
    >>> margins = bc.models.ParametricMargins("lomax", censored={"loss": "capped"})
    >>> bc.fit(claims, bc.models.Family("gumbel"), margins)
    """

    families: str | Mapping[Any, str] | Sequence[str]
    _: KW_ONLY
    covariates: Hashable | Sequence[Hashable] | Mapping | pd.DataFrame | None = _option(
        "Columns, such as age,sex; or by outcome, such as loss=age,loss=sex",
        text.list_or_lists_by_key,
    )
    exposure: Hashable | Mapping | None = _option("The exposure of counts", text.one_or_by_key)
    censored: Hashable | Mapping | None = _option(
        "Such as loss=flag, where a flag is 1 right, -1 left, or 0", text.one_or_by_key
    )
    clusters: Hashable | None = _option("In long form, the column that marks dependent records")
    within: Hashable | None = _option("The column that gives a record's occasion in its cluster")

    refusal = "parametric margins are not for groups, dynamics or a process"

    def __post_init__(self) -> None:
        if not isinstance(self.families, Mapping | list | tuple):
            _family(self.families, "margins")
        if self.within is not None and self.clusters is None:
            raise InputError("within orders the records of a cluster, so it needs clusters")

    def _families(
        self,
        frame: pd.DataFrame,
        columns: Any,
        covariates: Any,
        dependence: list[str],
        notes: list[str],
    ) -> dict[Hashable, str]:
        """Return each outcome's, by its label in the data."""
        margins: Any = self.families
        listed = isinstance(margins, list | tuple)
        if isinstance(margins, Mapping):
            given = {str(key): _family(own, f"margins[{key!r}]") for key, own in margins.items()}
            labels = select(frame, list(given) if columns is None else columns).columns
            if odd := given.keys() ^ set(map(str, labels)):
                raise InputError(
                    f"margins and columns must name the same columns, unlike {min(odd)!r}"
                )
            return {label: given[str(label)] for label in labels}
        if columns is None:
            roles = covariates, dependence, self.exposure, self.censored
            used = {x for own in (*roles, self.clusters, self.within) for x in _mentioned(own)}
            fewest = len(margins) if listed else 2 if self.clusters is None else 1
            columns = advice.default_columns(frame, used, fewest, notes)
        labels = select(frame, columns).columns
        if not listed:
            return dict.fromkeys(labels, _family(margins, "margins"))
        if len(margins) != len(labels):
            raise InputError(f"margins has {len(margins)} entries for {len(labels)} columns")
        return {label: _family(margins[j], f"margins[{j}]") for j, label in enumerate(labels)}

    def _with_covariates(self, frame: pd.DataFrame, indexed: bool) -> tuple[pd.DataFrame, Any]:
        """Return the table and the option `covariates`, once any table of those is joined to it."""
        given: Any = self.covariates
        extra: Any = given if isinstance(given, Mapping) else as_pandas(given)
        if not (isinstance(extra, pd.DataFrame | pd.Series) or np.ndim(extra) == 2):
            return frame, extra
        if len(extra) != len(frame):
            raise InputError(f"covariates has {len(extra)} rows, but the data have {len(frame)}")
        if not isinstance(extra, pd.DataFrame | pd.Series):
            extra = pd.DataFrame(extra).add_prefix("x")
        elif indexed and extra is given and not extra.index.equals(frame.index):
            raise InputError("covariates and data have different indexes; align them")
        extra = pd.DataFrame(extra).set_axis(frame.index)
        new = [x for x in extra if x not in frame or not extra[x].equals(frame[x])]
        return pd.concat([frame, extra[new]], axis=1), list(extra.columns)

    def read(
        self, data: Any, columns: Columns, dependence: list[str]
    ) -> tuple[Reading, list[Regression]]:
        """Return the data, and each outcome's margin. `dependence` has the copula's covariates."""
        notes = notes_of(frame := as_frame(data))
        frame, covariates = self._with_covariates(frame, isinstance(data, pd.DataFrame))
        labelled = self._families(frame, columns, covariates, dependence, notes)
        check_limits(len(frame), len(labelled))
        families = {str(label): family for label, family in labelled.items()}
        outcomes = list(families)
        if self.censored is not None and not isinstance(self.censored, Mapping) and outcomes[1:]:
            raise InputError("censored must be a dict from an outcome to its column of flags")
        counts = [name for name in outcomes if FAMILIES[families[name]].support is COUNTS]
        exposures = _one_each("exposure", self.exposure, counts)
        if self.exposure is not None and not counts:
            raise InputError("exposure is for margins of counts, and there are none")
        covariates = _by_outcome("covariates", covariates, outcomes)
        used = [
            *_mentioned(covariates),
            *dependence,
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
        variables: list[Hashable] = list(layout.variables if layout.occasions else labelled)
        margins = Margins(PARAMETRIC, design.rows.values, None, design)
        return Reading(design.records, margins, notes, variables=variables), regressions

    def specify(
        self, model: Model, data: Any, columns: Columns, priors: Priors, rng: Rng
    ) -> tuple[Reading, Specification]:
        reading, regressions = self.read(data, columns, model.covariates)
        design, priors = reading.margins.design, own_priors(priors)
        assert design is not None
        margins = Regressions.choose(regressions, design.layout.width, priors)
        priors = {key: own for key, own in priors.items() if key not in margins.priors}
        if unknown := [key for key in priors if ":" in str(key) or "~" in str(key)]:
            raise InputError(
                f"the margins have no prior {unknown[0]!r}; they have {margins.labels}"
            )
        survey = Survey.of(margins, design.rows)
        residuals = replace(survey.residuals, design=design)
        copula = model.for_fitted_margins().specify(reading.names, residuals, priors, rng)
        return reading, JointModel(copula, margins, survey)
