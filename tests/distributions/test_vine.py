import json
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import pyvinecopulib as pv
from pymc.logprob.utils import ParameterValueError
from scipy import stats
from scipy.special import logit

import bayescop as bc
from bayescop.numerics.families import registry
from bayescop.numerics.vines import density, ops
from bayescop.numerics.vines.incremental import IncrementalVine
from bayescop.numerics.vines.plan import to_plan
from tests.evaluation import draw, quickly

NAMES = [registry.label(code) for code in range(4 * len(registry.FAMILIES))]
SHARED = ("independence", "gaussian", "studentt", "clayton", "gumbel", "frank", "joe", "bb", "tawn")
"""The families that pyvinecopulib has too."""
PATH = bc.VineStructure.dvine([2, 0, 3, 1])


def random_vine(seed, d=None):
    """Return a random structure, its edges turned either way, with random families."""
    rng = np.random.default_rng(seed)
    d = d or rng.integers(3, 9)
    edges = bc.VineStructure.from_matrix(pv.RVineStructure.sample(d, seeds=[seed]).matrix).edges
    turned = [(*rng.permutation(edge[:2]), edge.given) for edge in edges]
    structure = bc.VineStructure.from_edges(d, turned).truncate(d if seed % 3 else 2)
    count = len(structure.edges)
    return (
        structure,
        list(rng.choice([name for name in NAMES if name.startswith(SHARED)], count)),
        rng.uniform(-0.5, 0.5, count),
        rng.uniform(2.5, 20, count),
    )


@pytest.mark.parametrize("seed", range(12))
def test_agreement_with_pyvinecopulib_both_ways(seed):
    structure, families, tau, nu = random_vine(seed)
    # These shapes keep every family within pyvinecopulib's bounds.
    vine = bc.Vine.dist(structure, families, tau=tau, nu=nu, form=0.8, asymmetry=0.1)
    peer = bc.to_pyvinecopulib(vine)
    w = np.random.default_rng(seed).uniform(0.01, 0.99, (150, structure.d))
    u = peer.inverse_rosenblatt(w)
    for ours in (vine, bc.from_pyvinecopulib(peer)):
        logp, forward, backward = quickly(
            [pm.logp(ours, u), bc.rosenblatt(ours, u), bc.inverse_rosenblatt(ours, w)]
        )
        np.testing.assert_allclose(logp, np.log(peer.pdf(u)), atol=1e-8)
        np.testing.assert_allclose(forward, peer.rosenblatt(u), atol=1e-8)
        np.testing.assert_allclose(backward, u, atol=1e-7)


def test_a_vine_that_pyvinecopulib_selected():
    u = bc.pseudo_obs(bc.example_data().to_numpy())
    controls = pv.FitControlsVinecop(family_set=[f for f in pv.BicopFamily if f.name != "tll"])
    peer = pv.Vinecop.from_data(u, controls=controls)
    vine = bc.from_pyvinecopulib(peer)
    np.testing.assert_allclose(quickly(pm.logp(vine, u)), np.log(peer.pdf(u)), atol=1e-8)
    np.testing.assert_allclose(quickly(bc.kendall_tau(vine)), np.concatenate(peer.taus), atol=1e-7)


@pytest.mark.parametrize(
    "copula",
    [
        bc.Joe.dist(tau=-0.4, rotation=180),
        bc.Frank.dist(-3.0),
        bc.StudentT.dist(tau=-0.3, nu=4),
        bc.Independence.dist(),
        bc.BB7.dist(2, 0.5, rotation=270),
        bc.Tawn.dist(3, 0.3, 0.8, rotation=90),
    ],
)
def test_pair_copulas_convert(copula):
    u, peer = np.array([[0.2, 0.9], [0.6, 0.5]]), bc.to_pyvinecopulib(copula)
    for ours in (copula, bc.from_pyvinecopulib(peer)):
        np.testing.assert_allclose(quickly(pm.logp(ours, u)), np.log(peer.pdf(u)), atol=1e-10)


def test_what_cannot_be_converted_says_why():
    with pytest.raises(ValueError, match="family tll"):
        bc.from_pyvinecopulib(pv.Bicop(family=pv.BicopFamily.tll))
    with pytest.raises(ValueError, match="refuses clayton"):
        bc.to_pyvinecopulib(bc.Clayton.dist(200))
    with pytest.raises(ValueError, match="lacks the family fgm"):
        bc.to_pyvinecopulib(bc.FGM.dist(0.5))
    with pytest.raises(ValueError, match="random"):
        bc.to_pyvinecopulib(bc.Clayton.dist(pm.Exponential.dist(1)))


def test_a_vine_truncated_at_level_zero_is_independence():
    vine, u = bc.Vine.dist(PATH.truncate(0), "gumbel", tau=[]), np.full((3, 4), 0.3)
    for copula in (vine, bc.from_pyvinecopulib(bc.to_pyvinecopulib(vine))):
        np.testing.assert_array_equal(quickly(pm.logp(copula, u)), 0)
        assert draw(copula).shape == (4,)


