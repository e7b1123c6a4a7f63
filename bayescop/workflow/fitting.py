"""One call from a table of data to a posterior."""

import json
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pytensor

from bayescop import compat
from bayescop.errors import ConvergenceWarning, DataWarning, InputError
from bayescop.interrupts import watching
from bayescop.margins.empirical import KINDS, MODELLED, PARAMETRIC, TIME, Margins
from bayescop.mcmc.run import Run
from bayescop.models import choice
from bayescop.models.base import sampling
from bayescop.models.base.inputs import read_filtered, read_inputs
from bayescop.models.time_options import TimeOptions
from bayescop.models.vine.selection import selected
from bayescop.models.with_margins.parametric_options import JointOptions
from bayescop.numerics.vines.structure import VineStructure
from bayescop.reading.table import check_complete
from bayescop.results import schema
from bayescop.results.fit import Fit
from bayescop.results.labels import Labels

_FIRST_DRAWS = 1000
_CALLER = 4
"""The stack level of the code that calls `fit`, beyond its two decorators."""


@contextmanager
def _in_double_precision() -> Iterator[None]:
    with pytensor.config.change_flags(floatX="float64"):
        yield


@watching()
@_in_double_precision()
def fit(
    data: Any,
    copula: str = "vine",
    margins: str | Mapping[Any, str] | Sequence[str] = "ranks",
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
) -> Fit:
    """Sample the posterior of a copula model.

    Parameters
    ----------
    data : DataFrame, array or path
        One observation per row, from pandas, polars, pyarrow, xarray or NumPy. Cells may be
        missing. A path is read by `read_table`.
    copula : str
        ``"vine"``; ``"hac"``, a hierarchical Archimedean copula; one family, such as ``"gumbel"``,
        ``"clayton180"`` or ``"studentt"``; or for one column, the process ``"convolution_ar"`` or
        a ``"markov"`` chain. The structured copulas are ``"panic"``, ``"pbc"``, ``"factor"``,
        ``"additive_factor"``, ``"grouped_t"``, ``"bernstein"``, ``"tree"``, ``"tree_average"``,
        ``"tree_mixture"``, ``"sparse_gaussian"``, ``"gaussian_process"`` and ``"network"``.
        ``"marshall_olkin"`` fits lifetimes, and ``"defaults"`` counts of defaults. The manual's
        catalogue names the shock models and the constructions, such as ``"levy_frailty"``.
    margins : str, dict, list or family
        ``"ranks"`` treats the margins as unknown and includes their uncertainty. ``"plugin"``
        takes pseudo-observations as exact, which is faster and overconfident. ``"uniform"`` says
        that the data are on the copula scale. ``"shared"`` is ``"plugin"`` with one margin for all
        columns, which keeps the ties of a shock model. Families, such as
        ``{"loss": "lomax", "visits": "negative_binomial"}``, are fitted with the copula. So are
        ``"garch"`` for returns, and ``"mem"`` or the fractional ``"fimem"`` for positive series.
    columns : sequence, optional
        By default those that `margins` names, or all but dates, text and row labels.
    families : str or sequence of str, optional
        The candidates for each edge of a vine, or for a whole HAC: by default, the common
        families in all rotations. For a process, the one copula of level and innovation: by
        default Gaussian. For a panic copula, the calm and then the panic family. For a
        construction, those of its parts. For defaults, the frailty.
    structure : str, VineStructure or vine matrix, optional
        ``"joint"`` samples a vine's trees from their exact posterior. ``"search"`` averages over
        the vines that searches find on bootstrap resamples, with exact draws given each. The
        default is the first for up to 6 columns, and the second beyond or if the first does not
        mix. ``"sequential"`` is an overconfident approximation. A structure, or the name of a
        method or a weight of `select_structure`, holds the trees fixed. Where a model needs one
        structure, as with parametric margins, the default is ``"evidence"``.
    start : str, VineStructure or vine matrix, optional
        Where the joint sampler starts. By default each chain has its own method of selection.
    method : {"mcmc", "laplace", "pairwise"}, optional
        ``"laplace"`` approximates a vine's posterior edge by edge, on one structure, quickly.
        It turns ``margins="ranks"`` into ``"plugin"``, as a panic copula does. ``"pairwise"`` fits
        a panic copula by the product of its pairs' densities, and widens the draws to make up for
        it.
    tree : nested tuples or "estimate", optional
        A HAC's tree, by column name or position. By default it is sampled. ``"estimate"`` searches
        for the best tree and holds it fixed, which converges faster in a large table.
    groups : str or array, optional
        A column, or a label per row. An Archimedean copula's taus then vary by group, partly
        pooled, and each group has its own margins.
    graph : list of pairs of columns, optional
        The edges of a PBC or a tree, by default selected; a network's (parent, child) arrows.
    blocks : list or dict, optional
        A label for each column: the groups of a grouped t copula, or the sectors of a panic or
        of a hierarchical shock or extreme-value copula.
    factors, components, degree : int, optional
        A factor copula's 1 or 2 factors; a mixture's trees, by default 2; a Bernstein grid's side.
    locations : array, dict or DataFrame, optional
        Each column's coordinates, for a Gaussian copula process.
    kernel : {"matern32", "exponential", "squared_exponential"}, optional
        For that process. An extendible extreme-value copula's is ``"log"`` or ``"linear"``.
    subordinator : {"compound_poisson", "gamma", "inverse_gaussian", "stable"}, optional
        Of a Lévy-frailty copula, alone or as a part.
    shocks : list of tuples of columns, optional
        The sets of lifetimes that can end together.
    baseline : {"exponential", "weibull", "generalized_exponential"}, optional
        Of those lifetimes; see `MarshallOlkin`.
    shapes, breaks : sequence, optional
        A Liouville copula's whole shapes; where the parts of an ordinal sum or a gluing meet.
    bins : int, optional
        Fit a copula with a singular part to so many equally likely bins of each column.
    covariates : list, dict or DataFrame, optional
        For parametric margins, like the next six options. The columns on which every margin is
        regressed, a list of them by outcome, or a table of them. Text becomes indicators.
    dependence : list, optional
        The columns on which the tau of one family is regressed.
    exposure : str or dict, optional
        The column to which the mean of counts is proportional. For defaults, that of the obligors.
    censored : dict, optional
        By outcome, a column of flags: 1 where the truth is at least the value, -1 where it is at
        most the value, and else 0. Marshall-Olkin lifetimes take 1 and 0.
    clusters, within : str, optional
        For a table in long form: the column whose equal labels mark dependent records, and the
        column that gives each one's occasion. Clusters may differ in size.
    correlation : {"exchangeable", "ar1", "unstructured"}, optional
        For a Gaussian or t copula. With clusters it holds between occasions, and is exchangeable
        by default; several outcomes then get a Kronecker product. A panic copula's is
        ``"exchangeable"``, ``"unstructured"`` or, the default beyond 6 columns, ``"factor"``.
    arma, order : tuple of two int, optional
        The lags of a GARCH margin's mean, by default (0, 0); and the lags of alpha and of beta in a
        GARCH or a MEM, by default (1, 1).
    spillover : bool, optional
        Whether each of those margins also responds to the other series.
    stages : {1, 2}, optional
        Whether they are fitted with the copula or before it. The default is 1 for up to 10 columns,
        unless the copula has dynamics, a sampled vine structure or Laplace's method.
    dynamics : {"change_points", "regimes", "ar1"}, optional
        How the copula changes along the rows. Change points turn ``"ranks"`` into ``"plugin"``.
    regimes : int, optional
        Their number; by default 2.
    phi : {"logistic", "constant", "one"}, optional
        A process's persistence. The default is 1 / (1 + lam exp(-mu y)).
    innovation : str, optional
        For a process, "normal" or "studentt". For GARCH margins, "studentt", "normal" or "skewt".
        For a MEM, "gamma", "weibull" or "exponential". The first of each is the default.
    martingale : bool, optional
        Whether a process's innovations get a random sign.
    y0 : float, optional
        The value before the series. By default its first value is the start, and is not modelled.
    resolution : int, optional
        Of a process's grid; see `ConvolutionAR`.
    priors : dict, optional
        ``"independence"``: an edge's prior probability of independence, or one per tree.
        ``"families"``: a dict of relative weights for the other candidates.
        ``"truncation"``: weights for a sampled vine's number of trees.
        ``"tau"``, ``"nu"`` and other parameters: a scalar PyMC ``.dist()``.
        ``"nodes"``: weights for a HAC's number of nodes. ``"eta"``: the shape of an LKJ prior.
        A label of `Fit.coefficients`, such as ``"loss: alpha"``: a scalar ``.dist()``.
    draws : int, optional
        Kept draws per chain. By default there are 1000, and more if the fit has not converged by
        then: up to 4000, or 8000 for a vine whose trees are sampled.
    tune, chains : int
        Tuning steps per chain, and the number of chains. `tune` is 500 by default; 250 for a
        process; and for a vine 300 if it is joint, 400 after a search, and 100 if it is sequential.
    cores : int, optional
        Chains to run at once; by default as many as there are processors.
    target_accept : float, optional
        NUTS's target acceptance rate: 0.8; 0.85 for a process or parametric margins; 0.9 with
        groups, dynamics, or GARCH or MEM margins, and 0.95 for those alone; and 0.99 with a GEV or
        generalised Pareto margin. Raise it if there are divergences.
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
        If R-hat, the effective sample size or divergences show a problem, or if the searches for a
        vine's structure disagree.
    DataWarning
        For each of `Fit.notes`.

    Notes
    -----
    If sampling is interrupted after tuning, the fit has the draws so far, and says so.
    """
    first = _FIRST_DRAWS if draws is None else draws
    run = Run(first, tune, chains, cores, target_accept, progressbar, may_extend=draws is None)
    rng = _generator(random_seed)
    options = {"families": families, "structure": structure, "tree": tree, "groups": groups}
    options |= {"phi": phi, "martingale": martingale, "y0": y0}
    options |= {"graph": graph, "blocks": blocks, "factors": factors, "components": components}
    options |= {"degree": degree, "locations": locations, "kernel": kernel}
    options |= {"subordinator": subordinator, "shocks": shocks, "baseline": baseline}
    options |= {"shapes": shapes, "breaks": breaks, "bins": bins}
    if isinstance(copula, str) and copula in choice.TABLES:
        options |= {"censored": censored, "exposure": exposure}
        censored = exposure = None
    if copula == "panic":
        options["correlation"], correlation = correlation, None
    if method == "pairwise" and margins not in KINDS:
        raise InputError('method="pairwise" needs margins="plugin" or "uniform"')
    time = TimeOptions(margins, innovation, arma, order, spillover, stages, dynamics, regimes)
    options |= {} if time.filtered else {"innovation": innovation}
    options = choice.check_options(
        copula, options | {"resolution": resolution, "start": start, "method": method}
    )
    margins = choice.settled_margins(copula, margins, options)
    joint = JointOptions(
        margins, covariates, dependence, exposure, censored, clusters, within, correlation
    )
    time.check(copula, groups)
    times = None
    if plain := time.filtered or (isinstance(margins, str) and margins in KINDS):
        for name in (name for name, value in list(vars(joint).items())[1:] if value is not None):
            if copula in choice.TABLES:
                raise InputError(f"{name} is not an option of copula={copula!r}")
            raise InputError(f'{name} needs parametric margins, such as margins="normal"')
    if copula in choice.TABLES:
        table, specification, notes = choice.TABLES[copula](data, columns, **options)
        specification, treated = (
            specification.with_priors(priors),
            Margins(MODELLED, table.to_numpy()),
        )
        labels, names = list(table.columns), [str(label) for label in table.columns]
    elif plain:
        if margins == "ranks" and (method == "laplace" or dynamics == "change_points"):
            margins = "plugin"
        table, treated, notes, times = (
            read_filtered(data, columns, str(margins))
            if time.filtered
            else read_inputs(data, columns, margins, groups, copula, dynamics is not None)
        )
        if method in ("laplace", "pairwise"):
            check_complete(table, f'method="{method}" needs every value')
        labels, names = list(table.columns), [str(label) for label in table.columns]
        specification = time.specify(copula, names, treated, rng, priors, **options)
    else:
        if groups is not None or dynamics is not None or copula in choice.ONE_SERIES:
            raise InputError("parametric margins are not for groups, dynamics or a process")
        labels, design, regressions, notes = joint.read(data, columns)
        table = design.records
        names, treated = (
            design.layout.variables,
            Margins(PARAMETRIC, design.rows.values, None, design),
        )
        specification = joint.specify(copula, design, regressions, rng, priors, **options)

    notes += specification.cautions(treated)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=_CALLER)
    model = cache(lambda: sampling.build_model(specification, treated, names))
    specification, datasets = sampling.sample(specification, treated, model, run, rng)
    observed = treated.to_dataset(names).assign_attrs(notes=json.dumps(notes))
    if times is not None:
        observed.coords[TIME] = "row", times.to_numpy(), {"column": times.name}
    own_labels = Labels.of(table, data)
    datasets["observed_data"] = own_labels.added_to(observed)
    idata = compat.inference_data(schema.completed(datasets, specification, treated.kind))
    result = Fit(idata, specification, treated.kind, labels, own_labels)
    for problem in result.convergence.problems:
        warnings.warn(
            f"This fit has not converged. {problem}", ConvergenceWarning, stacklevel=_CALLER
        )
    for remark in result.convergence.remarks:
        warnings.warn(remark, ConvergenceWarning, stacklevel=_CALLER)
    return result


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
    """
    return selected(read_inputs(data, None, margins).margins, families, method, weight)


def _generator(random_seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            f"the seed must be a whole number, 0 or more, not {random_seed!r}"
        ) from None
