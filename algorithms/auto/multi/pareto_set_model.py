"""Approximates the Pareto set by interpolating the designs at which coordinate searches ended.

A design's position on the front is its position variables if those are few, else its scaled objectives minus
their mean. Shapes: A known points, P coordinates of a position, D variables, C candidates.
"""

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Ints, Mask, Rng
from algorithms.auto.multi.front import Front
from algorithms.history import History

_MOST_POINTS = 40
_DOMINANCE_MARGIN = 0.05
_DRAWS = 30


class ParetoSetModel:
    """The past incumbents. `axes` (D,) marks the position variables; None means use the objectives."""

    def __init__(self, history: History, front: Front, rng: Rng) -> None:
        self._history, self._front, self._rng = history, front, rng
        self._values: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self._values)

    def add(self, row: int, values: Floats) -> None:
        """Add an incumbent with its objectives (M,)."""
        self._values = dict([*self._values.items(), (row, values)][-_MOST_POINTS:])

    def least_covered_position(self, axes: Mask | None) -> Floats:
        """A position (P,) far from every known point, and within the thresholds if there are any."""
        front, rng = self._front, self._rng
        if np.isfinite(front.thresholds).any():
            drawn = rng.choice(front.core, _DRAWS)
            positions = self._positions(front.rows[drawn], front.values[drawn], axes)
        elif axes is None:
            count = len(front.scale)
            positions = 2 * (1 / count - rng.dirichlet(np.full(count, 0.5), _DRAWS))
        else:
            positions = rng.uniform(0.02, 0.98, (_DRAWS, np.count_nonzero(axes)))
        known = self._positions(np.array(list(self._values)), np.array(list(self._values.values())), axes)
        position: Floats = positions[cdist(positions, known).min(axis=1).argmax()]
        return position

    def at(self, positions: Floats, axes: Mask) -> Floats:
        """Designs (C, D) at positions (C, P), by kernel interpolation. Labels are the nearest point's."""
        unit, known = self._non_dominated_points(axes)
        positions = positions.clip(0.0, 1.0)
        count = len(known)
        system = np.ones((count + 1, count + 1))
        system[:count, :count], system[count, count] = _kernel(known, known) + 1e-3 * np.eye(count), 0.0
        weights = np.linalg.solve(system, np.vstack([_kernel(known, positions), np.ones(len(positions))]))[
            :count
        ]
        # As offsets from one point, so that a value which all share comes back exactly.
        points: Floats = unit[-1] + weights.T @ (unit - unit[-1])
        points = np.where(
            self._history.task.space.label, unit[cdist(positions, known).argmin(axis=1)], points
        )
        points[:, axes] = positions
        return points

    def _non_dominated_points(self, axes: Mask) -> tuple[Floats, Floats]:
        """Designs (A, D) and positions (A, P) of the last point and those not clearly dominated."""
        rows, values = np.array(list(self._values)), np.array(list(self._values.values()))
        members = self._front.values
        kept = (values[:, None] - members <= _DOMINANCE_MARGIN * self._front.scale).any(axis=2).all(axis=1)
        kept[-1] = True
        return self._history.unit[rows[kept]], self._positions(rows[kept], values[kept], axes)

    def _positions(self, rows: Ints, values: Floats, axes: Mask | None) -> Floats:
        scaled = self._front.scaled(values).clip(-1e3, 1e3)
        positions: Floats = (
            scaled - scaled.mean(axis=1, keepdims=True) if axes is None else self._history.unit[rows][:, axes]
        )
        return positions


def _kernel(first: Floats, second: Floats) -> Floats:
    """A linear kernel plus a Matern 3/2 kernel."""
    distances = 2 * cdist(first, second)
    kernel: Floats = 10 * first @ second.T + (1 + distances) * np.exp(-distances)
    return kernel
