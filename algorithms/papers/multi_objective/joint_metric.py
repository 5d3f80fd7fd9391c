"""The joint metric of MaOEA-EGNG, on minimised objectives f (n, M) within [0, 1]. Lower is better.

I(y, x) = max_m (f_m(y) - f_m(x)),   c_x = max_y |I(y, x)|
S(x) = sum_{y != x} exp(-I(y, x) / (0.05 c_x))
metric = -1 / S + 1 / (2 + the floor(sqrt(n))-th least shifted distance)
"""

from math import isqrt

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Ints, Mask
from algorithms.operators.pareto import shifted_distances

INDICATOR_SCALE = 0.05


def scaled_uniformly(f: Floats, reference: Floats | None = None) -> Floats:
    """(f - min) / the widest range, by the columns of `reference` (default: f), which keeps their ratios."""
    reference = f if reference is None else reference
    scaled: Floats = (f - reference.min(axis=0)) / (np.ptp(reference, axis=0).max() or 1.0)
    return scaled


def joint_metric(f: Floats, *, density: bool = True) -> Floats:
    """The metric of each row, (n,). Without `density` it is -1 / S alone."""
    if len(f) < 2:
        return np.zeros(len(f))
    metric: Floats = (_density(f) if density else 0.0) - 1 / _indicator_terms(f).sum(axis=1)
    return metric


def truncate(f: Floats, count: int, *, density: bool = True, protected: Mask | None = None) -> Ints:
    """The `count` rows left by deleting the worst one at a time, with S updated after each.

    Without `density` this is truncation by the epsilon indicator alone. `protected` (n,) rows all stay.
    """
    if len(f) <= count:
        return np.arange(len(f))
    terms = _indicator_terms(f)
    offset = _density(f) if density else np.zeros(len(f))
    if protected is not None:
        offset[protected] = -np.inf
    alive = np.ones(len(f))
    sums, exact = terms.sum(axis=1), terms.sum(axis=1)
    for _ in range(len(f) - count):
        worst = (offset - 1 / sums).argmax()
        alive[worst], offset[worst] = 0.0, -np.inf
        terms[worst], sums[worst], exact[worst] = 0.0, np.inf, 0.0
        sums -= terms[:, worst]
        # The terms span 17 orders of magnitude, so recompute any sum that has suffered cancellation.
        if (inexact := np.flatnonzero(sums < 1e-6 * exact)).size:
            sums[inexact] = exact[inexact] = np.maximum(terms[inexact] @ alive, 1e-300)
    return np.flatnonzero(alive)


def _indicator_terms(f: Floats) -> Floats:
    """The terms of S: [x, y] = exp(-I(y, x) / (0.05 c_x)), and 0 for y = x."""
    # Shifted by 1 every difference is positive, so that the largest is a Chebyshev distance.
    indicator: Floats = cdist(f, f + 1, "chebyshev")
    indicator -= 1
    reach = np.maximum(indicator.max(axis=1), -indicator.min(axis=1))
    indicator *= -1 / (INDICATOR_SCALE * np.maximum(reach, 1e-9))[:, None]
    np.fill_diagonal(indicator, -np.inf)
    return np.exp(indicator, out=indicator)


def _density(f: Floats) -> Floats:
    kth = isqrt(len(f)) - 1
    distances = shifted_distances(f.astype(np.float32))  # Twice as fast, and ample for a density.
    density: Floats = 1 / (np.partition(distances, kth, axis=1)[:, kth].astype(float) + 2)
    return density
