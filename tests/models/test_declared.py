"""A model of the user's own gets all that the package's models have."""

import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayescop as bc
from bayescop.keys import key_of
from tests.evaluation import ONE_CHAIN, draw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCRIPT = '''
import pymc as pm
import bayescop as bc

class Weak(bc.models.Declared, name="weak"):
    """A Farlie-Gumbel-Morgenstern copula with the parameter <theta>."""

    def declare(self, new):
        theta = new("theta", pm.Uniform.dist(-1, 1))
        new.show("rho", theta / 3)
        return bc.FGM.dist(theta)
'''
U = pd.DataFrame(draw(bc.FGM.dist(0.6, size=300)), columns=["a", "b"])


def defined(script=SCRIPT):
    exec(script, names := {"__name__": "users_script"})
    return names["Weak"]


@pytest.fixture(autouse=True)
def _own_registry(interpreted):
    before = dict(bc.models.MODELS)
    yield
    bc.models.MODELS.clear()
    bc.models.MODELS.update(before)


@pytest.fixture(scope="module")
def fit():
    yield bc.fit(U, defined()(), "uniform", draws=1000, tune=300, **ONE_CHAIN)
    bc.models.MODELS.pop("weak", None)


@pytest.fixture
def saved(fit, tmp_path):
    return fit.save(tmp_path / "fit.nc")


@pytest.mark.slow
def test_its_posterior_is_that_of_the_closed_form(fit):
    grid = np.linspace(-1, 1, 2001)
    weights = np.prod(1 + np.outer(grid, (1 - 2 * U["a"]) * (1 - 2 * U["b"])), axis=1)
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    found = fit.summary()
    assert list(found.index) == ["theta", "rho"]
    error = sd / found.loc["theta", "ess_bulk"] ** 0.5
    assert found.loc["theta", "mean"] == pytest.approx(mean, abs=4 * error)
    assert found.loc["theta", "sd"] == pytest.approx(sd, rel=0.2)
    assert found.loc["rho", "mean"] == pytest.approx(found.loc["theta", "mean"] / 3)


@pytest.mark.slow
def test_it_predicts_and_is_checked_and_reported(fit, tmp_path):
    rows = fit.simulate(20_000, random_seed=0)
    assert stats.spearmanr(rows)[0] == pytest.approx(fit.summary().loc["rho", "mean"], abs=0.03)
    assert (fit.check(random_seed=0)["verdict"] == "fits").all()
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "Weak copula" in page
    assert "with the parameter &lt;theta&gt;" in page


@pytest.mark.slow
def test_it_loads_once_its_class_is_defined(fit, saved):
    bc.models.MODELS.pop("weak")
    with pytest.raises(bc.InputError, match="'weak', which is not defined"):
        bc.load(saved)
    defined()
    for again in bc.load(saved), pickle.loads(pickle.dumps(fit)):
        assert again.summary().equals(fit.summary())
        np.testing.assert_allclose(again.log_predictive(U[:5]), fit.log_predictive(U[:5]))


@pytest.mark.slow
def test_another_process_loads_it(saved):
    code = f"{SCRIPT}\nassert len(bc.load({str(saved)!r}).simulate(3)) == 3"
    assert not subprocess.run([sys.executable, "-c", code]).returncode


@pytest.mark.parametrize("edit", [("dist(theta)", "dist(-theta)"), ('new("theta"', 'new("other"')])
@pytest.mark.slow
def test_a_class_that_has_changed_is_noticed(fit, saved, edit):
    first, before = defined(), fit.log_predictive(U[:5])
    second = defined(SCRIPT.replace(*edit))
    with pytest.raises(bc.InputError, match="has changed"):
        bc.load(saved)
    assert key_of(first()) != key_of(second())
    np.testing.assert_array_equal(fit.log_predictive(U[:5]), before)


def test_options_vectors_matrices_and_priors(tmp_path):
    @dataclass(frozen=True)
    class Tails(bc.models.Declared, name="tails"):
        nu: float = 4.0

        def declare(self, new):
            new("spare", pm.HalfNormal.dist(1), dim="column")
            return bc.StudentT.dist(chol=new.cholesky("chol"), nu=self.nu)

    data, priors = draw(bc.Clayton.dist(2, d=3, size=30)), {"spare": pm.Normal.dist(), "eta": 2}
    fit = bc.fit(data, Tails(7.0), "uniform", priors=priors, draws=5, tune=2, **ONE_CHAIN)
    again = bc.load(fit.save(tmp_path / "fit.nc"))
    assert again._specification.model == Tails(7.0)
    assert again.idata.posterior["spare"].dims[2:] == ("column",)
    assert again._specification.describe_priors() == {
        "spare": "Normal(0, 1) above 0",
        "chol": "LKJ(2)",
    }


SHARE = pm.Uniform.dist(0, 1)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda new: bc.FGM.dist(0.5), "declares no parameter"),
        (lambda new: new("a", SHARE), "must be a copula"),
        (lambda new: bc.FGM.dist(new("a", 0.5)), "scalar PyMC"),
        (lambda new: bc.FGM.dist(new("a", SHARE) * new("a", SHARE)), "declared twice"),
        (lambda new: bc.FGM.dist(new("u", SHARE)), "cannot have the name 'u'"),
        (lambda new: bc.FGM.dist(new("a", SHARE) * pm.Beta.dist(2, 2)), "not declared"),
        (lambda new: bc.FGM.dist(new("a", SHARE), size=300), "without a size"),
        (lambda new: bc.Clayton.dist(new("a", SHARE), d=3), "3 variables, but the data have 2"),
        (lambda new: bc.CuadrasAuge.dist(new("a", SHARE)), "singular part"),
    ],
)
def test_a_faulty_declaration_is_refused(declare, message):
    class Faulty(bc.models.Declared, name="faulty"):
        def declare(self, new):
            return declare(new)

    with pytest.raises(bc.InputError, match=message):
        bc.build(U, Faulty(), "uniform")


def test_it_needs_a_name_of_its_own():
    for name in ("vine", "gumbel180", "ranks"):
        with pytest.raises(bc.InputError, match="has a model named"):
            defined(SCRIPT.replace('"weak"', repr(name)))

    class Child(defined()):
        pass

    with pytest.raises(bc.InputError, match="needs a name"):
        Child()
