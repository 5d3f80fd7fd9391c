"""Finds bounds on which calls fail, such as a thickness of 0, so that steps stop short of them."""

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.space import Space


def find_failing_bounds(space: Space, unit: Floats, failed: Floats) -> tuple[Mask, Mask]:
    """The lower and upper bounds (2, D) that only failed designs touch, and which of the designs do, (m,).

    `failed` (m,) is 1 for a failure, 0 for a success and NaN where that is not known.
    """
    touching = np.stack([unit <= 0, unit >= 1], axis=1) & (space.free & ~space.discrete)
    failing_bounds = touching[failed == 1].any(axis=0) & ~touching[failed == 0].any(axis=0)
    return failing_bounds, (failed == 1) & (touching & failing_bounds).any(axis=(1, 2))
