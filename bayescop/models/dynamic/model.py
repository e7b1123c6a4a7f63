"""The ways in which a copula can change along the rows."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayescop.errors import InputError, check_count
from bayescop.margins.empirical import Margins
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.specification import Specification
from bayescop.models.base.supports import EMPIRICAL, FILTERED, Supports
from bayescop.models.dynamic.change_points import ChangePointModel
from bayescop.models.dynamic.latent_tau import LatentTauModel
from bayescop.models.dynamic.regimes import RegimeModel
from bayescop.models.one_family.model import Family
from bayescop.priors import own_priors

_MOST_REGIMES = 10


def _taken(priors: dict[str, Any], key: str, default: float) -> float:
    value = priors.pop(key, default)
    if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f'priors["{key}"] must be a number above 0, not {value!r}')
    return float(value)


@dataclass(frozen=True)
class Dynamics(Model):
    """The base class of the models whose `copula` changes over time."""

    copula: Model

    supports = Supports(margins=(*EMPIRICAL, *FILTERED), missing=False, ordered=True, stages=(2,))
    has_own_name = False

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Model):
            raise InputError(
                f'{type(self).__name__} takes a model, such as bc.models.Family("gumbel"), not '
                f"{self.copula!r}"
            )
        if self.copula.row_groups is not None:
            raise InputError("dynamics, and GARCH or MEM margins, are not for groups")
        if not (own := self.copula.supported).dynamics:
            raise InputError(
                own.wrong_margins
                if self.copula.supports.dynamics
                else f"dynamics is for one family, a vine or a HAC, not for {self.copula.label!r}"
            )


@dataclass(frozen=True)
class ChangePoints(Dynamics, name="change_points"):
    r"""A copula whose parameters, and a HAC's tree, change at unknown rows.

    .. math:: u_t \sim C(\theta_k) \qquad \text{for } s_k \le t < s_{k + 1}

    There are up to 31 segments, which share one family. Ranks are taken as pseudo-observations.

    Priors: each segment has the copula's own. The number of ``"changes"`` is nearly geometric, with
    the mean 1, and they are equally likely at any rows.

    Examples
    --------
    >>> bc.fit(returns, bc.models.ChangePoints(bc.models.Family("gumbel180")))
    """

    supports = replace(Dynamics.supports, ranks="plugin")

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        expected = _taken(priors := own_priors(priors), "changes", 1.0)
        static = self.copula.fixed(names, margins, priors, rng, any_tree=True)
        return ChangePointModel(static, len(margins.values), expected)


@dataclass(frozen=True)
class Regimes(Dynamics, name="regimes"):
    r"""A copula whose parameters switch between regimes, which follow a hidden Markov chain.

    .. math:: u_t \sim C(\theta_{s_t}), \qquad P(s_t = j \mid s_{t - 1} = i) = p_{ij}

    The regimes share one family and one structure. In each draw they are numbered by mean tau.

    Priors: each regime has the copula's own. A row of p is Dirichlet, with the weight 20 on
    staying (``"stay"``) and 1 on each other regime.

    Examples
    --------
    >>> bc.fit(returns, bc.models.Regimes(bc.models.Family("gaussian"), count=2), "garch")
    """

    _: KW_ONLY
    count: int = option(
        2, "The number of regimes", keyword="regimes", elsewhere='{} is for dynamics="regimes"'
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("regimes", self.count, 2)

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        stay = _taken(priors := own_priors(priors), "stay", 20.0)
        if self.count > min(_MOST_REGIMES, len(margins.values) // 10):
            raise InputError(f"regimes can be up to {_MOST_REGIMES}, with 10 rows for each")
        return RegimeModel(self.copula.fixed(names, margins, priors, rng), int(self.count), stay)


@dataclass(frozen=True)
class LatentTau(Dynamics, name="ar1"):
    r"""One family with one tau for all pairs, which follows a latent autoregression.

    .. math:: x_t = \bar x + \phi (x_{t - 1} - \bar x) + s \sqrt{1 - \phi^2} \, \varepsilon_t

    x is the logit of tau's place in its range.

    Priors: the typical ``"tau"`` is uniform, the ``"persistence"`` phi is Beta(20, 1.5), and the
    ``"spread"`` s is HalfNormal(0.5).

    Examples
    --------
    >>> bc.fit(returns, bc.models.LatentTau(bc.models.Family("gaussian")))
    """

    copula: Family

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.copula, Family):
            raise InputError('dynamics="ar1" needs one family, such as copula="gumbel"')

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        return LatentTauModel.choose(names, self.copula.code, own_priors(priors))
