import pytest
from matplotlib.figure import Figure

import bayescop as bc

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("width", "right"), [(1, True), (0.5, False)])
def test_only_the_exact_posterior_is_calibrated(width, right):
    def simulate(rng):
        mu = rng.normal(size=2)
        return {"mu": mu, "positive": mu[0] > 0}, rng.normal(mu)

    def infer(y, rng):
        mu = rng.normal(y / 2, width * 0.5**0.5, (100, 2))
        return {"mu": mu, "positive": mu[:, 0] > 0}

    result = bc.calibrate(simulate, infer, 600, executor=1, random_seed=0)
    table = result.summary()
    assert list(table.index) == ["mu[0]", "mu[1]", "positive"]
    assert (table["p_value"].min() > 0.001) == right
    assert (abs(table["coverage"] - 0.9).max() < 0.045) == right
    assert len(result.plot(Figure().subplots()).lines) == 3
