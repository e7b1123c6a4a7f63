import numpy as np
import pymc as pm
import pytest

from bayescop.mcmc.compiled_sampler import CompiledSampler
from bayescop.mcmc.reusable import as_input
from bayescop.mcmc.run import Run
from tests.evaluation import assert_mean


@pytest.mark.usefixtures("interpreted")
def test_each_table_gets_its_own_posterior_from_the_last_ones_tuning():
    counts = as_input(np.zeros(2))
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=2), observed=counts)
    sampler, tuning, rng = CompiledSampler(model, [counts]), None, np.random.default_rng(0)
    for y in np.array([[0.0, 9], [3, 5]]):
        sampler.use(y)
        run = Run(500, 50, 1, 1, 0.8, False)
        draws, _, tuning = sampler.sample(tuning or sampler.at_mode(), run, rng)
        for rates, shape in zip(draws["rate"].to_numpy().T, 2 + y, strict=True):
            assert_mean(rates, shape / 2)
            assert_mean((rates - shape / 2) ** 2, shape / 4)
