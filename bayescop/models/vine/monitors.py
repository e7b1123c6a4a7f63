"""The quantities on which the draws of a vine with a sampled structure are judged."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import squareform

from bayescop.mcmc.diagnostics import CENTRED
from bayescop.mcmc.draws import flat
from bayescop.numerics.special.normal import logits_of_scores

_UNDECIDED = 0.1
_TAIL_SCORE = 2.33
"""The normal score of the 1% tail."""


def undecided(indicator: xr.DataArray) -> xr.DataArray:
    """Return the indicator where it is uncertain or the chains differ on it, and else False."""
    by_chain = indicator.mean("draw")
    uncertain = abs(by_chain.mean("chain") - 0.5) < 0.5 - _UNDECIDED
    return indicator & (uncertain | (by_chain.max("chain") - by_chain.min("chain") > 0.5))


def is_commonest(values: xr.DataArray) -> xr.DataArray:
    """Return whether each draw has its entry's commonest value, a small whole number."""
    commonest = np.apply_along_axis(lambda own: np.bincount(own).argmax(), 0, flat(values))
    return values == values.isel(chain=0, draw=0, drop=True).copy(data=commonest)


def tail_points(pair_tau: xr.DataArray) -> np.ndarray:
    """Return the logits of rows with one variable in a 1% tail, and the rest where that leads.

    The lower tails come first.
    """
    correlations = squareform(np.sin(np.pi / 2 * flat(pair_tau).mean(axis=0)))
    np.fill_diagonal(correlations, 1.0)
    return logits_of_scores(_TAIL_SCORE * np.vstack([-correlations, correlations]))


def vine_numbers(tree: xr.DataArray) -> np.ndarray:
    """Return by chain and draw a number that is the same for the same trees."""
    return np.unique(flat(tree), axis=0, return_inverse=True)[1].reshape(tree.shape[:2])


def within_vines(values: xr.DataArray, posterior: xr.Dataset) -> xr.DataArray:
    """Return the departures from each vine's own mean, one resample after another in each chain.

    Where the vines take turns, their differences would hide a chain that moves slowly.
    """
    centred, vines = values.to_numpy().astype(float), vine_numbers(posterior["tree"])
    for vine in np.unique(vines):
        own = centred[vines == vine]
        centred[vines == vine] = (own - own.mean(axis=0)) * (np.ptp(own, axis=0) > 0)
    order = np.argsort(posterior["resample"].to_numpy(), axis=1, kind="stable")
    ordered = centred[np.arange(len(vines))[:, None], order]
    variances = [np.var(x, axis=(0, 1)).ravel() for x in (centred, values.to_numpy())]
    share = variances[0] / np.maximum(variances[1], np.finfo(float).tiny)
    return values.copy(data=ordered).assign_attrs({CENTRED: share})
