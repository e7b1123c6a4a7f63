"""A table of checks at a glance."""

import pandas as pd
from matplotlib.axes import Axes

from bayescop.checks.verdicts import FITS
from bayescop.reporting.findings import MUTED, NEGATIVE, new_axes, short


def scores_size(checks: pd.DataFrame) -> tuple[float, float]:
    return 9, 1 + 0.22 * len(checks.index.unique("statistic"))


def plot_scores(checks: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw a row per statistic and a dot per pair, and name the worst misfit of each row."""
    ax, ordered = ax or new_axes(scores_size(checks)), checks.groupby(level=0, sort=False)
    for row, (_, own) in enumerate(ordered):
        wrong = own[own["verdict"] != FITS].droplevel(0)["score"]
        ax.scatter(own["score"], [row] * len(own), 14, MUTED, alpha=0.7, linewidths=0)
        ax.scatter(wrong, [row] * len(wrong), 26, NEGATIVE, linewidths=0)
        if len(wrong):
            worst = wrong.abs().argmax()
            side = 1 if wrong.iloc[worst] > 0 else -1
            ax.annotate(
                short(wrong.index[worst], 26),
                (wrong.iloc[worst], row),
                (6 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size=7.5,
                color=NEGATIVE,
                parse_math=False,
            )
    reach = max(4, 1.5 * checks["score"].abs().max())
    ax.axvspan(-2, 2, color=MUTED, alpha=0.15, linewidth=0)
    ax.set_yticks(range(len(ordered)), [short(name, 44) for name, _ in ordered], parse_math=False)
    ax.set(xlim=(-reach, reach), ylim=(len(ordered) - 0.4, -0.6))
    ax.set_xlabel("the data's standard score among the replicates")
    return ax
