import numpy as np
import pytest
from scipy import stats

import bayescop as bc

TABLE_5_3 = {
    0.99: {1: 0.28, 2: 0.74, 3: 0.76, 4: 0.38},
    0.95: {14: 0.67, 15: 0.48, 17: 0.21, 18: 0.13, 20: 0.04},
    0.9: {29: 0.41, 30: 0.31, 33: 0.11, 34: 0.07},
}
"""Kupiec's p-values by level and exceedances in 250 days, from Mai and Scherer (2017)."""


def of_count(count, level):
    return bc.stats.coverage_tests(np.arange(250) < count, level)


def test_kupiec_matches_the_book():
    for level, printed in TABLE_5_3.items():
        assert {k: round(of_count(k, level)["kupiec_p"], 2) for k in printed} == printed


def test_the_zones_are_those_of_basel():
    zones = [of_count(count, 0.99)["zone"] for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert of_count(0, 0.9999)["zone"] == "green"


def test_independence_is_the_g_test_of_successive_days():
    hits = np.random.default_rng(0).random(300) < 0.1
    hits[100:106] = True
    found, moves = (
        bc.stats.coverage_tests(hits, 0.9),
        stats.contingency.crosstab(hits[:-1], hits[1:]),
    )
    g = stats.chi2_contingency(moves.count, correction=False, lambda_="log-likelihood")
    assert found["independence_p"] == pytest.approx(g.pvalue)
    both = g.statistic + stats.chi2.isf(found["kupiec_p"], 1)
    assert found["christoffersen_p"] == pytest.approx(stats.chi2.sf(both, 2))
    with pytest.raises(bc.InputError, match="exceeded"):
        bc.stats.coverage_tests([0.2, 1], 0.9)
