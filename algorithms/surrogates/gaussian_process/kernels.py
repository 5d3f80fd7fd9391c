"""Correlation as a function of the scaled distance r = |z - z'|."""

from typing import Literal, TypeAlias

import numpy as np

from algorithms.arrays import Floats

Kernel: TypeAlias = Literal["matern", "gaussian"]

# Correlations further out are 0 to working precision, and would only make slow subnormal numbers.
_MOST_DECAY = 80.0


def correlate(kernel: Kernel, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The correlations k between a (m, F) and b (n, F), and their slopes s = -2 dk/d(r^2), each (m, n).

    gaussian: k = s = exp(-r^2 / 2), as one array.
    matern (5/2): k = (1 + t + t^2 / 3) exp(-t) and s = 5 (1 + t) exp(-t) / 3, with t = sqrt(5) r.
    """
    if kernel == "gaussian":
        exponent = _squared_distances(a, b, factor=-0.5)
        np.exp(np.clip(exponent, -_MOST_DECAY, 0.0, out=exponent), out=exponent)
        return exponent, exponent
    # In place throughout: fresh arrays of this size cost as much as the arithmetic.
    k = _squared_distances(a, b, factor=5.0)
    slope = np.sqrt(np.clip(k, 0.0, _MOST_DECAY**2, out=k))
    decay = np.negative(slope)
    np.exp(decay, out=decay)
    slope += 1.0
    k *= 1 / 3
    k += slope
    k *= decay
    slope *= decay
    slope *= 5 / 3
    return k, slope


def _squared_distances(a: Floats, b: Floats, factor: float) -> Floats:
    """factor * (|a|^2 - 2 a.b + |b|^2), as one matrix product."""
    left = np.ones((len(a), a.shape[1] + 2))
    left[:, 2:], left[:, 0] = a, np.einsum("ij,ij->i", a, a)
    right = np.ones((len(b), b.shape[1] + 2))
    right[:, 2:], right[:, 1] = -2 * b, np.einsum("ij,ij->i", b, b)
    distances: Floats = left @ (factor * right).T
    return distances
