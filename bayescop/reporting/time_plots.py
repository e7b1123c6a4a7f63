"""Plots along the rows of a series."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from bayescop.reporting.fan_chart import plot_fan
from bayescop.reporting.findings import INK, MUTED, NEGATIVE, POSITIVE, short

_COLOURS = POSITIVE, NEGATIVE, "#27884b", "#7b4fa3", "#c99a1e", INK


def label_time(times: pd.Index, ax: Axes) -> None:
    ax.set_xlabel(short(str(times.name)), parse_math=False)
    ax.margins(x=0)
    if isinstance(times, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def chosen_path(paths: Iterable[np.ndarray], pair: int | None) -> np.ndarray:
    """Return the paths of one pair, or the mean over all."""
    if pair is not None:
        return next(islice(paths, pair, None))
    total, count = np.zeros(()), 0
    for path in paths:
        total, count = total + path, count + 1
    return total / count


def plot_tau_path(
    times: pd.Index, paths: np.ndarray, names: list[str], pair: Sequence[Hashable] | None, ax: Axes
) -> None:
    pair = names if len(names) == 2 else pair
    title = f"tau of {pair[0]} and {pair[1]}" if pair is not None else "mean tau of all pairs"
    plot_fan(times.to_numpy(), paths, title, ax)
    label_time(times, ax)


def plot_backtest(forecasts: pd.DataFrame, level: float, ax: Axes) -> None:
    """Draw the losses under each model's value at risk, and mark those that passed any."""
    shown = forecasts[forecasts["level"] == level]
    for k, (name, own) in enumerate(shown.groupby("model", sort=False)):
        if not k:
            ax.vlines(own.index, 0, own["loss"], MUTED, linewidth=0.7)
        label = f"{short(str(name))}: {own['exceeded'].sum()}"
        ax.plot(own.index, own["VaR"], color=_COLOURS[k % len(_COLOURS)], linewidth=1, label=label)
    passed = shown[shown["exceeded"]]
    ax.scatter(passed.index, passed["loss"], 14, INK, zorder=3)
    title = f"exceedances of the {100 * level:g}% VaR; {(1 - level) * len(own):.1f} expected"
    ax.legend(title=title, frameon=False, ncols=4, loc="upper left", alignment="left")
    ax.set_ylabel("loss")
    ax.set_ylim(top=ax.get_ylim()[1] + 0.15 * np.ptp(ax.get_ylim()))
    label_time(forecasts.index, ax)
