"""Pair copulas as textbooks print them, in mpmath. They share no code with the package.

Each class has the cdf, h(v | u) and density of the unrotated copula, and Kendall's tau.
"""

from functools import cache

import mpmath as mp

DIGITS = {"gaussian": 50, "studentt": 50}
"""The others need several hundred: at tau = 0.99 their printed forms cancel that many."""


class Clayton:
    def cdf(u, v, t):
        return (u**-t + v**-t - 1) ** (-1 / t)

    def h(u, v, t):
        return u ** (-t - 1) * (u**-t + v**-t - 1) ** (-1 / t - 1)

    def pdf(u, v, t):
        return (1 + t) * (u * v) ** (-t - 1) * (u**-t + v**-t - 1) ** (-1 / t - 2)

    def tau(t):
        return t / (t + 2)


class Gumbel:
    def cdf(u, v, t):
        return mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t)))

    def h(u, v, t):
        a, b = -mp.log(u), -mp.log(v)
        return Gumbel.cdf(u, v, t) * (a**t + b**t) ** (1 / t - 1) * a ** (t - 1) / u

    def pdf(u, v, t):
        a, b = -mp.log(u), -mp.log(v)
        s = a**t + b**t
        return (
            Gumbel.cdf(u, v, t)
            / (u * v)
            * (a * b) ** (t - 1)
            * s ** (1 / t - 2)
            * (s ** (1 / t) + t - 1)
        )

    def tau(t):
        return 1 - 1 / t


class Frank:
    def cdf(u, v, t):
        return -mp.log(1 + mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t

    def h(u, v, t):
        return (
            mp.exp(-t * u) * mp.expm1(-t * v) / (mp.expm1(-t) + mp.expm1(-t * u) * mp.expm1(-t * v))
        )

    def pdf(u, v, t):
        below = mp.expm1(-t) + mp.expm1(-t * u) * mp.expm1(-t * v)
        return -t * mp.expm1(-t) * mp.exp(-t * (u + v)) / below**2

    def tau(t):
        debye = mp.quad(lambda x: x / mp.expm1(x), [0, min(t, 1), min(t, 20), t]) / t
        return 1 + 4 * (debye - 1) / t


class Joe:
    def _s(u, v, t):
        return (1 - u) ** t + (1 - v) ** t - ((1 - u) * (1 - v)) ** t

    def cdf(u, v, t):
        return 1 - Joe._s(u, v, t) ** (1 / t)

    def h(u, v, t):
        return Joe._s(u, v, t) ** (1 / t - 1) * (1 - u) ** (t - 1) * (1 - (1 - v) ** t)

    def pdf(u, v, t):
        s = Joe._s(u, v, t)
        return s ** (1 / t - 2) * ((1 - u) * (1 - v)) ** (t - 1) * (t - 1 + s)

    def tau(t):
        return 1 + 2 * (mp.digamma(2) - mp.digamma(2 / t + 1)) / (2 - t)


def t_cdf(x, nu):
    if nu == mp.inf:
        return mp.ncdf(x)
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def t_pdf(x, nu):
    if nu == mp.inf:
        return mp.npdf(x)
    return (1 + x * x / nu) ** (-(nu + 1) / 2) / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5))


@cache
def t_quantile(u, nu):
    from scipy import stats

    if u > 0.5:
        return -t_quantile(1 - u, nu)
    x = mp.mpf(stats.t.ppf(float(u), float(nu)))
    for _ in range(4):
        x -= (t_cdf(x, nu) - u) / t_pdf(x, nu)
    return x


class StudentT:
    def _residual(x, y, rho, nu):
        scale = mp.sqrt((1 - rho**2) * (1 if nu == mp.inf else (nu + x * x) / (nu + 1)))
        return (y - rho * x) / scale, scale

    def cdf(u, v, rho, nu=mp.inf):
        # The mass lies near the upper limit only when that is the smaller argument.
        x, y = t_quantile(min(u, v), nu), t_quantile(max(u, v), nu)

        def integrand(w):
            s = mp.sinh(w)
            return t_pdf(s, nu) * mp.cosh(w) * t_cdf(StudentT._residual(s, y, rho, nu)[0], nu + 1)

        top, step = mp.asinh(x), mp.asinh(y / rho)
        depths = [4] if nu == mp.inf else [5 / nu, 15 / nu, 40 / nu]
        offsets = [0, 1e-3, 1e-2, 0.1, 1, 3]
        points = {c + s * k for c in (top, step) for k in offsets for s in (-1, 1)}
        points = sorted(p for p in points | {min(top, step, 0) - k for k in depths} if p <= top)
        size = max(integrand(p) for p in points)
        return size * mp.quad(
            lambda w: integrand(w) / size, points, method="gauss-legendre", maxdegree=4
        )

    def h(u, v, rho, nu=mp.inf):
        return t_cdf(StudentT._residual(t_quantile(u, nu), t_quantile(v, nu), rho, nu)[0], nu + 1)

    def pdf(u, v, rho, nu=mp.inf):
        x, y = t_quantile(u, nu), t_quantile(v, nu)
        form = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
        joint = mp.exp(-form / 2) if nu == mp.inf else (1 + form / nu) ** (-(nu + 2) / 2)
        return joint / (2 * mp.pi * mp.sqrt(1 - rho**2) * t_pdf(x, nu) * t_pdf(y, nu))

    def tau(rho):
        return 2 * mp.asin(rho) / mp.pi


COPULAS = {
    "gaussian": StudentT,
    "studentt": StudentT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "joe": Joe,
}


@cache
def parameter(name, tau):
    """Return the parameter at which Kendall's tau is `tau` > 0, and its derivative in tau."""
    with mp.workdps(30):
        tau, function = mp.mpf(tau), COPULAS[name].tau
        if name in ("gaussian", "studentt"):
            root = mp.sin(mp.pi * tau / 2)
        else:
            guess = {
                "clayton": 2 * tau,
                "gumbel": 1,
                "frank": tau * (9 - 5 * tau),
                "joe": 1 + 0.9 * tau,
            }
            start = guess[name] / (1 - tau)
            root = mp.findroot(lambda t: function(t) - tau, (start, start * (1 + 1e-6)), tol=1e-45)
        step = mp.mpf(10) ** -10 * min(root, abs(1 - root) + 1e-3)
        return root, 2 * step / (function(root + step) - function(root - step))


def rotated(name, flips, u, v, *params):
    """Return the log-density and h(v | u) of the copula whose arguments are flipped so."""
    copula = COPULAS[name]
    a, b = 1 - u if flips[0] else u, 1 - v if flips[1] else v
    # The elliptical copulas are radially symmetric, which gives 1 - h without a subtraction.
    if flips[1] and copula is StudentT:
        return mp.log(copula.pdf(a, b, *params)), copula.h(1 - a, v, *params)
    h = copula.h(a, b, *params)
    return mp.log(copula.pdf(a, b, *params)), 1 - h if flips[1] else h


def rotated_cdf(name, flips, u, v, first, *extra):
    copula = COPULAS[name]
    if copula is StudentT:
        return copula.cdf(u, v, -first if flips[0] != flips[1] else first, *extra)
    inner = copula.cdf(1 - u if flips[0] else u, 1 - v if flips[1] else v, first)
    return {(0, 0): inner, (1, 0): v - inner, (0, 1): u - inner, (1, 1): u + v - 1 + inner}[flips]
