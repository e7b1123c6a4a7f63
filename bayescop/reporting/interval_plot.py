"""Posterior means with their intervals, one row each."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescop.reporting.findings import MUTED, NEGATIVE, POSITIVE


def plot_tau_intervals(summary: pd.DataFrame, labels: list[str], ax: Axes) -> None:
    """Draw the `tau`, `tau_lower` and `tau_upper` columns, from the top down."""
    rows = np.arange(len(summary))
    colours = np.select(
        [summary["tau_lower"] > 0, summary["tau_upper"] < 0], [POSITIVE, NEGATIVE], MUTED
    )
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.hlines(rows, summary["tau_lower"], summary["tau_upper"], colours.tolist(), linewidth=2.5)
    ax.scatter(summary["tau"], rows, 22, colours, edgecolors="white", zorder=3)
    ax.set_yticks(rows, labels)
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Kendall's tau")
    ax.grid(axis="x", color="#e4e7eb")
    ax.set_axisbelow(True)
