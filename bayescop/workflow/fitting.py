"""One call from a table of data to a posterior."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescop import compat
from bayescop.errors import ConvergenceWarning, InputError
from bayescop.families import registry
from bayescop.inference import sampling
from bayescop.inference.margins import Margins
from bayescop.inference.specification import Specification
from bayescop.inference.vine_model import VineModel
from bayescop.reading.table import check_copula_data, check_uniform, read_table
from bayescop.workflow.result import Fit


def fit(
    data: Any,
    copula: str = "vine",
    margins: str = "ranks",
    *,
    columns: Sequence[Hashable] | None = None,
    families: str | Sequence[str] | None = None,
    structure: Any = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 2,
    cores: int | None = None,
    target_accept: float = 0.8,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Fit:
    """Sample the posterior of a copula model.

    Parameters
    ----------
    data : DataFrame, array or path
        One observation per row. A path names a CSV file with a header.
    copula : str
        ``"vine"``, or for two columns one family, such as ``"gumbel"`` or ``"clayton180"``.
    margins : {"ranks", "plugin", "uniform"}
        ``"ranks"`` treats the margins as unknown and includes their uncertainty. ``"plugin"``
        takes pseudo-observations as exact, which is faster and overconfident. ``"uniform"`` says
        that the data are on the copula scale.
    columns : sequence, optional
        The columns to use; by default all.
    families : str or sequence of str, optional
        The candidates for each edge of a vine. By default, all families in all rotations.
    structure : VineStructure or vine matrix, optional
        By default, maximum spanning trees on Kendall's tau.
    priors : dict, optional
        ``"independence"``: an edge's prior probability of independence, or one per tree.
        ``"families"``: a dict of relative weights for the other candidates.
        ``"tau"``, ``"nu"``: a scalar PyMC ``.dist()``.
    draws, tune, chains : int
        Kept draws and tuning steps per chain, and the number of chains.
    cores : int, optional
        Chains to run at once; by default as many as there are processors.
    target_accept : float
        NUTS's target acceptance rate. Raise it if there are divergences.
    random_seed : int or Generator, optional
        The same seed gives the same draws on the same machine and versions.
    progressbar : bool

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    ConvergenceWarning
        If R-hat, the effective sample size or divergences show a problem.
    """
    run = sampling.Run(draws, tune, chains, cores, target_accept, progressbar)
    rng = _generator(random_seed)
    table = read_table(data, columns)
    treated = Margins(margins, table.to_numpy())
    check_copula_data(table)
    if margins == "uniform":
        check_uniform(table)
    names = [str(label) for label in table.columns]
    specification = _specify(copula, names, treated, families, structure, priors)

    model = sampling.build_model(specification, treated, names)
    groups = sampling.sample(specification, treated, model, run, rng)
    groups["observed_data"] = xr.Dataset(
        {
            "data": (("row", "variable"), treated.values),
            "u": (("row", "variable"), treated.to_uniform()),
        },
        {"row": np.arange(len(table)), "variable": names},
    )
    result = Fit(compat.inference_data(groups), specification, margins, list(table.columns), model)
    for problem in result.convergence.problems:
        warnings.warn(f"This fit has not converged. {problem}", ConvergenceWarning, stacklevel=2)
    return result


def _generator(random_seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            f"the seed must be a whole number, 0 or more, not {random_seed!r}"
        ) from None


def _specify(
    copula: str, names: list[str], margins: Margins, families: Any, structure: Any, priors: Any
) -> Specification:
    if copula == "vine":
        return VineModel.choose(names, margins, families, structure, priors)
    try:
        family = registry.label(registry.encode(copula))
    except InputError as error:
        raise InputError(f'copula must be "vine" or a family; {error}') from None
    if families is not None or structure is not None:
        raise InputError(f'families and structure are options of copula="vine", not of {copula!r}')
    if len(names) != 2:
        raise InputError(
            f"copula={copula!r} takes 2 columns, not {len(names)}; for a vine of such pairs, "
            f"pass families=[{copula!r}]"
        )
    return VineModel.choose(names, margins, family, None, priors)
