"""Logarithms and exponentials of complex numbers, without cancellation near 0."""

import math

import numpy as np

from bayescop.jit import compiled


@compiled
def expm1(z: complex) -> complex:
    real = np.expm1(z.real) * np.cos(z.imag) - 2 * np.sin(z.imag / 2) ** 2
    return complex(real, np.exp(z.real) * np.sin(z.imag))


@compiled
def log1p(z: complex) -> complex:
    if abs(z) > 0.5:
        return np.log(1 + z)
    return complex(np.log1p(z.real * (2 + z.real) + z.imag**2) / 2, math.atan2(z.imag, 1 + z.real))


@compiled
def log1p_over(z: complex) -> complex:
    return log1p(z) / z if abs(z) > 1e-30 else 1 + 0j
