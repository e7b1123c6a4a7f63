"""Probabilities of boxes, against mpmath's corner sums, SciPy, pyvinecopulib and each other."""

from itertools import product

import mpmath as mp
import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor import function
from scipy import stats
from scipy.special import expit, logit

import bayescop as bc
from bayescop.distributions.base import unpack
from bayescop.distributions.boxed import log_mean_density
from bayescop.numerics.boxes.intervals import OPEN, array_log_mass
from tests.evaluation import assert_gradient, quickly, with_gradient

pytestmark = pytest.mark.usefixtures("interpreted")
CELLS = [(-OPEN, -1), (-1, 0.5), (0.5, OPEN), (0.3, 0.3), (-OPEN, OPEN), (2, 2.0001)]
FAR = [(75, 78.4), (-80, -77), (-OPEN, -30), (40, OPEN), (33, 33)]


def mean_density(copula, lower, upper):
    op, params = unpack(copula)
    return log_mean_density(op, pt.as_tensor(lower), pt.as_tensor(upper), params)


def log_probability(copula, boxes):
    lower, upper = np.moveaxis(np.array(boxes, dtype=float), -1, 0)
    widths = np.where(lower < upper, array_log_mass(lower, upper), 0).sum(axis=-1)
    return quickly(mean_density(copula, lower, upper)) + widths


def by_corner_sum(cdf, box):
    """An exact cell is an interval too short to matter, at a precision that can resolve it."""
    with mp.workdps(700):
        ends, total, scale = [], 0, 1
        for lower, upper in box:
            pair = [
                1 / (1 + mp.exp(-x)) if abs(x) < OPEN else mp.mpf(int(x > 0))
                for x in (lower, upper)
            ]
            if lower == upper:
                pair[1] += mp.mpf("1e-50")
                scale *= mp.mpf("1e-50")
            ends.append(pair)
        for corner in product((0, 1), repeat=len(box)):
            u = [pair[k] for pair, k in zip(ends, corner, strict=True)]
            total += (-1) ** (len(box) - sum(corner)) * (cdf(*u) if min(u) > 0 else 0)
        return float(mp.log(total / scale))


def clayton(theta):
    return lambda *u: (sum(x**-theta for x in u) - len(u) + 1) ** (-1 / mp.mpf(theta))


def gumbel(theta):
    return lambda *u: mp.exp(-(sum((-mp.log(x)) ** theta for x in u) ** (1 / mp.mpf(theta))))


