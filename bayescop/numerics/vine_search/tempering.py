"""Parallel tempering: a chain runs one replica per power of the likelihood.

Neighbours swap their states in alternating pairs (Syed, Bouchard-Côté, Deligiannidis and Doucet
2022), and the power 1 gives the draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from bayescop.numerics.vine_search.jumps import Vine
from bayescop.numerics.vine_search.updates import Updates

_WEAK = 0.06
"""In nats per row: the lowest power brings the evidence of the strongest edge down to this."""
_MOST_REPLICAS = 8
HOT_SAVING = 4
"""Below the power 1 more jumps are accepted, so the costly kinds are tried this much less often."""


def lower_powers(d: int, strongest: float) -> list[float]:
    """Return those below 1, spaced so that about a third of the swaps are accepted."""
    powers = np.exp(-2.4 / d * np.arange(1, _MOST_REPLICAS))
    return powers[powers * strongest > _WEAK].tolist()


class Replica(ABC):
    """A `vine` with the margins' variables `z`, and the kernel that moves them at one power."""

    def __init__(self, updates: Updates, vine: Vine, z: np.ndarray) -> None:
        self.updates, self.vine, self.z, self.power = updates, vine, z, updates.bench.power

    def jumps_deep(self, iteration: int) -> bool:
        return self.power == 1 or iteration % HOT_SAVING == 0

    @abstractmethod
    def advance(self, iteration: int, tune: bool) -> dict[str, Any]:
        """Make one iteration, and return what a draw records."""

    def try_swap(self, other: "Replica", rng: np.random.Generator) -> bool:
        """Exchange the states with the Metropolis probability. Both have just advanced."""
        ratio = other.power / self.power
        change = (ratio - 1) * (self.vine.values.sum() - other.vine.values.sum() / ratio)
        if accepted := bool(change > -rng.exponential()):
            (self.vine, self.z), (other.vine, other.z) = (other.vine, other.z), (self.vine, self.z)
        return accepted


def tempered(
    replicas: Sequence[Replica], tune: int, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Yield the draws of the first replica without end."""
    for iteration in count():
        record, *_ = [replica.advance(iteration, iteration < tune) for replica in replicas]
        rungs = range(iteration % 2, len(replicas) - 1, 2)
        yield record | {"swaps": sum(replicas[k].try_swap(replicas[k + 1], rng) for k in rungs)}