def plain_log_density(structure, pairs, u):
    """The vine's definition, edge by edge, from the pair copulas' own graphs."""
    known, total = {(v, ()): u[:, v] for v in range(structure.d)}, 0
    for (first, second, given), pair in zip(structure.edges, pairs, strict=True):
        both = pt.stack([known[first, given], known[second, given]], axis=1)
        total += pm.logp(pair, both)
        known[second, tuple(sorted((first, *given)))] = bc.hfunc(pair, both)
        known[first, tuple(sorted((second, *given)))] = bc.hfunc(pair, both, given=1)
    return total


def test_pairs_give_the_value_and_gradient_of_the_plain_graph():
    theta, u = pt.dvector(), pt.dmatrix()
    pairs = [
        bc.Gumbel.dist(theta[0], rotation=90),
        bc.StudentT.dist(theta[1], theta[2]),
        bc.Frank.dist(theta[3]),
    ]
    structure, weights = bc.VineStructure.cvine([1, 2, 0]), np.linspace(-1, 2, 70)
    outputs = []
    for logp in (
        pm.logp(bc.Vine.dist(structure, pairs=pairs), u),
        plain_log_density(structure, pairs, u),
    ):
        outputs += [logp, *pt.grad(logp @ weights, [theta, u])]
    function = pytensor.function([theta, u], outputs, mode="FAST_COMPILE")
    results = function([1.7, -0.5, 4.0, -2.0], np.random.default_rng(0).random((70, 3)))
    for fused, plain in zip(results[:3], results[3:], strict=True):
        np.testing.assert_allclose(fused, plain, rtol=1e-8, atol=1e-9)


@cache
def compiled_vine():
    structure = random_vine(1, d=6)[0]
    inputs = u, tau, nu, choice = pt.dmatrix(), pt.dvector(), pt.dvector(), pt.lvector()
    shares = {"tau": tau * pt.constant(registry.TAU_SCALES[:, 0])[choice], "form": 0.6}
    total = pm.logp(
        bc.Vine.dist(structure, NAMES, choice=choice, nu=nu, asymmetry=0.3, **shares), u
    ).sum()
    return pytensor.function(inputs, [total, *pt.grad(total, [u, tau, nu])])


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_against_finite_differences(seed):
    rng, function = np.random.default_rng(seed), compiled_vine()
    point = [rng.uniform(0.02, 0.98, (131, 6)), rng.uniform(-0.4, 0.4, 15), rng.uniform(0.8, 9, 15)]
    choice = rng.integers(len(NAMES), size=15)
    for k, gradient in enumerate(function(*point, choice)[1:]):
        direction = rng.normal(size=gradient.shape)
        up, down = (
            function(*point[:k], point[k] + h * direction, *point[k + 1 :], choice)[0]
            for h in (1e-7, -1e-7)
        )
        assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-4)


def test_value_and_gradient_take_one_sweep():
    sweeps = [
        node.op for node in compiled_vine().maker.fgraph.apply_nodes if "Vine" in str(node.op)
    ]
    assert sweeps == [ops.VineGradient()]


@pytest.mark.parametrize("seed", range(8))
def test_extreme_vines_stay_finite(seed):
    rng = np.random.default_rng(seed)
    u = rng.choice([1e-12, 1e-6, 0.4, 0.6, 1 - 1e-12], (200, 6))
    results = compiled_vine()(
        u,
        rng.choice([-0.99, -0.5, 0.5, 0.99], 15),
        np.full(15, 3.0),
        rng.integers(len(NAMES), size=15),
    )
    assert all(np.isfinite(x).all() for x in results)


def test_a_gaussian_vine_draws_its_correlation_matrix():
    partial = np.array([0.7, -0.5, 0.4])
    u = draw(
        bc.Vine.dist(
            bc.VineStructure.dvine([0, 1, 2]),
            "gaussian",
            tau=2 / np.pi * np.arcsin(partial),
            size=100_000,
        )
    )
    outer = partial[2] * np.sqrt(np.prod(1 - partial[:2] ** 2)) + partial[0] * partial[1]
    found = np.corrcoef(stats.norm.ppf(u).T)
    np.testing.assert_allclose(
        [found[0, 1], found[1, 2], found[0, 2]], [0.7, -0.5, outer], atol=0.012
    )


def test_parameters_broadcast_over_rows_and_draws():
    rng = np.random.default_rng(0)
    tau, u = rng.uniform(-0.6, 0.6, (3, 6)), rng.random((3, 5, 4))
    each = np.array(
        quickly([pm.logp(bc.Vine.dist(PATH, "joe", tau=t), x) for t, x in zip(tau, u, strict=True)])
    )
    by_group, by_row = (
        bc.Vine.dist(PATH, "joe", tau=tau[:, None]),
        bc.Vine.dist(PATH, "joe", tau=tau),
    )
    np.testing.assert_allclose(quickly(pm.logp(by_group, u)), each)
    np.testing.assert_allclose(quickly(pm.logp(by_row, u.transpose(1, 0, 2))), each.T)
    assert quickly(pm.logp(by_row, u[0, 0])).shape == (3,)
    assert draw(by_row).shape == (3, 4)


