"""The infill criterion: expected improvement of the front, times the probability of feasibility.

Shapes: C candidates, M objectives, K outputs.
"""

import numpy as np

from algorithms.acquisition.expected_hypervolume import ExpectedHypervolume
from algorithms.acquisition.expected_improvement import log_soft_improvement
from algorithms.acquisition.feasibility import log_probability_feasible
from algorithms.arrays import Floats
from algorithms.auto.multi.front import Front
from algorithms.surrogates.forecast import Forecast
from algorithms.task import Task

#: The share of the models' error used in EHVI. With all of it, designs go to the corners of the box.
_ERROR_SCALE = 0.5


def objectives(task: Task, forecast: Forecast) -> tuple[Floats, Floats]:
    """The minimised objectives (C, M), and one standard deviation of each on its better side."""
    towards = np.zeros(len(task.owner))
    towards[task.objective_outputs] = -task.signs
    mean = task.minimised(forecast.mean)
    return mean, mean - task.minimised(forecast.at(towards))


class InfillCriterion:
    """Scores candidates against the front and `pending_values` (R, M), those of pending designs.

    With a `reach`, the gain is EHVI, with the reference point at that multiple of the front's extent.
    Otherwise it is the maximin improvement, which is cheap for any number of objectives and members.
    """

    def __init__(self, task: Task, front: Front, pending_values: Floats, reach: float = 0.0) -> None:
        self._task, self._front, self._pending_values = task, front, pending_values
        self._volume = None
        at_lower_bound = front.at_lower_bound
        self._floor = np.where(at_lower_bound, front.ideal, -np.inf)
        if reach:
            members = front.scaled(np.vstack([front.values, pending_values]))
            extent = 1.15 * front.scaled(front.values[front.core]).max(axis=0, initial=1.0)
            widest = np.maximum(4 * extent, 2 * front.usual / front.scale)
            limits = front.scaled(front.limits)
            reference = np.where(
                np.isfinite(limits), limits, extent * reach if np.isfinite(reach) else widest
            )
            # A threshold that no member meets is worth the whole way there.
            floor = np.minimum(
                -0.25 * np.maximum(reference, 1) * ~at_lower_bound, front.scaled(front.thresholds)
            )
            self._volume = ExpectedHypervolume(members, floor, reference)

    def __call__(self, forecast: Forecast, rejection_cost: float = 1.0) -> Floats:
        """ln of the gain per expected cost, (C,): gain P / (P + (1 - P) rejection_cost).

        P is the probability of feasibility, and `rejection_cost` the share of a design's cost that is spent
        on finding it infeasible.
        """
        front, chance = self._front, log_probability_feasible(self._task, forecast)
        if not forecast.modelled[self._task.objective_outputs].all():
            return chance
        mean, error = objectives(self._task, forecast)
        error = np.minimum(error / front.scale, 1e6)
        worth = log_soft_improvement(
            front.gaps(np.maximum(mean, self._floor), self._pending_values), error.mean(axis=1)
        )
        if self._volume is not None:
            volume = self._volume.expected_gain(np.clip(front.scaled(mean), -1e6, 1e6), error * _ERROR_SCALE)
            worth = np.logaddexp(np.log(volume + 1e-300), worth - 25)
        scores: Floats = worth + chance - np.log(rejection_cost + (1 - rejection_cost) * np.exp(chance))
        return scores

    def best(self, forecast: Forecast, groups: Floats, turns: list[int]) -> list[int]:
        """A candidate of each group in `turns`, each chosen as if the earlier ones had joined the front."""
        front, chance = self._front, log_probability_feasible(self._task, forecast)
        leads, scaled, error = np.ones(len(chance)), None, np.zeros(len(chance))
        if forecast.modelled[self._task.objective_outputs].all():
            mean, errors = objectives(self._task, forecast)
            mean = np.maximum(mean, self._floor)
            leads, scaled = (
                front.gaps(mean, self._pending_values),
                np.clip(front.scaled(mean), -1e6, 1e6).T.copy(),
            )
            error = np.minimum(errors / front.scale, 1e6).mean(axis=1)
        chosen = []
        for group in turns:
            members = np.flatnonzero((groups == group) & (chance > -np.inf))
            if len(members):
                winner = int(
                    members[(log_soft_improvement(leads[members], error[members]) + chance[members]).argmax()]
                )
                chosen.append(winner)
                chance[winner] = -np.inf
                if scaled is not None:
                    leads = np.minimum(leads, (scaled[:, [winner]] - scaled).max(axis=0))
        return chosen
