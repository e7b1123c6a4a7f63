"""What a family move needs from a PyMC model: the vine's inputs and the rest of the posterior."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayescop.distributions.coupled import CoupledRV
from bayescop.distributions.vine import CHOICE_IN, VineRV
from bayescop.mcmc.cells import Point, at_points, cells_of, copula_of
from bayescop.numerics.boxes.incremental import BoxedVine
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.vines.incremental import IncrementalVine


class Terms(NamedTuple):
    """The model at one point."""

    rest: float
    """The log-posterior without the vine's own density, up to terms that no move changes."""
    codes: np.ndarray
    params: np.ndarray
    by_edge: np.ndarray
    """The part of `rest` that splits by edge. It shapes proposals only."""


class FamilyTarget:
    """Find the vine that a discrete variable chooses families for, and compile its surroundings.

    Attributes
    ----------
    carried : dict
        By column of the vine's parameters, the name of the value variable that feeds it edge by
        edge. A jump may move these along with the family.
    cells : callable
        From a point to the vine's logits: the cells' lower ends, and any upper ones.
    candidates : int
        The number of values that the variable can take.
    """

    def __init__(self, model: pm.Model, choice: Tensor, point: Point) -> None:
        self.name = choice.name
        vine = _checked_vine(model, model.values_to_rvs[choice])
        plan, *others = copula_of(vine)[1]
        self._plan = plan.data
        codes, params, *factors = model.replace_rvs_by_values(others)
        cells = [pt.concatenate([x, *factors], axis=-1) for x in cells_of(model, vine)]
        count, fixed = codes.type.shape[-1], set(ancestors(cells))
        upstream = set(ancestors([params])) - fixed
        movable = [
            v for v in model.continuous_value_vars if v in upstream and point[v.name].size == count
        ]
        moved = [model.values_to_rvs[v] for v in (choice, *movable)]
        factors = [
            factor
            for factor in model.basic_RVs + model.potentials
            if factor is not vine and not set(ancestors([factor])).isdisjoint(moved)
        ]
        logps = model.logp(factors, sum=False)
        rest = pt.add(*(logp.sum() for logp in logps))
        rest = pt.switch(pt.all(VineRV.valid(plan, codes, params)), rest, -np.inf)
        by_edge = pt.add(*(logps[factors.index(rv)].ravel() for rv in moved))

        self._terms = at_points(model, [rest, codes, params, by_edge])
        self.cells = at_points(model, cells)
        self.carried = self._find_carried([v.name for v in movable], point)
        self.candidates = 0
        while self.terms(self.with_choice(point, self.candidates)).codes.min() >= 0:
            self.candidates += 1

    def terms(self, point: Point) -> Terms:
        return Terms(*self._terms(point))

    def likelihood(self, point: Point, terms: Terms) -> IncrementalVine:
        """Return the vine's likelihood, ready for trial changes."""
        ends = [x.reshape(-1, x.shape[-1]) for x in self.cells(point)]
        if np.any(ends[0] < ends[-1]):
            return BoxedVine(ends[0], ends[1], self._plan, terms.codes, terms.params)
        return IncrementalVine(ends[0], self._plan, terms.codes, terms.params)

    def read(self, point: Point) -> np.ndarray:
        """Return the carried variables as a matrix with a row per edge."""
        columns = [point[name].ravel() for name in self.carried.values()]
        return np.array(columns, dtype=float).reshape(len(columns), point[self.name].size).T

    def with_values(self, point: Point, values: np.ndarray) -> Point:
        """Invert `read`, on a copy of the point."""
        pairs = zip(self.carried.values(), values.T, strict=True)
        return point | {name: _like(point[name], column) for name, column in pairs}

    def with_choice(self, point: Point, choice: int | np.ndarray) -> Point:
        old = point[self.name]
        return point | {self.name: _like(old, np.broadcast_to(choice, old.size))}

    def _find_carried(self, names: list[str], point: Point) -> dict[int, str]:
        carried: dict[int, str] = {}
        before = self.terms(point).params
        for name in names:
            nudged = point[name].copy()
            nudged.flat[0] += 0.25
            changed = np.argwhere(np.nan_to_num(self.terms(point | {name: nudged}).params - before))
            if len(changed) == 1 and changed[0, 0] == 0:
                carried.setdefault(int(changed[0, 1]), name)
        return carried


def _like(template: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.array(values, dtype=template.dtype).reshape(template.shape)


def _find_vine(model: pm.Model, choice: Tensor) -> Tensor:
    for rv in model.basic_RVs:
        if isinstance(rv.owner.op, VineRV | CoupledRV):
            kind, params = copula_of(rv)
            if issubclass(kind, VineRV) and choice in ancestors([params[1]]):
                return rv
    raise ValueError(
        f"FamilyStep found no Vine in the model that takes {choice.name!r} as its choice"
    )


def _checked_vine(model: pm.Model, choice: Tensor) -> Tensor:
    vine = _find_vine(model, choice)
    plan, codes, params, *_ = copula_of(vine)[1]
    count = codes.type.shape[-1]
    size = choice.size.eval(mode="FAST_COMPILE")
    if codes.ndim != 1 or params.ndim != 2 or size != count or not hasattr(plan, "data"):
        raise ValueError(
            f"FamilyStep needs {choice.name!r} to have one entry for each of the {count} edges, "
            "and the vine's parameters to be the same in every row"
        )
    if model.rvs_to_values[choice] in ancestors(cells_of(model, vine)):
        raise ValueError(f"the values of {vine.name!r} must not depend on {choice.name!r}")
    return vine


def chooses_families(variable: Tensor) -> bool:
    """Return whether a `FamilyTarget` can be made for this variable of a model."""
    model = getattr(variable.tag, CHOICE_IN, None)
    if model is None or variable.name not in (rv.name for rv in model.free_RVs):
        return False
    try:
        _checked_vine(model, model[variable.name])
    except ValueError:
        return False
    return True
