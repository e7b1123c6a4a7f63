"""A fit's predictive groups, for ArviZ."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescop import compat
from bayescop.errors import check_count
from bayescop.margins.empirical import DIMS
from bayescop.mcmc.draws import draw_count
from bayescop.models.base.sampling import MOST_CELLS, build_model
from bayescop.results.fitted import Fitted


class Replication(Fitted):
    def _predictive(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Return a table like the data for each draw, under the names of ``observed_data``."""
        model, shape = self._specification, (draws.sizes["chain"], draws.sizes["draw"])
        coords = {dim: draws[dim].to_numpy() for dim in ("chain", "draw")}
        coords |= {dim: self._group("observed_data")[dim].to_numpy() for dim in DIMS}
        with np.errstate(all="ignore"):
            tables = model.predictive(draws, self._margins, rng)
        found = xr.Dataset(
            {name: (list(coords), x.reshape(*shape, *x.shape[1:])) for name, x in tables.items()},
            coords,
        )
        if model.observed not in found:
            found[model.observed] = model.observed_part(found["data"])
        return found

    def _prior(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        """Return draws with the names and the meaning of the posterior's."""
        specification = self._specification
        model = build_model(specification, self._margins, self._names)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A pairwise likelihood is a potential, which the prior rightly ignores.
            warnings.filterwarnings("ignore", "The effect of Potentials")
            trace = pm.sample_prior_predictive(
                draws,
                model=model,
                var_names=specification.kept(model),
                random_seed=rng,
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
            return specification.from_prior(compat.groups(trace)["prior"], self._margins, rng)

    def sample_posterior_predictive(
        self, draws: int | None = None, *, random_seed: int | np.random.Generator | None = None
    ) -> Any:
        """Add the group ``posterior_predictive`` to `idata`, and return `idata`.

        Each posterior draw gets a table like the fitted one, with its rows' groups and covariates.
        ``data`` is on the data's scale. ``u`` is on the copula's; ``y`` is the model's variable.

        Parameters
        ----------
        draws : int, optional
            At most so many per chain, evenly spaced. By default all, or as many as fit in 256 MiB.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.sample_posterior_predictive(100).posterior_predictive["data"]
        """
        posterior = self._posterior
        if draws is None:
            every = -(-draw_count(posterior) * self._margins.values.size // MOST_CELLS)
        else:
            check_count("draws", draws)
            every = -(-posterior.sizes["draw"] // draws)
        posterior = posterior.isel(draw=slice(None, None, every))
        found = self._predictive(posterior, np.random.default_rng(random_seed))
        compat.set_group(self.idata, "posterior_predictive", found)
        return self.idata

    def sample_prior_predictive(
        self, draws: int = 500, *, random_seed: int | np.random.Generator | None = None
    ) -> Any:
        """Add the groups ``prior`` and ``prior_predictive`` to `idata`, and return `idata`.

        The prior's variables have the names and the meaning of the posterior's, and the tables are
        as in `sample_posterior_predictive`. Margins that are not modelled stay those of the data.

        Parameters
        ----------
        draws : int
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.sample_prior_predictive(100).prior["tau"]
        """
        check_count("draws", draws)
        prior = self._prior(draws, rng := np.random.default_rng(random_seed))
        found = self._predictive(prior, rng)
        compat.set_group(self.idata, "prior", prior)
        compat.set_group(self.idata, "prior_predictive", found)
        return self.idata
