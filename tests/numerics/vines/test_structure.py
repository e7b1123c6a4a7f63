from itertools import combinations, permutations

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import bayescop as bc
from bayescop.numerics.vines.plan import from_plan, to_plan

Structure = bc.VineStructure


def labels(structure):
    return [edge.label() for edge in structure.edges]


def unordered(structure):
    return {(frozenset(edge[:2]), edge.given) for edge in structure.edges}


def test_edges_run_tree_by_tree_and_left_to_right():
    assert labels(Structure.dvine([2, 0, 3, 1])) == [
        "2,0",
        "0,3",
        "3,1",
        "2,3|0",
        "0,1|3",
        "2,1|0,3",
    ]
    assert labels(Structure.cvine([1, 2, 0])) == ["1,2", "1,0", "2,0|1"]
    assert labels(Structure.dvine(range(4)).truncate(1)) == ["0,1", "1,2", "2,3"]
    assert Structure.dvine(range(4)).truncate(0).edges == ()


@pytest.mark.parametrize("seed", range(20))
def test_random_structures_survive_every_representation(seed):
    d = 2 + seed % 7
    matrix = pv.RVineStructure.sample(d, seeds=[seed]).matrix.astype(int)
    full = Structure.from_matrix(matrix)
    assert (
        Structure.from_matrix(matrix[::-1])
        == Structure.from_matrix(np.maximum(matrix - 1, 0))
        == full
    )
    np.testing.assert_array_equal(full.to_matrix(), matrix)
    for level in range(d):
        structure = full.truncate(level)
        assert (
            from_plan(to_plan(structure), d)
            == Structure.from_matrix(structure.to_matrix())
            == structure
        )
        rebuilt = Structure.from_edges(d, structure.edges)
        assert unordered(Structure.from_matrix(rebuilt.to_matrix())) == unordered(structure)


def test_exactly_the_24_vines_on_four_variables_are_accepted():
    found = set()
    for order in permutations(range(1, 5)):
        for first in permutations(order[:3]):
            for second in permutations(order[:2]):
                matrix = [
                    [first[0], second[0], order[0], order[0]],
                    [first[1], second[1], order[1], 0],
                    [first[2], order[2], 0, 0],
                    [order[3], 0, 0, 0],
                ]
                try:
                    pv.RVineStructure.from_matrix(np.array(matrix, dtype=np.uint64))
                except RuntimeError:
                    with pytest.raises(ValueError, match="proximity"):
                        Structure.from_matrix(matrix)
                else:
                    found.add(frozenset(unordered(Structure.from_matrix(matrix))))
    assert len(found) == 24


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Structure.dvine([1, 2, 3]), "each of 0, ..., 2 once"),
        (lambda: Structure.dvine(range(3)).truncate(-1), "level"),
        (lambda: Structure.from_matrix(np.ones((2, 3))), "square"),
        (lambda: Structure.from_matrix([[1, 1, 1], [2, 2, 5], [3, 0, 0]]), "row 1, column 2"),
        (lambda: Structure.from_matrix([[1, 1, 1], [2, 2, 0], [2, 0, 0]]), "diagonal"),
        (lambda: Structure.from_matrix([[1, 3, 1], [2, 2, 0], [3, 0, 0]]), "column 1 holds 3"),
        (lambda: Structure.from_edges(4, [(0, 1), (1, 2), (2, 0)]), "2,0 closes a cycle"),
        (lambda: Structure.from_edges(3, [(0, 1)]), "needs 2 edges"),
    ],
)
def test_an_invalid_structure_names_the_place(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_first_tree_is_the_best_of_all_spanning_trees():
    data = bc.example_data().to_numpy()[:, :5]
    weight = {p: abs(stats.kendalltau(*data[:, p].T).statistic) for p in combinations(range(5), 2)}
    totals = {}
    for pairs in combinations(weight, 4):
        try:
            Structure.from_edges(5, pairs)
        except ValueError:
            continue
        totals[pairs] = sum(weight[pair] for pair in pairs)
    chosen = bc.select_structure(data)
    assert len(totals) == 5**3
    assert tuple(edge[:2] for edge in chosen.edges[:4]) == max(totals, key=totals.get)
