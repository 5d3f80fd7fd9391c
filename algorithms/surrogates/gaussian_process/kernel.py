"""The kernel: a weighted sum of polynomial, stationary and noise terms in a learnt metric.

For centred inputs z, u = z A are the coordinates of the metric M = A A', and v_d = z_d sqrt(w_d), with w
proportional to M's diagonal, are its axis-aligned ones. Both have a mean square length of 1 over the training
points. With r = |u - u'|, `Term` lists the terms.

Shapes: n training points, m other points, F inputs, T terms.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from algorithms.arrays import Floats

# Correlations further out are 0 to working precision, and would only make slow subnormal numbers.
_MOST_DECAY = 80.0
_LEAST_LINEAR = 0.3
#: A power of 2 so small that `log_scaled` changes no digit.
NO_SPAN = 2.0**-100


class Term(IntEnum):
    """The terms of the kernel."""

    PLAIN_LINEAR = 0  # z.z'
    LINEAR = 1  # u.u'
    SQUARES = 2  # sum_d v_d^2 v'_d^2
    BOWL = 3  # |u|^2 |u'|^2, by which the metric carries the curvature from fit to fit
    QUADRATIC = 4  # (u.u')^2
    GAUSSIAN = 5  # exp(-rate_0 r^2 / 2)
    MATERN = 6  # (1 + s + s^2 / 3) exp(-s), with s^2 = 5 rate_1 r^2
    NOISE = 7  # [z = z']
    NEAR_NOISE = 8  # [z = z'] |u|^4: ripples in proportion to a bowl's height
    FAR_NOISE = 9  # [z = z'] |u|^8: whatever else the other terms miss far from the centre


@dataclass(frozen=True)
class Kernel:
    """The hyperparameters: `metric` A (F, F), the terms' `shares` (T,) and the stationary `rates` (2,)."""

    metric: Floats
    shares: Floats
    rates: Floats

    @property
    def tie(self) -> Floats:
        """The matrix (T, T) that turns the shares into the terms' weights.

        The quadratic terms are flat at the centre. Without some linear term beside them, a fit could claim
        that the centre is the optimum, and a search would never take the step that refutes it.
        """
        tie = np.eye(len(Term))
        tie[Term.LINEAR, Term.SQUARES : Term.GAUSSIAN] = _LEAST_LINEAR / max(len(self.metric), 1)
        return tie


def log_scaled(x: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """ln(1 + s x) / ln(1 + s) for x (..., F) in the unit cube, and its derivative; odd outside the cube.

    With s = high / low - 1, that is the variable's logarithm, again from 0 to 1. With `NO_SPAN` it is x.
    """
    stretched, whole = spans * np.abs(x), np.log1p(spans)
    return np.copysign(np.log1p(stretched) / whole, x), spans / whole / (1 + stretched)


def polynomial_features(z: Floats, u: Floats, squares: Floats) -> Floats:
    """The features (..., 3 F + 1) of the terms up to `BOWL`, given v^2 as `squares`."""
    return np.concatenate([z, u, squares, (u * u).sum(axis=-1, keepdims=True)], axis=-1)


def feature_terms(inputs: int) -> Floats:
    """The term (3 F + 1,) of each polynomial feature."""
    return np.repeat(np.arange(Term.QUADRATIC), [inputs, inputs, inputs, 1])


def gaussian(squared: Floats) -> Floats:
    """exp(-d / 2) for squared distances d. It is also -2 times its own derivative."""
    values: Floats = np.exp(np.maximum(-0.5 * squared, -_MOST_DECAY))
    return values


def matern(squared: Floats) -> tuple[Floats, Floats]:
    """The Matern 5/2 correlation for squared distances d, and -2 times its derivative by d."""
    # In place: fresh arrays of this size cost as much as the arithmetic.
    values = np.minimum(5.0 * squared, _MOST_DECAY**2)
    slope = np.sqrt(values)
    decay = np.exp(-slope)
    slope += 1.0
    values *= 1 / 3
    values += slope
    values *= decay
    slope *= decay
    slope *= 5 / 3
    return values, slope


def squared_distances(inner: Floats, left: Floats, right: Floats) -> Floats:
    """r^2 (..., m, n) from the inner products and the squared lengths (..., m) and (..., n)."""
    squared = -2.0 * inner
    squared += left[..., :, None]
    squared += right[..., None, :]
    return np.abs(squared, out=squared)
