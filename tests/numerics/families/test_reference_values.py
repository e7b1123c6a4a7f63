"""Inputs that break other copula libraries, and values recorded from R."""

import json
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayescop as bc
from tests.evaluation import quickly


@pytest.mark.parametrize(
    ("copula", "u", "expected"),
    [
        (bc.Gumbel.dist(63.3, rotation=180), [0.002115107, 0.002104631], 8.8943643),
        (bc.BB7.dist(6, 25), [1e-10, 1e-10], 24.8699272),
        (bc.Clayton.dist(50), [1e-10, 2e-10], -8.3928296),
        (bc.Clayton.dist(2, rotation=90), [0.3, 0.6], 0.3514082),
        (bc.Clayton.dist([0.5, 2, 8]), [[0.3, 0.6]] * 3, [-0.0218389, -0.1479065, -2.845273]),
        (bc.Clayton.dist([0.5, 8]), [[0.3, 0.6]] * 2, [-0.0218389, -2.845273]),
    ],
)
def test_hard_log_densities(copula, u, expected):
    np.testing.assert_allclose(quickly(pm.logp(copula, u)), expected, atol=1e-7)


def test_a_rotated_cdf():
    assert quickly(bc.cdf(bc.Clayton.dist(2, rotation=90), [0.3, 0.6])) == pytest.approx(
        0.0882613, abs=1e-7
    )


@pytest.mark.parametrize(("family", "slope"), [(bc.Clayton, 0.1243088), (bc.Frank, 0.12)])
def test_the_gradient_survives_at_independence(family, slope):
    theta = pt.dscalar()
    logp = pm.logp(family.dist(theta), [0.3, 0.2])
    found = pytensor.function([theta], [logp, pt.grad(logp, theta)])(0.0)
    np.testing.assert_allclose(found, [0, slope], atol=1e-7)


def test_the_gradient_in_nu():
    nu, u = pt.dscalar(), pt.dvector()
    logp = pm.logp(bc.StudentT.dist(rho=0.7, nu=nu), u)
    function = pytensor.function([nu, u], [logp, pt.grad(logp, nu)], mode="FAST_COMPILE")
    np.testing.assert_allclose(function(3.84, [0.1, 0.8]), [-1.6942729, -0.0820850], atol=1e-7)
    up, down = (function(3.84 + step, [0.5, 0.5])[0] for step in (1e-5, -1e-5))
    assert function(3.84, [0.5, 0.5])[1] == pytest.approx((up - down) / 2e-5, abs=1e-9)


def test_average_ranks_in_any_row_order():
    np.testing.assert_allclose(bc.pseudo_obs([1, 1, 2, 3]), [0.3, 0.3, 0.6, 0.8])
    np.testing.assert_allclose(bc.pseudo_obs([3, 1, 2, 1]), [0.8, 0.3, 0.6, 0.3])


R_CLASSES = {"clayton": bc.Clayton, "gumbel": bc.Gumbel, "frank": bc.Frank, "joe": bc.Joe}


@pytest.mark.slow
def test_r_copula(shared_data):
    folder, checked = shared_data / "fixtures" / "rcopula", 0
    cases = {
        k: v
        for f in ("archimedean", "elliptical")
        for k, v in json.loads((folder / f"{f}.json").read_text()).items()
    }
    for key, case in cases.items():
        if key.startswith("_") or case["dim"] != 2 or case["family"] == "amh" or "ar1" in key:
            continue
        if case["family"] in R_CLASSES:
            copula = R_CLASSES[case["family"]].dist(case["theta"])
        else:
            copula = (
                bc.Gaussian.dist(case["rho"])
                if case["df"] == "NA"
                else bc.StudentT.dist(case["rho"], case["df"])
            )
        parts = [
            pm.logp(copula, case["u"]),
            bc.cdf(copula, case["u"]),
            bc.kendall_tau(copula),
            bc.tail_dependence(copula),
        ]
        expected = [case["logpdf"], case["cdf"], case["tau"], [case["lambdaL"], case["lambdaU"]]]
        for found, wanted in zip(quickly(parts), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8, err_msg=key)
        checked += 1
    assert checked == 28


