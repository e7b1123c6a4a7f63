"""Independent proposals on targets with known answers, and graphs that run on NumPy."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.op import Op
from scipy import stats

from bayescop.errors import InputError
from bayescop.mcmc import independence
from bayescop.mcmc.by_numpy import NumpyFunction
from bayescop.mcmc.climbing import Value, climb
from bayescop.mcmc.proposal import learn
from tests.evaluation import assert_mean


def normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def target(log_posterior, number):
    def value(x):
        prior = normal(x, 0, 3).sum()
        likelihood = log_posterior(*x) - prior
        return Value(prior, likelihood, np.array([likelihood]), (number, *x))

    return value


def tilted(exact, slope):
    def value(x):
        own = exact(x)
        if x[1] < -0.1:
            return own
        return own._replace(log_likelihood=own.log_likelihood + slope * np.tanh(x[0]), rough=True)

    return value


@pytest.mark.slow
@pytest.mark.parametrize("screened", [False, True])
def test_chains_cross_between_modes_and_rival_models(screened):
    def two_modes(a, b):
        both = np.logaddexp(np.log(0.2) + normal(a, -2, 0.1), np.log(0.8) + normal(a, 2, 0.3))
        return np.log(3) + both + normal(b, 0, 0.2)

    targets = [
        target(two_modes, 0),
        target(lambda a, b: normal(a, 0, 1) + normal(b, a * a / 2, 0.1), 1),
    ]
    rng = np.random.default_rng(0)
    start = rng.normal(0, 3, (400, 2))
    proposals = [learn(own, start, rng) for own in targets]
    np.testing.assert_allclose(independence.probabilities(proposals), [0.75, 0.25], atol=0.05)
    # The chain must correct a proposal that gives the second model a tenth of its share.
    proposals[1].values[:, 0] -= np.log(10)
    screens = [tilted(own, -0.7) for own in targets if screened]
    draws = islice(independence.chain(targets, proposals, rng, screens), 12_000)
    number, a, b = np.array([value.extra for value, _ in draws]).T
    assert_mean(number, 0.25)
    assert_mean(a[number == 0] < 0, 0.2)
    assert_mean(b[number == 1], 0.5)
    assert_mean(abs(a[number == 1]) > 2, 2 * stats.norm.sf(2))


@pytest.mark.slow
def test_a_chain_covers_a_thin_bent_ridge_beside_a_broad_mode():
    """The ridge is 300 times thinner than the mode, and has nine tenths of the mass."""
    signs = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])

    def value(x):
        a, b, c = x
        ridge = np.array([(a - 3) / 0.3, (b - 2) / 0.2, (c - (a - 3) ** 2 / 3 - b) / 0.003])
        logs = np.array([normal(ridge, 0, 1).sum() - np.log(2e-5), normal(x, -1, 1).sum()])
        scores = ridge if logs[0] > logs[1] or a > 2 else x + 1
        # The terms' slopes give the curvature, as those of a series do.
        terms = signs @ scores / 2
        return Value(prior := normal(x, 0, 3).sum(), np.logaddexp(*logs) - prior, terms, x)

    rng = np.random.default_rng(0)
    proposal = learn(value, rng.normal(0, 3, (400, 3)), rng, guesses=[np.array([3.2, 2.1, 2.11])])
    draws = list(islice(independence.chain([value], [proposal], rng), 8000))
    a = np.array([value.extra[0] for value, _ in draws])
    assert np.mean([rate for _, rate in draws]) > 0.25
    assert_mean(a > 1.5, 0.9)
    assert_mean(np.square(a[a > 1.8] - 3), 0.09)
    for side in -1, 1:
        assert_mean(side * (a[a > 1.8] - 3) > 0.7, stats.norm.sf(0.7, scale=0.3))


def test_a_climb_follows_a_narrow_ridge_to_least_squares():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(2000), rng.normal(30, 1, 2000)])
    y = design @ [1.0, 0.5] + rng.normal(size=2000)

    def value(x):
        terms = normal(y, design @ x, 1)
        return Value(0.0, terms.sum(), terms)

    mode, precision = climb(value, np.full(2, 10.0), np.array([9.0, 0.0])), design.T @ design
    gap = mode.point - np.linalg.lstsq(design, y, rcond=None)[0]
    assert gap @ precision @ gap < 0.1
    np.testing.assert_allclose(mode.factor @ mode.factor.T, np.linalg.inv(precision), rtol=0.2)


def test_data_without_a_likelihood_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="priors"):
        learn(lambda x: Value(0.0, np.nan), rng.normal(size=(50, 1)), rng)


def test_a_graph_on_numpy_has_pytensors_values_and_types():
    x, k = pt.dvector(), pt.bscalar()
    outputs = [
        pt.switch(x > 0, pt.softplus(x), pt.sigmoid(x)) * k + pt.clip(x, -1, 2) + pt.log(k),
        pt.erf(x.sum()) + pt.ones_like(x) / k,
        pt.floor(x).astype("int64") // k,
    ]
    given = np.array([-800.0, -0.3, 1.7, 900.0]), np.int8(3)
    expected = pytensor.function([x, k], outputs, mode="FAST_COMPILE")(*given)
    for own, other in zip(NumpyFunction([x, k], outputs)(*given), expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-12, strict=True)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("kind", ["inner graph", "batch of inner graphs", "scan"])
def test_threads_do_not_mix_their_values_in_a_graph_on_numpy(kind):
    class Yield(Op):
        """The identity, which lets another thread run."""

        itypes = otypes = (pt.dscalar,)

        def perform(self, node, inputs, outputs):
            time.sleep(1e-4)
            outputs[0][0] = np.array(inputs[0])

    x, inner = pt.dscalar(), pt.dscalar()
    twice = OpFromGraph([inner], [Yield()(inner) + inner])
    if kind == "scan":
        doubled = pytensor.scan(lambda y: Yield()(y) + y, pt.stack([x, x]), return_updates=False)
    else:
        doubled = twice(x) if kind == "inner graph" else pt.vectorize(twice)(pt.stack([x, x]))
    function, given = NumpyFunction([x], [doubled.mean()]), np.arange(200.0)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(np.ravel(list(pool.map(function, given))), 2 * given)
