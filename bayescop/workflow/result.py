"""The result of a fit."""

import os
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import expit, logit, logsumexp

from bayescop import compat
from bayescop.errors import InputError
from bayescop.inference import storage
from bayescop.inference.diagnostics import Convergence, assess
from bayescop.inference.margins import Margins
from bayescop.inference.sampling import build_model
from bayescop.inference.specification import Specification
from bayescop.inference.vine_model import VineModel
from bayescop.reading.table import check_uniform, read_table
from bayescop.reporting.findings import Findings
from bayescop.reporting.page import write_report
from bayescop.vines.structure import VineStructure

_CELLS_AT_ONCE = 2**22


class Fit:
    """A fitted copula model, from `fit` or `load`.

    Attributes
    ----------
    idata : InferenceData or DataTree
        For ArviZ: ``posterior``, ``sample_stats``, ``log_likelihood`` and ``observed_data``.
    """

    def __init__(
        self,
        idata: Any,
        specification: Specification,
        margins: str,
        columns: list[Hashable],
        model: pm.Model | None = None,
    ) -> None:
        self.idata = idata
        self._specification, self._columns, self._model = specification, columns, model
        self._margins = Margins(margins, self._group("observed_data")["data"].to_numpy())

    def _group(self, name: str) -> xr.Dataset:
        return compat.groups(self.idata)[name]

    @property
    def _draw_count(self) -> int:
        sizes = self._group("posterior").sizes
        return sizes["chain"] * sizes["draw"]

    @property
    def _vine(self) -> VineModel:
        assert isinstance(self._specification, VineModel)
        return self._specification

    @property
    def model(self) -> pm.Model:
        """The PyMC model. Its copula is the variable ``u``."""
        if self._model is None:
            self._model = build_model(
                self._specification, self._margins, list(map(str, self._columns))
            )
        return self._model

    @property
    def data(self) -> pd.DataFrame:
        """The fitted table."""
        return pd.DataFrame(self._margins.values, columns=self._columns, copy=True)

    @property
    def structure(self) -> VineStructure:
        """The vine's trees. Variables are numbered as the columns of `data`."""
        return self._vine.structure

    @cached_property
    def convergence(self) -> Convergence:
        """The diagnostics, with ``converged`` and the ``problems`` in plain words."""
        monitored = self._specification.monitored(self._group("posterior"))
        total = self._group("log_likelihood").to_dataarray().sum(("variable", "row"))
        return assess(monitored.assign(log_likelihood=total), self._group("sample_stats"))

    def __repr__(self) -> str:
        rows, width = self._margins.values.shape
        return (
            f"Fit of a {self._specification.title} to {rows} rows of {width} variables "
            f"(margins: {self._margins.kind}), {self._draw_count} draws.\n{self.convergence}"
        )

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row per edge: its likeliest family, and Kendall's tau averaged over families.

        The family's name includes the rotation that the sign of tau implies.
        `tau_lower` and `tau_upper` bound the equal-tailed interval of probability `prob`. `nu` is
        the posterior median given a Student t copula, where that is the likeliest family.
        """
        if not 0 < prob < 1:
            raise InputError(f"prob must lie between 0 and 1, not {prob!r}")
        return self._specification.summary(self._group("posterior"), prob)

    def family_probabilities(self, rotations: bool = False) -> pd.DataFrame:
        """Return posterior probabilities with a row per edge and a column per candidate family.

        A candidate covers both signs of tau. With `rotations`, its negative draws get their own
        column: 90 degrees for an unrotated candidate and 270 for one rotated by 180.
        """
        return self._vine.family_probabilities(self._group("posterior"), rotations)

    def simulate(
        self, n: int, *, scale: str = "data", random_seed: int | np.random.Generator | None = None
    ) -> pd.DataFrame:
        """Return `n` rows from the posterior predictive distribution.

        Parameters
        ----------
        n : int
        scale : {"data", "uniform"}
            The data's scale comes from empirical quantiles, so it stays within the observed range.
        random_seed : int or Generator, optional
        """
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"n must be a whole number, 1 or more, not {n!r}")
        if scale not in ("data", "uniform"):
            raise InputError(f'scale must be "data" or "uniform", not {scale!r}')
        rng = np.random.default_rng(random_seed)
        draws = rng.permutation(self._draw_count)[:n]
        logits = self._specification.sample(
            self._group("posterior"), draws, -(-n // len(draws)), rng
        )
        u = expit(rng.permutation(logits.reshape(-1, len(self._columns)))[:n])
        return pd.DataFrame(
            self._margins.from_uniform(u) if scale == "data" else u, columns=self._columns
        )

    def log_predictive(self, new_data: Any) -> np.ndarray:
        """Return the copula's log posterior-predictive density for each row.

        The rows are on the fitted data's scale; unless the margins are uniform, they pass through
        its empirical cdfs. A DataFrame or file is matched by column name, an array by position.
        """
        named = isinstance(new_data, pd.DataFrame | str | os.PathLike)
        table = (
            read_table(new_data, self._columns) if named else read_table(np.atleast_2d(new_data))
        )
        if table.shape[1] != len(self._columns):
            raise InputError(
                f"new_data has {table.shape[1]} columns, but the fit has {len(self._columns)}"
            )
        if self._margins.kind == "uniform":
            check_uniform(table)
        logits, posterior = (
            logit(self._margins.to_uniform(table.to_numpy())),
            self._group("posterior"),
        )
        blocks = np.array_split(logits, 1 + len(logits) * self._draw_count // _CELLS_AT_ONCE)
        sums = [
            logsumexp(self._specification.log_density(posterior, block), axis=0) for block in blocks
        ]
        return np.concatenate(sums) - np.log(self._draw_count)

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write one self-contained HTML page about the fit, and return its path."""
        findings = Findings(self._specification, self._margins, compat.groups(self.idata))
        write_report(path, findings, self.convergence)
        return Path(path)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit as netCDF for `load`, and return its path. A failure changes nothing."""
        saved = storage.Saved(
            compat.groups(self.idata), self._specification, self._margins.kind, self._columns
        )
        storage.write(path, saved)
        return Path(path)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    saved = storage.read(path)
    return Fit(
        compat.inference_data(saved.groups), saved.specification, saved.margins, saved.columns
    )
