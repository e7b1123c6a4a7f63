"""The families that exist for two variables only against mpmath, by graph and by kernel."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import expit, logit

import bayescop as bc
from bayescop.distributions.by_family import BY_FAMILY
from bayescop.numerics.families import registry
from bayescop.numerics.vines import density, edges, rosenblatt
from tests.evaluation import REWRITTEN, assert_close, quickly
from tests.textbook_bivariate import COPULAS

LEVELS = [1e-12, 1e-4, 0.3, 0.7, 1 - 1e-4, 1 - 1e-12]
POINTS = np.array([*product(LEVELS, LEVELS), (1e-12, 1.1e-12), (1 - 1e-9, 1 - 1.05e-9)])
ROWS = np.array(
    [[1e-5, 4.5, 0.4, 0.3], [0.2, 0.7, 0.05, 0.0], [0.6, 60, 0.97, 0.8], [0.99, 4.5, 0.5, 0.2]]
)
"""tau as a share of the family's range, nu, form and asymmetry."""
ROTATIONS = (0, 270)

each_family = pytest.mark.parametrize("name", COPULAS)


def rows_of(name):
    return registry.scaled(registry.encode(name), ROWS)


@cache
def parameters(name):
    """Return the family's own parameters for each of the rows."""
    family, rows = registry.BY_NAME[name], pt.as_tensor(rows_of(name))
    first, *rest = edges.from_edge(family, 0, rows).params
    return np.transpose(quickly([family.printed(first), *rest]))


def exact(name, rotation, u, v, *params):
    """Return h(v | u) and the density. Under 270 degrees the latter is c(1 - v, u)."""
    if not rotation:
        return COPULAS[name].h_and_pdf(u, v, *params)
    swapped = getattr(COPULAS[name], "swap", lambda *params: params)(*params)
    h, pdf = COPULAS[name].h_and_pdf(u, 1 - v, *swapped)
    return 1 - h, pdf


@cache
def reference(name):
    """Return, by rotation, row and point: the log-density, h, and the former's slope in logit u."""
    table = []
    with mp.workdps(40 if name == "tev" else 120):
        for rotation, params, point in product(ROTATIONS, parameters(name), POINTS):
            u, *others = map(mp.mpf, (*point, *params))
            (h, pdf), step = exact(name, rotation, u, *others), mp.mpf(10) ** -15
            moved = exact(name, rotation, u + step * u * (1 - u), *others)[1]
            table.append([float(x) for x in (mp.log(pdf), h, mp.log(moved / pdf) / step)])
    return np.array(table).T


@cache
def graph_function(name):
    u, rotation, family = pt.dmatrix(), pt.lvector(), registry.BY_NAME[name]
    params = [pt.dvector() for _ in range(1 + len(family.extra))]
    own = BY_FAMILY[name].dist(*params).owner.inputs[2:-1]
    copula = BY_FAMILY[name].rv_op(*own, rotation)
    logp = pm.logp(copula, u)
    outputs = [logp, bc.hfunc(copula, u), *pt.grad(logp.sum(), [u, *params])]
    function = pytensor.function([u, rotation, *params], outputs, mode=REWRITTEN)
    return np.errstate(all="ignore")(function.__call__)


def cases(table, points=POINTS):
    """Return each combination's point, rotation and entry of `table`."""
    return map(
        np.array, zip(*((p, r, x) for r, x, p in product(ROTATIONS, table, points)), strict=True)
    )


def by_graph(name):
    u, rotation, params = cases(parameters(name))
    logp, h, by_u, *_ = graph_function(name)(u, rotation, *params.T)
    return logp, h, by_u[:, 0] * u[:, 0] * (1 - u[:, 0])


def one_edge(name, rows, points=POINTS):
    u, rotation, rows = cases(rows, points)
    codes = registry.encode(name) + rotation[:, None] // 90
    return logit(u)[:, None], edges.ONE_EDGE, codes, rows[:, None]


def with_gradient(vine):
    return density.log_density_and_gradient(*vine, np.ones((len(vine[0]), 1)))


def by_kernel(name):
    vine = one_edge(name, rows_of(name))
    logp, by_logits, _ = with_gradient(vine)
    return logp[:, 0], expit(rosenblatt.rosenblatt(*vine)[:, 0, 1]), by_logits[:, 0, 0]


