"""The report's sections on parametric margins, and the copula's findings beneath them."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit, ndtri
from scipy.stats import beta

from bayescop.boxes.intervals import array_between
from bayescop.inference.joint_model import JointModel, rows_of
from bayescop.inference.margins import Margins
from bayescop.inference.specification import flat, some_draws
from bayescop.reporting.findings import INK, INTERVAL, MUTED, Findings, Section, short
from bayescop.special.normal import scores_of_logits

_MOST_PANELS = 12
_MOST_ROWS = 2000


def _central_cells(findings: Findings, rows: np.ndarray) -> tuple:
    """Return the draw whose margins are nearest the mean, and the ends of the cells under it."""
    model, values = findings.specification, flat(findings.posterior["margin"])
    assert isinstance(model, JointModel)
    distances = np.square((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)).sum(1)
    draw = some_draws(findings.posterior, distances.argmin(keepdims=True))
    return draw, *model.cells(draw, rows_of(findings.margins).take(rows))[1:]


def of_the_copula(findings: Findings) -> Findings:
    """Return the findings for the copula alone, whose data are the margins' probabilities."""
    model, rng = findings.specification, np.random.default_rng(0)
    assert isinstance(model, JointModel)
    rows = np.sort(rng.permutation(len(findings.margins.values))[:_MOST_ROWS])
    own = rows_of(findings.margins).take(rows)
    copula = model.copula.at(own.terms)
    draw, lower, upper = _central_cells(findings, rows)
    (logits,) = copula.sample_within(draw, lower, upper, rng)
    u = np.where(np.isnan(own.values), np.nan, expit(np.clip(logits, -30, 30)))
    return Findings(copula, Margins("uniform", u), findings.groups)


def margin_sections(findings: Findings) -> list[Section]:
    model, values = findings.specification, findings.margins.values
    assert isinstance(model, JointModel)
    regressions, rng = model.margins.regressions, np.random.default_rng(0)
    _, lower, upper = _central_cells(findings, np.arange(len(values)))
    scores = scores_of_logits(array_between(lower[0], upper[0], rng.logistic(size=values.shape)))
    by_outcome = np.split(np.where(np.isnan(values), np.nan, scores), len(regressions), axis=1)
    shown = regressions[:_MOST_PANELS]
    across = min(len(shown), 3)
    down = -(-len(shown) // across)
    figure = Figure(figsize=(9, 3 * down))
    for k, (regression, own) in enumerate(zip(shown, by_outcome, strict=False)):
        own, ax = np.sort(own[~np.isnan(own)]), figure.add_subplot(down, max(across, 2), k + 1)
        ranks = np.arange(1, own.size + 1)
        expected, *band = (ndtri(beta.ppf(p, ranks, ranks[::-1])) for p in (0.5, 0.025, 0.975))
        ax.fill_between(expected, *band, color=MUTED, alpha=0.35, linewidth=0, rasterized=True)
        ax.scatter(expected, own, s=6, c=INK, linewidths=0, rasterized=True)
        title = f"{short(regression.outcome, 20)}: {regression.family}"
        ax.set(title=title, xlabel="expected score", ylabel="" if k % across else "observed score")
    table = (
        f"Posterior means and {INTERVAL:.0%} intervals. A tilde marks a slope, on the scale of the "
        "family's link. An intercept holds where all covariates are 0."
    )
    plots = (
        "Each value's normal score under its fitted margin, against what is expected. A discrete "
        "or censored value is placed at random within its interval. If the margin fits, most "
        "points lie in the pointwise 95% band."
    ) + f" These are the first {len(shown)} outcomes." * (len(shown) < len(regressions))
    families = [f"{own.outcome}: {own.family}" for own in regressions]
    return [
        Section("Margins", table, families, table=model.coefficients(findings.posterior, INTERVAL)),
        Section("Fit of the margins", plots, figure=figure),
    ]
