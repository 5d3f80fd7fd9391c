"""Decision variable analysis: a position variable improves some objectives and worsens others."""

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.auto.multi.front import Front

#: The most that a step may lose in some objectives for each unit gained in the others, and not be a
#: trade-off.
TOLERATED_LOSS = 0.1
#: Scaled changes below this are rounding.
ROUNDING_LEVEL = 1e-9
#: A trade-off below this share of the largest is ignored.
_WEAK = 0.1


def gain_and_loss(change: Floats) -> tuple[Floats, Floats]:
    """What scaled changes (..., M) win and what they lose, each (...,)."""
    return np.maximum(-change, 0.0).sum(axis=-1), np.maximum(change, 0.0).sum(axis=-1)


class VariableAnalysis:
    """Keeps the largest trade-off of each variable. `position_variables` (D,) marks the large ones."""

    def __init__(self, variables: int, front: Front) -> None:
        self._front = front
        self._changes = np.zeros((variables, len(front.scale)))
        #: The largest change (M,) of the objectives that may be noise.
        self.noise = np.zeros(len(front.scale))
        self.position_variables: Mask = np.zeros(variables, dtype=bool)

    @property
    def has_many_position_variables(self) -> bool:
        """Whether they are far more than the M - 1 that it takes to move along a front."""
        return int(self.position_variables.sum()) >= 2 * len(self._front.scale)

    def note(self, variable: int, change: Floats) -> bool:
        """Record a probe's change (M,) of the objectives; True for a position variable's trade-off."""
        size, sizes = self._sizes(change), self._sizes(self._changes)
        if size > sizes[variable]:
            self._changes[variable], sizes[variable] = change, size
        if sizes.any():
            self.position_variables = sizes > _WEAK * sizes.max()
        else:
            # A new scale may hide the only trade-off seen, and let the incumbent slide along the front.
            self.position_variables &= self.significant(self._changes).all(axis=1)
        return bool(size and self.position_variables[variable])

    def significant(self, change: Floats) -> Floats:
        """Changes (..., M), with 0 for those that may be noise."""
        return np.where(np.abs(change) > self.noise, change, 0.0)

    def _sizes(self, changes: Floats) -> Floats:
        """The smaller of what changes (..., M) win and lose, (...,); 0 if that is no trade-off."""
        less, more = np.sort(gain_and_loss(self.significant(changes) / self._front.scale), axis=0)
        return np.where(less > np.maximum(TOLERATED_LOSS * more, ROUNDING_LEVEL), less, 0.0)
