"""Finds bounds on which outputs fail or blow up, such as a thickness of 0, so that steps stop short."""

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.space import Space

_FEWEST_INSIDE = 4


def find_failing_bounds(space: Space, unit: Floats, y: Floats, pole: float) -> tuple[Mask, Mask]:
    """The lower and upper bounds (2, D) that only bad designs touch, and which of the designs do, (m,).

    The last column of y (m, K + 1) is 1 for a failure, 0 for a success and NaN where that is not known. A
    design is bad too if a value lies `pole` times further out than the range of the designs inside the box.
    """
    touching = np.stack([unit <= 0, unit >= 1], axis=1) & (space.free & ~space.discrete)
    bad, inside = y[:, -1] == 1, y[~touching.any(axis=(1, 2)), :-1]
    if len(inside) >= _FEWEST_INSIDE:
        low, high = np.fmin.reduce(inside), np.fmax.reduce(inside)
        judged = ((~np.isnan(inside)).sum(axis=0) >= _FEWEST_INSIDE) & (high > low)
        bad |= (np.maximum(low - y[:, :-1], y[:, :-1] - high) > pole * (high - low))[:, judged].any(axis=1)
    failing_bounds = touching[bad].any(axis=0) & ~touching[~bad & (y[:, -1] == 0)].any(axis=0)
    return failing_bounds, bad & (touching & failing_bounds).any(axis=(1, 2))
