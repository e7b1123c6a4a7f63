"""Find repeated rows, which discrete data are full of, so that each is computed once."""

import numpy as np

from bayescop.jit import compiled


@compiled
def first_equal(lower: np.ndarray, upper: np.ndarray, shared: bool) -> np.ndarray:
    """Return for each row the first with the same box, if the rows have `shared` parameters."""
    n, d = lower.shape
    sources, table = np.arange(n), np.full(2 * n + 1, -1)
    low, high = lower.view(np.uint64), upper.view(np.uint64)
    for i in range(n if shared else 0):
        key = np.uint64(0)
        for v in range(d):
            key = (key + low[i, v] % np.uint64(1000003) + high[i, v]) * np.uint64(2654435761)
        slot = np.int64(key % np.uint64(table.size))
        while table[slot] >= 0 and sources[i] == i:
            other, v = table[slot], 0
            while v < d and low[i, v] == low[other, v] and high[i, v] == high[other, v]:
                v += 1
            sources[i], slot = other if v == d else i, (slot + 1) % table.size
        if sources[i] == i:
            table[slot] = i
    return sources
