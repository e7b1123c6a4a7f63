"""The grouped t copula."""

from dataclasses import dataclass

from bayescop.distributions import grouped_t
from bayescop.margins.empirical import Margins
from bayescop.models.base.columns import read_blocks
from bayescop.models.base.declarations import Parameters, Variable
from bayescop.models.base.dist_model import DistModel, by_pair
from bayescop.models.base.model import Model, Priors, Rng
from bayescop.models.base.shared_options import ByColumn, blocks_option
from bayescop.models.base.specification import Specification
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import DEFAULTS


@dataclass(frozen=True, kw_only=True)
class GroupedTModel(DistModel):
    blocks: tuple[str, ...]

    kind, title = "grouped_t", "grouped t copula"
    explanation = (
        "Each block of columns has a t copula with its own degrees of freedom, nu. rho is the "
        "correlation of the underlying normal variables."
    )

    def declare(self, new: Parameters) -> Tensor:
        prior = Variable(DEFAULTS["nu"], (1.0, 1000.0))
        nu, chol = new("nu", prior, dict.fromkeys(self.blocks), dim="block"), new.cholesky("chol")
        new.show("rho", by_pair(chol @ chol.T, self.d), dim="pair")
        return grouped_t.GroupedT.dist(self.blocks, nu, chol=chol)


@dataclass(frozen=True, kw_only=True)
class GroupedT(Model, name="grouped_t"):
    r"""A t copula in which each block of columns has its own degrees of freedom.

    .. math:: X_j = Z_j \sqrt{\nu_{g(j)} / \chi^{-2}_{\nu_{g(j)}}(V)}

    Z is normal with a free correlation matrix, and one uniform V drives every block's scale.

    Priors: each ``"nu"`` is Gamma(2, scale 10) above 2, and the matrix is LKJ(``"eta"``), with 1.

    Examples
    --------
    >>> bc.fit(data, bc.models.GroupedT(blocks=["x", "x", "y"]))

    References
    ----------
    Daul, De Giorgi, Lindskog and McNeil (2003), *The grouped t-copula with an application to credit
    risk*.
    """

    blocks: ByColumn = blocks_option()

    distribution = grouped_t.GroupedT

    def bind(self, names: list[str], margins: Margins, priors: Priors, rng: Rng) -> Specification:
        blocks = read_blocks(self.blocks, names)
        return GroupedTModel(names=tuple(names), blocks=blocks).with_priors(priors)
