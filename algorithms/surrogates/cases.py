"""Which of an evaluator's cases may bind. The others are watched cheaply, until a verification finds one bad.

That is the working set of a cutting-set method (Mutapcic and Boyd, 2009).
Shapes: n designs, K outputs, J constraints, C cases, M entries of a vector.
"""

from collections.abc import Container

import numpy as np

from algorithms.arrays import Floats
from algorithms.task import Task


class Cases:
    """A case is given by the number of its source."""

    def __init__(self, task: Task) -> None:
        self._task, self._series = task, [columns for columns in task.series if len(columns) > 1]
        #: The columns that a formula reduces over the cases, and those in which every case counts.
        self._reduced, self._averaged = np.zeros((2, len(task.owner)), dtype=bool)
        ends = np.array([columns[[0, -1], 0] for columns in self._series]).reshape(-1, 2)
        for source in map(task.evaluators.__getitem__, task.required if self._series else ()):
            reads = list(source.reads or ())
            if task.formulas and np.isin(ends, reads).all(axis=1).any():
                trial = task.space.lower[None], np.ones((1, len(task.owner)))
                branches = task.formulas.branches(*trial, np.array(source.outputs))[1]
                self._reduced[reads] = True
                self._averaged[reads] |= len(branches) == len(source.outputs)

    def slack(self, y: Floats) -> set[int]:
        """The cases that have been the worst in nothing, at any of the designs y (n, K)."""
        task, excess = self._task, np.full(y.shape, np.nan)
        excess[:, task.constraint_outputs] = task.excess(y)
        cases, worst = set[int](), set(task.owner[self._averaged].tolist())
        for columns in self._series:
            cases.update(task.measuring(columns[:, 0]))
            # It is not known which way a formula turns its input, so both extremes count.
            values = [y[:, columns], -y[:, columns]] * bool(self._reduced[columns].any())
            for badness in np.nan_to_num([*values, excess[:, columns]], nan=-np.inf):
                compared = badness[np.isfinite(badness).any(axis=2).sum(axis=1) > 1]
                worst.update(task.measuring(columns[compared.max(axis=2).argmax(axis=1), 0]))
            broken = compared.argmax(axis=1)[compared.max(axis=1) > 0]
            worst.update(task.measuring(columns[np.unique(broken), 0]))
        return cases - worst if worst else set()

    def all_but_one(self, y: Floats, wanted: Container[int]) -> set[int]:
        """Every case but the first of each evaluator that is `wanted` and not slack."""
        spared = self.slack(y) if self._series else set()
        for columns in self._series:
            own = self._task.owner[columns[:, 0]].tolist()
            spared.update([case for case in own if case in wanted and case not in spared][1:])
        return spared
