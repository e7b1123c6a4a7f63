"""Conversion to and from pyvinecopulib, which is an optional dependency."""

from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import rvs_in_graph

from bayescop.distributions.base import unpack
from bayescop.distributions.by_family import BY_FAMILY
from bayescop.distributions.flexible import FlexibleRV
from bayescop.distributions.functions import as_pair
from bayescop.distributions.independence import Independence
from bayescop.distributions.vine import Vine, VineRV
from bayescop.numerics.families import flexible_grid, registry
from bayescop.numerics.families.pair import Pair
from bayescop.numerics.kernels.layout import COLUMNS
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.vines import edges
from bayescop.numerics.vines.plan import from_plan
from bayescop.numerics.vines.structure import VineStructure

_THEIR_NAMES = {"independence": "indep", "studentt": "student"}
_NEGLIGIBLE = 1e-10


def _pyvinecopulib() -> Any:
    try:
        import pyvinecopulib
    except ImportError:
        raise ImportError(
            "this conversion needs pyvinecopulib: pip install pyvinecopulib"
        ) from None
    return pyvinecopulib


def _read(bicop: Any, place: str) -> tuple[int, np.ndarray]:
    """Return the code and the parameters, in the family's order."""
    if set(bicop.var_types) != {"c"}:
        raise ValueError(f"{place} has a discrete variable, which cannot be converted")
    try:
        code = registry.encode(f"{bicop.family.name}{bicop.rotation or ''}")
    except ValueError:
        raise ValueError(
            f"{place} has the family {bicop.family.name}, which bayescop lacks"
        ) from None
    params = bicop.parameters.ravel()
    if bicop.family.name == "tawn":
        return code if params.all() else 0, np.roll(params, 1)
    return code, params


