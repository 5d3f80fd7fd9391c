"""The global search: single designs on models of the whole box, and starts for local searches."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from algorithms.acquisition.expected_improvement import log_expected_improvement
from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.planner import Gain
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.merit import ImprovementGain, Merit, MeritGain, hoped_for, lagrangian_weights
from algorithms.auto.single.rounding import best_step, optimistic_step
from algorithms.auto.single.subproblem import Subproblem
from algorithms.auto.single.trust_region import TrustRegion


class GlobalSearch:
    """Its models rest on designs that lie well apart, so they smooth over ripples and local minima."""

    def __init__(self, archive: Archive, models: OutputModels, rng: Rng) -> None:
        self.archive, self.models, self.rng, self.options = archive, models, rng, archive.options
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self._diagonal = math.sqrt(self.space.free_count)
        self._restarts = 0

    def probe(self, leader: TrustRegion) -> Candidate | None:
        """Of the models' optima and mutants of a region's centre, the one with the best expected improvement.

        The optima meet the constraints' models, so there can be probes under equalities too.
        """
        centre, options = self._refresh(leader.centre), self.options
        radius = options.probe_radius * self._diagonal * 2 ** self.rng.uniform(-1.5, 1.5)
        problem = self._subproblem(centre, radius)
        step = best_step(problem)
        optimism = options.probe_optimism * lagrangian_weights(self.task, step.multipliers)
        start = self.space.to_unit(self.space.uniform(1, self.rng))[0]
        distant = best_step(self._subproblem(start, options.distant_radius * self._diagonal))
        optima = [step, optimistic_step(problem, optimism, leader.merit), distant]
        pool = np.vstack([*(optimum.unit for optimum in optima), self._mutants(centre, options.mutants)])
        to_beat = min(leader.value, self.archive.best_value)
        gains = self._log_gain(pool, to_beat)
        candidate = self._candidate(
            pool[gains.argmax()], ImprovementGain(self.task, to_beat), Reason.GLOBAL_PROBE
        )
        if candidate is not None:
            candidate.predicted_gain = math.exp(min(gains.max(), 700.0))
        return candidate

    def restart(self, incumbent: int) -> Candidate | None:
        """A start that is far from other designs: by turns one of the whole box and a mutant."""
        centre, space, count = self._refresh(incumbent), self.space, self.options.restart_draws
        self._restarts += 1
        pool = (
            space.to_unit(space.uniform(count, self.rng))
            if self._restarts % 2
            else self._mutants(centre, count)
        )
        working = 1.01 - self.models.predict(pool, errors=False).failure
        unit = pool[np.argmax(self._gaps(pool) * working**2)]
        problem = self._subproblem(unit, self.options.probe_radius * self._diagonal)
        merit = Merit(self.task, problem.objective_scale / problem.scales[self.task.constraint_outputs])
        candidate = self._candidate(unit, MeritGain(merit, float(merit(problem.base))), Reason.RESTART)
        if candidate is not None:
            candidate.purpose = Purpose.LEARN
        return candidate

    def _subproblem(self, centre: Floats, radius: float) -> Subproblem:
        return Subproblem(self.models, centre, radius, self.rng, task=self.task)

    def _refresh(self, design: int) -> Floats:
        centre: Floats = self.history.unit[design].copy()
        self.models.refresh(np.union1d(self.archive.global_sample, [design]), centre)
        return centre

    def _mutants(self, centre: Floats, count: int) -> Floats:
        """Valid points (count, D) that differ from the centre in few variables or all, by little or much."""
        rng, space = self.rng, self.space
        share = (space.free_count ** (rng.random((count, 1)) ** 3) - 1) / space.free_count
        moved = rng.random((count, space.dimension)) < share
        if space.free.any():
            moved[np.arange(count), rng.choice(np.flatnonzero(space.free), count)] = True
        steps = self.options.mutation * 0.1 ** rng.random((count, 1)) * rng.standard_normal(moved.shape)
        anywhere = space.to_unit(space.uniform(count, rng))
        jumps = space.label | (rng.random((count, 1)) < self.options.jumps)
        pool = np.where(moved, np.where(jumps, anywhere, centre + steps), centre)
        valid: Floats = space.to_unit(space.from_unit(pool))
        return np.where((valid == centre).all(axis=1, keepdims=True), anywhere, valid)

    def _log_gain(self, pool: Floats, to_beat: float) -> Floats:
        """ln of the expected improvement times the chance of feasibility (m,); less near other designs."""
        task, forecast = self.task, self.models.predict(pool)
        y, columns = forecast.mean, task.constraint_outputs
        # A warped objective is skewed, and only its better side counts.
        objective, hopeful = task.minimised(y)[:, 0], task.minimised(hoped_for(task, forecast))[:, 0]
        gains = log_expected_improvement(*np.nan_to_num([to_beat - objective, objective - hopeful + 1e-300]))
        with np.errstate(over="ignore"):
            low, high = (task.limits[:, None] - y[:, columns]) / (forecast.error[:, columns] + 1e-300)
        gains += np.log(np.nan_to_num(ndtr(high) - ndtr(low), nan=1.0) + 1e-12).sum(axis=1)
        gains += 3 * np.log(1.001 - forecast.failure)
        gaps = self._gaps(pool) / (self.options.spacing * self._diagonal)
        penalised: Floats = gains + 9 * np.log(np.minimum(gaps, 1.0) + 1e-30)
        return penalised

    def _gaps(self, pool: Floats) -> Floats:
        """The distance (m,) to the nearest design, measured or running."""
        known = [
            *self.archive.global_sample,
            *range(len(self.history))[-self.history.allowance.workers - 20 :],
        ]
        gaps: Floats = cdist(pool, self.history.unit[known]).min(axis=1, initial=self._diagonal)
        return gaps

    def _candidate(self, unit: Floats, gain: Gain, reason: Reason) -> Candidate | None:
        x = self.history.distinct(self.space.from_unit(unit), self.rng)
        if x is None:
            return None
        forecast = self.models.predict(self.space.to_unit(x)[None])
        return Candidate(x, forecast, gain, Purpose.IMPROVE, reason=reason)
