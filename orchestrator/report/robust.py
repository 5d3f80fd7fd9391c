"""Statistics that an outlier, such as a penalty of 1e50, cannot distort."""

import math

import numpy as np

from algorithms.arrays import Floats, Mask

_EARLY_VALUES = 30
#: In median distances from the median.
_REACH = 12.0


def in_bulk(values: Floats) -> Mask:
    """Which of the values (n,), in the order of their designs, are known and no outliers.

    A search that converges crowds its values together, so the spread of the early ones counts too.
    """
    known = values[np.isfinite(values)]
    inside = np.zeros(len(values), dtype=bool)
    for sample in (known, known[:_EARLY_VALUES]) if len(known) else ():
        middle = np.quantile(sample, 0.5, method="nearest")
        distances = abs(sample - middle)
        # Where most values are equal, as for a constraint that is 0 when met, there is no scale to judge by.
        scale = np.quantile(distances, 0.5, method="lower") or np.inf
        inside |= np.isfinite(values) & (abs(values - middle) <= _REACH * scale)
    return inside


def ranks(values: Floats) -> Floats:
    """The rank of each value (n,), with ties sharing the mean of theirs."""
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    shared: Floats = (np.cumsum(ties) - (ties - 1) / 2)[place]
    return shared


def rank_correlation(predicted: Floats, measured: Floats) -> float:
    """Spearman's coefficient: NaN if all measured values are equal, and 0 if only all predictions are."""
    if np.ptp(measured) == 0:
        return math.nan
    return float(np.corrcoef(ranks(predicted), ranks(measured))[0, 1]) if np.ptp(predicted) else 0.0
