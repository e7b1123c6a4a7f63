"""How a model declares its parameters, while it builds its distribution from them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayescop.errors import InputError
from bayescop.models.base.clusters import pair_labels
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior, support_of

Values = Mapping[str, Tensor]
_TAKEN = (
    "u|y|[uy]_latent|data|margin(_.*)?|dependence"
    "|chain|draw|row|variable|column|pair|cell|group|parameter"
)
"""The names that a fit uses itself."""


class Variable(NamedTuple):
    """Without a `prior`, it is the Cholesky factor of a correlation matrix.

    Another prior is truncated to the `domain`. A variable that is `shown` has rows in the summary.
    """

    prior: Prior | None = None
    domain: tuple[Any, Any] = (None, None)
    shown: bool = True
    dim: str | None = None


def between(lower: float, upper: float) -> Variable:
    ends = float(lower), float(upper)
    return Variable(Prior("Uniform", ends), ends)


def beta(a: float, b: float) -> Variable:
    return Variable(Prior("Beta", (float(a), float(b))), (0.0, 1.0))


def positive(mu: float, sigma: float) -> Variable:
    return Variable(Prior("LogNormal", (float(mu), float(sigma))), (0.0, None))


def normal(sigma: float) -> Variable:
    return Variable(Prior("Normal", (0.0, float(sigma))))


def hidden(variable: Variable) -> Variable:
    return variable._replace(shown=False)


SHARE = between(0, 1)


class Parameters:
    """What `Declared.declare` gets. Calling it declares a parameter, and returns its value.

    Attributes
    ----------
    columns : tuple of str
        The names of the data's columns.
    d : int
        Their number.
    pairs : list of str
        A label for each pair of them, in the order (0, 1), (0, 2), ..., (1, 2), ....
    """

    def __init__(self, columns: Sequence[str], values: Values | None = None) -> None:
        """Without `values`, the parameters are placeholders, and only their record matters."""
        self.columns, self.d, self.pairs = tuple(columns), len(columns), pair_labels(columns)
        self._values = values
        self._variables: dict[str, Variable] = {}
        self._coords: dict[str, Sequence[str]] = {"column": self.columns, "pair": self.pairs}
        self._derived: dict[str, tuple[str | None, Tensor]] = {}

    def _dim(self, name: str, labels: Iterable | None, dim: str | None) -> str | None:
        if not isinstance(name, str) or not name.isidentifier() or re.fullmatch(_TAKEN, name):
            raise InputError(f"a parameter cannot have the name {name!r}; choose another")
        if name in self._variables or name in self._derived:
            raise InputError(f"the parameter {name!r} is declared twice")
        if labels is not None:
            dim, labels = dim or f"{name}_entry", list(map(str, labels))
            if list(self._coords.setdefault(dim, labels)) != labels:
                raise InputError(f"{name!r} gives the dim {dim!r} other labels than it has")
        elif dim is not None and dim not in self._coords:
            raise InputError(f"{name!r} has the new dim {dim!r}, so it needs labels")
        return dim

    def _value(self, name: str, shape: tuple[int, ...]) -> Tensor:
        if self._values is None:
            return pt.tensor(dtype="float64", shape=shape)
        value = self._values[name]
        return value if value.type.shape == shape else pt.specify_shape(value, shape)

    def __call__(
        self, name: str, prior: Any, labels: Iterable | None = None, *, dim: str | None = None
    ) -> Tensor:
        """Declare a parameter whose default `prior` is a scalar PyMC ``.dist()``.

        With `labels`, it is a vector with an independent entry for each. `dim` names their
        dimension in the posterior; ``"column"`` and ``"pair"`` need no labels.
        """
        dim = self._dim(name, labels, dim)
        if not isinstance(prior, Variable):
            prior = Variable(Prior.from_dist(name, prior, (None, None)), support_of(prior))
        self._variables[name] = prior._replace(dim=dim)
        return self._value(name, () if dim is None else (len(self._coords[dim]),))

    def cholesky(self, name: str) -> Tensor:
        """Declare the Cholesky factor of the columns' correlation matrix, under an LKJ prior."""
        self._dim(name, None, None)
        self._variables[name] = Variable()
        return self._value(name, (self.d, self.d))

    def show(
        self, name: str, value: Tensor, labels: Iterable | None = None, *, dim: str | None = None
    ) -> Tensor:
        """Add a function of the parameters to the posterior and the summary, and return it."""
        self._derived[name] = self._dim(name, labels, dim), value
        return value

    def simplex(self, name: str, labels: Sequence) -> Tensor:
        """Declare weights that sum to 1, one for each label, under a uniform prior."""
        count = len(labels)
        cuts = self(f"{name}_cut", hidden(SHARE), labels[:-1])
        kept = pt.log(cuts) / np.arange(count - 1, 0, -1)
        left = pt.exp(pt.concatenate([np.zeros(1), pt.cumsum(kept)]))
        weights = left * pt.concatenate([-pt.expm1(kept), np.ones(1)])
        return self.show(name, pt.specify_shape(weights, count), labels)


class Record(NamedTuple):
    """What was declared on the way to a `dist`."""

    dist: Tensor
    variables: dict[str, Variable]
    coords: dict[str, Sequence[str]]
    derived: dict[str, tuple[str | None, Tensor]]

    @classmethod
    def of(cls, new: Parameters, dist: Tensor) -> "Record":
        return cls(dist, new._variables, new._coords, new._derived)