@pytest.mark.slow
def test_measures_per_edge():
    pairs = [bc.Clayton.dist(tau=0.5), bc.Independence.dist(), bc.StudentT.dist(tau=-0.2, nu=3)]
    vine = bc.Vine.dist(
        PATH.truncate(1), ["clayton", "independence", "studentt"], tau=[0.5, 0.9, -0.2], nu=3
    )
    for measure in (bc.kendall_tau, bc.spearman_rho, bc.tail_dependence):
        np.testing.assert_allclose(
            quickly(measure(vine)), quickly([measure(pair) for pair in pairs])
        )


@pytest.mark.parametrize("seed", range(4))
def test_trial_changes_match_a_full_evaluation(seed):
    structure, families, tau, nu = random_vine(seed)
    rng, plan = np.random.default_rng(seed), to_plan(structure)
    logits, codes, params = (
        logit(rng.random((37, structure.d))),
        np.array([*map(registry.encode, families)]),
        np.c_[tau / 4, nu, np.full((len(tau), 2), 0.5)],
    )
    vine = IncrementalVine(logits, plan, codes, params)

    def total(codes, params):
        return density.log_density(logits[None], plan, codes[None], params[None]).sum()

    for _ in range(100):
        new_codes, new_params = codes.copy(), params.copy()
        new_codes[rng.integers(len(codes))] = rng.choice([0, rng.integers(len(NAMES))])
        new_params[rng.integers(len(codes)), 0] *= rng.choice([1, -1])
        assert vine.trial(new_codes, new_params) == pytest.approx(
            total(new_codes, new_params) - total(codes, params), abs=1e-8
        )
        if rng.random() < 0.5:
            vine.accept()
            codes, params = new_codes, new_params


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": "gumbell", "tau": 0.1}, "unknown family 'gumbell'"),
        ({"families": ["gumbel"] * 5, "tau": 0.1}, "5 names, but the structure has 6 edges"),
        ({"families": "gumbel", "tau": [0.1, 0.2]}, "tau has 2 entries"),
        ({"families": "studentt", "tau": 0.1}, "studentt needs nu"),
        ({"families": "gumbel", "tau": 0.1, "shape": (5, 3)}, "4 variables"),
        ({"pairs": [bc.Independence.dist(3)] * 6}, r"pairs\[0\]"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bc.Vine.dist(PATH, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 1.0, "choice": 0},
        {"tau": 0.1, "choice": 2},
        {"tau": 0.1, "choice": -1},
        {"tau": 0.1, "choice": 1},
    ],
)
def test_invalid_parameters_raise(options):
    with pytest.raises(ParameterValueError):
        quickly(pm.logp(bc.Vine.dist(PATH, ["joe", "studentt"], nu=-1, **options), np.full(4, 0.3)))


@pytest.mark.parametrize("name", ["mixed_r_vine", "mixed_r_vine_trunc2"])
def test_r_vinecopula_mixed_vines(shared_data, name):
    case = json.loads(
        (shared_data / "fixtures" / "rscopulas" / f"{name}_log_pdf_d5_case01.json").read_text()
    )
    edges = [edge for tree in case["trees"] for edge in tree["edges"]]
    # VineCopula passes the variable on its matrix's diagonal second; the file lists it first.
    structure = bc.VineStructure.from_edges(
        5, [(*edge["conditioned"][::-1], edge["conditioning"]) for edge in edges]
    )
    pairs = [
        getattr(bc, edge["family"]).dist(
            *edge["params"], **({"rotation": int(edge["rotation"][1:])} if edge["params"] else {})
        )
        for edge in edges
    ]
    np.testing.assert_allclose(
        quickly(pm.logp(bc.Vine.dist(structure, pairs=pairs), case["inputs"])),
        case["expected_log_pdf"],
        atol=1e-9,
    )


@pytest.mark.parametrize("kind", ["c", "d"])
def test_r_vinecopula_gaussian_vines(shared_data, kind):
    case = json.loads(
        (
            shared_data / "fixtures" / "rscopulas" / f"gaussian_{kind}_vine_log_pdf_d4_case01.json"
        ).read_text()
    )
    structure, correlation, tau = (
        getattr(bc.VineStructure, f"{kind}vine")(case["order"]),
        np.array(case["correlation"]),
        [],
    )
    for first, second, given in structure.edges:
        precision = np.linalg.inv(correlation[np.ix_(*[[first, second, *given]] * 2)])
        tau.append(
            2 / np.pi * np.arcsin(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
        )
    np.testing.assert_allclose(
        quickly(pm.logp(bc.Vine.dist(structure, "gaussian", tau=tau), case["inputs"])),
        case["expected_log_pdf"],
        atol=1e-9,
    )
