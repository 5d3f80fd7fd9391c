"""One Gaussian process for the objective and one for each constraint, with lower confidence bounds."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Ints, Mask
from algorithms.history import History, Status
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.gaussian_process import GaussianProcess
from algorithms.task import Constraint


@dataclass(frozen=True)
class Forecast:
    """Lower confidence bounds of the objective (n,) and each excess over 0 (n, J); mean outputs (n, K)."""

    objective: Floats
    excess: Floats
    mean: Floats


class OutputModels:
    """The models of all outputs. A confidence is omega in LCB = mean - omega * deviation."""

    def __init__(
        self, history: History, bank: SurrogateBank, confidence: float, constraint_confidence: float
    ) -> None:
        self._history, self._bank = history, bank
        self._confidence, self._constraint_confidence = confidence, constraint_confidence
        self._keys = {int(output): f"output {output}" for output in history.task.judged_outputs}
        self._trained_on: dict[int, Ints] = {}
        for key in self._keys.values():
            bank[key] = GaussianProcess("gaussian", "quadratic", refit_steps=3, retune_share=0.1)

    def train(self, designs: Ints, extra: Ints) -> None:
        """Fit on complete `designs`, and on those of `extra` that have the output; skip what is unchanged."""
        history, data = self._history, {}
        for output, key in self._keys.items():
            rows = np.sort(np.append(designs, extra[~np.isnan(history.y[extra, output])]))
            if not np.array_equal(rows, self._trained_on.get(output, ())):
                self._trained_on[output] = rows
                data[key] = (history.task.space.features(history.unit[rows]), history.y[rows, output])
        if data:
            self._bank.fit(data)

    def forecast(self, x: Floats, measured: Floats | None = None, rivals: int = 1) -> Forecast:
        """Predict at x (n, D). Values in `measured` (n, K) that are not NaN replace their prediction.

        Each run of `rivals` rows competes by the feasibility rule. If one of them is predicted feasible,
        the others drop out at their first broken constraint, and the rest of their forecast is NaN.
        """
        task, count = self._history.task, len(x)
        features = task.space.features(task.space.to_unit(x))
        objective, mean = np.full(count, np.nan), np.full((count, len(task.owner)), np.nan)
        excess = np.full((count, len(task.constraints)), np.nan)

        def predict_constraint(column: int, rows: Ints) -> None:
            limit = task.constraints[column]
            mean[rows, limit.output], excess[rows, column] = self._constraint(limit, features[rows])

        # Polynomials are the quickest to predict, so they go first.
        columns = np.argsort([not self._is_polynomial(k) for k in task.constraint_outputs], kind="stable")
        rows, contest = np.arange(count), np.arange(count) // rivals
        for column in columns:
            predict_constraint(column, rows)
            rows = rows[excess[rows, column] == 0] if rivals > 1 else rows
        if len(undecided := np.flatnonzero(np.bincount(contest[rows], minlength=count)[contest] == 0)):
            for column in columns:
                predict_constraint(column, undecided[np.isnan(excess[undecided, column])])
            rows = np.append(rows, undecided)

        output = task.objectives[0].output
        mean[rows, output], deviation = self._bank[self._keys[output]].predict(features[rows])
        objective[rows] = task.signs * mean[rows, output] - self._confidence * deviation
        if measured is not None:
            known_objective, known_excess = task.minimised(measured)[:, 0], task.excess(measured).clip(min=0)
            objective = np.where(np.isnan(known_objective), objective, known_objective)
            excess = np.where(np.isnan(known_excess), excess, known_excess)
        return Forecast(objective, excess, mean)

    def likely_to_fail(self, x: Floats) -> Mask:
        """Whether the nearest known design is a failed one rather than a complete one, (n,).

        The models are not trained on failures, so without this check the search would keep returning to them.
        """
        history, space = self._history, self._history.task.space
        failed = (history.status == Status.FAILED).any(axis=1)
        if not failed.any():
            return np.zeros(len(x), dtype=bool)
        rows = np.flatnonzero(failed | history.complete)
        distances = cdist(space.features(space.to_unit(x)), space.features(history.unit[rows]), "sqeuclidean")
        likely_failure: Mask = failed[rows[distances.argmin(axis=1)]]
        return likely_failure

    def _constraint(self, limit: Constraint, features: Floats) -> tuple[Floats, Floats]:
        """The mean output, and the confidence bound of its excess over 0, each (n,)."""
        model, confidence = self._bank[self._keys[limit.output]], self._constraint_confidence
        if confidence < 0 or self._is_polynomial(limit.output):
            mean, deviation = model.predict(features)
        else:
            # Deviations are the slow part, and an optimistic bound needs them only where the mean violates.
            mean, deviation = model.mean(features), np.zeros(len(features))
            if confidence and (broken := (mean < limit.low) | (mean > limit.high)).any():
                deviation[broken] = model.predict(features[broken])[1]
        excess = np.maximum(limit.low - mean, mean - limit.high) - confidence * deviation
        return mean, np.maximum(excess, 0.0)

    def _is_polynomial(self, output: int) -> bool:
        return self._bank[self._keys[output]].lengths is None
