"""Default counts: probabilities against exact alternating sums, and draws against those."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import bayescop as bc
from tests.distributions.test_shocks import EXPONENTS
from tests.evaluation import assert_gradient, draw, quickly, with_gradient

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.slow]
AFFINE = {"level": 0.03, "reversion": 0.6, "volatility": 0.2, "jump_rate": 0.4, "jump_size": 0.1}
GENERATORS = {
    "clayton": (0.4, lambda t, a: (1 + t) ** (-1 / a), lambda u, a: u**-a - 1),
    "gumbel": (1.3, lambda t, a: mp.exp(-(t ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    "frank": (
        2.0,
        lambda t, a: -mp.log1p(mp.expm1(-a) * mp.exp(-t)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
    "joe": (
        1.4,
        lambda t, a: 1 - (-mp.expm1(-t)) ** (1 / a),
        lambda u, a: -mp.log1p(-((1 - u) ** a)),
    ),
    "amh": (0.6, lambda t, a: (1 - a) / (mp.exp(t) - a), lambda u, a: mp.log((1 - a) / u + a)),
    "inversegaussian": (
        0.7,
        lambda t, a: mp.exp((1 - mp.sqrt(1 + 2 * t)) / a),
        lambda u, a: ((1 - a * mp.log(u)) ** 2 - 1) / 2,
    ),
}
CASES = {
    name + turn: {"p": 0.04, "theta": own[0]}
    for name, own in GENERATORS.items()
    for turn in ("", "180")
}
CASES |= {
    name: {"p": 0.04, "theta": 0.8 if name == "stable" else 6.0, "drift": 0.3} for name in EXPONENTS
}
CASES |= {
    "affine": AFFINE,
    "gaussian": {"p": 0.04, "rho": 0.2},
    "studentt": {"p": 0.04, "rho": 0.1, "nu": 5.0},
}


def affine_transform(x, level, kappa, sigma, rate, size):
    """Equations 10.8 and 10.9 of Mai, Scherer and Zagst (2013)."""
    if not x:
        return mp.mpf(1)
    b, mu = -mp.sqrt(kappa**2 + 2 * sigma**2 * x), 1 / size
    c, d, e = (kappa - b) / (-2 * x), (-kappa - b) / (-2 * x), mp.exp(b)
    alpha = 2 * kappa * level * (1 / (2 * c) - mp.log((c + d * e) / (c + d)) / sigma**2)
    jumps = 2 * mu * mp.log((1 - e - mu * (c + d * e)) / (-mu * (c + d)))
    alpha += rate * (jumps / (2 * mu * kappa + 2 * x - (sigma * mu) ** 2) - 1 / (1 - mu * c))
    return mp.exp(alpha + level * (1 - e) / (c + d * e))


def exact(name, own, n, counts):
    """Return log-probabilities, from the chance that all of j given obligors do the same."""
    with mp.workdps(2 * n + 50):
        own, upright = {key: mp.mpf(x) for key, x in own.items()}, name.removesuffix("180")
        if name == "affine":
            all_of = [affine_transform(j, *own.values()) for j in range(n + 1)]
        elif name in EXPONENTS:
            jumps = [EXPONENTS[name](mp.mpf(j), own["theta"]) for j in range(n + 1)]
            psi = (
                own["drift"] * j + (1 - own["drift"]) * x / jumps[1] for j, x in enumerate(jumps)
            )
            all_of = [(1 - own["p"]) ** x for x in psi]
        else:
            _, psi, inverse = GENERATORS[upright]
            scale = inverse(own["p"] if name == upright else 1 - own["p"], own["theta"])
            all_of = [psi(j * scale, own["theta"]) for j in range(n + 1)]
            counts = [n - k if name == upright else k for k in counts]
        sums = (
            sum((-1) ** j * mp.binomial(k, j) * all_of[n - k + j] for j in range(k + 1))
            for k in counts
        )
        return [float(mp.log(mp.binomial(n, k) * x)) for k, x in zip(counts, sums, strict=True)]


def log_p(name, own, n, counts):
    return quickly(pm.logp(bc.DefaultCounts.dist(n, frailty=name, **own), np.array(counts)))


@pytest.mark.parametrize("name", list(CASES)[:-2])
def test_a_transforms_probabilities_hold_far_into_the_tail(name):
    for n in 1, 125, 400:
        counts = sorted({0, 1, min(2, n), n // 25, n // 4, n // 2, n - 1, n})
        expected = np.array(exact(name, CASES[name], n, counts))
        kept = expected > -100
        np.testing.assert_allclose(
            log_p(name, CASES[name], n, counts)[kept], expected[kept], atol=1e-7
        )


@pytest.mark.parametrize(
    ("rho", "nu"), [(0.01, None), (0.2, None), (0.9, None), (0.1, 5.0), (0.02, 3.0)]
)
def test_threshold_models_against_a_fine_grid(rho, nu):
    n, counts, z = 500, [0, 1, 20, 150, 500], np.linspace(-14, 14, 2801)[:, None]
    logs, weights = np.linspace(-9, 2, 1101) if nu else np.zeros(1), np.ones(1)
    if nu:
        weights = stats.chi2.pdf(square := nu * np.exp(2 * logs), nu) * 2 * square * 0.01
    limit = stats.t.ppf(0.04, nu or np.inf) * np.exp(logs)
    rate = ndtr((limit + rho**0.5 * z) / (1 - rho) ** 0.5)
    each = (
        stats.binom.pmf(k, n, rate.clip(1e-250)) @ weights * stats.norm.pdf(z[:, 0]) for k in counts
    )
    expected = np.log([integrate.trapezoid(x, z[:, 0]) + 1e-300 for x in each])
    own = {"p": 0.04, "rho": rho} | ({"nu": nu} if nu else {})
    found, kept = log_p("studentt" if nu else "gaussian", own, n, counts), expected > -60
    np.testing.assert_allclose(found[kept], expected[kept], atol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_draws_follow_the_probabilities(name):
    n, own = 30, CASES[name]
    chances = np.exp(log_p(name, own, n, range(-1, n + 2)))
    assert chances[[0, -1]].tolist() == [0, 0]
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    counts = draw(bc.DefaultCounts.dist(n, frailty=name, **own, size=6000))
    below = np.bincount(counts, minlength=n + 1).cumsum() / len(counts)
    assert stats.kstwo.sf(abs(below - chances[1:-1].cumsum()).max(), len(counts)) > 1e-3
    assert counts.mean() == pytest.approx(
        chances[1:-1] @ np.arange(n + 1), abs=4 * stats.sem(counts)
    )


@pytest.mark.parametrize("name", ["clayton", "gumbel180", "gamma", "stable", "affine", "studentt"])
def test_gradients(name):
    inputs = {key: pt.dscalar() for key in CASES[name]}
    dist = bc.DefaultCounts.dist([200, 50, 90, 10], frailty=name, **inputs)
    function = with_gradient(pm.logp(dist, np.array([9, 0, 40, 10])), list(inputs.values()))
    with np.errstate(all="ignore"):
        assert_gradient(function, list(CASES[name].values()), 1e-5, 1e-4)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"gaussian frailty: missing .*'rho'"):
        bc.DefaultCounts.dist(10, 0.1)
    with pytest.raises(ValueError, match=r"unexpected .*'p'"):
        bc.DefaultCounts.dist(10, 0.1, "affine", **AFFINE)
    with pytest.raises(pm.logprob.utils.ParameterValueError, match="below 1 if stable"):
        log_p("stable", {"p": 0.1, "theta": 2.0}, 10, [3])
