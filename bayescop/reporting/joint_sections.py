"""The report's sections on parametric margins."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri
from scipy.stats import beta

from bayescop.margins.empirical import rows_of
from bayescop.mcmc.draws import central_draw
from bayescop.models.with_margins.joint import JointModel
from bayescop.numerics.boxes.intervals import array_between
from bayescop.numerics.special.normal import scores_of_logits
from bayescop.reporting.findings import INK, INTERVAL, MUTED, Findings, Section, short

_MOST_PANELS = 12


def margin_sections(model: JointModel, findings: Findings) -> list[Section]:
    values = findings.margins.values
    regressions, rng = model.margins.regressions, np.random.default_rng(0)
    _, lower, upper = model.cells(central_draw(findings.posterior), rows_of(findings.margins))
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
    ) + (f" These are the first {len(shown)} outcomes." if len(shown) < len(regressions) else "")
    families = [f"{own.outcome}: {own.family}" for own in regressions]
    return [
        Section("Margins", table, families, table=model.coefficients(findings.posterior, INTERVAL)),
        Section("Fit of the margins", plots, figure=figure),
    ]
