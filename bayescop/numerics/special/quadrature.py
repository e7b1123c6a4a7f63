"""Rules on (0, 1). Tanh-sinh resolves singularities and thin layers at both ends."""

import numpy as np
from scipy.special import expit


def tanh_sinh(step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes, as logits, and the weights. The nodes reach to 1e-17 of each end."""
    half = int(3.25 / step)
    t = step * np.arange(-half, half + 1)
    logits = np.pi * np.sinh(t)
    return logits, step * np.pi * np.cosh(t) * expit(logits) * expit(-logits)


def gauss_panels(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of `count` equal panels, each with Gauss's rule of 4 nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return (np.arange(count)[:, None] + (1 + nodes) / 2).ravel() / count, np.tile(
        weights / 2 / count, count
    )
