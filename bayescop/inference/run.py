"""A sampler's options, and chains that run in threads."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from threading import Event
from typing import Any

import numpy as np
from rich.progress import MofNCompleteColumn, Progress

from bayescop.compat import finish_lazy_imports
from bayescop.errors import InputError


@dataclass(frozen=True)
class Run:
    """The sampler's options, as ``bc.fit`` documents them."""

    draws: int
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
            if (value := getattr(self, name)) is None and name in ("tune", "cores"):
                continue
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}")

    @property
    def workers(self) -> int:
        affinity = getattr(os, "sched_getaffinity", None)
        available = len(affinity(0)) if affinity else os.cpu_count() or 1
        return self.cores or min(self.chains, available)

    def map(self, function: Callable, items: Iterable) -> list:
        """Apply `function` in threads, which helps where it releases the GIL."""
        finish_lazy_imports()
        pool = ThreadPoolExecutor(self.workers)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def collect(
        self, chains: Sequence[Iterator[dict[str, Any]]], tune: int
    ) -> dict[str, np.ndarray]:
        """Return what the chains yield after tuning, by chain and draw."""
        columns, stop = (*Progress.get_default_columns(), MofNCompleteColumn()), Event()
        with Progress(*columns, disable=not self.progressbar) as progress:
            task = progress.add_task("Progress", total=len(chains) * (tune + self.draws))

            def follow(chain: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
                kept = []
                for step, record in enumerate(islice(chain, tune + self.draws)):
                    if stop.is_set():
                        break
                    kept += [record] * (step >= tune)
                    progress.advance(task)
                return kept

            try:
                records = self.map(follow, chains)
            finally:
                stop.set()
        return {
            name: np.array([[r[name] for r in own] for own in records]) for name in records[0][0]
        }
