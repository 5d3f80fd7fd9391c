"""Which of an evaluator's cases may bind. The others are watched cheaply, until a verification finds one bad.

That is the working set of a cutting-set method (Mutapcic and Boyd, 2009).
Shapes: n designs, K outputs, J constraints, C cases, M entries of a vector.
"""

from collections.abc import Container

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.task import Task


class Cases:
    """A case is given by the number of its source."""

    def __init__(self, task: Task) -> None:
        self._task, self._series = task, [columns for columns in task.series if len(columns) > 1]
        #: The columns that a formula reduces over the cases, and those in which every case counts.
        self._reduced, self._averaged = np.zeros((2, len(task.owner)), dtype=bool)
        for source in map(task.evaluators.__getitem__, task.required if self._series else ()):
            for columns in self._series if source.reads else ():
                if columns[0, 0] in (source.reads or ()) and columns[-1, 0] in (source.reads or ()):
                    self._reduced[columns] = True
                    self._averaged[columns] |= self._counts_middle_cases(np.array(source.outputs), columns)

    def _counts_middle_cases(self, formula: Ints, columns: Ints) -> bool:
        """Whether a formula changes with the cases that are not extreme, in either of two orders of them."""
        task, y = self._task, np.ones((4, len(self._task.owner)))
        assert task.formulas is not None
        ranks = np.linspace(1, 2, len(columns))
        for row, levels in enumerate((ranks, 1 + (ranks - 1) ** 2)):
            y[row, columns], y[2 + row, columns] = (
                levels[:, None],
                np.roll(levels, len(columns) // 2)[:, None],
            )
        values = task.formulas(np.tile(task.space.upper, (4, 1)), y, formula)
        return bool((values[::2] != values[1::2]).any())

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
