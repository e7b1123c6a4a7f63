"""The result of a fit."""

import json
import os
from pathlib import Path

import pandas as pd

from bayescop import compat, progress, reporting
from bayescop.atomic import user_path
from bayescop.margins.empirical import TIME
from bayescop.mcmc.draws import Groups, draw_count
from bayescop.models.base.inputs import Reading
from bayescop.models.base.specification import Specification
from bayescop.results import schema, storage
from bayescop.results.credit import Credit
from bayescop.results.extremes import Extremes
from bayescop.results.labels import Labels
from bayescop.results.replication import Replication
from bayescop.results.risk import Risks
from bayescop.results.tails import Tails
from bayescop.results.timeline import Timeline


class Fit(Tails, Risks, Extremes, Timeline, Credit, Replication):
    """A fitted model, from `fit` or `load`.

    A fit offers the members that suit its model, and ``dir(fit)`` lists those.

    Attributes
    ----------
    idata : InferenceData or DataTree
        For ArviZ: ``posterior``, ``sample_stats``, ``log_likelihood`` and ``observed_data``.
    """

    @property
    def _heading(self) -> str:
        rows, width = self._margins.values.shape
        data = f"{rows} rows of {width} variables (margins: {self._margins.kind})"
        return (
            f"Fit of a {self._specification.title} to {data if width > 1 else f'{rows} values'}, "
            f"{draw_count(self._posterior)} draws."
        )

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._heading, str(self.convergence), self.approximation]))

    def _tables(self) -> list[pd.DataFrame]:
        tables = [reporting.as_shown(self.summary())]
        tables += [self.coefficients()] if "coefficients" in dir(self) else []
        return tables[:1] if tables[0].equals(tables[-1]) else tables

    def _repr_html_(self) -> str:
        notes = [*filter(None, [self.approximation]), *self.notes]
        return reporting.notebook_summary(self._heading, self.convergence, notes, self._tables())

    def report(
        self, path: str | os.PathLike[str] = "report.html", *, progressbar: bool = True
    ) -> Path:
        """Write one self-contained HTML page about the fit, and return its path.

        The `progressbar` shows only in a terminal or a notebook.

        Parameters
        ----------
        path : path
        progressbar : bool

        Examples
        --------
        >>> fit.report("report.html")
        """
        findings = reporting.Findings(self._specification, self._margins, compat.groups(self.idata))
        with progress.showing(progressbar and progress.has_screen()):
            reporting.write_report(path, findings, self.convergence, self.notes)
        return user_path(path)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit as netCDF for `load`, and return its path. A failure changes nothing.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> bc.load(fit.save("fit.nc"))
        """
        saved = storage.SavedFit(
            compat.groups(self.idata), self._specification, self._margins.kind, self._columns
        )
        storage.write(path, saved)
        return user_path(path)


def new_fit(specification: Specification, groups: Groups, reading: Reading, labels: Labels) -> Fit:
    """Return the fit whose sampler gave these `groups`."""
    margins, times = reading.margins, reading.times
    observed = margins.to_dataset(reading.names).assign_attrs(notes=json.dumps(reading.notes))
    if times is not None:
        observed.coords[TIME] = "row", times.to_numpy(), {"column": times.name}
    groups = groups | {"observed_data": labels.added_to(observed)}
    idata = compat.inference_data(schema.completed(groups, specification, margins.kind))
    return Fit(idata, specification, margins.kind, reading.columns, labels)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path

    Examples
    --------
    >>> again = bc.load(fit.save("fit.nc"))
    """
    saved = storage.read(user_path(path))
    groups = schema.completed(saved.groups, saved.specification, saved.margins)
    return Fit(compat.inference_data(groups), saved.specification, saved.margins, saved.columns)
