"""A sampler's options, and the threads in which the package's own chains run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from threading import Event
from typing import Any

import numpy as np

from bayescop import progress
from bayescop.compat import finish_lazy_imports
from bayescop.errors import InputError, check_choice, check_count
from bayescop.interrupts import obey
from bayescop.parallel import processors

NUTS_SAMPLERS = ("pymc", "nutpie", "numpyro")


def largest_block(lengths: Sequence[int]) -> tuple[list[int], int]:
    """Return the chains, and their common number of draws, that make the most draws."""
    draws = max(lengths, key=lambda n: n * sum(length >= n for length in lengths))
    return [k for k, length in enumerate(lengths) if length >= draws], draws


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
    nuts_sampler: str | None = None

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1}.items():
            if getattr(self, name) is not None or name not in ("tune", "cores"):
                check_count(name, getattr(self, name), least)
        if self.nuts_sampler is not None:
            check_choice("nuts_sampler", self.nuts_sampler, NUTS_SAMPLERS)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}")

    @property
    def workers(self) -> int:
        return self.cores or min(self.chains, processors())

    def map(self, function: Callable, items: Iterable, description: str = "") -> list:
        """Apply `function` in threads, which helps where it releases the GIL.

        With a `description`, it has a progress bar.
        """
        if description:
            with progress.bar(description, len(items := list(items))) as advance:
                return self.map(lambda item: (function(item), advance())[0], items)
        finish_lazy_imports()
        cancelled = Event()
        pool = ThreadPoolExecutor(self.workers, initializer=obey, initargs=(cancelled,))
        try:
            return list(pool.map(function, items))
        finally:
            cancelled.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def collect(
        self, chains: Sequence[Iterator[dict[str, Any]]], tune: int
    ) -> dict[str, np.ndarray]:
        """Return what the chains yield after tuning, by chain and draw.

        After an interrupt, it is the largest block of chains and draws that is complete.
        """
        stop = Event()
        with progress.bar("Sampling", len(chains) * (tune + self.draws)) as advance:

            def follow(k: int) -> None:
                for step, record in enumerate(islice(chains[k], tune + self.draws)):
                    if stop.is_set():
                        break
                    if step >= tune:
                        records[k].append(record)
                    advance()

            records: list[list[dict[str, Any]]] = [[] for _ in chains]
            try:
                self.map(follow, range(len(chains)))
            except KeyboardInterrupt:
                if not any(records):
                    raise
            finally:
                stop.set()
        numbers, draws = largest_block(list(map(len, records)))
        kept = [records[k][:draws] for k in numbers]
        return {name: np.array([[r[name] for r in own] for own in kept]) for name in kept[0][0]}
