"""Files of every released format version open whole, and other files are refused clearly."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logsumexp

import bayescop as bc
from bayescop import codec
from bayescop.results.storage import FORMAT_VERSION
from tests.evaluation import quickly

FOLDER = Path(__file__).parents[1] / "saved_fits"
RECIPES = json.loads((FOLDER / "recipes.json").read_text())
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_there_is_a_sample_of_every_version():
    versions = {int(path.stem.rpartition("_v")[2]) for path in FOLDER.glob("*.nc")}
    assert versions == set(range(1, FORMAT_VERSION + 1))


def sample_file(path):
    """Most kinds have their own code to compile."""
    marks = (
        () if path.name.startswith(("vine", "hac", "elliptical", "labels")) else pytest.mark.slow
    )
    return pytest.param(path, id=path.name, marks=marks)


@pytest.mark.parametrize("path", [sample_file(path) for path in sorted(FOLDER.glob("*.nc"))])
def test_a_sample_file_means_what_it_meant_when_saved(path, interpreted):
    fit, expected = bc.load(path), EXPECTED[path.name]
    assert list(map(str, fit.summary().index)) == expected["rows"]
    assert {rv.name for rv in fit.model.basic_RVs} == set(expected["variables"])
    (stored,) = fit.idata.log_likelihood.data_vars.values()
    if "step" in fit.model.coords:
        # The last draw, put back into the model, has the stored likelihood.
        last = fit.idata.posterior
        tau, sigma, lam, mu = (
            last[name].to_numpy()[-1, -1] for name in ("tau", "sigma", "lam", "mu")
        )
        y = fit.data.to_numpy()[:, 0]
        process = bc.ConvolutionAR.dist(
            bc.Gaussian.dist(tau=tau), sigma, lam=lam, mu=mu, y0=y[0], steps=len(y) - 1
        )
        assert quickly(pm.logp(process, y[1:])) == pytest.approx(
            float(stored[-1, -1].sum()), abs=1e-3
        )
        return
    if "ahead" in expected:
        np.testing.assert_allclose(fit.log_predictive(fit.data[:3]), expected["ahead"], atol=1e-6)
        return
    stored = stored / fit.idata.observed_data.coords.get("weights", 1)
    averaged = logsumexp(stored, axis=(0, 1)) - np.log(stored[..., 0].size)
    # The samples' likelihoods take a tied rank as exact, where new ones integrate over it.
    rows = ~fit._margins.wide_ties().any(axis=1) | (fit._margins.kind != "ranks")
    assert rows.sum() > 10
    # That sample's release had another quadrature, so the two agree within their errors.
    error = 1e-4 if path.name == "additive_factor_v1.nc" else 1e-8
    np.testing.assert_allclose(fit.log_predictive(fit.data)[rows], averaged[rows], atol=error)
    assert set(fit.simulate(3)) == set(fit.data) - {"limited"}


def test_the_samples_keep_their_pareto_tails_and_weights():
    assert len(bc.load(FOLDER / "flexible_vine_v2.nc").tail_parameters()) > 0
    assert bc.load(FOLDER / "flexible_search_v2.nc")._margins.weights[:2].tolist() == [0.5, 1.5]


@pytest.mark.slow
def test_a_new_process_knows_every_kind_before_any_fit():
    code = "import sys, bayescop as bc; [bc.load(path) for path in sys.argv[1:]]"
    assert not subprocess.run([sys.executable, "-c", code, *FOLDER.glob("*.nc")]).returncode


def test_other_files_are_refused(saved_fit, tmp_path):
    path = saved_fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        tree = opened.load()
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bc.InputError, match="damaged"):
        bc.load(path)
    for attributes, message in [
        ({}, "not a fit that bayescop saved"),
        ({"bayescop_format_version": 99}, "version 99"),
    ]:
        tree.attrs = attributes
        tree.to_netcdf(path := tmp_path / f"{len(attributes)}.nc", engine="h5netcdf")
        with pytest.raises(bc.InputError, match=message):
            bc.load(path)
    with pytest.raises(bc.InputError, match="no file"):
        bc.load(tmp_path / "absent.nc")


def description_in(path):
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        return json.loads(opened.attrs["bayescop_model"])


def assert_holds(new, old):
    """A later format may add settings, and changes none."""
    if not isinstance(old, dict):
        assert new == old
        return
    for key, value in old.items():
        assert_holds(new[key], value)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nc")), ids=lambda path: path.name)
def test_a_sample_files_model_is_written_as_it_was_read(path):
    before = description_in(path)
    after = json.loads(json.dumps(codec.described(codec.restored(before))))
    assert_holds(after, {key: before[key] for key in after})
    if path.stem.endswith(f"_v{FORMAT_VERSION}"):
        assert after["settings"] == before["settings"]


def test_every_kind_has_a_sample():
    texts = "".join(json.dumps(description_in(path)) for path in FOLDER.glob("*.nc"))
    assert [kind for kind in codec._KINDS if f'"kind": "{kind}"' not in texts] == []


@pytest.mark.parametrize("name", RECIPES)
def test_a_named_copula_keeps_its_variables_and_their_dims(name):
    saved = RECIPES[name]
    model = codec.restored({"kind": "recipe", "settings": saved["settings"]})
    dims = {x: own.dim for x, own in model.variables.items()}
    dims |= {x: dim for x, (dim, _) in model.declared.derived.items()}
    assert {x: [dim] if dim else [] for x, dim in dims.items()} == saved["dims"]
    assert model.with_priors(None).priors == model.priors


def test_a_setting_from_a_later_release_is_refused():
    description = description_in(FOLDER / "elliptical_v1.nc")
    description["settings"]["skew"] = 1.0
    with pytest.raises(ValueError, match="skew"):
        codec.restored(description)
