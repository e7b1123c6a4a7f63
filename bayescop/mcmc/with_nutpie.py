"""nutpie's NUTS, on a compiled log-density whose variables a normal approximation may whiten."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from pymc.exceptions import SamplingError

from bayescop import progress
from bayescop.compat import finish_lazy_imports, groups
from bayescop.interrupts import stop_if_cancelled
from bayescop.mcmc.run import Run, largest_block

_LARGEST_FORCE = 30.0
"""In whitened variables. As with `nuts.BoundedKicks`, the limit leaves the target exact."""
_JITTER, _PAUSE = 0.05, 0.1
_STATS = {name: name for name in ("diverging", "energy", "n_steps", "step_size")} | {
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    "tree_depth": "depth",
}
"""By ArviZ's names, nutpie's."""


class Frame(NamedTuple):
    """NUTS moves x, and the model's vector is ``mean + root @ x``. By default it is x itself."""

    mean: np.ndarray | None = None
    root: np.ndarray | None = None

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> Self:
        return cls(mean, np.linalg.cholesky(covariance))

    def vector(self, x: np.ndarray) -> np.ndarray:
        return np.array(x) if self.root is None else self.mean + self.root @ x

    def position(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.root is None else np.linalg.solve(self.root, vector - self.mean)

    def force(self, gradient: np.ndarray) -> np.ndarray:
        if self.root is None:
            return np.ascontiguousarray(gradient)
        return np.maximum(np.minimum(gradient @ self.root, _LARGEST_FORCE), -_LARGEST_FORCE)


class _Chain:
    """One chain in nutpie's own thread. It counts its draws, and keeps an error of the density."""

    def __init__(self, density: Callable, kept: Callable, frame: Frame, start: np.ndarray) -> None:
        self._density, self._kept, self._frame, self._start = density, kept, frame, start
        self.made = 0
        self._error: Exception | None = None
        self._sampler: Any = None

    def _log_density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                value, gradient = self._density(self._frame.vector(x))
                return float(value), self._frame.force(gradient)
        except Exception as error:
            # One that reached nutpie would poison its thread.
            self._error = error
            return -np.inf, np.zeros(x.size)

    def _draw(self, x: np.ndarray) -> dict[str, np.ndarray]:
        self.made += 1
        return {"kept": self._kept(self._frame.vector(x))}

    def _first_position(self, seed: int) -> np.ndarray:
        """nutpie refuses a start where any gradient is exactly 0, as at a normal prior's mean."""
        noise = np.random.default_rng(seed).uniform(-_JITTER, _JITTER, self._start.size)
        return self._frame.position(self._start) + noise

    def begin(self, **options: Any) -> None:
        if not np.isfinite(value := self._density(self._start)[0]):
            raise SamplingError(f"The log-density at a chain's start is {value}.")
        model = import_module("nutpie.compiled_pyfunc").from_pyfunc(
            self._start.size,
            lambda: self._log_density,
            lambda *seeds: self._draw,
            [np.dtype(float)],
            [self._kept(self._start).shape],
            ["kept"],
            make_initial_point_fn=self._first_position,
        )
        quiet = {"progress_bar": False, "save_warmup": False, "blocking": False}
        self._sampler = import_module("nutpie").sample(model, chains=1, cores=1, **quiet, **options)

    def finished(self) -> dict[str, np.ndarray] | None:
        """Wait a moment, and return the draws and their statistics if they are complete."""
        try:
            return _arrays(self._sampler.wait(timeout=_PAUSE))
        except TimeoutError:
            return None
        finally:
            if self._error:
                raise self._error from None

    def stop(self, tune: int) -> dict[str, np.ndarray] | None:
        """Return the draws so far."""
        with suppress(RuntimeError, ValueError):
            if self.made > tune + 1:
                return _arrays(self._sampler.abort())
            self._sampler.cancel()
        return None


def _arrays(trace: Any) -> dict[str, np.ndarray]:
    found: dict[str, xr.Dataset] = groups(trace)
    stats = {name: found["sample_stats"][own].to_numpy()[0] for name, own in _STATS.items()}
    counts = {name: stats[name].astype(np.int64) for name in ("n_steps", "tree_depth")}
    return stats | counts | {"kept": found["posterior"]["kept"].to_numpy()[0]}


def sample(
    density: Callable,
    kept: Callable[[np.ndarray], np.ndarray],
    frame: Frame,
    starts: Sequence[np.ndarray],
    run: Run,
    rng: np.random.Generator,
    max_depth: int = 10,
) -> dict[str, np.ndarray]:
    """Return the statistics by chain and draw; and as "kept", that function of each vector.

    `run` must have its `tune` and `target_accept`. After an interrupt, it is the draws so far.
    """
    assert run.tune is not None
    finish_lazy_imports()
    chains, seeds = (
        [_Chain(density, kept, frame, x) for x in starts],
        rng.integers(2**62, size=run.chains),
    )
    options = {"tune": max(run.tune, 1), "draws": run.draws, "target_accept": run.target_accept}
    results, running, waiting = dict[int, Any](), list[int](), list(range(len(chains)))
    with progress.bar("Sampling", len(chains) * (run.tune + run.draws)) as advance:
        try:
            shown = 0
            while waiting or running:
                while waiting and len(running) < run.workers:
                    chains[waiting[0]].begin(
                        seed=int(seeds[waiting[0]]), maxdepth=max_depth, **options
                    )
                    running.append(waiting.pop(0))
                if found := chains[running[0]].finished():
                    results[running.pop(0)] = found
                made = sum(chain.made for chain in chains)
                advance(made - shown)
                shown = made
                stop_if_cancelled()
        except KeyboardInterrupt:
            pass
        finally:
            results |= {k: chains[k].stop(run.tune) for k in running}
    if not (each := [own for own in results.values() if own and len(own["kept"])]):
        raise KeyboardInterrupt
    numbers, draws = largest_block([len(own["kept"]) for own in each])
    return {name: np.array([each[k][name][:draws] for k in numbers]) for name in each[0]}
