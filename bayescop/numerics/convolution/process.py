"""The process Y_t = m(Y_{t-1}) + e_t as graphs, with a copula between Y_{t-1} and e_t."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayescop.compat import disconnected_grad, iterate
from bayescop.numerics.convolution import ops, quantiles, tables
from bayescop.numerics.convolution.innovation import Innovation
from bayescop.numerics.families import registry
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.special.logs import Tensor, as_float, log_add
from bayescop.numerics.special.quadrature import gauss_panels
from bayescop.numerics.special.student import score, score_logit

_LARGEST_SHIFT = 1e9
_FINER_SHIFT = 4
"""A phi that varies may have a step, so its table has so many times the points."""


@dataclass(frozen=True)
class Process:
    """Series lie along a last axis, and start at y_1."""

    pair: Pair
    innovation: Innovation
    phi: Callable[[Tensor], Tensor]
    y0: Tensor
    window: bool
    """Whether the `levels` come from a window around the series, and not from the quantiles."""
    rough: Tensor = 0
    """Whether the window stops early where it can. That serves `log_densities` without gradient."""

    @property
    def martingale(self) -> bool:
        return self.innovation.mirrored

    @property
    def dependent(self) -> bool:
        return self.pair.family.name != "independence"

    def _mean(self, y: Tensor) -> Tensor:
        # The logistic phi has a pole at 0 when lam is -1.
        phi = self.phi(y)
        return pt.switch(pt.eq(y, 0) & pt.isinf(phi), 0.0, phi) * y

    @cached_property
    def _origin(self) -> Tensor:
        return disconnected_grad(self.y0)

    def _standard(self, y: Tensor) -> Tensor:
        return (y - self._origin) / self.innovation.scale

    def _kernel(self) -> tuple[Tensor, Tensor]:
        """Return the copula's code and its own parameters."""
        code = registry.encode(self.pair.family.name)
        return code + self.pair.rotation // 90, pt.stack([*map(as_float, self.pair.unrotated)])

    def _inputs(self, *options: Tensor) -> tuple[list[Tensor], Tensor]:
        """Return what both recursions start from, and their options, which end with these."""
        innovation, (code, params) = self.innovation, self._kernel()
        fineness = innovation.resolution * (_FINER_SHIFT if self.window else 1)
        points = self._origin + innovation.scale * tables.abscissae(fineness)
        shift = (self._mean(points) - points + innovation.origin) / innovation.scale
        shift = pt.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        start = self._standard(self._mean(self.y0) + innovation.origin)
        whole = [pt.as_tensor(x).astype("int64") for x in (code, 1 + self.martingale, *options)]
        return [start, shift, innovation.table, params], pt.stack(whole)

    def _rows(self, steps: Tensor) -> Tensor:
        """Return the standardised quantiles of y_1 to y_steps."""
        inputs, options = self._inputs(quantiles.knot_count(self.innovation.resolution), steps)
        return ops.QuantileRows()(*inputs, options)[0]

    def _on_window(
        self, series: Tensor, ahead: Tensor = 0, fresh: Tensor = 0, finer: int = 1
    ) -> list[Tensor]:
        """Return the results of `masses.levels`, for a matrix of series."""
        inputs, options = self._inputs(finer * self.innovation.resolution, ahead, fresh, self.rough)
        units = pt.stack([self._origin, self.innovation.scale])
        return ops.WindowLevels()(*inputs, self._standard(series), units, options)

    def levels(self, y: Tensor, finer: int = 1) -> Tensor:
        """Return the logit of each F_t(y_t).

        A phi that varies can pile the mass up beside the series, within one cell of the quantiles,
        and so needs the `window`. Its resolution is `finer` times the process's own.
        """
        if not self.window:
            rows = self._rows(y.shape[-1])
            return score_logit(ops.score(rows, pt.arange(y.shape[-1]), self._standard(y)))
        if y.ndim == 1:
            return self._on_window(y[None], finer=finer)[0][0]
        series = y.reshape((pt.prod(y.shape[:-1]), y.shape[-1]))
        return self._on_window(series, finer=finer)[0].reshape(tuple(y.shape))

    def _earlier_levels(self, y: Tensor) -> Tensor:
        # The last value must not move the window, but the quantiles need a step or more.
        return self.levels(y[..., :-1]) if self.window else self.levels(y)[..., :-1]

    def _log_transition(self, level: Tensor, e: Tensor) -> Tensor:
        """Return the innovation's log-density, given the logit of the level."""

        def one(e: Tensor) -> Tensor:
            value = self.innovation.log_density(e)
            return (
                value + self.pair.log_density(level, self.innovation.logit(e))
                if self.dependent
                else value
            )

        if not self.martingale:
            return one(e)
        return log_add(one(e), one(-e)) - np.log(2)

    def log_densities(self, y: Tensor) -> Tensor:
        """Return each value's log-density given those before it."""
        start = pt.zeros_like(y[..., :1])
        e = y - self._mean(pt.concatenate([start + self.y0, y[..., :-1]], axis=-1))
        level = (
            pt.concatenate([start, self._earlier_levels(y)], axis=-1) if self.dependent else None
        )
        first = pt.eq(pt.arange(y.shape[-1]), 0)
        return pt.switch(first, self.innovation.log_density(e), self._log_transition(level, e))

    def steps_saved(self, y: Tensor) -> Tensor:
        """Return the number that `log_densities` leaves out on one series, if it is `rough`."""
        if not (self.window and self.dependent):
            return pt.as_tensor(0)
        return self._on_window(y[..., :-1][None])[3]

    def _innovations(self, levels: Tensor, noise: Tensor, independent: bool = False) -> Tensor:
        code, params = self._kernel()
        code = pt.as_tensor(0 if independent else code)
        drawn = ops.Innovations()(
            code[None], params, self.innovation.table, levels.ravel(), noise.ravel()
        )
        return self.innovation.origin + self.innovation.scale * ops.shaped_like(drawn, noise)

    def _marginals(self, steps: Tensor, past: Tensor, near: Tensor) -> tuple[Tensor, Callable]:
        """Return a row for the marginal before each step, and the map to levels under a row."""
        if self.window:
            around = next(y for y in (past, near, self.y0[None]) if y is not None)
            lengths = (0, steps) if past is None else (steps, 0)
            _, nodes, rows, _ = self._on_window(around[None], *lengths)
            return rows, lambda row, y: ops.LevelsAt()(nodes, row, y)
        skipped = 0 if past is None else past.shape[0] - 1
        rows = self._rows(steps + skipped)[skipped:]
        return rows, lambda row, y: score_logit(ops.rough_score(row[None], 0, y))

    def paths(
        self, noise: Tensor, signs: Tensor, past: Tensor = None, near: Tensor = None
    ) -> Tensor:
        """Turn standard logistic `noise` (paths, steps) into series, or continue the series `past`.

        A martingale's innovations take the signs of `signs`. For new series, the window covers
        y_0, or the series `near`, which is as long as they are.
        """
        fresh, steps = past is None, noise.shape[1]
        flips = pt.switch(signs.T < 0, -1.0, 1.0) if self.martingale else pt.ones_like(noise.T)
        first = pt.zeros_like(noise[:, 0])
        first += (
            self._mean(self.y0) + self._innovations(first, noise[:, 0], True) if fresh else past[-1]
        )
        if self.dependent:
            rows, level_of = self._marginals(steps, past, near)

            def step(row: Tensor, noise: Tensor, flip: Tensor, y: Tensor) -> Tensor:
                level = level_of(row, self._standard(y))
                return self._mean(y) + flip * self._innovations(level, noise)

            # A fresh series has used its first noise, and throws away the last step.
            later = iterate(step, [rows, pt.roll(noise.T, -fresh, axis=0), flips], first)
        else:
            drawn = pt.roll(flips * self._innovations(noise.T, noise.T), -fresh, axis=0)
            later = iterate(lambda e, y: self._mean(y) + e, [drawn], first)
        return (pt.concatenate([first[None], later[:-1]]) if fresh else later).T

    def _quantile(self, rows: Tensor, t: int, z: Tensor) -> tuple[Tensor, Tensor]:
        value, slope = ops.quantile(rows, t - 1, z)
        return self._origin + self.innovation.scale * value, self.innovation.scale * slope

    def copula_log_density(self, t: int, x: Tensor) -> Tensor:
        """Return that of the copula of (Y_{t-1}, Y_t), at logits along a last axis."""
        rows, z = self._rows(t), score(x)
        before, (after, slope) = (
            self._quantile(rows, t - 1, z[..., 0])[0],
            self._quantile(rows, t, z[..., 1]),
        )
        log_margin = -pt.square(z[..., 1]) / 2 - pt.log(np.sqrt(2 * np.pi) * slope)
        return self._log_transition(x[..., 0], after - self._mean(before)) - log_margin

    def copula_cdf(self, t: int, x: Tensor) -> Tensor:
        rows, z = self._rows(t), pt.clip(score(x), -9.0, 9.0)
        shares, weights = gauss_panels(1024)
        span = z[..., :1] + 10
        along = span * shares - 10
        e = self._quantile(rows, t, z[..., 1:])[0] - self._mean(
            self._quantile(rows, t - 1, along)[0]
        )
        below = pt.sigmoid(self.pair.hfunc(score_logit(along), self.innovation.logit(e)))
        if self.martingale:
            below = (
                below + pt.sigmoid(-self.pair.hfunc(score_logit(along), self.innovation.logit(-e)))
            ) / 2
        return pt.sum(span * weights * pt.exp(-pt.square(along) / 2) * below, axis=-1) / np.sqrt(
            2 * np.pi
        )
