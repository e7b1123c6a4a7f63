"""A fit lists the members of its kind, and refuses the others."""

import inspect
from pathlib import Path

import pytest

import bayescop as bc

FOLDER = Path(__file__).parents[1] / "saved_fits"
MEMBERS = [name for name in dir(bc.Fit) if not name.startswith("_")]
SPECIAL = {"structure", "tree", "coefficients", "forecast", "change_points", "credit_risk", "risk"}
EXPECTED = {
    "vine_v1": {"structure", "risk"},
    "pooled_hac_v1": {"tree", "risk"},
    "change_points_v1": {"forecast", "change_points", "risk"},
    "independence_v2": {"coefficients", "forecast", "risk"},
    "convolution_ar_v1": {"forecast"},
    "defaults_v1": {"credit_risk"},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_lists_what_suits_it_and_refuses_the_rest(name, interpreted):
    fit = bc.load(FOLDER / f"{name}.nc")
    assert set(dir(fit)) & SPECIAL == EXPECTED[name]
    for member in MEMBERS:
        is_method = inspect.isfunction(getattr(bc.Fit, member))
        if member not in dir(fit):
            with pytest.raises(bc.InputError, match=f"^{member} is for fits of"):
                getattr(fit, member)()
        elif not is_method:
            getattr(fit, member)
