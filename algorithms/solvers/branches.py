"""Of functions whose maximum counts, finds those that a local solver must see.

A function contends if, at some points round the centre, its gap to the maximum varies by half as much as the
least of those gaps.
"""

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.task import Task

_CONTENDING = 2.0


def contending(task: Task, y: Floats) -> Mask:
    """Which limits (2, J) may bind before those of the other cases, near points with outputs y (m, K)."""
    kept = np.ones((2, y.shape[1]), dtype=bool)
    for columns in (columns for columns in task.series if len(columns) > 1):
        for side, values in enumerate((-y[:, columns], y[:, columns])):
            gaps = np.fmax.reduce(values, axis=1, keepdims=True) - values
            kept[side, columns] = ~(gaps.min(axis=0) > _CONTENDING * np.ptp(gaps, axis=0))
    return kept[:, task.constraint_outputs]


def active_branches(values: Floats, branches: Floats, most: int) -> tuple[Ints, bool]:
    """The branches (m, P) that may replace a value (m,) as an upper bound, and whether none is left out.

    They may if the value is their maximum at all m points. The nearest to it are kept.
    """
    gaps, rounding = values[:, None] - branches, 1e-12 * np.abs(values).max()
    below = np.flatnonzero((gaps >= -rounding).all(axis=0))
    if not len(below) or gaps[:, below].min(axis=1).max() > rounding:
        return below[:0], False
    nearness = gaps[:, below].min(axis=0) / (np.ptp(gaps[:, below], axis=0) + rounding + 1e-300)
    near = below[np.argsort(nearness, kind="stable")][: np.count_nonzero(nearness < _CONTENDING)]
    return near[:most], len(near) <= most
