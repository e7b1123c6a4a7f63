"""What a pair-copula family defines."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from bayescop.numerics.special.logs import Tensor

Tensors = tuple[Tensor, ...]
POSITIVE = (1e-300, 1e300)
SHARE, POSITIVE_SHARE = (0.0, 1.0), (POSITIVE[0], 1.0)


class Family(ABC):
    """A pair copula with non-negative dependence, as PyTensor formulas.

    Arguments `x` and `y` are the logits of u and v, and probabilities come back as logits too.
    Formulas take the dependence parameter and then the `extra` ones. They must be elementwise
    and have finite gradients for all finite logits, at independence too. Rotation, negative
    dependence, support checks, kernels and samplers are derived from them.

    On a vine's edge the parameters are a *row*: Kendall's tau, and then `shapes` that may take
    any valid value at any tau.
    """

    name: str
    parameter: str = "theta"
    """The name of the dependence parameter."""
    domain: str
    """The valid parameters, as error messages show them."""
    extra: tuple[str, ...] = ()
    shapes: ClassVar[dict[str, tuple[float, float]]] = {}
    """As many as `extra`, each with its smallest and largest value."""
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
    ridge: Callable[..., Tensor] | None = None
    """``ridge(y, ...)``: the `x` near which strong dependence gathers, if that is not `y`."""
    spearman_rho: Callable[..., Tensor] | None = None
    """Without it, `hfunc` is integrated over the square."""
    to_tau: Callable[[Tensor], Tensor]
    from_tau: Callable[[Tensor], Tensor]
    """Where the dependence parameter alone sets tau; other families override the row's maps."""

    @abstractmethod
    def log_density(self, x: Tensor, y: Tensor, /, *params: Tensor) -> Tensor:
        """Return the log of the copula density."""

    @abstractmethod
    def hfunc(self, x: Tensor, y: Tensor, /, *params: Tensor) -> Tensor:
        """Return the logit of P(V <= v | U = u)."""

    def reverse_hfunc(self, x: Tensor, y: Tensor, /, *params: Tensor) -> Tensor:
        """Return the logit of P(U <= u | V = v). Override it if kernels can then share more."""
        return self.hfunc(y, x, *self.transposed(*params))

    @abstractmethod
    def valid(self, *params: Tensor) -> Tensor:
        """Return whether the parameters are in the domain."""

    def to_row(self, *params: Tensor) -> Tensors:
        return self.to_tau(params[0]), *params[1:]

    def from_row(self, *row: Tensor) -> Tensors:
        """Return the parameters of a row whose tau is in [0, 1)."""
        return self.from_tau(row[0]), *row[1:]

    def printed(self, first: Tensor) -> Tensor:
        """Return the dependence parameter as users give it, where the formulas take another."""
        return first

    def transposed(self, *params: Tensor) -> Tensors:
        """Return the parameters of the copula of (V, U)."""
        return params

    def tails(self, *params: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the tail dependence in the lower, the upper and each of the other two corners."""
        return 0.0, 0.0, 0.0
