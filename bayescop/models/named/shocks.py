"""Shock models, whose likelihood is a density by pattern of ties."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from bayescop.distributions import functions
from bayescop.distributions.singular import (
    exchangeable_shocks,
    marshall_olkin,
    scale_mixture,
)
from bayescop.models.base.declarations import SHARE, Parameters, positive
from bayescop.models.base.parts import generator, jump_theta
from bayescop.models.base.shared_options import Families, families_option
from bayescop.models.named.base import (
    BINNED,
    Subordinator,
    WithBins,
    WithBlocks,
    subordinator_option,
)
from bayescop.numerics.special.logs import Tensor


@dataclass(frozen=True, kw_only=True)
class ShockCopula(WithBins):
    """Its summary has Kendall's tau and the tail coefficients. u_(1) is a row's smallest value."""

    supports = replace(
        BINNED,
        margins=("uniform", "shared"),
        likelihood="ties",
        wrong_margins="{name!r} learns from values that are exactly equal within a row, which "
        'ranks or separate margins would destroy. Pass margins="uniform" for known margins, '
        'margins="shared" for one unknown margin of all columns, or bins',
    )

    @abstractmethod
    def copula(self, new: Parameters) -> Tensor: ...

    @property
    def places(self) -> list[str] | None:
        """The labels of the measures of dependence, if there are several."""
        return None

    def declare(self, new: Parameters) -> Tensor:
        tails = functions.tail_dependence(copula := self.copula(new))
        dim = "place" if self.places else None
        new.show("kendall_tau", functions.kendall_tau(copula), self.places, dim=dim)
        new.show("lower_tail", tails[..., 0], dim=dim)
        new.show("upper_tail", tails[..., 1], dim=dim)
        return copula


def _levy(new: Parameters, subordinator: str) -> Tensor:
    theta, drift = jump_theta(new, subordinator), new("drift", SHARE)
    return marshall_olkin.LevyFrailty.dist(subordinator, theta, drift, d=new.d)


@dataclass(frozen=True, kw_only=True)
class CuadrasAuge(ShockCopula, name="cuadras_auge"):
    r"""Shocks that take each living variable with one chance.

    .. math:: C(u) = \prod_k u_{(k)}^{(1 - \alpha)^{k - 1}}, \qquad u_{(1)} \le \ldots \le u_{(d)}

    Priors: ``alpha`` is uniform from 0 to 1.

    Examples
    --------
    >>> bc.fit(u, bc.models.CuadrasAuge(), "uniform")
    """

    distribution = marshall_olkin.CuadrasAuge
    title = "Cuadras-Augé copula"
    explanation = "Each shock takes each living variable with the chance alpha."

    def copula(self, new: Parameters) -> Tensor:
        return marshall_olkin.CuadrasAuge.dist(new("alpha", SHARE), new.d)


@dataclass(frozen=True, kw_only=True)
class ExchangeableMarshallOlkin(ShockCopula, name="exchangeable_marshall_olkin"):
    r"""Shocks with a free rate for each size.

    .. math:: C(u) = \prod_k u_{(k)}^{a_{k - 1}(w)}, \qquad u_{(1)} \le \ldots \le u_{(d)}

    Priors: the shares ``w`` of the sizes are uniform on their simplex.

    Examples
    --------
    >>> bc.fit(u, bc.models.ExchangeableMarshallOlkin(), "uniform")
    """

    distribution = marshall_olkin.ExchangeableMarshallOlkin
    title = "exchangeable Marshall-Olkin copula"
    explanation = "w has the shares of a variable's hazard from the shocks of each size."

    def copula(self, new: Parameters) -> Tensor:
        return marshall_olkin.ExchangeableMarshallOlkin.dist(new.simplex("w", range(1, new.d + 1)))


@dataclass(frozen=True, kw_only=True)
class LevyFrailty(ShockCopula, name="levy_frailty"):
    r"""Shocks that are the jumps of a subordinator, whose Laplace exponent is Psi.

    .. math:: C(u) = \prod_k u_{(k)}^{\Psi(k) - \Psi(k - 1)}, \qquad \Psi(1) = 1

    Priors: ``theta`` is LogNormal(1, 2), or uniform for the stable subordinator, and ``drift`` is
    uniform.

    Examples
    --------
    >>> bc.fit(u, bc.models.LevyFrailty(subordinator="gamma"), "uniform")
    """

    subordinator: Subordinator = subordinator_option()

    distribution = marshall_olkin.LevyFrailty
    title = "Lévy frailty copula"
    explanation = "A smaller theta gives larger shocks, and the drift kills one variable at a time."

    def copula(self, new: Parameters) -> Tensor:
        return _levy(new, self.subordinator)


@dataclass(frozen=True, kw_only=True)
class HierarchicalMarshallOlkin(WithBlocks, ShockCopula, name="hierarchical_marshall_olkin"):
    r"""Lévy shocks to all variables, and Cuadras-Augé shocks within each block.

    .. math:: C(u) = C_0(u)^w \prod_j C_j(u_{B_j})^{1 - w}

    Priors: ``theta`` is LogNormal(1, 2), or uniform for the stable subordinator. The ``weight`` w
    and each block's ``alpha`` are uniform.

    Examples
    --------
    >>> bc.fit(u, bc.models.HierarchicalMarshallOlkin(blocks=["x", "x", "y"]), "uniform")
    """

    subordinator: Subordinator = subordinator_option()

    distribution = marshall_olkin.HierarchicalMarshallOlkin
    title = "hierarchical Marshall-Olkin copula"
    explanation = (
        "Common Lévy shocks have the share weight; a block's own take a member with chance alpha."
    )

    def copula(self, new: Parameters) -> Tensor:
        alpha = new("alpha", SHARE, self.members)
        sizes = (max(size, 2) for size in self.members.values())
        within = [marshall_olkin.CuadrasAuge.dist(alpha[j], size) for j, size in enumerate(sizes)]
        theta = jump_theta(new, self.subordinator)
        common = marshall_olkin.LevyFrailty.dist(self.subordinator, theta, d=new.d)
        return marshall_olkin.HierarchicalMarshallOlkin.dist(
            self.blocks, common, within, new("weight", SHARE)
        )


@dataclass(frozen=True, kw_only=True)
class ExchangeableShock(ShockCopula, name="exchangeable_shock"):
    r"""Shocks whose size changes from one tail to the other.

    .. math:: C(u) = \prod_k g_k(u_{(k)}), \qquad u_{(1)} \le \ldots \le u_{(d)}

    Priors: ``upper_alpha`` and ``lower_alpha``, the Cuadras-Augé parameters of the two tails, are
    uniform.

    Examples
    --------
    >>> bc.fit(u, bc.models.ExchangeableShock(), "uniform")
    """

    distribution = exchangeable_shocks.ExchangeableShock
    explanation = (
        "A shock takes each living variable with a chance that differs between the two tails."
    )

    def copula(self, new: Parameters) -> Tensor:
        alphas = (new(f"{tail}_alpha", SHARE) for tail in ("upper", "lower"))
        tails = (marshall_olkin.CuadrasAuge.dist(alpha, new.d) for alpha in alphas)
        return exchangeable_shocks.ExchangeableShock.dist(*tails)


@dataclass(frozen=True, kw_only=True)
class Dirichlet(ShockCopula, name="dirichlet"):
    r"""The copula of draws from one Dirichlet process, whose repeats are the shocks.

    .. math:: C(u) = \prod_k \frac{c u_{(k)} + k - 1}{c + k - 1}, \qquad c = 1 / \theta - 1

    Priors: ``theta`` is uniform from 0 to 1.

    Examples
    --------
    >>> bc.fit(u, bc.models.Dirichlet(), "uniform")
    """

    distribution = exchangeable_shocks.DirichletCopula
    title = "Dirichlet copula"
    explanation = "theta is the probability that two variables are equal."

    def copula(self, new: Parameters) -> Tensor:
        return exchangeable_shocks.DirichletCopula.dist(new("theta", SHARE), d=new.d)


@dataclass(frozen=True, kw_only=True)
class SatoFrailty(ShockCopula, name="sato_frailty"):
    r"""Shocks that grow towards the lower tail.

    .. math:: C(u) = \prod_k \left(\frac{1 + (k - 1) t_k}{1 + k t_k}\right)^\beta, \qquad
              t_k = u_{(k)}^{-1 / \beta} - 1

    Priors: ``beta`` is LogNormal(0, 1.5).

    Examples
    --------
    >>> bc.fit(u, bc.models.SatoFrailty(), "uniform")
    """

    distribution = exchangeable_shocks.SatoFrailty
    title = "Sato frailty copula"
    explanation = "A smaller beta gives more dependence, and larger shocks in the lower tail."

    def copula(self, new: Parameters) -> Tensor:
        return exchangeable_shocks.SatoFrailty.dist(new("beta", positive(0, 1.5)), d=new.d)


@dataclass(frozen=True, kw_only=True)
class ScaleMixture(ShockCopula, name="scale_mixture"):
    r"""Lévy shocks that one Archimedean frailty speeds up.

    .. math:: C(u) = \psi\left(\sum_k a_{k - 1} \psi^{-1}(u_{(k)})\right)

    Priors: the frailty's ``tau`` and the ``drift`` are uniform. ``theta`` is LogNormal(1, 2), or
    uniform for the stable subordinator.

    Examples
    --------
    >>> bc.fit(u, bc.models.ScaleMixture(families="gumbel"), "uniform")
    """

    families: Families = families_option("clayton", "The Archimedean family of the frailty")
    subordinator: Subordinator = subordinator_option()

    distribution = scale_mixture.ScaleMixture
    explanation = (
        "One frailty, with its own tau, speeds up Lévy shocks. A smaller theta makes those larger."
    )

    def copula(self, new: Parameters) -> Tensor:
        family, theta = generator(new, self.families)
        return scale_mixture.ScaleMixture.dist(family, _levy(new, self.subordinator), theta)


@dataclass(frozen=True, kw_only=True)
class Armageddon(ShockCopula, name="armageddon"):
    r"""An Archimedean copula with one shock that takes all the variables that are left.

    .. math:: C(u) = \psi\left((1 - \alpha) \psi^{-1}(u_{(1)}) + \alpha \sum_k \psi^{-1}(u_k)\right)

    Priors: the frailty's ``tau`` and ``alpha`` are uniform.

    Examples
    --------
    >>> bc.fit(u, bc.models.Armageddon(), "uniform")
    """

    families: Families = families_option("clayton", "The Archimedean family of the frailty")

    distribution = scale_mixture.Armageddon
    explanation = (
        "tau is the frailty's, and 1 - alpha the rate of the shock that takes all that are left."
    )

    def copula(self, new: Parameters) -> Tensor:
        family, theta = generator(new, self.families)
        return scale_mixture.Armageddon.dist(family, new("alpha", SHARE), theta, d=new.d)
