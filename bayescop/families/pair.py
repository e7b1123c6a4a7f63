"""A family with its parameters and rotation. All handling of rotation and sign is here."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescop.families.base import Family
from bayescop.special.logs import Tensor, as_float, sign


@dataclass(frozen=True)
class Pair:
    """A pair copula whose arguments are flipped, u to 1 - u, where their sign is -1.

    Flipping the first argument rotates by 90 degrees, both by 180, the second by 270. On logits a
    flip is a change of sign, so it loses no precision.
    """

    family: Family
    params: tuple[Tensor, ...]
    signs: tuple[Tensor, Tensor]

    @classmethod
    def from_parameter(
        cls, family: Family, rotation: Tensor, first: Tensor, *extra: Tensor
    ) -> "Pair":
        """Build from the family's own parameter, which a symmetric family allows to be negative."""
        flip = sign(first) if family.symmetric else 1.0
        sign_x, sign_y = _signs(rotation)
        return cls(family, (flip * first, *extra), (flip * sign_x, sign_y))

    @classmethod
    def from_tau(cls, family: Family, rotation: Tensor, tau: Tensor, *extra: Tensor) -> "Pair":
        """Build from Kendall's tau.

        A negative tau flips the first argument. Rotations of 90 and 270 degrees already make the
        dependence negative, so they use the size of tau alone.
        """
        sign_x, sign_y = _signs(rotation)
        flip = pt.switch(sign_x * sign_y > 0, sign(tau), 1.0)
        size = sign(tau) * tau
        if family.signed:
            flip, size = 1.0, flip * size
        return cls(family, (family.from_tau(size), *extra), (flip * sign_x, sign_y))

    @property
    def direction(self) -> Tensor:
        """1 for positive dependence and -1 for negative."""
        return self.signs[0] * self.signs[1]

    @property
    def rotation(self) -> Tensor:
        """The rotation in degrees that the signs amount to."""
        first, second = (s < 0 for s in self.signs)
        return pt.switch(first, pt.switch(second, 180, 90), pt.switch(second, 270, 0))

    def transposed(self) -> "Pair":
        """Return the copula of (V, U)."""
        return Pair(self.family, self.params, self.signs[::-1])

    def log_density(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the log-density at the logits `x` and `y`."""
        return self.family.log_density(self.signs[0] * x, self.signs[1] * y, *self.params)

    def hfunc(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the logit of P(V <= v | U = u)."""
        return self.signs[1] * self.family.hfunc(self.signs[0] * x, self.signs[1] * y, *self.params)

    def hinv(self, x: Tensor, p: Tensor) -> Tensor:
        """Return the `y` at which `hfunc` is `p`, for a family with a closed form."""
        assert self.family.hinv is not None
        return self.signs[1] * self.family.hinv(self.signs[0] * x, self.signs[1] * p, *self.params)

    def tau(self) -> Tensor:
        """Return Kendall's tau."""
        return self.direction * self.family.to_tau(self.params[0])

    def tail_dependence(self) -> Tensor:
        """Return the lower and upper tail dependence along a last axis."""
        lower, upper, opposite = (as_float(t) for t in self.family.tails(*self.params))
        upright = self.signs[0] > 0
        tails = (pt.switch(upright, lower, upper), pt.switch(upright, upper, lower))
        tails = pt.broadcast_arrays(
            *(pt.switch(self.direction > 0, tail, opposite) for tail in tails), *self.params
        )
        return pt.stack(tails[:2], axis=-1)


def _signs(rotation: Tensor) -> tuple[Tensor, Tensor]:
    rotation = as_float(rotation)
    flips = (rotation > 45) & (rotation < 225), rotation > 135
    first, second = (pt.switch(flip, np.float64(-1), np.float64(1)) for flip in flips)
    return first, second
