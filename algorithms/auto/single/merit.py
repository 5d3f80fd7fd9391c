"""The ways in which designs are ranked while they may still be infeasible or partly unknown."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.auto.scalarisation import Scalarisation
from algorithms.task import Task


@dataclass(frozen=True)
class Merit:
    """An exact penalty, f + sum_j weight_j max(0, excess_j), in which unknown outputs count for nothing.

    f is the first objective, or the score of all of them under a `goal`.
    """

    task: Task
    weights: Floats
    goal: Scalarisation | None = None

    def __call__(self, y: Floats) -> Floats:
        """The merit of outputs (..., K); lower is better."""
        values = self.task.minimised(y)
        objective = values[..., 0] if self.goal is None else self.goal.score(values)
        merit: Floats = np.where(np.isnan(objective), 0.0, objective) + self.penalty(y)
        return merit

    def penalty(self, y: Floats) -> Floats:
        """The constraints' part of the merit."""
        penalty: Floats = np.fmax(self.task.excess(y), 0.0) @ self.weights
        return penalty


@dataclass(frozen=True)
class MeritGain:
    """How far outputs (S, K) lie below a merit to beat."""

    merit: Merit
    to_beat: float

    def __call__(self, y: Floats) -> Floats:
        return self.to_beat - self.merit(y)


@dataclass(frozen=True)
class ImprovementGain:
    """1 for outputs (S, K) that are feasible and below `best_value`; else 0."""

    task: Task
    best_value: float

    def __call__(self, y: Floats) -> Floats:
        beaten = (self.task.minimised(y)[..., 0] >= self.best_value) | (self.task.excess(y) > 0).any(axis=-1)
        return np.where(beaten, 0.0, 1.0)


@dataclass(frozen=True)
class ViolationGain:
    """1 for outputs (S, K) that break the constraints by less than `least` in all; else 0."""

    task: Task
    least: float

    def __call__(self, y: Floats) -> Floats:
        return np.where(np.fmax(self.task.excess(y), 0.0).sum(axis=-1) < self.least, 1.0, 0.0)


def feasible_first(task: Task, y: Floats) -> Ints:
    """Rows of y (n, K), best first: by violation, each constraint at its own scale, then by objective."""
    excess = task.excess(y)
    sizes = np.where(np.isnan(excess), 0.0, np.abs(excess))
    scales = np.array([np.median(size[size > 0]) if size.any() else 1.0 for size in sizes.T])
    violation = np.log1p(np.fmax(excess, 0.0) / scales).sum(axis=1)
    objective = task.minimised(y)[:, 0]
    return np.lexsort((objective, violation, np.isnan(objective)))


def lagrangian_weights(task: Task, multipliers: Floats, slopes: Floats | None = None) -> Floats:
    """The weight (K,) of each output in the Lagrangian. Without `slopes` (M,), only one objective counts."""
    weights = np.bincount(task.constraint_outputs, multipliers, len(task.owner)).astype(float)
    slopes = np.ones(1) if slopes is None else slopes
    weights[task.objective_outputs[: len(slopes)]] += slopes
    return weights
