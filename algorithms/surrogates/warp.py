"""Monotone transforms that shorten the long tail of an output before it is modelled.

A warp is t = asinh((y - pivot) / width): linear within `width` of the pivot and logarithmic beyond.
Shapes: n values, C outputs, W warps.
"""

import numpy as np

from algorithms.arrays import Floats, Mask

# With a width of this many times the range, asinh is linear to machine precision.
LINEAR_WIDTH = 1e9


def candidate_warps(y: Floats) -> tuple[Floats, Floats, Mask]:
    """The pivots and widths (W, C) for values (n, C), and which are worth trying. The first is linear."""
    ordered, n = np.sort(y, axis=0), len(y)
    low, middle, high = ordered[[0, n // 2, -1]]
    spread = np.where(high > low, high - low, np.abs(high) + (high == 0))
    # One value at a pole may be 1e20 times the others, and must not widen the warp that is to tame it.
    below, above = np.maximum([middle - low, high - middle], 1e-12 * np.abs(middle) + 1e-50 * spread)
    # A warp that is steep at tied values would get the best likelihood without fitting the other values.
    upper = (above > 2 * below) & (ordered[min(1, n - 1)] - low > 1e-12 * below)
    lower = (below > 2 * above) & (high - ordered[max(n - 2, 0)] > 1e-12 * above)
    inner = ordered[3 * n // 4] - ordered[n // 4]
    nearest, farthest = np.sort(np.abs([low, high]), axis=0)
    one_sign = ((low > 0) | (high < 0)) & (farthest > 2 * nearest) & (nearest > 1e-9 * np.abs(middle))
    pivots, widths, suitable = zip(
        (middle, LINEAR_WIDTH * spread, spread > 0),
        (low - below, 0.1 * below, upper),
        (low - 0.1 * below, 0.1 * below, upper),
        (high + above, 0.1 * above, lower),
        (high + 0.1 * above, 0.1 * above, lower),
        (
            middle,
            inner,
            (1e-12 * spread < inner) & (inner < 0.1 * spread) & (2 * inner < np.minimum(below, above)),
        ),
        (0 * middle, np.maximum(1e-6 * nearest, 1e-100 * farthest), one_sign),
        strict=True,
    )
    allowed = np.array(suitable)
    allowed[1:] &= (n >= 6) & (low < middle) & (middle < high)
    return np.array(pivots), np.array(widths), allowed


def warped(y: Floats, pivot: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
    """(t - offset) / gain for y (n, C), and the offsets and gains (C,).

    The gain is the geometric mean of dt/dy times the range of y, so that losses under different warps of an
    output can be compared.
    """
    t, spread = np.arcsinh((y - pivot) / width), np.ptp(y, axis=0)
    gain = np.exp(-np.log(np.hypot(y - pivot, width)).mean(axis=0)) * np.where(spread > 0, spread, 1.0)
    return (t - t[0]) / gain, t[0], gain
