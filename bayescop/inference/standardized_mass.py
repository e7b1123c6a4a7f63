"""A mass matrix for NUTS that follows the discrete state of the chain."""

from collections.abc import Callable

import numpy as np
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

Frames = dict[str, tuple[np.ndarray, np.ndarray]]


class StandardizedMass(QuadPotentialDiagAdapt):
    """Adapt a diagonal mass matrix to variables that are first standardised by known frames.

    A frame is a centre and a scale. It may depend on what NUTS holds fixed, such as the families,
    so it is read anew before each trajectory. Variables without one are adapted as usual.
    """

    def __init__(self, values: dict[str, np.ndarray], frames: Callable[[], Frames]) -> None:
        ends = np.cumsum([value.size for value in values.values()])
        self._slices = {
            name: slice(end - value.size, end)
            for (name, value), end in zip(values.items(), ends, strict=True)
        }
        self._frames = frames
        size = int(ends[-1])
        self._centre, self._scale, self._variance = np.zeros(size), np.ones(size), np.ones(size)
        super().__init__(size, np.zeros(size), np.ones(size), 10, adaptation_window_multiplier=2)
        self._first_window = self.adaptation_window

    def reset(self) -> None:
        super().reset()
        self.adaptation_window = getattr(self, "_first_window", self.adaptation_window)

    def random(self) -> np.ndarray:
        for name, (centre, scale) in self._frames().items():
            self._centre[self._slices[name]], self._scale[self._slices[name]] = centre, scale
        self._variance = self._var * self._scale**2
        return super().random() / self._scale

    def velocity(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(self._variance, x, out=out)

    def energy(self, x: np.ndarray, velocity: np.ndarray | None = None) -> float:
        return super().energy(x, self.velocity(x) if velocity is None else velocity)

    def update(self, sample: np.ndarray, grad: np.ndarray, tune: bool) -> None:
        if tune:
            super().update((sample - self._centre) / self._scale, grad * self._scale, tune)
