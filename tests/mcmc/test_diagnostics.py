import numpy as np
import pytest
import xarray as xr

from bayescop.mcmc.diagnostics import assess

NOISE = np.random.default_rng(0).normal(size=(2, 1000))


def verdict(values, divergences=0):
    stats = xr.Dataset({"diverging": ("draw", np.arange(10) < divergences)})
    return assess(
        xr.Dataset(
            {"tau": (("chain", "draw"), values), "ok": (("chain", "draw"), NOISE[: len(values)])}
        ),
        stats,
    )


@pytest.mark.parametrize("values", [NOISE, NOISE[:1], NOISE > 0, np.zeros((2, 1000))])
def test_independent_or_constant_draws_pass(values):
    assert verdict(values).converged


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (NOISE + np.array([[0], [1]]), "chains disagree"),
        (NOISE[:1] + np.linspace(0, 2, 1000), "chains disagree"),
        (np.repeat([[True], [False]], 1000, axis=1), "chains disagree"),
        (np.repeat(NOISE[:, :100], 10, axis=1), "effective sample size"),
    ],
)
def test_poor_mixing_is_named(values, words):
    result = verdict(values)
    assert not result.converged
    assert words in str(result)
    assert "for tau" in str(result)


def test_divergences_are_counted():
    assert "3 divergences" in str(verdict(NOISE, 3))
