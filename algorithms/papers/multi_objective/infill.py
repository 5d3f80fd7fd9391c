"""Rounds in which a surrogate chooses a few designs."""

import numpy as np

from algorithms.arrays import Floats
from algorithms.papers.multi_objective.base import RoundBased


class SurrogateAssisted(RoundBased):
    """Attach the predicted objectives (M,) to each proposal, and they are reported through `expected`."""

    def infill_count(self, least: int, most: int) -> int:
        """How many designs this round takes: the paper's `least`, or one a worker, up to `most`.

        It grows neither past the rest of the budget nor past the number of designs that the model knows.
        """
        history = self.history
        useful = min(history.allowance.workers, history.designs_left, int(np.count_nonzero(history.complete)))
        return min(max(least, int(useful)), most)

    def expected(self, design: int) -> Floats | None:
        predicted = self._attached.pop(design, None)
        if predicted is None:
            return None
        outputs = np.full(len(self.task.owner), np.nan)
        outputs[self.task.objective_outputs] = predicted * self.task.signs
        return outputs
