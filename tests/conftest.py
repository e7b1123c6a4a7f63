"""Fixtures that several test files share."""

import gc
import signal
from functools import partialmethod
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import get_default_mode
from pytensor.link.numba import NumbaLinker
from pytensor.scalar import Softplus
from pytensor.tensor.elemwise import Elemwise
from scipy.optimize import minimize

import bayescop as bc

pytest.register_assert_rewrite("tests.evaluation", "tests.recovery")

SHARED = Path(__file__).parents[2] / "shared" / "data"

if isinstance(get_default_mode().linker, NumbaLinker):
    # Under Numba, the C compiler would only fold constants, at more than a second for each Op.
    pytensor.config.cxx = ""
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def _softplus_by_numpy():
    """Without compiling, PyTensor takes it entry by entry in Python, and most graphs have many."""
    by_pytensor = Elemwise.perform

    def perform(op, node, inputs, outputs):
        if type(op.scalar_op) is not Softplus or node.inputs[0].dtype != "float64":
            return by_pytensor(op, node, inputs, outputs)
        with np.errstate(all="ignore"):
            # PyTensor 3's own formula, so that other processes get the same last digits.
            x = inputs[0]
            outputs[0][0] = np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Elemwise, "perform", perform)
        yield


@pytest.fixture(scope="module", autouse=True)
def _compiled_code_is_not_garbage():
    """Numba keeps millions of objects, which each full collection would walk through again."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that lie beside the checkout and are not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("no comparison with published fits and real tables: ../shared/data is absent")
    return SHARED


@pytest.fixture(scope="session")
def saved_fit():
    """The sample file of the first format version: a short vine fit to the example data."""
    return bc.load(Path(__file__).parent / "saved_fits" / "vine_v1.nc")


@pytest.fixture
def interpreted():
    """Do not compile the graphs inside Ops either."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture
def short_searches(monkeypatch):
    """A few draws need no good start, no good proposal and no long trajectory."""

    def one_step(*arguments, options, **others):
        return minimize(*arguments, options=options | {"maxiter": 1}, **others)

    monkeypatch.setattr("bayescop.mcmc.mode.minimize", one_step)
    monkeypatch.setattr("bayescop.models.base.parametrised._CANDIDATES", 10)
    monkeypatch.setattr("bayescop.mcmc.climbing._ITERATIONS", 2)
    monkeypatch.setattr("bayescop.mcmc.proposal._MOST_ROUNDS", 4)
    shallow = partialmethod(pm.NUTS.__init__, max_treedepth=2, early_max_treedepth=2)
    monkeypatch.setattr(pm.NUTS, "__init__", shallow)


@pytest.fixture
def cluster():
    """Two Dask workers, each a process, on loopback."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture
def ctrl_c():
    """A process that was started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
