"""A family with its parameters and rotation. All handling of rotation and sign is here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescop.numerics.families.base import Family, Tensors
from bayescop.numerics.families.bivariate import Bivariate, Blueprint
from bayescop.numerics.families.integrated_tau import IntegratedTau
from bayescop.numerics.special.known import known_value
from bayescop.numerics.special.logs import Tensor, as_float, sign


@dataclass(frozen=True)
class Pair(Bivariate):
    """A pair copula whose arguments are flipped, u to 1 - u, where their sign is -1.

    Flipping the first argument rotates by 90 degrees, both by 180, the second by 270; a quarter
    turn also exchanges them. On logits a flip is a change of sign, so it loses no precision.
    """

    family: Family
    params: Tensors
    signs: tuple[Tensor, Tensor]

    @classmethod
    def from_parameter(
        cls, family: Family, rotation: Tensor, first: Tensor, *extra: Tensor
    ) -> "Pair":
        """Build from the family's own parameter, which a symmetric family allows to be negative."""
        flip = sign(first) if family.symmetric else 1.0
        sign_x, sign_y = _signs(rotation)
        params = _turned(family, (flip * first, *extra), sign_x * sign_y)
        return cls(family, params, (flip * sign_x, sign_y))

    @classmethod
    def from_row(
        cls,
        family: Family,
        rotation: Tensor,
        tau: Tensor,
        *shapes: Tensor,
        correction: Callable[..., Tensor],
    ) -> "Pair":
        """Build from Kendall's tau. `correction` solves a row of an `IntegratedTau` family.

        A negative tau flips the first argument. Rotations of 90 and 270 degrees already make the
        dependence negative, so they use the size of tau alone.
        """
        sign_x, sign_y = _signs(rotation)
        flip = pt.switch(sign_x * sign_y > 0, sign(tau), 1.0)
        size = sign(tau) * tau
        if family.signed:
            flip, size = 1.0, flip * size
        solved = [correction(size, *shapes)] if isinstance(family, IntegratedTau) else []
        params = _turned(family, family.from_row(size, *shapes, *solved), sign_x * sign_y)
        return cls(family, params, (flip * sign_x, sign_y))

    @classmethod
    def assemble(cls, parts: tuple, scalars: Iterator[Tensor]) -> "Pair":
        (family,), signs = parts, (next(scalars), next(scalars))
        return cls(family, tuple(next(scalars) for _ in range(1 + len(family.extra))), signs)

    def take_apart(self) -> tuple[Blueprint, list[Tensor]]:
        return Blueprint(Pair, (self.family,)), [*self.signs, *self.params]

    @property
    def direction(self) -> Tensor:
        """1 for positive dependence and -1 for negative."""
        return self.signs[0] * self.signs[1]

    @property
    def rotation(self) -> Tensor:
        """The rotation in degrees that the signs amount to."""
        first, second = (pt.lt(s, 0) for s in self.signs)
        return pt.switch(first, pt.switch(second, 180, 90), pt.switch(second, 270, 0))

    @property
    def unrotated(self) -> Tensors:
        """The parameters that give this copula under its `rotation`."""
        return _turned(self.family, self.params, self.direction)

    def transposed(self) -> "Pair":
        return Pair(self.family, self.family.transposed(*self.params), self.signs[::-1])

    def valid(self) -> Tensor:
        return self.family.valid(*self.params)

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        return self.family.log_density(self.signs[0] * x, self.signs[1] * y, *self.params)

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        return self.signs[1] * self.family.hfunc(self.signs[0] * x, self.signs[1] * y, *self.params)

    def reverse_hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the logit of P(U <= u | V = v)."""
        first, second = self.signs
        return first * self.family.reverse_hfunc(first * x, second * y, *self.params)

    def hinv(self, x: Tensor, p: Tensor) -> Tensor:
        """Return the `y` at which `hfunc` is `p`, for a family with a closed form."""
        assert self.family.hinv is not None
        return self.signs[1] * self.family.hinv(self.signs[0] * x, self.signs[1] * p, *self.params)

    def cdf(self, x: Tensor, y: Tensor) -> Tensor:
        rotation = None if self.family.cdf is None else known_value(self.rotation)
        if self.family.cdf is not None and rotation is not None and not rotation.any():
            return self.family.cdf(x, y, *self.params)
        # Rotating a closed form subtracts nearly equal numbers in the corner that matters.
        return super().cdf(x, y)

    def step(self, y: Tensor) -> Tensor:
        if self.family.ridge is None:
            return -y
        return self.signs[0] * self.family.ridge(self.signs[1] * y, *self.params)

    def tau(self) -> Tensor:
        return self.direction * self.family.to_row(*self.params)[0]

    def spearman_rho(self) -> Tensor:
        if self.family.spearman_rho is None:
            return super().spearman_rho()
        return self.direction * self.family.spearman_rho(*self.params)

    def tail_dependence(self) -> Tensor:
        lower, upper, opposite = (as_float(t) for t in self.family.tails(*self.params))
        upright = self.signs[0] > 0
        tails = (pt.switch(upright, lower, upper), pt.switch(upright, upper, lower))
        tails = pt.broadcast_arrays(
            *(pt.switch(self.direction > 0, tail, opposite) for tail in tails), *self.params
        )
        return pt.stack(tails[:2], axis=-1)


def _turned(family: Family, params: Tensors, direction: Tensor) -> Tensors:
    """Return the parameters, transposed where `direction` is negative."""
    pairs = zip(params, family.transposed(*params), strict=True)
    return tuple(a if a is b else pt.switch(direction < 0, b, a) for a, b in pairs)


def _signs(rotation: Tensor) -> tuple[Tensor, Tensor]:
    rotation = as_float(rotation)
    flips = (rotation > 45) & (rotation < 225), rotation > 135
    first, second = (pt.switch(flip, np.float64(-1), np.float64(1)) for flip in flips)
    return first, second
