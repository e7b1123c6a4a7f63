"""Every pair's Kendall's tau, with its interval."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from bayescop.reporting.findings import INK, NEGATIVE, POSITIVE, new_axes, short

_MOST_WRITTEN = 10
_COLOURS = LinearSegmentedColormap.from_list("tau", [NEGATIVE, "white", POSITIVE])


def matrix_size(d: int) -> tuple[float, float]:
    side = min(2.6 + 0.55 * d, 9.0)
    return side + 1, side


def plot_tau_matrix(taus: np.ndarray, names: Sequence[str], prob: float, ax: Axes | None) -> Axes:
    """`taus` is by draw and pair. Without room for numbers, the two triangles are the two ends."""
    d, pairs = len(names), np.triu_indices(len(names), 1)
    ax, matrix, mean = ax or new_axes(matrix_size(d)), np.full((d, d), np.nan), taus.mean(axis=0)
    lower, upper = np.quantile(taus, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    written, reach = d <= _MOST_WRITTEN, max(abs(lower).max(), abs(upper).max(), 0.05)
    matrix.T[pairs], matrix[pairs] = (mean, np.nan) if written else (lower, upper)
    image = ax.imshow(matrix, _COLOURS, vmin=-reach, vmax=reach, interpolation="nearest")
    if written:
        for column, row, *own in zip(*pairs, mean, lower, upper, strict=True):
            text = "{:z.2f}\n{:z.2f} to {:z.2f}".format(*own)
            colour = "white" if abs(own[0]) > 0.65 * reach else INK
            size = min(10, 4 + 26 / d)
            ax.text(int(column), int(row), text, ha="center", va="center", size=size, color=colour)
    shown, size = [short(name, 16) for name in names], float(np.clip(400 / d, 3, 9))
    ax.set_xticks(range(d), shown, rotation=90 * (d > 4), size=size, parse_math=False)
    ax.set_yticks(range(d), shown, size=size, parse_math=False)
    if written:
        ax.set(xlim=(-0.5, d - 1.5), ylim=(d - 0.5, 0.5), title=f"Means and {prob:.0%} intervals")
    else:
        ax.set_title(f"{prob:.0%} intervals: lower ends below the diagonal, upper ends above")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label="Kendall's tau")
    return ax
