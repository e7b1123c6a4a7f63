"""The losses of a credit portfolio, under a fit of default counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.errors import InputError, check_count, check_probability
from bayescop.mcmc.draws import draw_count
from bayescop.models.named.defaults import DefaultCountModel
from bayescop.results import offers
from bayescop.results.fitted import Fitted
from bayescop.results.offers import needs
from bayescop.risk.measures import risk_table

_DRAWS, _IN_TAIL, _MOST_ROWS, _CELLS_AT_ONCE = 200, 40, 100_000, 2**22


def _losses(
    rates: np.ndarray, portfolio: Any, recovery: Any, rng: np.random.Generator
) -> np.ndarray:
    """Return the lost share of the portfolio, given each period's probability of default."""
    kept, amounts = np.asarray(recovery), np.asarray(portfolio)
    if (
        kept.dtype.kind not in "if"
        or kept.shape not in ((), amounts.shape)
        or not np.all((kept >= 0) & (kept <= 1))
    ):
        raise InputError("recovery must be a share from 0 to 1, or one for each exposure")
    if not amounts.ndim:
        if portfolio == np.inf:
            return rates * (1 - kept)
        check_count("portfolio", portfolio)
        return rng.binomial(portfolio, rates) / portfolio * (1 - kept)
    if (
        amounts.dtype.kind not in "if"
        or amounts.ndim > 1
        or not (np.all(amounts >= 0) and 0 < amounts.sum() < np.inf)
    ):
        raise InputError(
            "portfolio must be a number of obligors, inf, or a list of their exposures"
        )
    shares = amounts * (1 - kept) / amounts.sum()
    blocks = np.array_split(rates.reshape(-1, 1), 1 + rates.size * shares.size // _CELLS_AT_ONCE)
    found = [(rng.random((len(own), shares.size)) < own) @ shares for own in blocks]
    return np.concatenate(found).reshape(rates.shape)


class Credit(Fitted):
    def _default_model(self, portfolio: Any) -> tuple[DefaultCountModel, Any]:
        model = self._part(DefaultCountModel)
        return model, int(self._margins.values[-1, 1]) if portfolio is None else portfolio

    @needs(offers.DEFAULT_COUNTS)
    def credit_losses(
        self,
        n: int,
        portfolio: Any = None,
        recovery: Any = 0.0,
        *,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.Series:
        """Return `n` predictive draws of the share of a portfolio that one period's defaults cost.

        Parameters
        ----------
        n : int
        portfolio : int, inf or sequence of float, optional
            A number of equal obligors, by default that of the last row; ``numpy.inf`` for the
            large-portfolio limit; or each obligor's exposure.
        recovery : float or sequence of float
            The share of an exposure that is recovered.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.credit_losses(10_000, portfolio=125, recovery=0.4).quantile(0.99)
        """
        model, portfolio = self._default_model(portfolio)
        check_count("n", n)
        rng = np.random.default_rng(random_seed)
        rates = model.drawn_rows(self._posterior, np.zeros((n, 2)), rng, "rate")
        return pd.Series(_losses(rates, portfolio, recovery, rng), name="loss")

    @needs(offers.DEFAULT_COUNTS)
    def credit_risk(
        self,
        portfolio: Any = None,
        level: float | Sequence[float] = (0.99, 0.999),
        recovery: Any = 0.0,
        *,
        prob: float = 0.9,
        random_seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """Return the value at risk and expected shortfall of `credit_losses`, as `risk` does.

        Parameters
        ----------
        portfolio : int, inf or sequence of float, optional
            As in `credit_losses`.
        level : float or sequence of float
            The levels of the VaR.
        recovery : float or sequence of float
            The share of an exposure that is recovered.
        prob : float
            The probability of the credible intervals.
        random_seed : int or Generator, optional

        Examples
        --------
        >>> fit.credit_risk(portfolio=125, level=0.99, recovery=0.4)
        """
        model, portfolio = self._default_model(portfolio)
        check_probability("level", level)
        check_probability("prob", prob)
        rng, levels = np.random.default_rng(random_seed), np.ravel(level)
        count, rows = min(_DRAWS, draw_count(self._posterior)), _IN_TAIL / (1 - levels.max())
        tables = np.broadcast_to(0.0, (count, 2 * int(min(rows, _MOST_ROWS) // 2), 2))
        losses = _losses(
            model.drawn(self._posterior, tables, rng, "rate"), portfolio, recovery, rng
        )
        return risk_table(losses, np.ones(losses.shape), np.ones(count), levels, prob)