def from_pyvinecopulib(obj: Any) -> Tensor:
    """Return the ``.dist()`` of a pyvinecopulib ``Bicop`` or ``Vinecop``.

    Parameters
    ----------
    obj : Bicop or Vinecop

    Examples
    --------
    >>> u = bc.pseudo_obs(bc.example_data("gentoo")).to_numpy()
    >>> bc.from_pyvinecopulib(pyvinecopulib.Vinecop.from_data(u))
    """
    pv = _pyvinecopulib()
    if isinstance(obj, pv.Bicop):
        code, own = _read(obj, "this Bicop")
        family, rotation = registry.decode(code)
        return BY_FAMILY[family.name].dist(*own, rotation=rotation) if code else Independence.dist()
    if not isinstance(obj, pv.Vinecop):
        raise TypeError(f"expected a pyvinecopulib Bicop or Vinecop, not {type(obj).__name__}")

    bicops = [bicop for tree in obj.pair_copulas for bicop in tree]
    structure = VineStructure.from_matrix(obj.matrix).truncate(len(obj.pair_copulas))
    places = (f"edge {edge.label()}" for edge in structure.edges)
    read = [_read(bicop, place) for bicop, place in zip(bicops, places, strict=True)]
    codes = np.array([code for code, _ in read], dtype=int)
    params = np.zeros((len(bicops), len(registry.PARAMETERS)))
    for index in np.unique(codes // 4):
        family, members = registry.FAMILIES[index], np.flatnonzero(codes // 4 == index)
        if columns := registry.columns(family):
            given = map(as_float, np.array([read[e][1] for e in members]).T)
            pair = Pair.from_parameter(family, 90 * (codes[members] % 4), *given)
            row = [pair.tau(), *family.to_row(*pair.unrotated)[1:]]
            params[np.ix_(members, columns)] = np.transpose(_values(row))
    named: dict[str, Any] = dict(zip(registry.PARAMETERS, params.T, strict=True))
    return Vine.dist(structure, [registry.label(code) for code in codes], **named)


def _values(tensors: list[Tensor]) -> list[np.ndarray]:
    tensors = [as_float(x) for x in tensors]
    with np.errstate(all="ignore"):
        return pytensor.function([], tensors, mode="FAST_COMPILE")()


def _bicop(name: str, rotation: float, params: list[Any]) -> Any:
    pv = _pyvinecopulib()
    if name == "independence":
        return pv.Bicop()
    if registry.BY_NAME[name].symmetric:
        params, rotation = [params[0] * (-1 if rotation % 180 else 1), *params[1:]], 0
    # Its formulas, or its bounds, exclude these limits.
    if name in ("clayton", "frank") and abs(params[0]) < _NEGLIGIBLE:
        return pv.Bicop()
    if name == "bb1" and params[0] < _NEGLIGIBLE:
        name, params = "gumbel", params[1:]
    if (family := getattr(pv.BicopFamily, _THEIR_NAMES.get(name, name), None)) is None:
        raise ValueError(f"pyvinecopulib lacks the family {name}")
    params = [*params[1:], params[0]] if name == "tawn" else params
    # A parameter on a bound may have been rounded past it, on its way through tau.
    plain = pv.Bicop(family=family)
    nearest = np.clip(
        params, plain.parameters_lower_bounds[:, 0], plain.parameters_upper_bounds[:, 0]
    )
    params = nearest.tolist() if np.allclose(params, nearest, rtol=1e-7, atol=0) else params
    try:
        return pv.Bicop(family=family, rotation=int(rotation), parameters=np.array([params]).T)
    except RuntimeError as error:
        raise ValueError(f"pyvinecopulib refuses {name} with {np.array(params)}: {error}") from None


def _grid_bicop(coefficients: np.ndarray, transposed: bool = False) -> Any:
    """Its grid ends at the normal scores -3.25 and 3.25."""
    pv, inner = _pyvinecopulib(), abs(flexible_grid.SCORES) <= 3.25
    grid = flexible_grid.floored(flexible_grid.balanced.py_func(coefficients))[np.ix_(inner, inner)]
    parameters = np.asfortranarray(grid.T if transposed else grid)
    return pv.Bicop(family=pv.BicopFamily.tll, parameters=parameters)


def to_pyvinecopulib(copula: Tensor) -> Any:
    """Return the pyvinecopulib ``Bicop`` or ``Vinecop`` of a copula with fixed parameters.

    A `Flexible` copula becomes its family ``tll``, with the same density at the knots.

    Parameters
    ----------
    copula : a copula's ``.dist()``

    Examples
    --------
    >>> bc.to_pyvinecopulib(bc.Gumbel.dist(tau=0.5))
    """
    pv = _pyvinecopulib()
    op, params = unpack(copula)
    if rvs_in_graph(params):
        raise ValueError("only a copula with fixed parameters converts, not one with random ones")
    if any(x.ndim > core for x, core in zip(params, op.ndims_params, strict=True)):
        raise ValueError("only a single copula converts, not one with parameters per row")
    op.checked(as_float(0.0), *params).eval(mode="FAST_COMPILE")
    d = op.dimension(*params)
    # pyvinecopulib crashes on the matrix of a vine without trees.
    treeless = isinstance(op, VineRV) and params[1].type.shape == (0,)
    if treeless or (op.name == "independence" and d > 2):
        return pv.Vinecop.from_dimension(d)
    if isinstance(op, FlexibleRV):
        return _grid_bicop(_values([op.pair(*params).coefficients])[0])
    if not isinstance(op, VineRV):
        pair = as_pair(copula)
        rotation, *own = _values([pair.rotation, *pair.unrotated])
        return _bicop(pair.family.name, float(rotation), [float(x) for x in own])

    plan, codes, rows = _values(params)
    structure, codes = from_plan(plan.astype(int), d), codes.astype(int)
    trees: list[list[Any]] = [[None] * (d - 1 - t) for t in range(structure.trees)]
    # Its pair copulas take the later variable of the sampling order first.
    turns = [[*map(structure.order.index, edge[:2])] for edge in structure.edges]
    for e in np.flatnonzero(flexible := codes == registry.FLEXIBLE):
        bicop = _grid_bicop(rows[e, COLUMNS:], turns[e][0] < turns[e][1])
        trees[structure.edges[e].tree - 1][d - 1 - max(turns[e])] = bicop
    for index in np.unique(codes[~flexible] // 4):
        family, members = registry.FAMILIES[index], np.flatnonzero(codes // 4 == index)
        pair = edges.from_edge(family, codes[members], as_float(rows[members]))
        both = [np.array(_values([p.rotation, *p.unrotated])) for p in (pair, pair.transposed())]
        for k, e in enumerate(members):
            rotation, *own = both[turns[e][0] < turns[e][1]][:, k]
            bicop = _bicop(family.name, rotation, own)
            trees[structure.edges[e].tree - 1][d - 1 - max(turns[e])] = bicop
    return pv.Vinecop.from_structure(
        matrix=structure.to_matrix().astype(np.uint64), pair_copulas=trees
    )
