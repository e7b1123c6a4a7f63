"""The argument pair of a generator's name with its theta or tau."""

from bayescop.distributions.hac import theta_from_tau
from bayescop.numerics.constructions.frailty import Frailty
from bayescop.numerics.families import registry
from bayescop.numerics.special.logs import Tensor, as_float

DOMAIN = "theta or tau in the family's domain"


def read_frailty(title: str, family: str, theta: Tensor, tau: Tensor) -> Frailty:
    code = registry.encode_generator(family)
    if code % 4:
        raise ValueError(f"{title} takes no rotated family, such as {family!r}")
    if (theta is None) == (tau is None):
        raise ValueError(f"{title} needs exactly one of theta and tau")
    generator = registry.GENERATORS[code // 4]
    return Frailty(
        generator, as_float(theta) if tau is None else theta_from_tau(generator, as_float(tau))
    )
