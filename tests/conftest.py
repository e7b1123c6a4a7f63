"""Fixtures that several test files share."""

import signal
from pathlib import Path

import pytensor
import pytest

import bayescop as bc

pytest.register_assert_rewrite("tests.evaluation")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that lie beside the checkout and are not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("the reference data are not beside this checkout")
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
