"""One outcome's margin: its family, its regression on covariates, and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from bayescop.errors import InputError
from bayescop.margins.design import Design, Layout
from bayescop.margins.families import FAMILIES, IDENTITY, LOG, Link, MarginFamily
from bayescop.mcmc.reusable import as_input
from bayescop.numerics.special.logs import Tensor, as_float
from bayescop.numerics.univariate.composite import Censored
from bayescop.numerics.univariate.from_pymc import read_margin
from bayescop.numerics.univariate.margin import Bound

_MOST_LEVELS = 30
_CUT_SD, _GAP_SD = 2.5, 1.5


def chosen_terms(layout: Layout, covariates: Sequence[str]) -> tuple[int, ...]:
    return tuple(k for k, (name, _) in enumerate(layout.terms) if name in covariates)


def check_terms(x: np.ndarray, labels: Sequence[str], owner: str) -> None:
    """Refuse a term whose slope the data cannot tell from the intercept and the other slopes."""
    spreads = x.std(axis=0)
    scaled = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, spreads, np.inf)
    for k, label in enumerate(labels):
        if np.linalg.matrix_rank(scaled[:, : k + 1], tol=1e-7) <= k:
            raise InputError(
                f"for {owner}, the covariate {label!r} is constant or a linear function of those "
                "before it, so leave it out"
            )


@dataclass(frozen=True)
class Regression:
    """Its parameters are the intercept or the cuts, the slopes, and then the family's others.

    `terms` and `exposure` number the layout's terms. Each parameter has a normal prior on its
    link's scale, with a mean in `centres` and an sd in `spreads`. Those of the intercept and the
    first cut hold at the terms' `means`, and a later cut's is for the log of its rise.
    """

    outcome: str
    family: str
    terms: tuple[int, ...]
    term_labels: tuple[str, ...]
    means: tuple[float, ...]
    exposure: int | None
    censored: bool
    levels: tuple[float, ...]
    centres: tuple[float, ...]
    spreads: tuple[float, ...]

    @classmethod
    def choose(
        cls,
        design: Design,
        outcome: str,
        family: str,
        covariates: Sequence[str],
        exposure: str | None,
    ) -> Self:
        layout, y, parameters = design.layout, design.records[outcome], FAMILIES[family].parameters
        every = design.rows.terms[design.places][y.notna()]
        terms, y = chosen_terms(layout, covariates), y.dropna().to_numpy()
        x, labels = every[:, terms], tuple(layout.term_labels[k] for k in terms)
        check_terms(x, labels, f"the margin of {outcome!r}")
        offset = None if exposure is None else chosen_terms(layout, [exposure])[0]
        levels: tuple[float, ...] = ()
        if parameters:
            per_unit = y if offset is None else y / every[:, offset]
            first, *others = (parameter.prior(per_unit) for parameter in parameters)
            heads = [first]
        else:
            if len(levels := tuple(np.unique(y).tolist())) > _MOST_LEVELS:
                raise InputError(
                    f"column {outcome!r} has {len(levels)} levels, and an ordinal margin takes "
                    f"up to {_MOST_LEVELS}"
                )
            cuts = logit(np.arange(1, len(levels)) / len(levels))
            heads, others = [(cuts[0], _CUT_SD), *((np.log(g), _GAP_SD) for g in np.diff(cuts))], []
        priors = [*heads, *((0, heads[0][1] / sd) for sd in x.std(axis=0)), *others]
        centres, spreads = map(tuple, np.array(priors, dtype=float).T.tolist())
        means, censored = tuple(x.mean(axis=0).tolist()), outcome in layout.flags
        return cls(
            outcome, family, terms, labels, means, offset, censored, levels, centres, spreads
        )

    @property
    def kind(self) -> MarginFamily:
        return FAMILIES[self.family]

    @property
    def _heads(self) -> int:
        return max(len(self.levels) - 1, 1)

    @property
    def _slopes(self) -> slice:
        return slice(self._heads, self._heads + len(self.terms))

    @property
    def links(self) -> list[Link]:
        own = [parameter.link for parameter in self.kind.parameters]
        heads = [IDENTITY] * self._heads if self.levels or self.terms else own[:1]
        return [*heads, *[IDENTITY] * len(self.terms), *own[1:]]

    @property
    def labels(self) -> list[str]:
        own = [parameter.name for parameter in self.kind.parameters]
        heads = [f"cut after {level:g}" for level in self.levels[:-1]]
        heads = heads or (["intercept"] if self.terms else own[:1])
        slopes = [f"{self.outcome} ~ {term}" for term in self.term_labels]
        first, last = ([f"{self.outcome}: {name}" for name in names] for names in (heads, own[1:]))
        return [*first, *slopes, *last]

    def describe_priors(self) -> dict[str, str]:
        texts = []
        for k, (link, *prior) in enumerate(
            zip(self.links, self.centres, self.spreads, strict=True)
        ):
            name = "the rise" if 0 < k < self._heads else "the value"
            scale = (LOG if 0 < k < self._heads else link).text.format(name)
            where = " at the covariates' means" if k == 0 < len(self.terms) else ""
            texts.append("Normal({:.4g}, {:.4g}) for ".format(*prior) + scale + where)
        return dict(zip(self.labels, texts, strict=True))

    def parameters(self, scores: Sequence[Tensor], given: Mapping[str, Tensor]) -> list[Tensor]:
        """Return them from their priors' standard normal scores, but for those that are `given`."""
        centres, spreads, means = map(as_input, (self.centres, self.spreads, self.means))
        values = [
            given[label] if label in given else link.value(centres[k] + spreads[k] * scores[k])
            for k, (label, link) in enumerate(zip(self.labels, self.links, strict=True))
        ]
        shift = sum(slope * means[k] for k, slope in enumerate(values[self._slopes]))
        if self.levels:
            rises = map(pt.exp, values[1 : self._heads])
            values[: self._heads] = accumulate(rises, initial=values[0] + shift)
        elif self.labels[0] not in given:
            values[0] -= shift
        return values

    def scores(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Invert `parameters`, for those that are not given."""
        shift = sum(
            slope * mean for slope, mean in zip(values[self._slopes], self.means, strict=True)
        )
        own = list(values)
        if self.levels:
            own[0] = values[0] - shift
            own[1 : self._heads] = np.log(np.diff(values[: self._heads], axis=0))
        else:
            own[0] = values[0] + shift
        with np.errstate(all="ignore"):
            linked = [
                link.inverse(as_float(x)).eval(mode="FAST_COMPILE")
                for link, x in zip(self.links, own, strict=True)
            ]
        each = zip(linked, self.centres, self.spreads, strict=True)
        return [(x - centre) / spread for x, centre, spread in each]

    def margin(self, values: Sequence[Tensor], y: Tensor, flags: Tensor, terms: Tensor) -> Bound:
        """Return it for one occasion. Without `flags`, nothing is censored."""
        pairs = zip(values[self._slopes], self.terms, strict=True)
        shift = sum(slope * terms[:, k] for slope, k in pairs)
        if self.exposure is not None:
            shift += pt.log(terms[:, self.exposure])
        if self.levels:
            dist = self.kind.make(self.levels, [cut - shift for cut in values[: self._heads]])
        else:
            dist = self.kind.make(
                self.links[0].inverse(values[0]) + shift, *values[self._slopes.stop :]
            )
        bound = read_margin(dist, self.outcome)
        if flags is None or not self.censored:
            return bound
        limits = (pt.switch(pt.eq(flags, side), y, side * np.inf) for side in (-1, 1))
        return Bound(Censored(bound.margin), [*limits, *bound.params])
