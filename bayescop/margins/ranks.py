"""The rank likelihood: a copula's values are latent, and only their order per column is seen.

Uniform order statistics are cumulative sums of exponential spacings, divided by their total.
`RankOrder` samples the logs of those spacings, so every draw has the observed ranks.

A value without ties is an *anchor* between two spacings. Tied values lie in any order inside one
spacing, whose gamma shape grows by one for each. Where two runs of ties meet, an extra anchor
keeps them apart, like the cut point of an ordinal model with a flat prior. Missing cells form one
more column, in which all are tied.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescop.numerics.boxes.intervals import OPEN, array_log_mass
from bayescop.numerics.special.logs import Tensor, logit
from bayescop.numerics.special.spacings import SpacedPoints


class RankOrder(Transform):
    """Map unconstrained values to the points in the unit cube that are ranked like `data`.

    The values are the log spacings, column by column, then a logit per tied cell for its place in
    its spacing. The spacings' total is redundant; `log_jac_det` gives it a gamma density.
    """

    name = "ranks"
    ndim_supp = 1

    def __init__(
        self, data: np.ndarray, groups: Sequence[np.ndarray] = (), start: np.ndarray | None = None
    ) -> None:
        """`groups` lists the rows that are ranked together; by default all.

        `start` stands in for the centre of the cube, where PyMC starts but nothing is ranked. An
        ``initval`` would do that too, but ``pm.do`` refuses a model that has one.
        """
        self._start = start
        n, d = data.shape
        values, places = data.ravel(), np.arange(n * d).reshape(n, d)
        lines = [places[rows, j] for rows in groups or [np.arange(n)] for j in range(d)]
        lines = [line[~np.isnan(values[line])] for line in lines] + [places[np.isnan(data)]]
        lines = [line for line in lines if line.size]
        columns = [_lay_out(np.nan_to_num(values[line])) for line in lines]
        count, width = len(lines), max(len(shapes) for shapes, _, _, _ in columns)
        longest = max(map(len, lines))
        shapes = np.zeros((count, width), dtype=np.int64)
        self._neighbours = np.full((count, width, 2), longest + 1)
        # Each line's cells in the flattened table, filled up with an entry that holds 1.
        self._members = np.full((count, longest), n * d)
        ends, tied = np.empty((n, d), dtype=np.int64), np.empty((n, d), dtype=bool)
        for k, (line, (shape, sides, end, is_tied)) in enumerate(zip(lines, columns, strict=True)):
            shapes[k, : len(shape)], self._neighbours[k, : len(shape)] = shape, sides
            ends.flat[line], tied.flat[line] = k * width + end, is_tied
            self._members[k, : len(line)] = line
        cells = ends.copy()
        cells[tied] = shapes.size + np.arange(tied.sum())
        self.layout, self.tied = (shapes, ends[tied], cells), np.nonzero(tied)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return SpacedPoints()(value, *self.layout)[0]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if self._start is not None:
            value = pt.switch(pt.all(pt.abs(value - 0.5) < 1e-9), self._start, value)
        shapes, inside, _ = self.layout
        d = len(shapes)
        lines = pt.concatenate([value.ravel(), np.ones(1)])[self._members]
        ordered = pt.concatenate([pt.zeros((d, 1)), pt.sort(lines, axis=1), pt.ones((d, 1))], 1)
        anchors = ordered[np.arange(d)[:, None, None], self._neighbours].mean(axis=-1)
        spacings = pt.diff(pt.concatenate([pt.zeros((d, 1)), anchors], axis=1), axis=1)
        logs = pt.log(pt.switch(shapes > 0, spacings * shapes.sum(axis=1, keepdims=True), 1.0))
        below_end = anchors.ravel()[inside] - value[self.tied]
        return pt.concatenate([logs.ravel(), -logit(below_end / spacings.ravel()[inside])])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # PyMC adds this to a log-density per row.
        rows = len(self.layout[2])
        return pt.alloc(SpacedPoints()(value, *self.layout)[1][0] / rows, rows)

    def tied_ends(self, value: np.ndarray) -> np.ndarray:
        """Return the logits of the lower and of the upper end of each `tied` cell's spacing."""
        shapes, inside, _ = self.layout
        spacings = np.exp(value[: shapes.size]).reshape(shapes.shape) * (shapes > 0)
        below = np.pad(spacings.cumsum(axis=1), [(0, 0), (1, 0)])
        above = np.pad(spacings[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
        with np.errstate(divide="ignore"):
            anchors = np.clip(np.log(below) - np.log(above), -OPEN, OPEN)
        line, k = np.divmod(inside, shapes.shape[1])
        return anchors[line, [k, k + 1]]

    def with_tied(self, value: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Return the values that move the `tied` cells to these logits, inside their spacings."""
        lower, upper = self.tied_ends(value)
        places = array_log_mass(lower, logits) - array_log_mass(logits, upper)
        return np.r_[value[: self.layout[0].size], places]


def _lay_out(column: np.ndarray) -> tuple[list[int], list[tuple[int, int]], np.ndarray, np.ndarray]:
    """Return each spacing's shape and the two ranks around its end, and each cell's spacing.

    The last result marks the tied cells, which lie inside their spacing and not at its end.
    """
    _, group, counts = np.unique(column, return_inverse=True, return_counts=True)
    shapes, sides, spacing_of = [], [], []
    inside = rank = 0
    for count in counts:
        if count > 1 and inside:
            shapes.append(1 + inside)
            sides.append((rank, rank + 1))
        spacing_of.append(len(shapes))
        rank += count
        if count == 1:
            shapes.append(1 + inside)
            sides.append((rank, rank))
        inside = count if count > 1 else 0
    shapes.append(1 + inside)
    sides.append((rank + 1, rank + 1))
    return shapes, sides, np.array(spacing_of)[group], counts[group] > 1
