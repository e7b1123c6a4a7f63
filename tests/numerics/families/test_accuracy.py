"""Every family against mpmath, far into the tails, by its plain graph and by its kernels."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayescop as bc
from bayescop.numerics.families import registry
from tests import textbook
from tests.evaluation import REWRITTEN, assert_close

# NumPy warns of the branches of a switch that are not taken.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
NAMES = list(textbook.COPULAS)
CLASSES = {name.lower(): getattr(bc, name) for name in bc.__all__}
LEVELS = [1e-12, 1e-5, 0.03, 0.5, 0.7, 1 - 1e-5, 1 - 1e-12]
POINTS = [*product(LEVELS, LEVELS), (1e-12, 1.1e-12), (0.3, 0.301), (1 - 1e-9, 1 - 1.05e-9)]
TAUS = [1e-7, 0.05, -0.45, 0.9, 0.99, -0.99]
NUS = [0.7, 2.0, 4.5, 300.0]


def cases(name, points=POINTS, taus=TAUS):
    """Return rows of (u, v, tau, nu, rotation)."""
    nus = NUS if name == "studentt" else [5.0]
    rotations = [0] if registry.BY_NAME[name].symmetric else [0, 180]
    return np.array([(*p, t, nu, r) for p in points for t in taus for nu in nus for r in rotations])


def exact_arguments(name, row):
    u, v, tau, nu, rotation = row
    flips = int((rotation == 180) != (tau < 0)), int(rotation == 180)
    first, slope = textbook.parameter(name, abs(tau))
    values = [mp.mpf(u), mp.mpf(v), first, *([mp.mpf(nu)] if name == "studentt" else [])]
    return flips, values, slope * np.sign(tau)


@cache
def reference(name):
    """Return, per case: the log-density, h, and the log-density's derivative in each input."""
    table = []
    with mp.workdps(textbook.DIGITS.get(name, 330)):
        for row in cases(name):
            flips, values, slope = exact_arguments(name, row)
            density, h = textbook.rotated(name, flips, *values)
            partials = [0.0] * 4
            for k, value in enumerate(values):
                step = mp.mpf(10) ** -22 * min(value, abs(1 - value))
                moved = [*values[:k], value + step, *values[k + 1 :]]
                copula = textbook.COPULAS[name]
                moved[:2] = [1 - x if flip else x for x, flip in zip(moved, flips, strict=False)]
                partials[k] = (mp.log(copula.pdf(*moved)) - density) / step
            partials[2] *= slope
            table.append([float(x) for x in (density, h, *partials)])
    return np.array(table).T


def symbolic_inputs():
    return pt.dmatrix("u"), pt.dvector("tau"), pt.dvector("nu")


def outputs(copula, u, tau, nu):
    logp = pm.logp(copula, u)
    gradients = pt.grad(logp.sum(), [u, tau, nu], disconnected_inputs="ignore")
    return [
        logp,
        bc.rosenblatt(copula, u)[:, 1],
        gradients[0][:, 0],
        gradients[0][:, 1],
        *gradients[1:],
    ]


def distribution(name, tau, nu, rotation):
    options = {"nu": nu} if name == "studentt" else {"rotation": rotation} if rotation else {}
    return CLASSES[name].dist(tau=tau, **options)


@cache
def graph_function(name, rotation):
    inputs = u, tau, nu = symbolic_inputs()
    results = outputs(distribution(name, tau, nu, rotation), u, tau, nu)
    return pytensor.function(inputs, results, mode=REWRITTEN if rotation else None)


def by_graph(name, rows):
    result = np.empty((6, len(rows)))
    for rotation in np.unique(rows[:, 4]):
        chosen = rows[:, 4] == rotation
        result[:, chosen] = graph_function(name, int(rotation))(
            rows[chosen, :2], *rows[chosen, 2:4].T
        )
    return result


CANDIDATES = [f"{name}{rotation}" for name in NAMES for rotation in ("", "180")]


def one_edge_vine(tau, nu, choice):
    structure = bc.VineStructure.dvine([0, 1])
    return bc.Vine.dist(
        structure, CANDIDATES, choice=choice[:, None], tau=tau[:, None], nu=nu[:, None]
    )


@cache
def kernel_function(inverse=False):
    (u, tau, nu), choice = symbolic_inputs(), pt.lvector("choice")
    vine = one_edge_vine(tau, nu, choice)
    results = bc.inverse_rosenblatt(vine, u)[:, 1] if inverse else outputs(vine, u, tau, nu)
    return pytensor.function([u, tau, nu, choice], results)


def by_kernel(name, rows, inverse=False):
    choice = CANDIDATES.index(name) + (rows[:, 4] == 180)
    return np.array(kernel_function(inverse)(rows[:, :2], *rows[:, 2:4].T, choice))


@pytest.mark.parametrize("path", [by_graph, by_kernel])
@pytest.mark.parametrize("name", NAMES)
class TestAgainstMpmath:
    def test_log_density(self, name, path):
        assert_close(path(name, cases(name))[0], reference(name)[0], cases(name), 1e-9, 1e-9)

    def test_hfunc_keeps_relative_precision_in_the_tail(self, name, path):
        assert_close(path(name, cases(name))[1], reference(name)[1], cases(name), 1e-8, 1e-290)

    def test_gradient(self, name, path):
        rows = cases(name)
        actual, expected = path(name, rows)[2:], reference(name)[2:]
        # Derivatives in u are compared on the logit scale, where they are of order one.
        scales = [*(rows[:, :2] * (1 - rows[:, :2])).T, 1 - np.abs(rows[:, 2]), rows[:, 3]]
        for found, wanted, scale in zip(actual, expected, scales, strict=True):
            assert_close(found * scale, wanted * scale, rows, 1e-6, 1e-6)

    def test_finite_at_independence_and_beyond_the_promised_range(self, name, path):
        levels = [1e-250, 1e-30, 0.5, 1 - 1e-16]
        rows = cases(name, list(product(levels, levels)), [1e-15, 0.5, -0.999999])
        assert np.isfinite(path(name, rows)).all()
        rows = cases(name, taus=[0.0])
        result = path(name, rows)
        assert np.isfinite(result).all()
        if name != "studentt":
            assert_close(result[0], np.zeros(len(rows)), rows, 0, 1e-12)
            assert_close(result[1], rows[:, 1], rows, 1e-11, 0)


