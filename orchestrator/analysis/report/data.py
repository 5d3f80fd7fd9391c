"""Computes once the arrays that all sections of the report use."""

from functools import cached_property

import numpy as np

from algorithms.arrays import Ints, Mask
from orchestrator.analysis.report.drawing import drawable
from orchestrator.analysis.report.robust import inlier_mask, well_separated
from orchestrator.analysis.result import Result, Solution, result_of
from orchestrator.analysis.spending import Spending
from orchestrator.storage.reader import RunRecord

_FIRST_SAMPLED, _LATER_SAMPLED = 200, 800


class ReportData(Spending):
    """A run as arrays. `design`, `started` and `ended` have an entry for each attempt."""

    def __init__(self, record: RunRecord) -> None:
        super().__init__(record)
        self.design = self.estimates.first[self.row]
        self.started = np.array([outcome.started for outcome in record.outcomes], dtype=float)
        self.ended = np.array([outcome.ended for outcome in record.outcomes], dtype=float)
        self.objective_names = self.names(self.task.objective_outputs)
        self._scattered: dict[bytes, Ints] = {}

    def names(self, outputs: Ints) -> list[str]:
        """The names of these outputs."""
        return [self.layout.output_names[output] for output in outputs]

    def scattered(self, output: int) -> Ints:
        """A sample of the designs on which an output was measured, no two of them close together.

        It has the first ones, which cover the box as an initial design does.
        """
        rows = np.flatnonzero(~np.isnan(self.y[:, output]))
        rows = np.concatenate([rows[:_FIRST_SAMPLED], thinned(rows[_FIRST_SAMPLED:], _LATER_SAMPLED)])
        if rows.tobytes() not in self._scattered:
            space = self.task.space
            unit = space.to_unit(self.record.x[rows])[:, space.free]
            self._scattered[rows.tobytes()] = rows[well_separated(unit)]
        return self._scattered[rows.tobytes()]

    def inliers(self, output: int) -> Mask:
        """Whether each design has a value of this output that is no outlier, (n,)."""
        values = drawable(self.y[:, output])
        return inlier_mask(values, values[self.scattered(output)])

    def spread(self, output: int) -> float:
        """How far an output ranges over scattered designs, from the 5th to the 95th percentile."""
        rows = self.scattered(output)
        values = drawable(self.y[rows[self.inliers(output)[rows]], output])
        return float(np.ptp(np.quantile(values, [0.05, 0.95])) or np.ptp(values)) if len(values) else 0.0

    @cached_property
    def result(self) -> Result:
        """What `result.json` says, with each case and entry on its own."""
        return result_of(self.record, by_column=True)

    @cached_property
    def best(self) -> Ints:
        """The designs of `result.best`."""
        return np.array([solution.design for solution in self.result.best], dtype=int)

    @property
    def chosen(self) -> Solution | None:
        """The one design to show in full: the best, the knee of the front, or the least violating."""
        return max(self.result.best, key=lambda solution: solution.knee, default=None)


def thinned(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, evenly spread, with the first and the last."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]
