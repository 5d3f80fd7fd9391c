"""How well predictions put values in order, which no outlier can distort."""

import math

import numpy as np

from algorithms.arrays import Floats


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
