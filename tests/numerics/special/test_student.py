import mpmath as mp
import numpy as np
import pytest

from bayescop.numerics.special import student, student_integral, student_series


@pytest.mark.parametrize("nu", [0.1, 1.0, 2.5, 30.0, 1e4])
def test_the_integral_matches_the_incomplete_beta_function(nu):
    def exact(r, nu):
        tail = mp.betainc(nu / 2, 0.5, 0, mp.exp(-r * r / nu), regularized=True) / 2
        return mp.log((1 - tail) / tail)

    for r in (1e-3, 0.3, 3.0, 30.0):
        with mp.workdps(40):
            expected = [float(mp.diff(exact, (r, nu), n)) for n in ((0, 0), (1, 0), (0, 1))]
        np.testing.assert_allclose(student_integral.logit_of_score(r, nu), expected, 1e-9, 1e-13)
        assert student_integral.score_of_logit(-expected[0], nu)[0] == pytest.approx(-r, 1e-9)


@pytest.mark.parametrize(
    ("direction", "exact"),
    [
        (student_series.TO_SCORE, student_integral.score_of_logit),
        (student_series.TO_LOGIT, student_integral.logit_of_score),
    ],
)
def test_the_tables_match_the_integral(direction, exact):
    rng = np.random.default_rng(0)
    arguments = student_series.LIMIT[direction] * rng.uniform(-1, 1, 2000) ** 3
    nus = np.append(1 / rng.random(1900) ** 2, [np.inf, 1.0] * 50)
    expected = np.array([exact(a, nu) for a, nu in zip(arguments, nus, strict=True)]).T
    actual = [x.eval(mode="FAST_COMPILE") for x in student.StudentMap(direction)(arguments, nus)]
    np.testing.assert_allclose(actual[0], expected[0], rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(actual[1:], expected[1:], rtol=1e-8, atol=1e-11)
