"""Where to put the nodes of the integral F(y) = E P(innovation <= y - m(level) | level).

In the plane of the level's score z and the innovation's conditional score p, both standard normal,
the next value is below y on one side of a curve. The integrand is a cliff where that curve is
steep. So a panel ends wherever z or p passes a line of a fixed lattice, and the integrand is smooth
within each. The curve may turn back any number of times.
"""

import math

import numpy as np

from bayescop.jit import compiled_inner

FARTHEST = 8.5
"""The lattice reaches this far in both scores."""
_NEGLIGIBLE = 28.0
"""A panel is left out if its squared distance from the origin exceeds the target's by this."""


@compiled_inner
def _mass(low: float, high: float) -> float:
    side = math.sqrt(0.5) * (1.0 if low + high > 0 else -1.0)
    return abs(math.erfc(side * low) - math.erfc(side * high)) / 2


@compiled_inner
def find_panels(
    y: float,
    target: float,
    scores: np.ndarray,
    every: int,
    curves: np.ndarray,
    panels: np.ndarray,
) -> tuple[int, float]:
    """Set the panels' ends. Return their number, and the probability outside them.

    That is the probability below `y` for a `target` score below 0, and else the one above.
    ``curves[j, l]`` is the next value at z = ``scores[j]`` and the lattice's line l in p. The lines
    in z are at `every` so many `scores`.
    """
    lines, band = curves.shape[1], 0
    while band < lines and curves[0, band] <= y:
        band += 1
    count, outside, start, run = 0, 0.0, scores[0], np.nan
    for j in range(1, scores.size):
        while True:
            move = 0
            if band < lines and curves[j, band] <= y:
                move = 1
            elif band > 0 and curves[j, band - 1] > y:
                move = -1
            end = scores[j]
            if move:
                line = band - (move < 0)
                share = (y - curves[j - 1, line]) / (curves[j, line] - curves[j - 1, line])
                end = max(scores[j - 1] + share * (scores[j] - scores[j - 1]), start)
            elif j % every and j < scores.size - 1:
                break
            middle = (band - lines / 2) * 2 * FARTHEST / (lines - 1)
            p, z = abs(middle) - FARTHEST / (lines - 1), max(start, -end, 0.0)
            near = p * p + z * z < target * target + _NEGLIGIBLE
            if near and 0 < band < lines and count < len(panels):
                panels[count, 0], panels[count, 1] = start, end
                count, counted = count + 1, False
            else:
                counted = (middle > 0) == (target < 0)
            # Neighbouring panels that count in full are summed as one run.
            if counted and np.isnan(run):
                run = start if start > scores[0] else -40.0
            elif not counted and not np.isnan(run):
                outside, run = outside + _mass(run, start), np.nan
            start, band = end, band + move
            if not move:
                break
    return count, outside if np.isnan(run) else outside + _mass(run, 40.0)
