"""One call from a table of data to a posterior."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from bayescop import progress
from bayescop.arithmetic import ieee
from bayescop.errors import ConvergenceWarning, DataWarning, InputError, warn
from bayescop.garbage import collected_rarely
from bayescop.interrupts import watching
from bayescop.mcmc.run import Run
from bayescop.models.base import sampling
from bayescop.models.base.inputs import Reading, read_empirical
from bayescop.models.base.model import Columns, Model, Priors
from bayescop.models.base.specification import Specification
from bayescop.models.vine.selection import selected
from bayescop.models.with_margins.base import MarginModel
from bayescop.numerics.vines.structure import VineStructure
from bayescop.results.fit import Fit, new_fit
from bayescop.results.labels import Labels
from bayescop.workflow.keywords import every_keyword, from_keywords

_FIRST_DRAWS = 1000


@contextmanager
def _in_double_precision() -> Iterator[None]:
    with pytensor.config.change_flags(floatX="float64"):
        yield


@watching()
@collected_rarely()
@_in_double_precision()
@ieee()
def fit(
    data: Any,
    copula: str | Model = "vine",
    margins: str | MarginModel | Mapping[Any, str] | Sequence[str] = "ranks",
    *,
    columns: Sequence[Hashable] | None = None,
    families: str | Sequence[str] | None = None,
    structure: Any = None,
    start: Any = None,
    method: str | None = None,
    tree: Any = None,
    groups: Any = None,
    graph: Any = None,
    blocks: Any = None,
    factors: int | None = None,
    components: int | None = None,
    degree: int | None = None,
    locations: Any = None,
    kernel: str | None = None,
    subordinator: str | None = None,
    shocks: Any = None,
    baseline: str | None = None,
    shapes: Sequence[int] | None = None,
    breaks: Any = None,
    bins: int | None = None,
    pareto_tails: Any = None,
    weights: Any = None,
    covariates: Any = None,
    dependence: Any = None,
    exposure: Any = None,
    censored: Any = None,
    clusters: Hashable | None = None,
    within: Hashable | None = None,
    correlation: str | None = None,
    arma: tuple[int, int] | None = None,
    order: tuple[int, int] | None = None,
    spillover: bool | None = None,
    stages: int | None = None,
    dynamics: str | None = None,
    regimes: int | None = None,
    phi: str | None = None,
    innovation: str | None = None,
    martingale: bool | None = None,
    y0: float | None = None,
    resolution: int | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 2,
    cores: int | None = None,
    target_accept: float | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    nuts_sampler: str | None = None,
) -> Fit:
    """Sample the posterior of a copula model.

    Parameters
    ----------
    data : DataFrame, array or path
        One observation per row, from pandas, polars, pyarrow, xarray or NumPy. Cells may be
        missing. A path is read by `read_table`.
    copula : str or Model
        An object of `bc.models`, or its name: ``"vine"``; ``"hac"``, a hierarchical Archimedean
        copula; one family, such as ``"gumbel"``, ``"clayton180"`` or ``"studentt"``; for one
        column ``"convolution_ar"`` or ``"markov"``; or any other in ``bc.models.MODELS``.
    margins : str, MarginModel, dict or list
        An object of `bc.models`, or its name. ``"ranks"`` treats the margins as unknown and
        includes their uncertainty. ``"plugin"`` takes pseudo-observations as exact, which is faster
        and overconfident. ``"uniform"`` says that the data are on the copula scale. ``"shared"`` is
        ``"plugin"`` with one margin for all columns. Families, such as ``{"loss": "lomax",
        "visits": "negative_binomial"}``, are fitted with the copula. So are ``"garch"`` for
        returns, and ``"mem"`` or the fractional ``"fimem"`` for positive series.
    columns : sequence, optional
        By default those that `margins` names, or all but dates, text and row labels.
    families, structure, start, method, tree, groups, graph, blocks, factors, components, degree
        Options of a model that is given by name, like those that follow. Its class in `bc.models`
        describes them: ``fit(data, "hac", tree=tree)`` is ``fit(data, bc.models.HAC(tree=tree))``.
    locations, kernel, subordinator, shocks, baseline, shapes, breaks, bins, dependence, correlation
        More options of a model.
    phi, martingale, y0, resolution
        Options of `bc.models.ConvolutionAR`.
    pareto_tails : float, pair of floats or dict, optional
        Lets predictions reach beyond the observed values; see `bc.models.RankMargins`.
    weights : str or array, optional
        A column, or a positive number per row, such as a survey's weights or decaying ones. A row
        counts as that many rows, so the posterior is as narrow as from their sum.
    covariates, clusters, within, arma, order, spillover, stages
        Options of `bc.models.ParametricMargins`, and of GARCH or MEM margins.
    exposure, censored, innovation
        Options of the model if it has them, and else of the margins.
    dynamics : {"change_points", "regimes", "ar1"}, optional
        Wraps the model in `bc.models.ChangePoints`, `Regimes` or `LatentTau`.
    regimes : int, optional
        Their number; by default 2.
    priors : dict, optional
        By the keys that the model's class and the report name: for a parameter such as ``"tau"``
        or ``"loss: alpha"``, a scalar PyMC ``.dist()``; for ``"families"``, a dict of weights.
    draws : int, optional
        Kept draws per chain. By default there are 1000, and more if the fit has not converged by
        then: up to 4000, or 8000 for a convolution AR or a vine whose trees are sampled.
    tune, chains : int
        Tuning steps per chain, and the number of chains. `tune` is 500 by default; 20 for a
        convolution AR; and for a vine 300 if it is joint, 400 after a search, and 100 if it is
        sequential.
    cores : int, optional
        Chains to run at once; by default as many as there are processors, or one for a model so
        small that threads would not help.
    target_accept : float, optional
        The target acceptance rate: 0.8; 0.85 with parametric margins; 0.9
        with groups, dynamics, or GARCH or MEM margins, and 0.95 for those alone or for a sparse
        Gaussian copula; and 0.99 with a GEV or generalised Pareto margin. Raise it if there are
        divergences.
    random_seed : int or Generator, optional
        The same seed gives the same draws on the same machine and versions.
    progressbar : bool
    nuts_sampler : {"pymc", "nutpie", "numpyro"}, optional
        Samples ``Fit.model`` itself with this library's NUTS; only PyMC's also makes the jumps
        between families or trees. By default the fastest sampler of the same posterior is used.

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
        If R-hat, the effective sample size or divergences show a problem, or if the searches for a
        vine's structure disagree.
    DataWarning
        For each of `Fit.notes`.

    Notes
    -----
    If sampling is interrupted after tuning, the fit has the draws so far, and says so.

    Examples
    --------
    >>> fit = bc.fit(bc.example_data("gentoo"), random_seed=1)
    >>> fit.summary()
    >>> bc.fit(claims, "gumbel", margins={"loss": "lomax", "alae": "lomax"}).coefficients()
    """
    arguments = dict(locals())
    keywords = {name: arguments.get(name) for name in every_keyword()}
    first = _FIRST_DRAWS if draws is None else draws
    run = Run(first, tune, chains, cores, target_accept, progressbar, draws is None, nuts_sampler)
    rng = _generator(random_seed)
    with progress.showing(progressbar):
        reading, specification = _specified(data, copula, margins, keywords, columns, priors, rng)
        specification = specification.as_modelled() if nuts_sampler else specification
        model = cache(lambda: sampling.build_model(specification, reading.margins, reading.names))
        sampled, datasets = sampling.sample(specification, reading.margins, model, run, rng)
        result = new_fit(sampled, datasets, reading, Labels.of(reading.table, data))
    for problem in result.convergence.problems:
        warn(f"This fit has not converged. {problem}", ConvergenceWarning)
    for remark in result.convergence.remarks:
        warn(remark, ConvergenceWarning)
    return result


@_in_double_precision()
def build(
    data: Any,
    model: str | Model = "vine",
    margins: str | MarginModel | Mapping[Any, str] | Sequence[str] = "ranks",
    *,
    columns: Sequence[Hashable] | None = None,
    priors: Mapping[str, Any] | None = None,
    random_seed: int | np.random.Generator | None = None,
    **options: Any,
) -> pm.Model:
    """Return the PyMC model that `fit` would give as ``Fit.model``, without sampling it.

    What a model selects on the data, such as a vine's fixed structure, is selected here too.

    Parameters
    ----------
    data, model, margins, columns, priors, random_seed
        As in `fit`, where `model` is called `copula`.
    **options
        Those of a model or of margins that are given by name.

    Examples
    --------
    >>> with bc.build(data, bc.models.Family("gumbel"), "plugin"):
    ...     prior = pm.sample_prior_predictive(10)
    """
    rng = _generator(random_seed)
    reading, specification = _specified(data, model, margins, options, columns, priors, rng)
    return sampling.build_model(specification, reading.margins, reading.names)


def _specified(
    data: Any,
    copula: Any,
    margins: Any,
    keywords: Mapping[str, Any],
    columns: Columns,
    priors: Priors,
    rng: np.random.Generator,
) -> tuple[Reading, Specification]:
    """Read the data, settle the model on them, and give the notes as warnings."""
    model, treatment = from_keywords(copula, margins, keywords)
    reading, specification = treatment.specify(model, data, columns, priors, rng)
    reading.notes.extend(specification.cautions(reading.margins))
    for note in reading.notes:
        warn(note, DataWarning)
    return reading, specification


def select_structure(
    data: Any,
    method: str = "top_down",
    weight: str = "tau",
    *,
    margins: str = "ranks",
    families: str | Sequence[str] | None = None,
) -> VineStructure:
    """Choose one vine structure for a table.

    Parameters
    ----------
    data : DataFrame, array or path
    method : {"top_down", "cvine", "dvine", "bottom_up", "evidence"}
        The first three go tree by tree, and take the heaviest spanning tree, star or path.
        ``"bottom_up"`` starts at the last tree and takes the weakest partial correlations.
        ``"evidence"`` is the best of four searches on the evidence of whole vines, and takes no
        weight. It is slower than the others, and finds better vines.
    weight : {"tau", "rho", "aic", "nu", "gof", "bayes"}
        The size of Kendall's tau or Spearman's rho; the best family's AIC; few degrees of freedom;
        the p-value of a goodness-of-fit test; or the posterior probability with the best family.
    margins, families
        As in `fit`. Ranks are taken as pseudo-observations.

    References
    ----------
    Czado, Brechmann and Gruber (2013), *Selection of Vine Copulas*, section 2.5.

    Examples
    --------
    >>> bc.fit(data, structure=bc.select_structure(data, "cvine"))
    """
    return selected(read_empirical(data, margins).margins, families, method, weight)


def _generator(random_seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            f"the seed must be a whole number, 0 or more, not {random_seed!r}"
        ) from None