@pytest.mark.slow
def test_r_copula_extreme_value_and_others(shared_data):
    makers = {
        "galambos": lambda case: bc.Galambos.dist(case["theta"]),
        "huslerreiss": lambda case: bc.HuslerReiss.dist(case["theta"]),
        "tev": lambda case: bc.TEV.dist(case["rho_par"], case["df"]),
        # R's Tawn copula is the mixed model, with A(t) = 1 - theta t (1 - t).
        "tawn": lambda case: bc.Khoudraji.dist(bc.Galambos.dist(1), case["theta"], case["theta"]),
        "plackett": lambda case: bc.Plackett.dist(case["theta"]),
        "fgm": lambda case: bc.FGM.dist(case["theta"]),
    }
    files = (shared_data / "fixtures" / "rcopula" / f"{f}.json" for f in ("extreme_value", "other"))
    cases = [case for f in files for case in json.loads(f.read_text()).values()]
    cases = [case for case in cases if case.get("family") in makers]
    assert len(cases) == 26
    for case in cases:
        copula = makers[case["family"]](case)
        # R's tiny densities have cancelled, so their logs are no reference.
        parts = {"pdf": pt.exp(pm.logp(copula, case["u"])), "cdf": bc.cdf(copula, case["u"])}
        if case["family"] not in ("tawn", "fgm"):
            parts["lambdaU"] = bc.tail_dependence(copula)[1]
        if case["family"] not in ("tawn", "tev"):
            parts["rho"] = bc.spearman_rho(copula)
        for name, found in zip(parts, quickly(list(parts.values())), strict=True):
            # R interpolates the rho of an extreme-value copula.
            tolerance = 1e-3 if name == "rho" and "A" in case else 1e-7
            np.testing.assert_allclose(found, case[name], atol=tolerance, err_msg=case["family"])


@pytest.mark.slow
def test_r_vinecopula_pairs(shared_data):
    classes = {1: bc.Gaussian, 3: bc.Clayton, 4: bc.Gumbel, 5: bc.Frank, 6: bc.Joe}
    checked = 0
    for path in (shared_data / "fixtures" / "rscopulas").glob("pair_*.json"):
        case = json.loads(path.read_text())
        turn, code = divmod(case["family_code"], 10)
        if "tawn" in path.name:
            weights = (case["par2"], 1) if "tawn1" in path.name else (1, case["par2"])
            copula = bc.Tawn.dist(case["par"], *weights, rotation=180 * (turn % 10))
        elif "bb" in path.name:
            family, rotation = case["family"].upper()[:3], case["family"].partition("rot")[2]
            copula = getattr(bc, family).dist(
                case["par"], case["par2"], rotation=int(rotation or 0)
            )
        elif code == 2:
            copula = bc.StudentT.dist(case["par"], case["par2"])
        else:
            copula = classes[code].dist(case["par"], rotation=[0, 180, 90, 270][turn])
        u1, u2, p = case["u1"], case["u2"], case["p"]
        found = {
            "log_pdf": partial(pm.logp, copula, np.c_[u1, u2]),
            "cond_second_given_first": partial(bc.hfunc, copula, np.c_[u1, u2]),
            "cond_first_given_second": partial(bc.hfunc, copula, np.c_[u1, u2], given=1),
            "inv_second_given_first": partial(bc.hinv, copula, np.c_[u1, p]),
            "inv_first_given_second": partial(bc.hinv, copula, np.c_[p, u2], given=1),
        }
        if "rot" in path.name and ("bb" in path.name or "tawn" in path.name):
            # These graphs are slow to build, and the upright cases cover the inverses.
            found = {name: found[name] for name in ("log_pdf", "cond_first_given_second")}
        for name, values in zip(found, quickly([build() for build in found.values()]), strict=True):
            np.testing.assert_allclose(
                values, case[f"expected_{name}"], atol=1e-8, err_msg=f"{path.name} {name}"
            )
        checked += 1
    assert checked == 35


@pytest.mark.parametrize("name", ["clayton", "frank", "gumbel", "gaussian", "student_t"])
def test_r_copula_densities(shared_data, name):
    case = json.loads(
        (shared_data / "fixtures" / "rscopulas" / f"{name}_log_pdf_d2_case01.json").read_text()
    )
    if name in R_CLASSES:
        copula = R_CLASSES[name].dist(case["theta"])
    elif name == "gaussian":
        copula = bc.Gaussian.dist(case["correlation"][0][1])
    else:
        copula = bc.StudentT.dist(case["correlation"][0][1], case["degrees_of_freedom"])
    np.testing.assert_allclose(
        quickly(pm.logp(copula, case["inputs"])), case["expected_log_pdf"], atol=1e-10
    )
