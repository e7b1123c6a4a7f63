"""What a pair-copula family defines."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from bayescop.special.logs import Tensor


class Family(ABC):
    """An exchangeable pair copula with non-negative dependence, as PyTensor formulas.

    Arguments `x` and `y` are the logits of u and v, and probabilities come back as logits too.
    Formulas take the dependence parameter and then the `extra` ones. They must be elementwise
    and have finite gradients for all finite logits, at independence too. Rotation, negative
    dependence, support checks, kernels and samplers are derived from them.
    """

    name: str
    parameter: str = "theta"
    """The name of the dependence parameter."""
    domain: str
    """The valid parameters, as error messages show them."""
    extra: tuple[str, ...] = ()
    """Parameters that Kendall's tau does not determine."""
    symmetric: bool = False
    """Whether negating the parameter flips one argument, so that rotations add nothing."""
    tau_range: tuple[float, float] = (-1.0, 1.0)
    """The values of Kendall's tau that it reaches, with or without a flip."""
    signed: bool = False
    """Whether the formulas take a negative parameter, so that a negative tau needs no flip."""

    hinv: Callable[..., Tensor] | None = None
    """``hinv(x, p, ...)``: the `y` at which `hfunc` is `p`. Without it, `hfunc` is solved."""
    cdf: Callable[..., Tensor] | None = None
    """``cdf(x, y, ...)``, as a plain probability. Without it, `hfunc` is integrated."""

    @abstractmethod
    def log_density(self, x: Tensor, y: Tensor, /, *params: Tensor) -> Tensor:
        """Return the log of the copula density."""

    @abstractmethod
    def hfunc(self, x: Tensor, y: Tensor, /, *params: Tensor) -> Tensor:
        """Return the logit of P(V <= v | U = u)."""

    @abstractmethod
    def valid(self, *params: Tensor) -> Tensor:
        """Return whether the parameters are in the domain."""

    @abstractmethod
    def to_tau(self, parameter: Tensor, /) -> Tensor:
        """Return Kendall's tau."""

    @abstractmethod
    def from_tau(self, tau: Tensor, /) -> Tensor:
        """Return the dependence parameter for a Kendall's tau in [0, 1)."""

    def tails(self, *params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the tail dependence in the lower, the upper and each of the other two corners."""
        return 0.0, 0.0, 0.0
