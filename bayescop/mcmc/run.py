"""A sampler's options, and its chains: PyMC's in processes, and our own in threads."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from threading import Event
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from rich.progress import MofNCompleteColumn, Progress

from bayescop.compat import finish_lazy_imports, groups
from bayescop.errors import InputError, check_count
from bayescop.interrupts import obey
from bayescop.parallel import processors


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep a spawned process from running the user's script again. Chains need nothing from it."""
    script = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: script[name] for name in ("__file__", "__spec__") if name in script
    }
    script.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        script.update(hidden)


def _one_after_another(steps: int) -> Callable:
    """Return a callback that stops every chain after one that was cut, which PyMC would not do."""
    made: Counter[int] = Counter()

    def count(trace: Any, draw: Any) -> None:
        if draw.chain and made[draw.chain - 1] < steps:
            raise KeyboardInterrupt
        made[draw.chain] += 1

    return count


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

    @_script_hidden()
    def sample(
        self,
        model: pm.Model,
        steps: list,
        starts: list[dict],
        kept: list[str],
        tune: int,
        rng: np.random.Generator,
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """Return ``pm.sample``'s draws of the `kept` variables, and its statistics."""
        try:
            trace = pm.sample(
                self.draws,
                tune=tune,
                chains=self.chains,
                cores=self.workers,
                initvals=starts,
                var_names=kept,
                random_seed=int(rng.integers(2**30)),
                model=model,
                nuts_sampler="pymc",
                progressbar=self.progressbar,
                quiet=not self.progressbar,
                compute_convergence_checks=False,
                step=steps,
                callback=_one_after_another(tune + self.draws) if self.workers == 1 else None,
            )
        except ValueError as error:
            # PyMC catches an interrupt, and says this if it came during tuning.
            if "Not enough samples" in str(error):
                raise KeyboardInterrupt from None
            raise
        if not groups(trace).get("posterior", xr.Dataset()).sizes.get("draw"):
            raise KeyboardInterrupt
        return groups(trace)["posterior"], groups(trace)["sample_stats"]

    def map(self, function: Callable, items: Iterable) -> list:
        """Apply `function` in threads, which helps where it releases the GIL."""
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
        columns, stop = (*Progress.get_default_columns(), MofNCompleteColumn()), Event()
        with Progress(*columns, disable=not self.progressbar) as progress:
            task = progress.add_task("Progress", total=len(chains) * (tune + self.draws))

            def follow(k: int) -> None:
                for step, record in enumerate(islice(chains[k], tune + self.draws)):
                    if stop.is_set():
                        break
                    if step >= tune:
                        records[k].append(record)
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
