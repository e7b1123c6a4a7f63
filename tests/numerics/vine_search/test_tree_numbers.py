"""Vines as tree numbers, the flips between them, and random trees, against enumeration."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayescop.numerics.vine_search import jumps, spanning, tree_jumps, tree_numbers
from bayescop.numerics.vine_search.pair_taus import pair_taus
from bayescop.numerics.vines import plan
from tests.enumeration import all_vines, levels_of


def test_just_the_vines_have_plans():
    vines = {levels_of(vine): vine for vine in all_vines(4)}
    for labels in product(range(5), repeat=6):
        found, pairs = tree_numbers.to_plan(np.array(labels), np.zeros(4, dtype=np.int64))
        assert bool(pairs.size) == (labels in vines)
        if pairs.size:
            expected = {(a, b, tuple(sorted(given))) for a, b, given in vines[labels]}
            assert set(plan.from_plan(found, 4).edges) == expected
            assert set(tree_numbers.to_structure(np.array(labels)).edges) == expected


@pytest.mark.parametrize("seed", range(5))
def test_any_one_variable_can_be_sampled_first(seed):
    labels = tree_numbers.random_tree_numbers(
        np.random.default_rng(seed), np.zeros(9, dtype=np.int64)
    )
    for v, early in enumerate(np.eye(9, dtype=np.int64)):
        assert plan.from_plan(tree_numbers.to_plan(labels, early)[0], 9).order[0] == v
        assert tree_numbers.to_structure(labels).reordered([v]).order[0] == v


def test_random_vines_are_uniform():
    rng, zeros = np.random.default_rng(0), np.zeros(5, dtype=np.int64)
    counts = Counter(tuple(tree_numbers.random_tree_numbers(rng, zeros)) for _ in range(12_000))
    assert set(counts) == set(map(levels_of, all_vines(5)))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("d", [3, 4, 5, 6])
def test_flips_reach_every_vine_and_nothing_else(d):
    ends = np.array(list(combinations(range(d), 2)))
    start = np.zeros((len(ends), jumps.FIELDS), dtype=np.int64)
    start[:, jumps.TREE], start[:, jumps.GIVEN] = ends[:, 0] + 1, 2 ** ends[:, 0] - 1
    seen, pending = {start.tobytes()}, [start]
    while pending:
        edges = pending.pop()
        assert tree_numbers.to_plan(edges[:, 0].copy(), np.zeros(d, dtype=np.int64))[1].size
        for e, side in product(np.flatnonzero(edges[:, 0] > 1), (0, 1)):
            if (
                tree_jumps.flip(new := edges.copy(), ends, e, side) >= 0
                and new.tobytes() not in seen
            ):
                seen.add(new.tobytes())
                pending.append(new)
    assert len(seen) == round(np.exp(tree_numbers.log_count(d))) == [3, 24, 480, 23_040][d - 3]


def test_spanning_trees_under_weights_that_differ_by_hundreds():
    ends = np.array(list(combinations(range(5), 2)))[1:]
    weights, rng = np.array([900, 0.3, -1, 0.5, 1, 0, 900.7, 901, 2.0]), np.random.default_rng(0)
    incidence = np.eye(5)[ends[:, 0]] - np.eye(5)[ends[:, 1]]
    trees = [t for t in combinations(range(9), 4) if np.linalg.matrix_rank(incidence[[*t]]) == 4]
    logs = weights[trees].sum(axis=1)
    assert tuple(spanning.heaviest_tree(ends, weights)) == trees[logs.argmax()]
    counts = Counter(
        tuple(sorted(spanning.random_tree(rng, ends, weights, 5))) for _ in range(9000)
    )
    expected = 9000 * np.exp(logs - logsumexp(logs))
    assert (abs([counts[tree] for tree in trees] - expected) <= 4 * np.sqrt(expected)).all()


def test_unconditional_taus_of_a_gaussian_vine():
    correlation = 0.6 ** abs(np.subtract.outer(*[np.arange(5)] * 2)) * np.outer(
        *[[1, -1, 1, 1, 1]] * 2
    )
    labels = tree_numbers.random_tree_numbers(np.random.default_rng(1), np.zeros(5, dtype=np.int64))
    found, params = tree_numbers.to_plan(labels, np.zeros(5, dtype=np.int64))[0], np.zeros((10, 4))
    for e, (a, b, given) in enumerate(plan.from_plan(found, 5).edges):
        precision = np.linalg.inv(correlation[np.ix_(*[[a, b, *given]] * 2)])
        params[e, 0] = np.arcsin(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
    taus = [pair_taus(found, np.full(10, 4), params * 2 / np.pi, seed) for seed in range(100)]
    errors = taus - 2 / np.pi * np.arcsin(correlation[np.triu_indices(5, 1)])
    assert abs(errors[0]).max() < 0.015
    # Each seed has its own error, so the mean over draws has none.
    assert abs(errors.mean(axis=0)).max() < 0.002
