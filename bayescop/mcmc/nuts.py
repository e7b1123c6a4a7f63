"""PyMC's NUTS, with a mass matrix and an integrator that suit copula posteriors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from bayescop.mcmc.cells import Point
from bayescop.mcmc.raveled import LogDensity, Raveled
from bayescop.mcmc.with_nutpie import Frame
from bayescop.numerics.special.logs import Tensor

Frames = dict[str, tuple[np.ndarray | None, np.ndarray]]


_LARGEST_KICK = 5.0
_FIRST_WINDOW = 101


def nuts_on(
    density: LogDensity, point: Point, mass: Any, frame: Frame | None, **options: Any
) -> pm.NUTS:
    """Return PyMC's NUTS. With a `frame`, nutpie may take its place where it is the only step."""
    moved, model = density.raveled.moved, density.raveled.model
    step = pm.NUTS(
        moved, model=model, potential=mass, initial_point=point, logp_dlogp_func=density, **options
    )
    step.density, step.frame = density, frame
    return step


def copula_nuts(
    model: pm.Model,
    point: dict[str, np.ndarray],
    cusped: Sequence[str] = (),
    frames: Callable[[], Frames] = dict,
    held: Sequence[Tensor] = (),
    **options: Any,
) -> pm.NUTS:
    """Return NUTS for the model's continuous variables, but for those that are `held`.

    `cusped` names the value variables whose force `BoundedKicks` limits, and `frames` gives
    those that `_StandardizedMass` reads. `options` go to ``pm.NUTS``.
    """
    density = LogDensity(Raveled(model, point, held), **options.pop("compile_kwargs", {}))
    mass = _StandardizedMass(density.raveled.point, frames)
    step = nuts_on(density, point, mass, None if cusped else Frame(), **options)
    if cusped:
        entries = np.r_[tuple(mass.slices[name] for name in cusped)]
        step.integrator = BoundedKicks(step.integrator, mass, entries)
    return step


class _StandardizedMass(QuadPotentialDiagAdapt):
    """Adapt a diagonal mass matrix to variables that are first standardised by known frames.

    A frame is a centre and a scale. It may depend on what NUTS holds fixed, such as the families,
    so it is read anew before each trajectory. Variables without one are adapted as usual, and
    those whose centre is None keep their frame's scale.
    """

    def __init__(self, values: dict[str, np.ndarray], frames: Callable[[], Frames]) -> None:
        ends = np.cumsum([value.size for value in values.values()])
        self.slices = {
            name: slice(end - value.size, end)
            for (name, value), end in zip(values.items(), ends, strict=True)
        }
        self._frames = frames
        size = int(ends[-1])
        self._centre, self._scale, self.variance = np.zeros(size), np.ones(size), np.ones(size)
        super().__init__(size, np.zeros(size), np.ones(size), 10, adaptation_window_multiplier=2)

    def reset(self) -> None:
        super().reset()
        self.adaptation_window = _FIRST_WINDOW

    def random(self) -> np.ndarray:
        for name, (centre, scale) in self._frames().items():
            entries = self.slices[name]
            self._scale[entries] = scale
            if centre is None:
                self._var[entries] = self._stds[entries] = self._inv_stds[entries] = 1.0
            else:
                self._centre[entries] = centre
        self.variance = self._var * self._scale**2
        return super().random() / self._scale

    def velocity(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(self.variance, x, out=out)

    def energy(self, x: np.ndarray, velocity: np.ndarray | None = None) -> float:
        return super().energy(x, self.velocity(x) if velocity is None else velocity)

    def update(self, sample: np.ndarray, grad: np.ndarray, tune: bool) -> None:
        if tune:
            # PyMC waits until the count passes the window, which a growing one never allows.
            if self._n_samples > _FIRST_WINDOW:
                self._update_from_weightvar(self._foreground_var)
            super().update((sample - self._centre) / self._scale, grad * self._scale, tune)


class BoundedKicks:
    """A leapfrog integrator that limits how much one step changes the momentum of some entries.

    The Gumbel and Joe likelihoods have a shallow logarithmic cusp at independence. A step that
    lands on it meets a huge gradient, which flings the chain away and is reported as a
    divergence. Leapfrog is reversible and preserves volume under any force that depends on the
    position alone, and the energy stays the true one, so the limit leaves the target exact. A
    stable trajectory never reaches it.
    """

    def __init__(self, leapfrog: Any, mass: Any, entries: np.ndarray) -> None:
        self._leapfrog, self._mass, self._entries = leapfrog, mass, entries
        self.compute_state = leapfrog.compute_state

    def _excess(self, epsilon: float, gradient: np.ndarray) -> np.ndarray | None:
        force = gradient[self._entries]
        if (
            force * force * self._mass.variance[self._entries]
        ).max() * epsilon**2 <= _LARGEST_KICK**2:
            return None
        limit = _LARGEST_KICK / (abs(epsilon) * np.sqrt(self._mass.variance[self._entries]))
        excess = np.zeros_like(gradient)
        excess[self._entries] = force - np.clip(force, -limit, limit)
        return excess

    def step(self, epsilon: float, state: Any) -> Any:
        if (excess := self._excess(epsilon, state.q_grad)) is not None:
            state = state._replace(q_grad=state.q_grad - excess)
        state = self._leapfrog.step(epsilon, state)
        if (excess := self._excess(epsilon, state.q_grad)) is None:
            return state
        momentum = state.p - epsilon / 2 * excess
        energy = self._mass.energy(momentum) - state.model_logp
        return state._replace(p=momentum, v=self._mass.velocity(momentum), energy=energy)
