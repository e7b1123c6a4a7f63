"""What an Archimedean family defines beyond its pair copula."""

from abc import ABC, abstractmethod

from bayescop.numerics.families.base import Family
from bayescop.numerics.special.logs import Tensor


class Generator(ABC):
    """The Laplace transform psi of a frailty V, with C(u) = psi(sum of psi^-1(u_j)).

    As in `Family`, `x` is the logit of u. The argument t of psi travels as its log. Formulas are
    elementwise, and psi is scaled to become exp(-t) at independence.

    A child node's frailty grows out of its parent's through the *link* g = psi_parent^-1(psi). The
    root's parent is the independence copula. For every family here, the link's derivatives follow

        |g^(k+1)| = |g^(k)| * rate * ((k - 1) * kappa + delta),

    where only the rate depends on t. A `discrete` frailty obeys this as a function of exp(-t).
    """

    family: Family
    independent: float
    """The theta of independence, which is the smallest."""
    limit: float = float("inf")
    """Theta stays below this."""
    discrete: bool = False
    nests: bool = True
    """Whether the link formulas hold for any parent, and not only at the root."""
    printed_scale: int = 0
    """The generator in Mai and Scherer is psi(t / theta^printed_scale), with the same copula."""
    frailty: int
    """The kind of draw, from `special.frailty`, that gives a child's frailty."""

    @abstractmethod
    def log_inverse(self, x: Tensor, theta: Tensor) -> Tensor:
        """Return log(psi^-1(u))."""

    @abstractmethod
    def log_slope(self, x: Tensor, theta: Tensor) -> Tensor:
        """Return the log of minus the derivative of psi^-1 at u."""

    @abstractmethod
    def psi(self, log_t: Tensor, theta: Tensor) -> Tensor:
        """Return the logit of psi(t)."""

    @abstractmethod
    def log_rate(self, log_t: Tensor, parent: Tensor, theta: Tensor) -> Tensor:
        """Return the log of the link's rate."""

    @abstractmethod
    def link(self, parent: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Return the link's kappa and delta."""

    def valid(self, theta: Tensor) -> Tensor:
        return (theta >= self.independent) & (theta < self.limit)
