"""All parametric margins of a table together: in a model, fitted alone, and draw by draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.linalg import block_diag

from bayescop.codec import UNSAVED
from bayescop.distributions.base import DATA
from bayescop.errors import InputError
from bayescop.margins.design import Rows
from bayescop.margins.regression import Regression
from bayescop.mcmc.draws import Start, by_draw
from bayescop.mcmc.mode import NormalAtMode
from bayescop.mcmc.reusable import Sizes, reusable
from bayescop.numerics.special.logs import Tensor
from bayescop.numerics.univariate.columns import Columns
from bayescop.numerics.univariate.margin import Bound
from bayescop.priors import Prior

SCORES = "margin_scores"
_MOST_INTERPRETED = 20_000
"""For more cells, compiling a margin's own likelihood is faster than interpreting it."""


class _Whitened(Transform):
    """Sample the scores in the frame of the margins' own fits. That changes only the geometry."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        root = np.linalg.cholesky(covariance).T
        self._centre, self._root = pt.constant(centre, name=DATA), pt.constant(root, name=DATA)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - self._centre) @ np.linalg.inv(self._root.data)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._centre + pt.sum(value[..., None] * self._root, axis=-2)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # It is constant, and would only keep the compiled code from being shared.
        return pt.zeros_like(value)


@dataclass(frozen=True)
class Regressions:
    """`priors` are the user's, by label. A draw's parameters are one vector, in label order."""

    regressions: tuple[Regression, ...]
    occasions: int
    priors: dict[str, Prior]
    _functions: dict[str, Callable] = field(
        default_factory=dict, repr=False, compare=False, metadata=UNSAVED
    )

    @classmethod
    def choose(cls, regressions: Sequence[Regression], occasions: int, priors: Mapping) -> Self:
        """Take those of the user's `priors` that are for a margin."""
        own = {}
        for regression in regressions:
            for k, (label, link) in enumerate(
                zip(regression.labels, regression.links, strict=True)
            ):
                if label in priors and k < len(regression.levels) - 1:
                    raise InputError(f"{label!r} takes no prior of its own: cuts must keep order")
                if label in priors:
                    own[label] = Prior.from_dist(label, priors[label], link.domain)
        return cls(tuple(regressions), occasions, own)

    @cached_property
    def labels(self) -> list[str]:
        return [label for regression in self.regressions for label in regression.labels]

    @property
    def _default(self) -> np.ndarray:
        return np.array([label not in self.priors for label in self.labels])

    def describe_priors(self) -> dict[str, str]:
        described = {k: v for own in self.regressions for k, v in own.describe_priors().items()}
        return described | {label: str(prior) for label, prior in self.priors.items()}

    def _split(self, entries: Any) -> list[list[Tensor]]:
        remaining = (entries[k] for k in range(len(self.labels)))
        return [list(islice(remaining, len(own.labels))) for own in self.regressions]

    def _parameters(self, scores: Any, given: Mapping[str, Tensor]) -> list[Tensor]:
        each = zip(self.regressions, self._split(scores), strict=True)
        return [x for regression, own in each for x in regression.parameters(own, given)]

    def _margins(self, values: Any, y: Tensor, flags: Tensor, terms: Tensor) -> list[Bound]:
        margins = list[Bound]()
        for regression, own in zip(self.regressions, self._split(values), strict=True):
            for t in range(self.occasions):
                cells = (None if x is None else x[:, len(margins)] for x in (y, flags))
                margins.append(regression.margin(own, *cells, terms[:, t]))  # type: ignore[call-arg]
        return margins

    def register(self, rows: Rows, normals: Sequence[NormalAtMode]) -> list[Bound]:
        """Add the parameters to the current model, and return each variable's margin."""
        pm.modelcontext(None).add_coord("parameter", self.labels)
        default, scores, frame = self._default, np.zeros(len(self.labels), dtype=object), None
        if normals:
            covariance = block_diag(*(normal.covariance for normal in normals))[default][:, default]
            frame = _Whitened(
                np.concatenate([normal.mode for normal in normals])[default], covariance
            )
        if default.any():
            vector = pm.Normal(SCORES, shape=int(default.sum()), default_transform=frame)
            for k, place in enumerate(np.flatnonzero(default)):
                scores[place] = vector[k]
        given = {label: prior.register(self._name(label)) for label, prior in self.priors.items()}
        values = self._parameters(scores, given)
        pm.Deterministic("margin", pt.stack(values), dims="parameter")
        return self._margins(values, *rows)

    def _name(self, label: str) -> str:
        return f"margin_{self.labels.index(label)}"

    def free_variables(self, draws: np.ndarray) -> dict[str, tuple]:
        """Invert `register`, for parameters by chain and draw."""
        values = self._split(np.moveaxis(draws, -1, 0))
        each = zip(self.regressions, values, strict=True)
        scores = np.stack([x for regression, own in each for x in regression.scores(own)], axis=-1)
        found = by_draw(SCORES, scores[..., self._default]) if self._default.any() else {}
        for label in self.priors:
            found |= by_draw(self._name(label), draws[..., self.labels.index(label)])
        return found

    def fit_alone(self, rows: Rows) -> list[NormalAtMode]:
        """Return each outcome's posterior mode in the scores, as if all cells were independent."""
        normals = []
        for i, regression in enumerate(self.regressions):
            own, size = slice(i * self.occasions, (i + 1) * self.occasions), len(regression.labels)
            seen, z = ~np.isnan(rows.values[:, own]), pt.dvector()
            y, flags = (pt.constant(x[:, own][seen]) for x in rows[:2])
            values = regression.parameters([z[k] for k in range(size)], {})
            margin, params = regression.margin(values, y, flags, rows.terms[seen])
            logp = margin.log_p(y, params).sum() - z @ z / 2
            mode = {"mode": "FAST_COMPILE"} if seen.sum() <= _MOST_INTERPRETED else {}
            function = reusable([z], [logp], Sizes(int(seen.sum())), gradient=True, **mode)
            scale = 0.4 / np.sqrt(seen.sum())
            normals.append(
                NormalAtMode(function, [np.zeros(size)], np.full(size, scale), 1 / scale, 200)
            )
        return normals

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """Return the parameters, under the default priors."""
        return pt.stack(self._parameters(scores, {})).eval(mode="FAST_COMPILE")

    def start(self, scores: np.ndarray, rng: np.random.Generator) -> Start:
        values = self.at_scores(scores) if self.priors else scores
        return ({SCORES: scores[self._default]} if self._default.any() else {}) | {
            self._name(label): prior.admit(np.array(values[self.labels.index(label)]), rng)
            for label, prior in self.priors.items()
        }

    def _compiled(self, name: str) -> Callable:
        if name not in self._functions:
            d, values = len(self.regressions) * self.occasions, pt.dvector()
            table, flags = (pt.tensor(dtype="float64", shape=(None, d)) for _ in range(2))
            inputs = [values, table, flags, terms := pt.dtensor3()]
            if name == "cells":
                columns, params = Columns.of(self._margins(*inputs))
                outputs = list(columns.cells(table, params, np.ones(d, dtype=bool)))
            else:
                columns, params = Columns.of(self._margins(values, None, None, terms))
                outputs = [columns.quantiles(table, params)]
            self._functions[name] = reusable(inputs, outputs, Sizes())
        return lambda *arrays: self._functions[name](
            *(np.array(x, float, order="C") for x in arrays)
        )

    def cells(self, draws: np.ndarray, rows: Rows) -> np.ndarray:
        """Return `Cells` as one array, each part by draw, row and variable."""
        function = self._compiled("cells")
        return np.stack([function(values, *rows) for values in draws], axis=1)

    def quantiles(self, values: np.ndarray, logits: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return them under one draw. `terms` has one row, or as many as `logits`."""
        terms = np.repeat(terms, len(logits) // len(terms), axis=0)
        return self._compiled("quantiles")(values, logits, logits, terms)[0]
