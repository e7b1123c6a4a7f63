"""Tasks give the same results anywhere, are kept, and survive the loss of a worker."""

import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import bayescop as bc
from bayescop.parallel import Task, fixed_seed, processors, run_tasks

TASKS = [Task((k,), k - 1 if k % 3 else None) for k in range(9)]
EXPECTED = [0, 1, 3, 3, 7, 12, 6, 13, 21]


def adding(fatal=None, fails=()):
    """Return a task that adds to the one before. With a path, the process dies once."""

    def add(k, before=None):
        if fatal is not None and k == 4 and not fatal.exists():
            fatal.touch()
            os._exit(1)
        if k in fails:
            raise bc.InputError(f"task {k}")
        if k == 8:
            warnings.warn("from a worker", bc.DataWarning, stacklevel=1)
        return {"sum": np.array(k + (before["sum"] if before else 0))}

    return add


def sums(function, executor, folder=None):
    with pytest.warns(bc.DataWarning, match="from a worker"):
        return [own["sum"] for own in run_tasks(function, TASKS, executor, folder)]


def test_here_and_in_threads():
    with ThreadPoolExecutor(3) as threads:
        assert sums(adding(), 1) == sums(adding(), threads) == EXPECTED


def test_a_stopped_run_resumes_and_redoes_a_damaged_file(tmp_path):
    with pytest.raises(bc.InputError, match="task 7"):
        run_tasks(adding(fails=[7]), TASKS, 1, tmp_path)
    (fourth,) = (path for path in tmp_path.glob("*.npz") if np.load(path)["sum"] == 7)
    fourth.write_bytes(b"PK\x03\x04 cut")
    assert sums(adding(fails=[0, 1, 3, 6]), 1, tmp_path) == EXPECTED
    assert fixed_seed(None, tmp_path) == fixed_seed(None, tmp_path) != fixed_seed(None, None)


@pytest.mark.slow
def test_a_lost_local_worker_loses_nothing(tmp_path):
    assert sums(adding(tmp_path / "died"), 2) == EXPECTED
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_lost_dask_worker_loses_nothing(tmp_path, cluster):
    assert sums(adding(tmp_path / "died"), cluster.scheduler_address) == EXPECTED
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("executor", [0, 1.5, "nonsense://"])
def test_a_bad_executor_is_named(executor):
    with pytest.raises(bc.InputError, match=r"executor|scheduler"):
        run_tasks(adding(), TASKS, executor)


def test_a_task_that_catches_an_interrupt_is_not_kept(tmp_path, ctrl_c):
    def catching(k, before=None):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return {"sum": np.array(k)}

    with pytest.raises(KeyboardInterrupt):
        run_tasks(catching, TASKS, 1, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_worker_has_one_thread_in_every_blas():
    def threads(k):
        import scipy.linalg  # noqa: F401

        return {"threads": np.array([own["num_threads"] for own in threadpool_info()])}

    for result in run_tasks(threads, [Task((k,)) for k in range(2)], 2):
        assert set(result["threads"]) == {1}


def test_a_containers_quota_limits_the_processors(monkeypatch):
    # loky reads this variable where it reads the quota.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert processors() == 1
