"""The margins of series whose scale follows their past."""

from dataclasses import dataclass
from typing import Any, ClassVar

from bayescop.errors import InputError
from bayescop.margins.filter_form import FilterForm
from bayescop.margins.filters import Filters
from bayescop.models.base import text
from bayescop.models.base.inputs import Reading, read_filtered
from bayescop.models.base.model import Columns, Model, Priors, Rng
from bayescop.models.base.options import option
from bayescop.models.base.specification import Specification
from bayescop.models.one_family.independence import Independence
from bayescop.models.with_margins.base import MarginModel
from bayescop.models.with_margins.filtered import FilteredModel, FirstLook
from bayescop.priors import own_priors

_MOST_JOINT_COLUMNS = 10
_ELSEWHERE = '{} is for margins="garch", "mem" or "fimem"'


@dataclass(frozen=True, kw_only=True)
class _FilterMargins(MarginModel):
    innovation: str
    order: tuple[int, int] = option(
        (1, 1), "The lags of alpha and of beta", parse=text.integers, elsewhere=_ELSEWHERE
    )
    spillover: bool = option(
        False, "Whether each margin also responds to the other series", elsewhere=_ELSEWHERE
    )
    stages: int | None = option(
        None,
        "1 fits the margins with the copula, and 2 before it; by default 1 for up to "
        f"{_MOST_JOINT_COLUMNS} columns, where the copula allows it",
        elsewhere=_ELSEWHERE,
    )

    refusal: ClassVar[str] = (
        "dynamics, and GARCH or MEM margins, are not for groups or for the copula of one series "
        "with its past"
    )

    def __post_init__(self) -> None:
        if self.stages not in (None, 1, 2):
            raise InputError(f"stages must be 1 or 2, not {self.stages!r}")
        self.form({})

    def form(self, priors: dict[str, Any]) -> FilterForm:
        options = {name: value for name, value in vars(self).items() if name != "stages"}
        return FilterForm.choose(self.name, priors, **options)

    def _stages(self, model: Model, d: int) -> int:
        allowed = model.supported.stages
        if self.stages is not None and self.stages not in allowed:
            raise InputError(
                "stages=1 needs MCMC on one vine structure, given or selected, and no dynamics"
            )
        return self.stages or (2 if d > _MOST_JOINT_COLUMNS else allowed[0])

    def specify(
        self, model: Model, data: Any, columns: Columns, priors: Priors, rng: Rng
    ) -> tuple[Reading, Specification]:
        reading = read_filtered(data, columns, self.name)
        names, values, priors = reading.names, reading.margins.values, own_priors(priors)
        form, stages = self.form(priors), self._stages(model, len(names))
        priors = {key: own for key, own in priors.items() if key not in dict(form.priors)}
        if len(names) == 1:
            if not model.supported.optional:
                raise InputError("a copula needs at least 2 columns, but the data have 1")
            Independence.refuse(model.given)
            model = Independence()
        look = FirstLook.of(filters := Filters.of(form, names, values), values)
        model = model.for_fitted_margins() if stages == 1 else model
        copula = model.specify(names, look.residuals, priors, rng)
        return reading, FilteredModel(copula, filters, stages, look)


@dataclass(frozen=True, kw_only=True)
class GARCHMargins(_FilterMargins, name="garch"):
    r"""Margins for returns: an ARMA mean and a GARCH variance, with the copula on the innovations.

    .. math:: y_t = m_t + \sigma_t z_t, \qquad
              \sigma_t^2 = \omega + \sum_k \alpha_k (y_{t-k} - m_{t-k})^2
              + \sum_k \beta_k \sigma_{t-k}^2

    Priors, on the standardised series: ``mu`` is Normal(0, 1); the partial autocorrelations ``ar``
    and ``ma`` are Normal(0, 0.5); ``memory``, the sum of beta, is Beta(2, 1); ``response``, the sum
    of alpha over 1 - memory, is uniform; ``baseline``, omega over 1 - memory, is LogNormal(-1.5,
    1.5); ``innovation_nu`` is Gamma(2, scale 10) above 2; and ``skew`` is uniform.

    Examples
    --------
    >>> bc.fit(returns, bc.models.Family("studentt"), bc.models.GARCHMargins(arma=(1, 0)))
    """

    innovation: str = option("studentt", "studentt, normal or skewt")
    arma: tuple[int, int] = option(
        (0, 0), "The lags of the mean", parse=text.integers, elsewhere='{} is for margins="garch"'
    )


@dataclass(frozen=True, kw_only=True)
class MEMMargins(_FilterMargins, name="mem"):
    r"""Multiplicative error margins for positive series, such as volumes or volatilities.

    .. math:: y_t = m_t \varepsilon_t, \qquad
              m_t = \omega + \sum_k \alpha_k y_{t-k} + \sum_k \beta_k m_{t-k}, \qquad
              E \varepsilon_t = 1

    Priors: ``baseline``, ``response`` and ``memory`` are as for `GARCHMargins`, and the
    innovation's ``shape`` is LogNormal(0.5, 1).

    Examples
    --------
    >>> bc.fit(volumes, bc.models.Family("gaussian"), bc.models.MEMMargins(spillover=True))
    """

    innovation: str = option("gamma", "gamma, weibull or exponential")


@dataclass(frozen=True, kw_only=True)
class FIMEMMargins(MEMMargins, name="fimem"):
    r"""`MEMMargins` with a long memory. They have the order (1, 1), and no spillover.

    .. math:: m_t = \frac{\omega}{1 - \beta}
              + \left[1 - \frac{(1 - (\alpha + \beta) L)(1 - L)^\delta}{1 - \beta L}\right] y_t

    Priors: those of `MEMMargins`, scaled so that the mean stays positive; ``delta`` is uniform.

    Examples
    --------
    >>> bc.fit(volumes, bc.models.Family("gaussian"), bc.models.FIMEMMargins())
    """
