"""A sampler's options, and chains that run in threads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from threading import Event
from typing import Any

import numpy as np
from rich.progress import MofNCompleteColumn, Progress

from bayescop.compat import finish_lazy_imports
from bayescop.errors import InputError, check_count
from bayescop.parallel import processors


@dataclass(frozen=True)
class Run:
    """The sampler's options, as ``bc.fit`` documents them."""

    draws: int
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool
    may_extend: bool = False
    """Whether sampling goes on beyond `draws` until it has converged."""

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
            if getattr(self, name) is not None or name not in ("tune", "cores"):
                check_count(name, getattr(self, name), least)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}")

    @property
    def workers(self) -> int:
        return self.cores or min(self.chains, processors())

    def say(self, message: str) -> None:
        if self.progressbar:
            print(message, flush=True)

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
        """Return what the chains yield after tuning, by chain and draw.

        After an interrupt, it is the largest block of chains and draws that is complete.
        """
        columns, stop = (*Progress.get_default_columns(), MofNCompleteColumn()), Event()
        with Progress(*columns, disable=not self.progressbar) as progress:
            task = progress.add_task("Progress", total=len(chains) * (tune + self.draws))

            def follow(k: int) -> None:
                for step, record in enumerate(islice(chains[k], tune + self.draws)):
                    if stop.is_set():
                        break
                    records[k] += [record] * (step >= tune)
                    progress.advance(task)

            records: list[list[dict[str, Any]]] = [[] for _ in chains]
            try:
                self.map(follow, range(len(chains)))
            except KeyboardInterrupt:
                if not any(records):
                    raise
            finally:
                stop.set()
        lengths = list(map(len, records))
        draws = max(lengths, key=lambda n: n * sum(length >= n for length in lengths))
        kept = [
            own[:draws] for own, length in zip(records, lengths, strict=True) if length >= draws
        ]
        return {name: np.array([[r[name] for r in own] for own in kept]) for name in kept[0][0]}
