"""Bands of simulated paths around a series."""

import numpy as np
from matplotlib.axes import Axes

from bayescop.reporting.findings import INK, POSITIVE, short


def plot_fan(rows: np.ndarray, paths: np.ndarray, name: str, ax: Axes) -> None:
    for prob, alpha in ((0.95, 0.15), (0.8, 0.3), (0.5, 0.45)):
        ends = np.quantile(paths, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        ax.fill_between(rows, *ends, color=POSITIVE, alpha=alpha, linewidth=0, label=f"{prob:.0%}")
    ax.plot(rows, np.median(paths, axis=0), color=POSITIVE, linewidth=1.2)
    ax.set_xlabel("row")
    ax.set_ylabel(short(name), parse_math=False)
    ax.margins(x=0)
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def plot_forecast(history: np.ndarray, paths: np.ndarray, name: str, ax: Axes) -> None:
    past = np.arange(len(history))[-max(4 * paths.shape[1], 50) :]
    ax.plot(past, history[past], color=INK, linewidth=1)
    joined = np.column_stack([np.full(len(paths), history[-1]), paths])
    plot_fan(past[-1] + np.arange(joined.shape[1]), joined, name, ax)
