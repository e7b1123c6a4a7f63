"""Each way to select one structure."""

from itertools import combinations, permutations

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from scipy.special import logit

import bayescop as bc
from bayescop.numerics.families import registry
from bayescop.numerics.vine_search.bottom_up import bottom_up
from bayescop.numerics.vine_search.goodness import p_value
from tests.evaluation import draw

DATA = bc.example_data()
TAUS = DATA.corr("kendall").abs().to_numpy()


def tree(structure, tree_number):
    return {(*sorted(edge[:2]), edge.given) for edge in structure.edges if edge.tree == tree_number}


@pytest.mark.parametrize("weight", ["tau", "rho"])
def test_top_down_matches_pyvinecopulib(weight):
    correlation = stats.random_correlation.rvs([3, 1.5, 1, 0.6, 0.4, 0.3, 0.2], random_state=0)
    u = draw(bc.Gaussian.dist(corr=correlation, size=2000))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian], tree_criterion=weight)
    peer = bc.VineStructure.from_matrix(pv.Vinecop.from_data(u, controls=controls).matrix)
    found = bc.select_structure(u, weight=weight, margins="uniform", families="gaussian")
    assert all(tree(found, tree_number) == tree(peer, tree_number) for tree_number in range(1, 7))


@pytest.mark.parametrize("weight", ["aic", "bayes", "nu"])
def test_weights_that_see_tails_find_a_tree_without_correlation(weight):
    truth = bc.VineStructure.dvine([2, 0, 3, 1]).truncate(1)
    u = draw(bc.Vine.dist(truth, "studentt", tau=0.0, nu=2.0, size=1500))
    assert tree(bc.select_structure(u, weight=weight), 1) == tree(truth, 1)


def test_goodness_of_fit_avoids_a_pair_that_no_candidate_fits():
    x, y, z = np.random.default_rng(0).normal(size=(3, 400))
    table = np.c_[x, y, x + abs(x) * 3 + z]
    assert (0, 2, ()) in tree(bc.select_structure(table, families="gaussian"), 1)
    assert (0, 2, ()) not in tree(bc.select_structure(table, weight="gof", families="gaussian"), 1)


def test_goodness_of_fit_has_uniform_p_values_and_power():
    def test(u, name):
        family = getattr(pv.BicopFamily, name)
        peer = pv.Bicop.from_data(
            bc.pseudo_obs(u), controls=pv.FitControlsBicop([family], allow_rotations=False)
        )
        return p_value(logit(u), registry.encode(name), np.array([peer.tau, 0, 0, 0]))

    tables = draw(bc.Clayton.dist(tau=0.4, size=(80, 200)))
    assert stats.kstest([test(u, "clayton") for u in tables], "uniform").pvalue > 1e-3
    assert np.mean([test(u, "gumbel") < 0.05 for u in tables[:20]]) > 0.9


def test_a_cvine_has_the_heaviest_root_and_a_dvine_the_heaviest_path():
    star, path = (bc.select_structure(DATA, method) for method in ("cvine", "dvine"))
    assert all(TAUS.sum(axis=1).argmax() in edge[:2] for edge in tree(star, 1))
    for tree_number in range(2, 5):
        assert set.intersection(*({*edge[:2]} for edge in tree(star, tree_number)))
    best = max(permutations(range(6)), key=lambda p: TAUS[p[:-1], p[1:]].sum())
    assert all(tree(path, k) == tree(bc.VineStructure.dvine(best), k) for k in range(1, 6))


@pytest.mark.parametrize("d", [3, 4, 6, 9, 14, 30])
def test_bottom_up_gives_a_vine_whose_last_edge_is_the_weakest(d):
    for seed in range(8):
        correlation = np.corrcoef(np.random.default_rng(seed).normal(size=(d, 2 * d)))
        precision, structure = np.linalg.inv(correlation), bottom_up(correlation)
        partial = abs(precision) / np.sqrt(np.outer(*[precision.diagonal()] * 2))
        assert structure.trees == d - 1
        assert structure.edges[-1][:2] == min(combinations(range(d), 2), key=partial.__getitem__)


def test_bad_options_are_named():
    with pytest.raises(bc.InputError, match="weight must be one of tau"):
        bc.select_structure(DATA, weight="bic")
    with pytest.raises(bc.InputError, match="method must be one of top_down"):
        bc.select_structure(DATA, "rvine")
