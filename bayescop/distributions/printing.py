"""Print a model's distributions with the arguments that the user gave them.

PyMC prints a variable's internal parameters, such as a theta and a rotation for a given tau.
"""

from collections.abc import Callable
from functools import partial, wraps
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Model, modelcontext
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist, str_for_model
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import walk
from pytensor.scalar import Cast, Identity
from pytensor.tensor.shape import SpecifyShape

_CALL = "bayescop_call"
"""The tag that holds a distribution's name, and its arguments as text."""
_UNSHOWN = ("shape", "size", "rng", "name", "latent")
_MOST_ENTRIES = 12


def _named_sources(value: Variable) -> list[str]:
    def inputs(x: Variable) -> list[Variable] | None:
        return x.owner.inputs[::-1] if x.owner and not x.name else None

    return [x.name for x in walk([value], inputs) if x.name and not isinstance(x, Constant)]


def _text(value: Any) -> str:
    if isinstance(value, Variable):
        if value.name:
            return value.name
        if call := getattr(value.tag, _CALL, None):
            return f"{call[0]}({', '.join(call[1])})"
        if isinstance(value, Constant):
            return _text(value.data)
        if name := getattr(op := getattr(value.owner, "op", None), "_print_name", None):
            own = (x for x in value.owner.inputs if isinstance(x.type, pt.TensorType))
            params = op.dist_params(value.owner) if op.signature else own  # type: ignore[union-attr]
            return f"{name[0]}({', '.join(map(_text, params))})"
        if isinstance(getattr(op, "scalar_op", op), Cast | Identity | SpecifyShape):
            return _text(value.owner.inputs[0])
        return f"f({', '.join(names)})" if (names := _named_sources(value)) else "<constant>"
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_ENTRIES:
        return _text(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= _MOST_ENTRIES:
        entries = ", ".join(map(_text, value))
        return f"[{entries}]" if isinstance(value, list) else f"({entries})"
    if isinstance(value, float):
        return f"{value:.3g}"
    return (
        repr(value)
        if value is None or isinstance(value, int | str)
        else f"<{type(value).__name__}>"
    )


def _recording(dist: Callable) -> Callable:
    @wraps(dist)
    def recorded(cls: Any, *args: Any, **kwargs: Any) -> Any:
        result = dist(cls, *args, **kwargs)
        if cls.public:
            given = {k: x for k, x in kwargs.items() if k not in _UNSHOWN and x is not None}
            texts = [*map(_text, args), *(f"{name}={_text(x)}" for name, x in given.items())]
            setattr(result.tag, _CALL, (cls.__name__, texts))
        return result

    return recorded


def resized(dist: Any, rows: int) -> Any:
    """Return a ``.dist()`` of so many rows, which prints as the given one does."""
    result = change_dist_size(dist, (rows,))
    setattr(result.tag, _CALL, getattr(dist.tag, _CALL, None))
    return result


class _Shown(Op):
    """It stands in for a distribution, only to be printed."""

    def __init__(self, name: str) -> None:
        self._print_name = name, f"\\operatorname{{{name}}}"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.scalar()])

    def perform(self, *arguments: Any) -> None:
        raise NotImplementedError


def _stand_in(rv: Any) -> Any:
    if (call := getattr(rv.tag, _CALL, None)) is None:
        return rv
    # PyMC prints a random argument by its name.
    shown = _Shown(call[0])(*(pt.random.normal(name=text) for text in call[1]))
    shown.name = rv.name
    return shown


def _str_for_variable(rv: Any, *args: Any, **options: Any) -> str:
    return str_for_dist(_stand_in(rv), *args, **options)


def _str_for_model(model: Model, *args: Any, **options: Any) -> str:
    parts = {name: getattr(model, name) for name in ("data_vars", "deterministics", "potentials")}
    for name in ("free_RVs", "observed_RVs"):
        parts[name] = list(map(_stand_in, getattr(model, name)))
    return str_for_model(SimpleNamespace(**parts), *args, **options)


def print_as_given(owner: Any) -> None:
    """Set how a model or a variable prints itself. PyMC sets both methods on each instance too."""
    owner.str_repr = partial(
        _str_for_model if isinstance(owner, Model) else _str_for_variable, owner
    )
    owner._repr_latex_ = partial(owner.str_repr, formatting="latex")


class AsGiven(Distribution):
    """A distribution that prints as it was called."""

    public = True
    """If not, its arguments are internal too."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "dist" in vars(cls):
            cls.dist = classmethod(_recording(vars(cls)["dist"].__func__))

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        rv, model = super().__new__(cls, name, *args, **kwargs), modelcontext(None)
        for owner in (rv, model, model.root):
            print_as_given(owner)
        return rv
