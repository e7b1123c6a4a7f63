"""Run many fits on an executor, and keep each result as it arrives."""

import contextlib
import os
import threading
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import lru_cache
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import loky
import numpy as np
from loky.backend.context import ctx_loky
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from bayescop.atomic import replacing, user_path
from bayescop.errors import InputError, check_count
from bayescop.interrupts import watching
from bayescop.keys import key_of

Result = dict[str, np.ndarray]
Folder = str | os.PathLike[str] | None
_RESTARTS, _IDLE_SECONDS, _CONNECT_SECONDS = 3, 60, 20
_ONE_AT_A_TIME = threading.RLock()
"""Compiled models hold their data, and PyTensor is not safe in threads."""
_thread = threading.local()


class Task(NamedTuple):
    """The result depends on these `arguments`, and on what all tasks share.

    The result of the task at the position `after`, if any, is passed as one more argument.
    """

    arguments: tuple
    after: int | None = None


def processors() -> int:
    """Return how many this process should use: one inside a task."""
    if getattr(_thread, "busy", False):
        return 1
    return loky.cpu_count()


def fixed_seed(random_seed: Any, folder: Folder) -> int:
    """Return a whole number. Without a seed, a `folder` remembers it so that a run can resume."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**63))
    if random_seed is not None:
        check_count("the seed", random_seed, 0)
        return int(random_seed)
    seed = int(np.random.default_rng().integers(2**63))
    if folder is not None:
        path = user_path(folder) / "seed.txt"
        with contextlib.suppress(OSError, ValueError):
            return int(path.read_text(encoding="utf-8"))
        with replacing(path) as temporary:
            temporary.write_text(str(seed), encoding="utf-8")
    return seed


_unpickled = lru_cache(4)(cloudpickle.loads)


def _call(function: Callable | bytes, *arguments: Any) -> tuple[Result, list]:
    """Return the result, and the warnings for the caller's process to give."""
    # SciPy has a BLAS of its own, which can be limited only once it is loaded.
    import_module("scipy.linalg")
    with (
        _ONE_AT_A_TIME,
        watching() as interrupted,
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
    ):
        if isinstance(function, bytes):
            function, arguments = _unpickled(function), cloudpickle.loads(arguments[0])
        before, _thread.busy = getattr(_thread, "busy", False), True
        try:
            with threadpool_limits(1):
                result = function(*arguments)  # type: ignore[operator]
        finally:
            _thread.busy = before
    # A sampler may have caught the interrupt, and returned the draws so far.
    if interrupted.is_set():
        raise KeyboardInterrupt
    return result, [(str(w.message), w.category) for w in caught]


def _pickled(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}); pass executor=1"
        ) from error


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "bayescop[dask]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"there is no Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


class _Results:
    def __init__(
        self, shared: Any, tasks: Sequence[Task], folder: Folder, progress: Progress
    ) -> None:
        self._tasks, self._folder, self._progress = tasks, folder, progress
        self.found: dict[int, Result] = {}
        self._warned: set[tuple] = set()
        self._keys: list[str] = []
        if folder is not None:
            common = key_of(shared)
            for arguments, after in tasks:
                self._keys.append(
                    key_of(common, arguments, after is not None and self._keys[after])
                )
        for k in range(len(self._keys)):
            with (
                contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
                self._path(k).open("rb") as file,
            ):
                self.found[k] = dict(np.load(file))
        self._bar = progress.add_task("Fits", total=len(tasks), completed=len(self.found))

    def _path(self, k: int) -> Path:
        return user_path(self._folder or "") / f"{self._keys[k]}.npz"

    def ready(self) -> dict[int, tuple]:
        """Return the arguments of each task that can start."""
        return {
            k: task.arguments if task.after is None else (*task.arguments, self.found[task.after])
            for k, task in enumerate(self._tasks)
            if k not in self.found and (task.after is None or task.after in self.found)
        }

    def add(self, k: int, result: Result, caught: list) -> None:
        self.found[k] = result
        if self._folder is not None:
            with replacing(self._path(k)) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, **result)
        self._progress.advance(self._bar)
        for warning in dict.fromkeys(w for w in caught if w not in self._warned):
            self._warned.add(warning)
            # A task in another thread would record this warning as its own.
            with _ONE_AT_A_TIME:
                warnings.warn(warning[0], warning[1], stacklevel=2)

    def collect(self, function: Callable, executor: Executor) -> None:
        code, running = _pickled(function), dict[Future, int]()
        try:
            while ready := self.ready():
                for k in sorted(ready.keys() - running.values()):
                    running[executor.submit(_call, code, _pickled(ready[k]))] = k
                done = wait(running, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=lambda own: own.exception() is not None):
                    self.add(running.pop(future), *future.result())
        finally:
            for future in running:
                future.cancel()

    def collect_locally(self, function: Callable, workers: int) -> None:
        failures = 0
        while self.ready():
            before = len(self.found)
            # By default the context would be that of joblib's own copy of loky.
            pool = loky.get_reusable_executor(workers, ctx_loky, _IDLE_SECONDS)
            try:
                self.collect(function, pool)
            except BrokenExecutor:
                if (failures := failures * (len(self.found) == before) + 1) > _RESTARTS:
                    raise
            except BaseException:
                pool.shutdown(wait=False, kill_workers=True)
                raise


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[Task],
    executor: Any = None,
    folder: Folder = None,
    progressbar: bool = False,
    shared: Any = None,
) -> list[Result]:
    """Return each task's result. docs/parallel.md describes `executor` and `folder`.

    `shared` is all that the results depend on beside the tasks' arguments and the package's code.
    """
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    executor = processors() if executor is None else executor
    if isinstance(executor, Integral):
        check_count("executor", executor)
    elif not isinstance(executor, str | Executor):
        raise InputError(
            "executor must be a number of processes, a concurrent.futures executor, a Dask client "
            f"or a scheduler's address, not {executor!r}"
        )
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, disable=not progressbar) as progress:
        results = _Results(shared, tasks, folder, progress)
        if isinstance(executor, str):
            with _cluster(executor) as remote:
                results.collect(function, remote)
        elif isinstance(executor, Executor):
            results.collect(function, executor)
        elif executor > 1 and len(results.ready()) > 1:
            results.collect_locally(function, int(executor))
        while ready := results.ready():
            for k, arguments in ready.items():
                results.add(k, *_call(function, *arguments))
    return [results.found[k] for k in range(len(tasks))]
