"""The base class of the margins that ``bc.fit`` takes, and those that have no parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from bayescop.models.base.inputs import Reading
from bayescop.models.base.model import Columns, Model, Priors, Rng
from bayescop.models.base.options import Named
from bayescop.models.base.specification import Specification


@dataclass(frozen=True, kw_only=True)
class MarginModel(Named, ABC):
    """The base class of every treatment of the margins that ``bc.fit`` takes."""

    refusal: ClassVar[str] = ""
    """The error for a model that does not take these margins, and gives no reason itself."""

    @abstractmethod
    def specify(
        self, model: Model, data: Any, columns: Columns, priors: Priors, rng: Rng
    ) -> tuple[Reading, Specification]:
        """Read the data, and return them with the whole model that is to be sampled."""


class _EmpiricalMargins(MarginModel):
    def specify(
        self, model: Model, data: Any, columns: Columns, priors: Priors, rng: Rng
    ) -> tuple[Reading, Specification]:
        reading = model.read(data, columns, self.kind_under(model))
        return reading, model.specify(reading.names, reading.margins, priors, rng)

    def kind_under(self, model: Model) -> str:
        return self.name


@dataclass(frozen=True)
class RankMargins(_EmpiricalMargins, name="ranks"):
    r"""Unknown margins, whose uncertainty is in the posterior.

    The copula's values are latent, and only their order in each column is seen:

    .. math:: L(\theta) = P(U_{ij} < U_{kj} \text{ wherever } y_{ij} < y_{kj} \mid \theta)

    Tied values lie in any order within a shared interval. A model whose `Supports.ranks` is
    ``"plugin"`` takes pseudo-observations in their place.

    Priors: none.

    Examples
    --------
    >>> bc.fit(data, bc.models.Vine(), bc.models.RankMargins())

    References
    ----------
    Hoff (2007), *Extending the rank likelihood for semiparametric copula estimation*.
    """

    def kind_under(self, model: Model) -> str:
        return model.supported.ranks


@dataclass(frozen=True)
class PluginMargins(_EmpiricalMargins, name="plugin"):
    r"""Pseudo-observations, taken as exact. That is faster than ranks, and overconfident.

    .. math:: u_{ij} = \operatorname{rank}(y_{ij}) / (n + 1)

    Priors: none.

    Examples
    --------
    >>> bc.fit(data, bc.models.Vine(), bc.models.PluginMargins())
    """


@dataclass(frozen=True)
class UniformMargins(_EmpiricalMargins, name="uniform"):
    r"""Data that are on the copula scale already.

    .. math:: u_{ij} = y_{ij}, \qquad 0 < y_{ij} < 1

    Priors: none.

    Examples
    --------
    >>> bc.fit(u, bc.models.Vine(), bc.models.UniformMargins())
    """


@dataclass(frozen=True)
class SharedMargins(_EmpiricalMargins, name="shared"):
    r"""One empirical margin for all columns, which keeps the ties of a shock model.

    .. math:: u_{ij} = \operatorname{rank}(y_{ij} \text{ among all } N \text{ cells}) / (N + 1)

    Priors: none. The pooled ranks are taken as exact.

    Examples
    --------
    >>> bc.fit(lifetimes, bc.models.CuadrasAuge(), bc.models.SharedMargins())
    """
