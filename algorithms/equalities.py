"""Linear equalities of the variables, and how designs are moved onto them.

Shapes: m designs, D variables, R equalities.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints, Mask

_ROUNDING = 1e-13
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Equalities:
    """`matrix` (R, D) x = `targets` (R,), in the user's units. `outputs` (R,) are their columns in a task."""

    matrix: Floats
    targets: Floats
    outputs: Ints

    def residuals(self, x: Floats) -> Floats:
        """targets - matrix x for designs (m, D), (m, R); 0 where that is only rounding."""
        residuals = self.targets - x @ self.matrix.T
        sizes = np.abs(x) @ np.abs(self.matrix.T) + np.abs(self.targets)
        return np.where(np.abs(residuals) > _ROUNDING * sizes, residuals, 0.0)

    def projected(self, x: Floats, lower: Floats, upper: Floats, movable: Mask) -> Floats:
        """Designs (m, D) in the box that meet the equalities, or come close, by moves in `movable` (D,).

        The bounds may differ by design. A move is the shortest, relative to the ranges, in the variables
        that no bound stops.
        """
        x, lower, upper = (array.copy() for array in np.broadcast_arrays(x, lower, upper))
        rows = np.arange(len(x))
        for _ in range(_MOST_ROUNDS):
            rows = rows[self.residuals(x[rows]).any(axis=1)]
            if not len(rows):
                break
            before, low, high = x[rows], lower[rows], upper[rows]
            move = self._move(before, widths := (high - low) * movable)
            stopped = ((before <= low) & (move < 0)) | ((before >= high) & (move > 0))
            x[rows] = np.clip(before + self._move(before, widths * ~stopped), low, high)
            rows = rows[(np.abs(x[rows] - before) > _ROUNDING * widths).any(axis=1)]
        return x

    def stepped(self, x: Floats, neighbours: Floats) -> Floats:
        """Designs (m, D), each with the one change to a value of `neighbours` (m, 2, D) that helps most."""
        norms, residuals = np.linalg.norm(self.matrix, axis=1), self.residuals(x)
        changes = (neighbours - x[:, None])[..., None] * self.matrix.T
        left = (((residuals[:, None, None] - changes) / norms) ** 2).sum(axis=3).reshape(len(x), -1)
        rows = np.flatnonzero(left.min(axis=1) < (1 - 1e-9) * ((residuals / norms) ** 2).sum(axis=1))
        side, column = np.divmod(left[rows].argmin(axis=1), x.shape[1])
        x = x.copy()
        x[rows, column] = neighbours[rows, side, column]
        return x

    def _move(self, x: Floats, widths: Floats) -> Floats:
        scaled = self.matrix * widths[:, None]
        norms = np.linalg.norm(scaled, axis=2, keepdims=True) + 1e-300
        residuals = (self.targets - x @ self.matrix.T)[..., None] * (norms > 1e-300)
        move: Floats = widths * (np.linalg.pinv(scaled / norms) @ (residuals / norms))[..., 0]
        return move
