import numpy as np
import pymc as pm

from bayescop.mcmc.nuts import copula_nuts
from tests.evaluation import ONE_CHAIN


def test_the_mass_matrix_adapts_to_unequal_scales(interpreted):
    sds = np.array([0.03, 1, 4])
    with pm.Model() as model:
        pm.Normal("x", 0, sds)
        step = copula_nuts(model, model.initial_point(), max_treedepth=6, early_max_treedepth=6)
        pm.sample(5, tune=300, step=step, compute_convergence_checks=False, **ONE_CHAIN)
    np.testing.assert_allclose(np.sqrt(step.potential.variance), sds, rtol=0.4)