@each_family
@pytest.mark.parametrize("path", [pytest.param(by_graph, marks=pytest.mark.slow), by_kernel])
def test_against_mpmath(name, path):
    (logp, h, slope), expected = path(name), reference(name)
    labels = np.column_stack(list(cases(parameters(name))))
    assert_close(logp, expected[0], labels, 1e-8, 1e-8)
    assert_close(h, expected[1], labels, 1e-8, 1e-28 if name == "tev" else 1e-50)
    assert_close(slope, expected[2], labels, 1e-6, 1e-6)


@each_family
def test_the_gradient_in_the_parameters(name):
    u, rotation, params = cases(parameters(name)[1:3] * 0.999)
    function = graph_function(name)
    for k, found in enumerate(function(u, rotation, *params.T)[3:]):
        step = 1e-7 * params * np.eye(params.shape[1])[k]
        up, down = (function(u, rotation, *(params + side * step).T)[0] for side in (1, -1))
        assert_close(found * params[:, k], (up - down) / 2e-7, params, 1e-5, 1e-5)

    *fixed, rows = vine = one_edge(name, rows_of(name)[1:3] + np.eye(4)[3] / 10)
    found = with_gradient(vine)[2][:, 0]
    for column in registry.columns(registry.BY_NAME[name]):
        step = 1e-6 * np.eye(4)[column]
        up, down = (density.log_density(*fixed, rows + side * step)[:, 0] for side in (1, -1))
        assert_close(found[:, column], (up - down) / 2e-6, rows[:, 0], 1e-4, 1e-4)


@each_family
def test_finite_at_independence_at_the_shapes_ends_and_beyond_the_promised_range(name):
    code, levels = registry.encode(name), [1e-250, 1e-30, 0.5, 1 - 1e-16]
    rows = registry.scaled(
        code, np.array([[t, 3, f, f] for t in (0, 0.5, 0.9999) for f in (0.01, 1)])
    )
    vine = one_edge(name, rows, np.array(list(product(levels, levels))))
    assert all(np.isfinite(x).all() for x in (*with_gradient(vine), rosenblatt.rosenblatt(*vine)))
    vine = one_edge(name, rows[:2])
    np.testing.assert_allclose(density.log_density(*vine), 0, atol=1e-11)
    np.testing.assert_allclose(rosenblatt.rosenblatt(*vine), vine[0], atol=1e-11)


@each_family
def test_the_h_function_inverts(name):
    targets, *vine = one_edge(name, rows_of(name))
    back = rosenblatt.rosenblatt(rosenblatt.inverse_rosenblatt(targets, *vine), *vine)
    np.testing.assert_allclose(back, targets, atol=1e-8)


@each_family
def test_cdf(name):
    u, _, params = (x[: 4 * len(POINTS)] for x in cases(parameters(name)))
    with mp.workdps(30 if name == "tev" else 90):
        upright, turned = np.transpose(
            [
                (float(cdf(a, b, *own)), float(a - cdf(1 - b, a, *own)))
                for cdf in [COPULAS[name].cdf]
                for a, b, *own in (map(mp.mpf, row) for row in np.c_[u, params])
            ]
        )
    found = quickly([bc.cdf(BY_FAMILY[name].dist(*params.T, rotation=r), u) for r in ROTATIONS])
    assert_close(found[0], upright, np.c_[u, params], 1e-9, 0)
    assert_close(found[1], turned, np.c_[u, params], 1e-8, 1e-25)


@each_family
def test_tau_both_ways(name):
    taus, params = rows_of(name)[:, 0], parameters(name)
    with mp.workdps(20):
        expected = [float(COPULAS[name].tau(*map(mp.mpf, row))) for row in params]
    np.testing.assert_allclose(taus, expected, rtol=1e-8, atol=1e-12)
    found = quickly(bc.kendall_tau(BY_FAMILY[name].dist(*params.T)))
    np.testing.assert_allclose(found, taus, rtol=1e-9, atol=1e-14)


@each_family
def test_the_reference_density_is_the_mixed_derivative_of_the_cdf(name):
    copula, params = COPULAS[name], list(map(mp.mpf, parameters(name)[1]))
    with mp.workdps(60):
        point = mp.mpf("0.3"), mp.mpf("0.8")
        derived = [mp.diff(lambda u, v: copula.cdf(u, v, *params), point, (1, n)) for n in (0, 1)]
        assert mp.norm(mp.matrix(derived) - mp.matrix(copula.h_and_pdf(*point, *params))) < 1e-20
