"""Turns a run's history into MLflow metrics. All but `present_samples` depend only on the journal."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.indicators.scaled_hypervolume import ScaledHypervolume
from orchestrator.analysis.trace import Point, Trace
from orchestrator.storage.reader import RunRecord
from orchestrator.tracking.keys import safe_keys

#: MLflow draws a chart for each key, so a group of keys is cut to this many.
MOST_KEYS_IN_A_GROUP = 100
_DESIGNS_FOR_A_SCALE = 8
# Logged at every point, so that their curves reach the present. The rest are logged when they change.
_HEADLINE_GROUPS = ("best/", "spent/")


class Sample(NamedTuple):
    """One value of a metric, known after the first `outcomes` outcomes. `timestamp` is in milliseconds."""

    outcomes: int
    key: str
    value: float
    timestamp: int
    step: int


class MetricSeries:
    """Turns a growing record into samples."""

    def __init__(self, record: RunRecord) -> None:
        self._task = task = record.layout.task
        self._evaluator_of = record.layout.evaluator_of
        self._trace = Trace(record)
        self.unit = self._trace.unit
        outputs = safe_keys(record.layout.output_names, taken=("violation", "hypervolume", "size"))
        group = "best" if len(task.objectives) == 1 else "front"
        self._objectives = [f"{group}/{outputs[output]}" for output in task.objective_outputs]
        self._calls = [f"calls/{key}" for key in safe_keys(record.layout.evaluator_names)]
        self._shares = [f"feasible_share/{outputs[output]}" for output in task.constraint_outputs]
        self._errors = [f"surrogate_error/{outputs[output]}" for output in task.judged_outputs]
        self._stderrs = [f"stderr/{outputs[output]}" for output in task.judged_outputs]
        self._scale: ScaledHypervolume | None = None
        self._latest: dict[str, Sample] = {}

    def new_samples(self) -> list[Sample]:
        """The samples of the points that have become due."""
        samples = []
        for point in self._trace.advance():
            self._scale = self._scale or self._first_scale(point)
            fresh = self._samples(point, repeated=_HEADLINE_GROUPS)
            self._latest.update((sample.key, sample) for sample in fresh)
            samples += fresh
        return samples

    def closing_samples(self) -> list[Sample]:
        """The final value of each metric. Call it after `new_samples`, on a run that has stopped."""
        return self._samples(self._trace.latest(), repeated=("",))

    def present_samples(self) -> list[Sample]:
        """The headline metrics as they are now, as the points of a long run are many minutes apart."""
        samples = self._samples(self._trace.latest(), repeated=_HEADLINE_GROUPS)
        return [sample for sample in samples if sample.key.startswith(_HEADLINE_GROUPS)]

    def _samples(self, point: Point, repeated: tuple[str, ...]) -> list[Sample]:
        """The values that have changed, and at a new step those whose keys start as in `repeated`."""
        samples = []
        for key, value in self._values(point).items():
            timestamp = int(point.time * 1000)
            if earlier := self._latest.get(key):
                if earlier.value == value and not (key.startswith(repeated) and earlier.step < point.step):
                    continue
                # Free calls can change a value within one step, and MLflow then goes by the time.
                timestamp = max(timestamp, earlier.timestamp + 1)
            samples.append(Sample(point.outcomes, key, value, timestamp, point.step))
        return samples

    def _values(self, point: Point) -> dict[str, float]:
        task, best = self._task, self._trace.means[point.best]
        values = {
            "spent/calls": point.calls[task.costs > 0].sum(),
            "spent/cost": point.calls @ task.costs,
            "designs/complete": point.complete_designs,
            "workers/failed_calls": point.failures,
            "workers/utilisation": point.utilisation,
        }
        groups = [
            (self._calls, np.bincount(self._evaluator_of, point.calls)),
            (self._errors, point.error[task.judged_outputs]),
        ]
        if task.constraints:
            groups.append((self._shares, point.satisfied))
            values["designs/feasible"] = point.feasible_designs
            values["best/violation"] = task.violation(best[0]) if len(best) else math.nan
        if point.feasible:
            front = task.minimised(best)
            groups.append((self._objectives, front.min(axis=0) * task.signs))
            if len(task.objectives) > 1:
                values["front/size"] = len(front)
                values["best/hypervolume"] = self._scale.volume(front) if self._scale else math.nan
        if point.feasible and len(self._trace.stderr):
            stderr = self._trace.stderr[point.best].max(axis=0)[task.judged_outputs]
            groups.append((self._stderrs, np.where(stderr > 0, stderr, np.nan)))
        for keys, numbers in groups:
            values.update(zip(keys[:MOST_KEYS_IN_A_GROUP], numbers.tolist(), strict=False))
        return {key: float(value) for key, value in values.items() if math.isfinite(value)}

    def _first_scale(self, point: Point) -> ScaledHypervolume | None:
        """A box round the first front and the middle of the first designs, whose outliers are left out."""
        task, y = self._task, self._trace.means
        if len(task.objectives) == 1 or not point.feasible or point.complete_designs < _DESIGNS_FOR_A_SCALE:
            return None
        front, designs = task.minimised(y[point.best]), task.minimised(y[task.complete(y)])
        middle = np.quantile(designs, 0.5, axis=0, method="lower")
        return ScaledHypervolume(task, front.min(axis=0), np.maximum(front.max(axis=0), middle))