@cache
def inverse_function(name, rotation):
    inputs = u, tau, nu = symbolic_inputs()
    v = bc.hinv(distribution(name, tau, nu, rotation), u)
    return pytensor.function(
        inputs, [v, pt.grad(v.sum(), u)[:, 1]], REWRITTEN, on_unused_input="ignore"
    )


@pytest.mark.parametrize("name", NAMES)
def test_hinv_solves_the_exact_hfunc(name):
    rows = cases(name)
    by_graph = np.empty((2, len(rows)))
    for rotation in np.unique(rows[:, 4]):
        chosen = rows[:, 4] == rotation
        by_graph[:, chosen] = inverse_function(name, int(rotation))(
            rows[chosen, :2], *rows[chosen, 2:4].T
        )
    v, slope = by_graph
    assert_close(by_kernel(name, rows, inverse=True), v, rows, 1e-9, 1e-300)

    # One exact Newton step from each root measures its error.
    inside = np.flatnonzero(v < 1 - 1e-15)[:: 5 if name == "studentt" else 1]
    errors, densities = [], []
    with mp.workdps(textbook.DIGITS.get(name, 330)):
        for row, root in zip(rows[inside], v[inside], strict=True):
            flips, values, _ = exact_arguments(name, row)
            log_density, h = textbook.rotated(name, flips, values[0], mp.mpf(root), *values[2:])
            densities.append(float(mp.exp(log_density)))
            errors.append(float((h - values[1]) / mp.exp(log_density)))
    assert_close(v[inside], v[inside] - errors, rows[inside], 1e-8, 0)
    central = (v[inside] < 1 - 1e-6) & (rows[inside, 1] < 1 - 1e-6)
    assert_close(
        (slope[inside] * densities)[central], np.ones(central.sum()), rows[inside][central], 1e-6, 0
    )


@pytest.mark.parametrize("name", NAMES)
def test_cdf(name):
    elliptical = name in textbook.DIGITS
    corners = [
        (1e-12, 1e-12),
        (1e-12, 0.6),
        (0.3, 0.71),
        (0.999, 1e-3),
        (1 - 1e-12, 1e-9),
        (0.9, 0.9),
    ]
    rows = cases(name, corners, [0.3, -0.6, 0.99, -0.99])[:: 3 if name == "studentt" else 1]
    rows = rows if elliptical else cases(name)
    with mp.workdps(25 if elliptical else 330):
        exact = [exact_arguments(name, row)[:2] for row in rows]
        expected = np.array([float(textbook.rotated_cdf(name, f, *values)) for f, values in exact])
    for rotation in np.unique(rows[:, 4]):
        chosen = rows[:, 4] == rotation
        u, tau, nu = symbolic_inputs()
        value = bc.cdf(distribution(name, tau, nu, int(rotation)), u)
        function = pytensor.function([u, tau, nu], value, REWRITTEN, on_unused_input="ignore")
        actual = function(rows[chosen, :2], *rows[chosen, 2:4].T)
        assert_close(actual, expected[chosen], rows[chosen], 1e-8, 1e-25)

    if not elliptical:
        # Fixed, unrotated parameters select the closed form.
        chosen = (rows[:, 4] == 0) & (rows[:, 2] > 0)
        actual = bc.cdf(CLASSES[name].dist(tau=rows[chosen, 2]), rows[chosen, :2]).eval(
            mode=REWRITTEN
        )
        assert_close(actual, expected[chosen], rows[chosen], 1e-9, 0)


@pytest.mark.parametrize("name", NAMES)
def test_tau_both_ways(name):
    taus = np.array([1e-9, 1e-3, *np.linspace(0.04, 0.96, 14), 0.99, 0.9999])
    exact = np.array([float(textbook.parameter(name, tau)[0]) for tau in taus])
    family = registry.BY_NAME[name]
    np.testing.assert_allclose(
        family.from_tau(pt.as_tensor(taus)).eval(mode=REWRITTEN), exact, rtol=1e-11
    )
    copula = CLASSES[name].dist(exact, *([4.0] if name == "studentt" else []))
    np.testing.assert_allclose(
        bc.kendall_tau(copula).eval(mode=REWRITTEN), taus, rtol=1e-11, atol=1e-15
    )


@pytest.mark.parametrize("name", ["clayton", "gumbel", "frank", "joe"])
def test_the_reference_density_is_the_mixed_derivative_of_the_cdf(name):
    copula, theta = textbook.COPULAS[name], mp.mpf("2.5")
    with mp.workdps(40):
        point = mp.mpf("0.3"), mp.mpf("0.8")
        h, pdf = (mp.diff(lambda u, v: copula.cdf(u, v, theta), point, n) for n in ((1, 0), (1, 1)))
        assert abs(h - copula.h(*point, theta)) < 1e-30
        assert abs(pdf - copula.pdf(*point, theta)) < 1e-30
