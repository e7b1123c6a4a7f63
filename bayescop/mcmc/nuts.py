"""PyMC's NUTS, with a mass matrix and an integrator that suit copula posteriors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.core import ValueGradFunction
from pymc.pytensorf import rewrite_pregrad
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.variable import TensorConstant

from bayescop.numerics.special.logs import Tensor

Frames = dict[str, tuple[np.ndarray | None, np.ndarray]]


DATA = "data"
"""The name for a small constant that differs between tables."""
_LARGEST_KICK = 5.0
_FIRST_WINDOW = 101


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
    moved = [v for v in model.continuous_value_vars if v not in held]
    mass = _StandardizedMass({v.name: point[v.name] for v in moved}, frames)
    function = value_and_gradient(model, point, held, **options.pop("compile_kwargs", {}))
    step = pm.NUTS(
        moved, model=model, potential=mass, initial_point=point, logp_dlogp_func=function, **options
    )
    if cusped:
        entries = np.r_[tuple(mass.slices[name] for name in cusped)]
        step.integrator = BoundedKicks(step.integrator, mass, entries)
    return step


def value_and_gradient(
    model: pm.Model,
    point: dict[str, np.ndarray],
    held: Sequence[Tensor] = (),
    **compile_kwargs: Any,
) -> ValueGradFunction:
    """Compile the log-density and its gradient in the continuous variables, for NUTS."""
    fixed = {v: point[v.name] for v in (*model.discrete_value_vars, *held)}
    function = ValueGradFunction(
        [_with_data_as_inputs(model.logp())],
        [v for v in model.continuous_value_vars if v not in held],
        fixed,
        model=model,
        initial_point=point,
        ravel_inputs=True,
        **compile_kwargs,
    )
    function._pytensor_function.trust_input = True
    return function


def as_input(values: Any) -> Tensor:
    """Compiled code contains its constants. Without them it is cached for all tables of a shape."""
    return pytensor.shared(np.array(values, order="C"), shape=np.shape(values))


def _with_data_as_inputs(logp: Tensor) -> Tensor:
    """Fold what is constant, then hold the arrays in shared variables."""
    logp = rewrite_pregrad(logp)
    constants = (x for x in graph_inputs([logp]) if isinstance(x, TensorConstant))
    arrays = [x for x in constants if x.data.size > 8 or x.name == DATA]
    return graph_replace(logp, {x: as_input(x.data) for x in arrays}) if arrays else logp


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
