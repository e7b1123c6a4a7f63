"""The families that exist for two variables only, as textbooks print them, in mpmath.

Each has the cdf, h(v | u) and density of the unrotated copula. They share no code with the package.
"""

import mpmath as mp

from tests.textbook import t_cdf, t_pdf


def rise(t, power):
    """Return log(1 - (1 - t)^power), which no number of digits would give as printed."""
    exponent = power * mp.log1p(-t)
    return mp.log1p(-mp.exp(exponent)) if exponent < -1 else mp.log(-mp.expm1(exponent))


def fall(log_value, power):
    """Invert `rise`."""
    rest = mp.log1p(-mp.exp(log_value)) if log_value < -1 else mp.log(-mp.expm1(log_value))
    return -mp.expm1(rest / power)


class Archimedean:
    def __init__(self, phi, psi):
        self.phi, self.psi = phi, psi

    def derivatives(self, t, *params):
        step = min(t, 1 - t) * mp.mpf(10) ** -(mp.mp.dps // 4)
        left, middle, right = (self.phi(t + k * step, *params) for k in (-1, 0, 1))
        return (right - left) / (2 * step), (right - 2 * middle + left) / step**2

    def cdf(self, u, v, *params):
        return self.psi(self.phi(u, *params) + self.phi(v, *params), *params)

    def h_and_pdf(self, u, v, *params):
        (du, _), (dv, _), (slope, bend) = (
            self.derivatives(t, *params) for t in (u, v, self.cdf(u, v, *params))
        )
        return du / slope, -bend * du * dv / slope**3

    def tau(self, *params):
        points = [1e-12, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.3, 0.9, 0.999, 1 - 1e-12]
        with mp.workdps(60):
            area = mp.quad(
                lambda t: self.phi(t, *params) / self.derivatives(t, *params)[0],
                points,
                maxdegree=3,
            )
        return 1 + 4 * area


class ExtremeValue:
    """From the stable tail dependence function's l_a, and l_ab; `swap` gives those for l_b."""

    def __init__(self, first, mixed, swap=lambda *params: params):
        self.first, self.mixed, self.swap = first, mixed, swap

    def terms(self, a, b, params):
        first, second = self.first(a, b, *params), self.first(b, a, *self.swap(*params))
        return a * first + b * second, first, second

    def cdf(self, u, v, *params):
        return mp.exp(-self.terms(-mp.log(u), -mp.log(v), params)[0])

    def h_and_pdf(self, u, v, *params):
        a, b = -mp.log(u), -mp.log(v)
        total, first, second = self.terms(a, b, params)
        mixed = self.mixed(a, b, *params)
        return mp.exp(a - total) * first, mp.exp(a + b - total) * (first * second - mixed)

    def tau(self, *params):
        def integrand(z):
            a, b = 1 / (1 + mp.exp(-z)), 1 / (1 + mp.exp(z))
            return -self.mixed(a, b, *params) * a * b / self.terms(a, b, params)[0]

        centre = mp.log(params[2] / params[1]) if len(params) == 3 else 0
        offsets = [0.003, 0.02, 0.1, 0.5, 2, 6, 20, 70]
        points = sorted(centre + side * offset for offset in offsets for side in (-1, 1))
        return mp.quad(integrand, points, method="gauss-legendre", maxdegree=3)


def tev_score(a, b, rho, nu):
    return ((a / b) ** (1 / nu) - rho) * mp.sqrt((nu + 1) / (1 - rho**2))


class Plackett:
    def root(u, v, t):
        return mp.sqrt((1 + (t - 1) * (u + v)) ** 2 - 4 * t * (t - 1) * u * v)

    def cdf(u, v, t):
        return (1 + (t - 1) * (u + v) - Plackett.root(u, v, t)) / (2 * (t - 1))

    def h_and_pdf(u, v, t):
        root = Plackett.root(u, v, t)
        h = (1 - (1 + (t - 1) * u - (t + 1) * v) / root) / 2
        return h, t * (1 + (t - 1) * (u + v - 2 * u * v)) / root**3

    def tau(t):
        def product(u, share):
            return (
                u * Plackett.h_and_pdf(u, u * share, t)[0] * Plackett.h_and_pdf(u * share, u, t)[0]
            )

        return 1 - 8 * mp.fp.quad(lambda u, s: float(product(u, s)), [0, 1], [0, 1])


class FGM:
    def cdf(u, v, t):
        return u * v * (1 + t * (1 - u) * (1 - v))

    def h_and_pdf(u, v, t):
        return v * (1 + t * (1 - 2 * u) * (1 - v)), 1 + t * (1 - 2 * u) * (1 - 2 * v)

    def tau(t):
        return 2 * t / 9


COPULAS = {
    "bb1": Archimedean(
        lambda t, a, b: mp.expm1(-a * mp.log(t)) ** b,
        lambda s, a, b: (1 + s ** (1 / b)) ** (-1 / a),
    ),
    "bb6": Archimedean(
        lambda t, a, b: (-rise(t, a)) ** b, lambda s, a, b: fall(-(s ** (1 / b)), a)
    ),
    "bb7": Archimedean(
        lambda t, a, b: mp.expm1(-b * rise(t, a)), lambda s, a, b: fall(-mp.log1p(s) / b, a)
    ),
    "bb8": Archimedean(
        lambda t, a, b: rise(b, a) - rise(b * t, a), lambda s, a, b: fall(rise(b, a) - s, a) / b
    ),
    "tawn": ExtremeValue(
        lambda a, b, t, p, q: 1 - p + p * (1 + (q * b / (p * a)) ** t) ** (1 / t - 1),
        lambda a, b, t, p, q: (
            (1 - t)
            * (p * q) ** t
            * (a * b) ** (t - 1)
            * ((p * a) ** t + (q * b) ** t) ** (1 / t - 2)
        ),
        lambda t, p, q: (t, q, p),
    ),
    "galambos": ExtremeValue(
        lambda a, b, t: -mp.expm1(-(1 + 1 / t) * mp.log1p((a / b) ** t)),
        lambda a, b, t: -(1 + t) * (a * b) ** (-t - 1) * (a**-t + b**-t) ** (-1 / t - 2),
    ),
    "huslerreiss": ExtremeValue(
        lambda a, b, t: mp.ncdf(1 / t + t * mp.log(a / b) / 2),
        lambda a, b, t: -mp.npdf(1 / t + t * mp.log(a / b) / 2) * t / (2 * b),
    ),
    "tev": ExtremeValue(
        lambda a, b, rho, nu: t_cdf(tev_score(a, b, rho, nu), nu + 1),
        lambda a, b, rho, nu: (
            -t_pdf(tev_score(a, b, rho, nu), nu + 1)
            * (a / b) ** (1 / nu)
            * mp.sqrt((nu + 1) / (1 - rho**2))
            / (nu * b)
        ),
    ),
    "plackett": Plackett,
    "fgm": FGM,
}