def frank(theta):
    return lambda u, v: (
        -mp.log1p(mp.expm1(-theta * u) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta
    )


def turned(cdf):
    return lambda u, v: v - (cdf(v, 1 - u) if u < 1 else 0)


def tawn(u, v):
    return u**0.5 * v**0.25 * gumbel(3)(u**0.5, v**0.75)


PAIRS = {
    "clayton": (bc.Clayton.dist(2), clayton(2)),
    "strong": (bc.Clayton.dist(12), clayton(12)),
    "gumbel": (bc.Gumbel.dist(3), gumbel(3)),
    "gumbel90": (bc.Gumbel.dist(1.5, rotation=90), turned(gumbel(1.5))),
    "frank": (bc.Frank.dist(-30), frank(-30)),
    "tawn": (bc.Tawn.dist(3, 0.5, 0.75), tawn),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_keeps_its_digits_in_every_box(name):
    (copula, cdf), boxes = PAIRS[name], list(product(CELLS + FAR, repeat=2))
    expected = [by_corner_sum(cdf, box) for box in boxes]
    np.testing.assert_allclose(log_probability(copula, boxes), expected, rtol=1e-7, atol=2e-7)


def maxid(*u):
    """A Clayton frailty, with Gumbel pairs, and v = (0, 1, 0.5)."""
    v = (0, 1, 0.5)
    s = [(x**-2 - 1) / (w + 2) for x, w in zip(u, v, strict=True)]
    pairs = zip((1.5, 2, 3), ((0, 1), (0, 2), (1, 2)), strict=True)
    norms = sum((s[j] ** t + s[k] ** t) ** (1 / mp.mpf(t)) for t, (j, k) in pairs)
    return (1 + norms + sum(w * x for w, x in zip(v, s, strict=True))) ** -0.5


def fgm(a, b, c):
    return a * b * c * (1 + 0.5 * (1 - a) * (1 - b) - 0.25 * (1 - a) * (1 - b) * (1 - c))


def survival(cdf):
    def flipped(*u):
        corners = product(*(((1, mp.mpf(1)), (-1, 1 - x)) for x in u))
        pairs = (tuple(zip(*corner, strict=True)) for corner in corners)
        return sum(np.prod(signs) * cdf(*point) for signs, point in pairs if min(point) > 0)

    return flipped


TRIPLES = {
    "clayton": (bc.Clayton.dist(4, d=3), clayton(4)),
    "survival": (bc.Gumbel.dist(2, d=3, rotation=180), survival(gumbel(2))),
    "nested": (
        bc.HAC.dist(((0, 1), 2), "gumbel", [1.5, 3]),
        lambda a, b, c: gumbel(1.5)(gumbel(3)(a, b), c),
    ),
    "levy": (
        bc.LevyHAC.dist(((0, 1), 2), "gumbel", [bc.StableSubordinator(0.5)], 1.5),
        lambda a, b, c: gumbel(1.5)(gumbel(3)(a, b), c),
    ),
    "maxid": (
        bc.MaxIdMixture.dist("clayton", bc.Gumbel.dist([1.5, 2, 3]), 2, v=[0, 1, 0.5]),
        maxid,
    ),
    "fgm": (bc.MultivariateFGM.dist([0.5, -0.25], [(0, 1), (0, 1, 2)]), fgm),
}


@pytest.mark.parametrize("name", TRIPLES)
@pytest.mark.slow
def test_three_variables_keep_their_digits(name):
    (copula, cdf), cells = TRIPLES[name], np.array(CELLS * 2 + FAR)
    boxes = cells[np.random.default_rng(0).integers(len(cells), size=(60, 3))]
    expected = [by_corner_sum(cdf, box) for box in boxes]
    np.testing.assert_allclose(log_probability(copula, boxes), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_composed_pairs():
    copula = bc.Mixture.dist([0.25, 0.75], [bc.Clayton.dist(2), bc.Gumbel.dist(3)])
    boxes = list(product(CELLS + FAR[:1], CELLS))
    expected = [
        by_corner_sum(lambda *u: (clayton(2)(*u) + 3 * gumbel(3)(*u)) / 4, box) for box in boxes
    ]
    np.testing.assert_allclose(log_probability(copula, boxes), expected, atol=1e-7)


def one_factor(loadings, nu, box):
    """Integrate over the factor, and for a t over its scale too."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    scales, masses = np.ones(1), np.ones(1)
    if nu:
        logs = np.linspace(-9, 2, 300)
        scales, masses = (
            np.exp(logs),
            stats.chi(nu, scale=nu**-0.5).pdf(np.exp(logs)) * np.exp(logs),
        )
    margin, terms = stats.t(nu) if nu else stats.norm(), np.outer(masses, weights)
    total = terms.sum()
    for loading, (lower, upper) in zip(loadings, box, strict=True):
        law = stats.norm(loading * z / scales[:, None], np.sqrt(1 - loading**2) / scales[:, None])
        a, b = margin.ppf(expit([lower, upper]))
        terms = terms * (law.pdf(a) / margin.pdf(a) if lower == upper else law.cdf(b) - law.cdf(a))
    return np.log(terms.sum() / total)


def factor_matrix(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@pytest.mark.parametrize("nu", [None, 4.5])
@pytest.mark.parametrize(("d", "tolerance"), [(2, 1e-7), (3, 1e-4), (5, 2e-3), (10, 3e-2)])
@pytest.mark.slow
def test_elliptical_boxes(nu, d, tolerance):
    loadings, rng = np.linspace(0.85, -0.3, d), np.random.default_rng(d)
    corr = factor_matrix(loadings)
    copula = bc.StudentT.dist(corr=corr, nu=nu) if nu else bc.Gaussian.dist(corr=corr)
    boxes = np.array(CELLS)[rng.choice([0, 0, 1, 1, 2, 2, 3, 4, 5], (40, d))]
    expected = [one_factor(loadings, nu, box) for box in boxes]
    np.testing.assert_allclose(log_probability(copula, boxes), expected, atol=tolerance)


def test_an_elliptical_box_in_a_far_tail_is_that_of_the_pair():
    boxes = np.array(list(product(FAR, CELLS[:3], [(-OPEN, OPEN)])))
    for make in bc.Gaussian.dist, lambda **given: bc.StudentT.dist(nu=9, **given):
        found = log_probability(make(rho=0.6, d=3), boxes)
        np.testing.assert_allclose(found, log_probability(make(rho=0.6), boxes[:, :2]), rtol=1e-5)


STRUCTURE = bc.VineStructure.cvine([2, 0, 3, 1])
FAMILIES = ["gumbel", "clayton90", "studentt", "frank", "independence", "joe180"]
TAU = np.array([0.6, -0.4, 0.5, -0.3, 0, 0.25])


def test_the_discrete_and_mixed_recursion_agrees_with_pyvinecopulib():
    vine, rng = bc.Vine.dist(STRUCTURE, FAMILIES, tau=TAU, nu=5), np.random.default_rng(0)
    for types in "dddd", "dcdc", "ccdc", "cdcd":
        peer, discrete = bc.to_pyvinecopulib(vine), np.array(list(types)) == "d"
        peer.var_types = list(types)
        lower = rng.uniform(0.1, 0.6, (30, 4))
        upper = lower + discrete * rng.uniform(0.05, 0.3, lower.shape)
        expected = np.log(peer.pdf(np.asfortranarray(np.hstack([upper, lower]))))
        found = quickly(mean_density(vine, logit(lower), logit(upper)))
        np.testing.assert_allclose(found, expected, atol=1e-6)


GRADIENTS = {
    "vine": (lambda x: bc.Vine.dist(STRUCTURE, FAMILIES, tau=x[:6], nu=x[6]), [*TAU, 5], 4),
    "pair": (lambda x: bc.BB1.dist(x[0], x[1]), [0.5, 2], 2),
    "by_row": (lambda x: bc.Clayton.dist(tau=x), np.linspace(-0.7, 0.8, 40), 2),
    "gaussian": (lambda x: bc.Gaussian.dist(corr=bc.ar1_corr(x[0], 5)), [0.7], 5),
    "studentt": (lambda x: bc.StudentT.dist(corr=bc.ar1_corr(x[0], 5), nu=x[1]), [0.7, 4], 5),
    "nested": (lambda x: bc.HAC.dist(((0, 1), 2), "clayton180", x), [2, 5], 3),
    "normal_mixture": (lambda x: bc.NormalMixture.dist(x[0], x[1:]), [0.3, 1, -2, 0.5], 3),
    "maxid": (
        lambda x: bc.MaxIdMixture.dist("frank", bc.Galambos.dist(x[1:]), x[0]),
        [2, 1, 2, 0.5],
        3,
    ),
}


@pytest.mark.parametrize("name", GRADIENTS)
@pytest.mark.slow
def test_gradients_in_the_parameters_and_the_ends(name):
    (make, values, d), rng = GRADIENTS[name], np.random.default_rng(1)
    cells = np.array(CELLS[:5] * 3 + [(9, 12)])[rng.integers(16, size=(40, d))]
    cells += rng.normal(0, 0.2, (40, d, 1))
    x, shift = pt.tensor(shape=(len(values),)), pt.tensor(shape=cells.shape)
    lower = cells[..., 0] + shift[..., 0]
    upper = pt.switch(np.ptp(cells, axis=-1) > 0, cells[..., 1] + shift[..., 1], lower)
    total = with_gradient(mean_density(make(x), lower, upper), [x, shift])
    assert_gradient(total, [np.array(values, float), np.zeros(cells.shape)], 1e-5, 1e-4)


def test_a_compiled_sum_over_corners_is_the_interpreted_one():
    theta, cells = pt.dscalar(), np.array(list(product(CELLS, repeat=3)))
    value = mean_density(bc.Clayton.dist(theta, d=3), cells[..., 0], cells[..., 1]).sum()
    outputs = [value, pt.grad(value, theta)]
    found, expected = (
        function([theta], outputs, mode=mode)(2.0) for mode in (None, "FAST_COMPILE")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)
