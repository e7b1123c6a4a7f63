"""What a model's priors say about the data, before it has seen them."""

from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from bayescop.distributions.base import CopulaRV
from bayescop.distributions.coupled import CoupledRV
from bayescop.errors import InputError
from bayescop.numerics.vine_search.pair_taus import kendall_taus
from bayescop.reporting.fan_chart import plot_fan
from bayescop.reporting.findings import INK, POSITIVE, new_axes

_DRAWS = 300


def plot_prior_predictive(
    model: pm.Model, pair: tuple[int, int] = (0, 1), ax: Any = None, observed: Any = None
) -> Axes:
    """Draw a pair's sample tau over tables from the prior predictive distribution.

    For a process, draw bands of its paths instead.

    Parameters
    ----------
    model : pymc.Model
        With a copula, a `Joint` or a `ConvolutionAR`.
    pair : tuple of int
    ax : Axes, optional
    observed : array, optional
        Data to mark; by default those of the model.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     bc.Gumbel("u", tau=pm.Beta("tau", 2, 4), shape=(100, 2))
    >>> bc.plot_prior_predictive(model)
    """
    tables = [rv for rv in model.basic_RVs if isinstance(rv.owner.op, CopulaRV | CoupledRV)]
    series = [rv for rv in tables if rv.type.shape[-1] == 1 or not rv.owner.op.ndim_supp]
    tables = [rv for rv in tables if rv not in series]
    found = [rv for rv in tables or model.observed_RVs if rv.ndim == 1 + bool(tables)] or series
    if not found:
        raise InputError("the model needs a copula or a Joint with rows, or an observed process")
    if observed is None and found[-1] in model.observed_RVs:
        observed = model.rvs_to_values[found[-1]].eval()
    draws, ax = pm.draw(found[-1], _DRAWS, random_seed=0), ax or new_axes((6, 3.4))
    if not tables:
        plot_fan(np.arange(draws.shape[1]), draws.reshape(_DRAWS, -1), "prior predictive paths", ax)
        if observed is not None:
            ax.plot(np.ravel(observed)[-draws.shape[1] :], color=INK, linewidth=1)
        return ax
    taus = [kendall_taus(table[:, pair])[0] for table in draws]
    ax.hist(
        taus,
        np.linspace(-1, 1, 25).tolist(),
        density=True,
        color=POSITIVE,
        alpha=0.6,
        label="prior predictive",
    )
    if observed is not None:
        ax.axvline(kendall_taus(np.asarray(observed)[:, pair])[0], color=INK, label="observed")
    ax.set(xlabel="Kendall's tau of a table", yticks=[])
    ax.legend(frameon=False)
    return ax
