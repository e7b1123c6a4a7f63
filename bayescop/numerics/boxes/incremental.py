"""An `IncrementalVine` for a table in which some rows are boxes."""

import numpy as np

from bayescop.numerics.boxes.recursion import log_box
from bayescop.numerics.vines.incremental import IncrementalVine


class BoxedVine(IncrementalVine):
    """The base class takes the exact rows. The others are computed whole for each trial."""

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        plan: np.ndarray,
        codes: np.ndarray,
        params: np.ndarray,
    ) -> None:
        wide = np.any(lower < upper, axis=1)
        self._ends, self._value = [np.array(x[wide], order="C") for x in (lower, upper)], 0.0
        super().__init__(lower[~wide], plan, codes, params)

    def _boxes(self, codes: np.ndarray, params: np.ndarray) -> tuple:
        return log_box(*self._ends, params[None], self._plan, codes[None])

    def trial(self, codes: np.ndarray, params: np.ndarray) -> float:
        change = super().trial(codes, params)
        self._trial_value = self._boxes(*self._trial)[0].sum()
        return change + self._trial_value - self._value

    def accept(self) -> None:
        super().accept()
        self._value = self._trial_value

    def edge_terms(
        self, codes: np.ndarray, params: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, score, information = super().edge_terms(codes, params, which)
        for e in np.flatnonzero(which):
            own_codes, own_params = self._codes.copy(), self._params.copy()
            own_codes[e], own_params[e] = codes[e], params[e]
            values, _, _, slopes = self._boxes(own_codes, own_params)
            value[e] += values.sum()
            score[e] += slopes[:, e].sum(axis=0)
            information[e] += slopes[:, e].T @ slopes[:, e]
        return value, score, information
