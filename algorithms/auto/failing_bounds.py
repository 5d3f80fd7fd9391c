"""Finds bounds on which outputs fail or blow up, such as a thickness of 0, so that steps stop short."""

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.task import Task

_FEWEST_INSIDE = 4


def find_failing_bounds(task: Task, unit: Floats, y: Floats, pole: float) -> tuple[Mask, Mask]:
    """The lower and upper bounds (2, D) that only bad designs touch, and which of the designs do, (m,).

    The last column of y (m, K + 1) is 1 for a failure, 0 for a success and NaN where that is not known. A
    design is bad too if an objective or an excess is worse, by `pole` times their range, than those inside.
    """
    touching = np.stack([unit <= 0, unit >= 1], axis=1) & (task.space.free & ~task.space.discrete)
    losses, first = np.hstack([task.minimised(y), task.excess(y)]), len(task.objectives)
    bad, inside = y[:, -1] == 1, losses[~touching.any(axis=(1, 2))]
    if len(inside) >= _FEWEST_INSIDE:
        low, high = np.fmin.reduce(inside), np.fmax.reduce(inside)
        judged = ((~np.isnan(inside)).sum(axis=0) >= _FEWEST_INSIDE) & (high > low)
        blown_up = losses - high > pole * (high - low)
        blown_up[:, first:] &= losses[:, first:] > 0
        bad |= blown_up[:, judged].any(axis=1)
    failing_bounds = touching[bad].any(axis=0) & ~touching[~bad & (y[:, -1] == 0)].any(axis=0)
    return failing_bounds, bad & (touching & failing_bounds).any(axis=(1, 2))
