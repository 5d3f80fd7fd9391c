"""Where calls fail: the bounds that steps must stop short of, and the values of the failure model."""

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Mask
from algorithms.space import Space


def find_failing_bounds(space: Space, unit: Floats, failed: Floats) -> tuple[Mask, Mask]:
    """The lower and upper bounds (2, D) that only failed designs touch, and which of the designs do, (m,).

    `failed` (m,) is 1 for a failure, 0 for a success and NaN where that is not known.
    """
    touching = np.stack([unit <= 0, unit >= 1], axis=1) & (space.free & ~space.discrete)
    failing_bounds = touching[failed == 1].any(axis=0) & ~touching[failed == 0].any(axis=0)
    return failing_bounds, (failed == 1) & (touching & failing_bounds).any(axis=(1, 2))


def graded_failure(x: Floats, failed: Floats) -> Floats:
    """Labels (m,) that rise with the distance from the edge of failure, which is a jump in `failed` (m,).

    They are 1/2 + d / (2 h) for a failure and 1/2 - d / (2 h) for a success, where d is the distance from x
    (m, F) to the nearest design of the other kind, and h the least d. A flat edge makes them about linear.
    """
    bad, good = failed == 1, failed == 0
    if not (bad.any() and good.any()):
        return failed
    distances, graded = cdist(x[bad], x[good]) + 1e-12, failed.copy()
    graded[bad] = 0.5 + distances.min(axis=1) / (2 * distances.min())
    graded[good] = 0.5 - distances.min(axis=0) / (2 * distances.min())
    return graded
