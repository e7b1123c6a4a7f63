"""The model of a panic copula, which is sampled on its break point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescop.distributions import functions, panic
from bayescop.distributions.base import unpack
from bayescop.distributions.correlation import block_corr
from bayescop.distributions.elliptical import Gaussian, StudentT
from bayescop.distributions.factor import Factor
from bayescop.distributions.threshold_step import ThresholdStep
from bayescop.errors import InputError
from bayescop.margins.empirical import Margins
from bayescop.mcmc.nuts import copula_nuts
from bayescop.mcmc.run import Run
from bayescop.models.base.columns import read_blocks
from bayescop.models.base.copula_specification import per_draw
from bayescop.models.base.dist_model import (
    DistModel,
    by_pair,
    family_dist,
    family_variables,
    tau_of,
)
from bayescop.models.base.parametrised import Values, Variable
from bayescop.models.base.specification import Start, flat
from bayescop.models.factor.model import leading_loadings
from bayescop.models.one_family.pattern import ELLIPTICAL
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor, logit
from bayescop.numerics.structured import panic_scale
from bayescop.priors import Prior

_PATTERNS = ("exchangeable", "unstructured", "factor")
_PARTS, _MOST_BY_DEFAULT = ("calm_", "panic_"), 6
_SHARE = Variable(Prior("Uniform", (0.0, 1.0)), None, (0.0, 1.0), shown=False)


@dataclass(frozen=True, kw_only=True)
class PanicModel(DistModel):
    """`correlation` is the panic copula's, but "factor" gives both copulas one factor."""

    families: tuple[str, ...]
    correlation: str
    blocks: tuple[str, ...] = ()
    composite: bool = False

    kind, has_mode = "panic", False
    explanation = (
        "Each variable follows the calm copula, unless its draw from the panic copula falls below "
        "that one's q-quantile. So a value below the break point, a quantile of its margin, may "
        "come from a panic. The tail coefficients are limits, which can be far from the "
        "dependence at the 1% level. With pseudo-observations, the intervals of q and of the "
        "break point are much too narrow."
    )

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        margins: Margins,
        families: Any = None,
        correlation: Any = None,
        blocks: Any = None,
        method: Any = "mcmc",
        priors: Any = None,
    ) -> Self:
        if method not in ("mcmc", "pairwise") or correlation not in (None, *_PATTERNS):
            raise InputError(
                'a panic copula takes method="mcmc" or "pairwise", and a correlation among '
                f"{', '.join(_PATTERNS)}; not {method!r} and {correlation!r}"
            )
        d, composite = len(names), method == "pairwise" and len(names) > 2
        if blocks is not None and (correlation is not None or d == 2):
            raise InputError(
                "blocks sets the panic correlation of 3 or more columns, so leave out correlation"
            )
        large = d > _MOST_BY_DEFAULT and not composite
        correlation = (
            "blocks"
            if blocks is not None
            else correlation or ("factor" if large else "exchangeable")
        )
        if families is None:
            families = "gaussian" if correlation == "factor" else "studentt"
        if np.size(families) not in (1, 2):
            raise InputError("families must name one family, or the calm and then the panic one")
        families = tuple(registry.label(registry.encode(x)) for x in np.resize(families, 2))
        if correlation in ("blocks", "unstructured") and families[1] not in ELLIPTICAL:
            raise InputError("blocks and correlation are for a Gaussian or t panic copula")
        if correlation == "factor" and composite:
            raise InputError('correlation="factor" has an exact likelihood, so it takes no method')
        if correlation != "factor" and d > 2:
            for name in set(families) - set(ELLIPTICAL):
                registry.encode_generator(name)
            if d > panic.MOST_VARIABLES and not composite:
                raise InputError(
                    f"beyond {panic.MOST_VARIABLES} columns, a panic copula needs "
                    'correlation="factor" or method="pairwise"'
                )
        own = () if blocks is None else read_blocks(blocks, names)
        model = cls(
            names=tuple(names),
            families=families,
            correlation=correlation,
            blocks=own,
            composite=composite,
        )
        return model.with_priors(priors)

    @property
    def title(self) -> str:
        return f"{' and '.join(dict.fromkeys(self.families))} panic copula"

    @property
    def approximation(self) -> str | None:
        text = (
            "The likelihood is the product over pairs, which counts each value many times. The "
            "draws were widened to their sampling variance, by the infinitesimal jackknife."
        )
        return text if self.composite else None

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return super().coords | {"block": list(dict.fromkeys(self.blocks))}

    @property
    def variables(self) -> dict[str, Variable]:
        found = {"break_point": Variable(Prior("Beta", (2.0, 5.0)), None, (0.0, 1.0))}
        linked = self.correlation == "factor"
        for part, family, pattern in zip(
            _PARTS, self.families, ("unstructured", self.correlation), strict=True
        ):
            signed = part == "calm_" and (linked or self.d == 2)
            own = family_variables(family, "column" if linked else None, not signed, part)
            if family in ELLIPTICAL and self.d > 2 and not linked and pattern != "exchangeable":
                del own[f"{part}tau"]
                blocked = {"between": _SHARE, "rise": _SHARE._replace(dim="block")}
                own |= blocked if pattern == "blocks" else {f"{part}chol": Variable()}
            found |= own
        return found

    def guess(self, corr: np.ndarray) -> dict[str, Any]:
        linked = self.correlation == "factor"
        tau = tau_of(leading_loadings(corr)[:, 0] if linked else by_pair(corr, self.d).mean())
        return {"calm_tau": 0.8 * tau, "panic_tau": 0.4 + 0.6 * abs(tau)}

    def _within(self, values: Values) -> Tensor:
        return values["between"] + (1 - values["between"]) * values["rise"]

    def _part(self, part: str, family: str, values: Values) -> Tensor:
        if self.correlation == "factor":
            return Factor.dist(family_dist(family, values, part), d=self.d)
        if f"{part}tau" in values:
            return family_dist(family, values, part, self.d)
        own = {"chol": values.get(f"{part}chol")}
        if own["chol"] is None:
            own = {"corr": block_corr(self.blocks, self._within(values), values["between"])}
        if family == "gaussian":
            return Gaussian.dist(d=self.d, **own)
        return StudentT.dist(d=self.d, nu=values[f"{part}nu"], **own)

    def dist(self, values: Values, **size: Any) -> Tensor:
        calm, other = (self._part(*own, values) for own in zip(_PARTS, self.families, strict=True))
        student = set(self.families) == {"studentt"} and self.correlation != "factor"
        scale = "studentt" if student else "uniform"
        return panic.Panic.dist(calm, other, break_point=values["break_point"], scale=scale, **size)

    def derived(self, values: Values) -> dict[str, tuple[str | None, Tensor]]:
        found: dict = {"q": (None, unpack(dist := self.dist(values))[1][0])}
        for part in (part for part in _PARTS if f"{part}chol" in values):
            chol = values[f"{part}chol"]
            found[f"{part}tau"] = "pair", tau_of(by_pair(chol @ chol.T, self.d))
        if self.blocks:
            found["panic_tau"] = "block", tau_of(self._within(values))
            found["panic_tau_between"] = None, tau_of(values["between"])
        if self.correlation != "factor":
            tails = functions.tail_dependence(dist) + np.zeros((len(self.coords["pair"]), 2))
            found |= {"lower_tail": ("pair", tails[:, 0]), "upper_tail": ("pair", tails[:, 1])}
        return found

    def _pairwise(self, x: Tensor, values: Values) -> Tensor:
        op, params = unpack(self.dist(values))
        q, *parts, nus = op.split(params)
        at = panic_scale.levels(x, q, nus)
        sides = (
            panic_scale.Levels(*(own[:, side] for own in at)) for side in np.triu_indices(self.d, 1)
        )
        calm, other = (part.kind.every_pair(*part.params) for part in parts)
        return panic.pair_log_density(calm, other, q, *sides).sum(axis=-1)

    def graph(self, method: str, values: Values) -> tuple[list[Tensor], Any]:
        if method != "pairwise":
            return super().graph(method, values)
        return [x := pt.tensor(dtype="float64", shape=(None, self.d))], self._pairwise(x, values)

    def build(self, margins: Margins) -> None:
        if not self.composite:
            return super().build(margins)
        pm.Potential(
            "pairs", self._pairwise(logit(pt.as_tensor(margins.to_uniform())), self.register())
        )

    def steps(self, model: pm.Model, point: Start, **nuts: Any) -> list:
        held = [model.rvs_to_values[model["break_point"]]]
        return [
            ThresholdStep(held, w=0.3, model=model, initial_point=point),
            copula_nuts(model, point, held=held, **nuts),
        ]

    def draw(
        self, margins: Margins, model: Callable[[], pm.Model], run: Run, rng: np.random.Generator
    ) -> tuple[xr.Dataset, xr.Dataset]:
        draws, stats = super().draw(margins, model, run, rng)
        return self._widened(draws, model(), margins) if self.composite else draws, stats

    def _widened(self, draws: xr.Dataset, model: pm.Model, margins: Margins) -> xr.Dataset:
        """Scale each coordinate of the sampler (Giordano and Broderick 2023).

        A posterior mean's variance over data sets is the sum over rows of the squared posterior
        covariance with that row's log-likelihood.
        """
        terms = self.log_likelihood(draws, margins)
        terms -= terms.mean(axis=1, keepdims=True)
        for rv in model.free_RVs:
            transform, x = model.rvs_to_transforms[rv], flat(draws[rv.name])
            if transform is not None:
                x = transform.forward(pt.as_tensor(x), *rv.owner.inputs).eval(mode="FAST_COMPILE")
            offsets = x - x.mean(axis=0)
            variance = np.square(terms.T @ offsets / len(x)).sum(axis=0)
            x = x + offsets * (np.sqrt(np.fmax(variance / x.var(axis=0), 1.0)) - 1)
            if transform is not None:
                x = transform.backward(pt.as_tensor(x), *rv.owner.inputs).eval(mode="FAST_COMPILE")
            draws = draws.assign(
                {rv.name: draws[rv.name].copy(data=x.reshape(draws[rv.name].shape))}
            )
        return draws

    def log_density(self, posterior: xr.Dataset, logits: np.ndarray) -> np.ndarray:
        if self.d > panic.MOST_VARIABLES and self.composite:
            raise InputError(
                f"this needs the exact density, which ends at {panic.MOST_VARIABLES} columns"
            )
        return super().log_density(posterior, logits)

    def log_likelihood(self, posterior: xr.Dataset, margins: Margins) -> np.ndarray:
        if not self.composite:
            return super().log_likelihood(posterior, margins)
        return np.array(
            self.map("pairwise", posterior, slice(None), per_draw(posterior, margins.logits))
        )
