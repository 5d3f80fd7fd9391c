"""The ways in which designs are ranked while they may still be infeasible or partly unknown."""

from dataclasses import dataclass, field, fields

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.forecast import Forecast
from algorithms.task import Task


@dataclass
class Scalarisation:
    """Objectives (..., M) -> max_r weights_r . (values - target), with `weights` (R, M) and `target` (M,).

    One row gives a weighted sum, and a row for each objective the Chebyshev function.
    """

    weights: Floats
    target: Floats

    def __call__(self, values: Floats) -> Floats:
        scores: Floats = ((values - self.target) @ self.weights.T).max(axis=-1)
        return scores


@dataclass(frozen=True, kw_only=True)
class ScalarisedTask(Task):
    """A task as the search for one objective sees it. The search for several changes the scalarisation."""

    scalarisation: Scalarisation = field(compare=False)

    @classmethod
    def of(cls, task: Task) -> "ScalarisedTask":
        """It starts with the first objective alone."""
        count = len(task.objectives)
        own = {entry.name: getattr(task, entry.name) for entry in fields(task)}
        return cls(**own, scalarisation=Scalarisation(np.eye(1, count), np.zeros(count)))

    def minimised(self, y: Floats) -> Floats:
        return self.scalarisation(super().minimised(y))[..., None]


@dataclass(frozen=True)
class Merit:
    """An exact penalty, f + sum_j weight_j max(0, excess_j), in which unknown outputs count for nothing."""

    task: Task
    weights: Floats

    def __call__(self, y: Floats) -> Floats:
        """The merit of outputs (..., K); lower is better."""
        objective = self.task.minimised(y)[..., 0]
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


def hoped_for(task: Task, forecast: Forecast) -> Floats:
    """Outputs (m, K) whose objectives are one standard deviation better than predicted."""
    y, goals = forecast.mean.copy(), task.objective_outputs
    y[:, goals] = np.where(task.signs > 0, forecast.at(-1.0)[:, goals], forecast.at(1.0)[:, goals])
    return y


def lagrangian_weights(task: Task, multipliers: Floats) -> Floats:
    """The weight (K,) of each output in the Lagrangian."""
    weights = np.bincount(task.constraint_outputs, multipliers, len(task.owner)).astype(float)
    scalarised = isinstance(task, ScalarisedTask) and task.scalarisation
    weights[task.objective_outputs] += scalarised.weights.mean(axis=0) if scalarised else 1.0
    return weights
