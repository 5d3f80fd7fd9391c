"""A local search: optimistic steps on the models, within an ellipsoid that follows their curvature."""

import math
from collections import deque
from statistics import median_high

import numpy as np
from scipy.special import ndtri

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.reasons import Purpose
from algorithms.auto.scalarisation import Scalarisation
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.merit import ImprovementGain, Merit, MeritGain, lagrangian_weights
from algorithms.auto.single.rounding import best_step, optimistic_step
from algorithms.auto.single.subproblem import Solution, Subproblem

_MOST_CONDITION = 1e8


class TrustRegion:
    """One local search round its best design. Where calls were skipped, the models predict the outputs.

    It never ends: `gain_rate` says whether it deserves more designs. With a `goal`, it minimises that.
    """

    def __init__(
        self, archive: Archive, models: OutputModels, rng: Rng, centre: int, goal: Scalarisation | None = None
    ) -> None:
        self.archive, self.models, self.rng, self.options = archive, models, rng, models.options
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self.radius = self.options.radius * math.sqrt(self.space.free_count)
        self.candidates: list[Candidate] = []
        #: The outputs (K,) predicted at the centre; the last step's predicted gain; if either is feasible.
        self.centre_outputs: Floats = self.history.y[centre].copy()
        self.predicted_gain, self.sees_feasible = math.inf, False
        #: How many designs it has had.
        self.designs = self._unpaid = 0
        self._latest: deque[int] = deque(maxlen=self.space.free_count + 2)
        self._multipliers, self._least_weights = np.zeros((2, len(self.task.constraints)))
        self.merit = Merit(self.task, self._least_weights.copy(), goal)
        self._metric: Floats | None = None
        self._spread, self._centres = archive.objective_spread if goal is None else 1.0, [centre]
        #: The centre's outputs after each of the latest steps, and those steps' optimistic gains.
        self._trail: deque[Floats] = deque(maxlen=self.space.free_count + 5)
        self._optimistic_gains = deque([math.inf] * 2, maxlen=5)
        self._gained, self._caution = True, 1.0

    @property
    def centre(self) -> int:
        """The best design."""
        return self._centres[-1]

    @property
    def value(self) -> float:
        """The merit predicted at the centre."""
        return float(self.merit(self.centre_outputs))

    @property
    def tolerance(self) -> float:
        """The gain below which a step is worth less than a restart."""
        size = abs(float(np.nan_to_num(self.centre_outputs[self.task.objective_outputs[0]])))
        scale = min(size, self._spread or size) + 1e-6 * self._spread if self.merit.goal is None else 1.0
        penalty = float(self.merit.penalty(self.centre_outputs))
        return self.options.tolerance * scale + self.options.penalty_tolerance * penalty

    @property
    def gain_rate(self) -> float:
        """What the next design is likely to gain: the recent mean, within what the models allow."""
        trail, optimistic = self._trail, list(self._optimistic_gains)
        if self._unpaid > 4 * self.space.free_count + 20:
            # Free calls alone keep rejecting its steps, and the budget would never end that.
            return 0.0
        if len(trail) < 3:
            return median_high(optimistic)
        recent = float(self.merit(trail[0]) - self.merit(trail[-1])) / len(trail)
        hope = self.options.hope if len(trail) == trail.maxlen else self.options.early_hope
        return min(max(recent, hope * median_high(optimistic)), max(optimistic[1:]))

    @property
    def is_full(self) -> bool:
        """Whether so many of its steps are running that another would add little."""
        return len(self.candidates) >= 2 * self.space.free_count + 2

    def move_to(self, design: int, outputs: Floats) -> None:
        """Carry on from a better design that was found elsewhere."""
        distance = float(np.linalg.norm(self.history.unit[design] - self.history.unit[self.centre]))
        self.centre_outputs, self.radius = outputs, max(self.radius, distance / 2)
        self._centres.append(design)
        self.wake()

    def wake(self) -> None:
        """Forget the recent gains, as something unexpected has been measured."""
        self._trail.clear()
        self._optimistic_gains.extend([math.inf] * 3)
        self.predicted_gain = math.inf

    def refresh(self, design: int) -> OutputModels:
        """The models, fitted to the designs that are nearest to this one in the region's metric."""
        self.models.refresh(self.archive.rows, self.history.unit[design].copy(), self._metric, self._latest)
        return self.models

    def propose(self, worth: float) -> Candidate | None:
        """The optimum of a lower confidence bound, if that is a new design that may gain `worth`.

        Side by side, one step leads and follows the models closely. The others explore round it.
        """
        options, rng = self.options, self.rng
        leads = not any(other.leads and other.centre == self.centre for other in self.candidates)
        deviations = options.optimism * math.exp(options.optimism_spread * rng.standard_normal())
        binds = self._multipliers.any() and not self.history.noisy.any()
        if self.task.series or (binds and self.merit.goal is None):
            deviations *= options.optimism_constrained
        if not leads:
            deviations *= options.optimism_beside
        elif self._gained or self.candidates:
            deviations *= options.optimism_after_gain
        optimism = deviations * self._lagrangian(self._multipliers)
        # Where the models are sure, every step ends at the same point, so a further one goes beyond it.
        for radii in options.radii:
            problem = self._subproblem(radii)
            step = optimistic_step(problem, optimism, self.merit)
            if not self._repeats_a_running_step(problem, step):
                break
        else:
            return None
        predicted = problem.predict(step.unit)
        if leads:
            self._update_merit(problem, step, predicted)
        gain = max(self.value - float(self.merit(predicted)) + step.bonus, 0.0)
        if gain < worth and not self.candidates:
            self._optimistic_gains.append(gain)
            self._gained = False
            return None
        candidate = self._candidate(problem, step)
        if candidate is None and not self.candidates:
            gain, self.radius = 0.0, min(options.growth * self.radius, math.sqrt(self.space.free_count))
        if leads:
            self._optimistic_gains.append(gain)
        if candidate is not None:
            candidate.leads = leads
        return candidate

    def propose_answer(self) -> Candidate | None:
        """The models' optimum, well inside the limits, if it is predicted to beat the best design."""
        problem = self._subproblem()
        step = best_step(problem)
        self._update_merit(problem, step, problem.predict(step.unit))
        deviations = -ndtri(self.options.verification_risk / (int(np.count_nonzero(step.multipliers)) or 1))
        spare = 2 * self.tolerance + self.options.verification_cost * max(self.predicted_gain, 0.0)
        step = problem.with_margins(step, self.merit, self._caution * deviations, self._caution * spare)
        candidate, gain = self._candidate(problem, step), ImprovementGain(self.task, self.archive.best_value)
        if candidate is None or not gain(candidate.forecast.mean)[0]:
            self._adjust_caution(broken=False)
            return None
        candidate.gain, candidate.purpose = gain, Purpose.VERIFY
        return candidate

    def conclude(self, candidate: Candidate) -> None:
        """Move to a candidate if it is better, and resize by the ratio of actual to predicted gain."""
        assert candidate.design is not None and candidate.centre_outputs is not None
        self.candidates.remove(candidate)
        self.designs += 1
        self._latest.append(candidate.design)
        rows, task = np.array([candidate.design]), self.task
        measured = self.archive.sentinels.values(rows)[0]
        y = np.where(np.isnan(measured), candidate.forecast.mean[0], measured)
        error = np.where(np.isnan(measured), np.nan_to_num(candidate.forecast.error[0]), 0.0)
        y[task.objective_outputs] += 0.5 * task.signs * error[task.objective_outputs]
        value = math.inf if self.archive.sentinels.failed(rows)[0] else float(self.merit(y))
        self._unpaid = 0 if candidate.cost or value < self.value - self.tolerance else self._unpaid + 1
        if value < self.value:
            self.centre_outputs = y
            self._centres = [self._centres[0], *self._centres[1:][-20:], candidate.design]
            self._trail.append(y)
        elif candidate.leads:
            self._trail.append(self._trail[-1] if self._trail else self.centre_outputs)
        if candidate.purpose is Purpose.VERIFY:
            self._adjust_caution(broken=bool((task.excess(y) > 0).any()))
        # The models are judged against the centre at the time of the step, which may have moved since.
        self._resize(candidate, float(self.merit(candidate.centre_outputs)) - value)

    def _lagrangian(self, multipliers: Floats) -> Floats:
        goal, values = self.merit.goal, np.nan_to_num(self.task.minimised(self.centre_outputs))
        return lagrangian_weights(self.task, multipliers, None if goal is None else goal.slopes(values))

    def _repeats_a_running_step(self, problem: Subproblem, step: Solution) -> bool:
        near = self.options.same_step * np.linalg.norm(step.unit - problem.centre)
        return any(np.linalg.norm(step.unit - self.space.to_unit(c.x)) < near for c in self.candidates)

    def _adjust_caution(self, broken: bool) -> None:
        self._caution = max(self._caution * (2 if broken else 1 / self.options.caution_decay), 1.0)

    def _resize(self, candidate: Candidate, gain: float) -> None:
        options, dimension = self.options, self.space.free_count
        self._gained = gain > 0 and candidate.length > options.short_step * self.radius
        if gain > max(options.good_step * candidate.predicted_gain, 0.0):
            wanted = min(options.growth * candidate.length, math.sqrt(dimension))
            self.radius = max(wanted, self.radius * (options.kept if candidate.leads else 1.0))
        elif gain <= max(options.poor_step * candidate.predicted_gain, 0.0):
            strength = (
                options.shrinking / dimension**0.7 / (1 if candidate.leads else 1 + len(self.candidates))
            )
            if candidate.purpose is Purpose.LEARN or not candidate.cost:
                strength *= options.shrinking_in_doubt
            # A smaller region would not stop a discrete variable from moving by a level.
            factor = 1.0 if candidate.changes_discrete and self.radius < 0.1 else 0.5**strength
            self.radius = max(
                factor * min(self.radius, 4 * candidate.length), factor**1.5 * self.radius, 1e-10
            )

    def _subproblem(self, radii: float = 1.0) -> Subproblem:
        """Refit the models, and shape the region by the merit's curvature, with a mean eigenvalue of 1."""
        self.refresh(self.centre)
        self._backtrack()
        weights = self._lagrangian(self.merit.weights)
        centre = self.history.unit[self.centre].copy()
        curvature = self.models.curvature(centre, np.nan_to_num(self.centre_outputs), weights)
        if 0 < curvature.trace() < np.inf and self.options.shaped:
            values, axes = np.linalg.eigh(curvature)
            values = np.maximum(values / values.max(), 1 / _MOST_CONDITION)
            self._metric = (axes * (values / values.mean())) @ axes.T
        problem = Subproblem(
            self.models, centre, radii * self.radius, self.rng, self._metric, goal=self.merit.goal
        )
        self.centre_outputs, problem.multipliers = problem.base, self._multipliers
        return problem

    def _update_merit(self, problem: Subproblem, step: Solution, predicted: Floats) -> None:
        # Poor models give wild multipliers, so a weight may rise at once but falls by stages.
        weights = problem.merit(step).weights
        eased = np.sqrt(weights) * np.sqrt(self.merit.weights)
        self.merit = Merit(self.task, np.max([weights, eased, self._least_weights], axis=0), self.merit.goal)
        self.predicted_gain = self.value - float(self.merit(predicted))
        solver_error = self.options.solver_error * problem.scales[self.task.constraint_outputs]
        broken = (self.task.excess(np.array([predicted, self.centre_outputs])) > solver_error).any(axis=1)
        self.sees_feasible, self._multipliers = not broken.all(), step.multipliers * (not broken[0])

    def _backtrack(self) -> None:
        """Go back from a centre that lies on a plateau of a broken constraint, or that is likely to fail."""
        history, models = self.history, self.models
        excess = np.nan_to_num(self.task.excess(history.y[self._centres]))
        least, most = excess[-3:].min(axis=0), excess[-3:].max(axis=0)
        flat = (least > 0) & (most < self.options.flat_ratio * least)
        sound = np.flatnonzero((excess[:, flat] <= 0).all(axis=1))
        if len(excess) > 3 and flat.any() and self.sees_feasible and len(sound):
            # A flat or yes/no constraint gives no multiplier, so its weight must be raised by hand.
            weights = np.maximum(self.merit.weights[flat], self._spread / least[flat])
            self._least_weights[flat] = self.options.flat_weight * weights
            del self._centres[sound[-1] + 1 :]
        # A centre may have been accepted with the calls that fail skipped.
        while len(self._centres) > 1 and models.sentinels.can_fail.any():
            label = models.sentinels.with_failure(np.array([self.centre]))[0, -1]
            unit = history.unit[self.centre]
            on_failing_bound = (models.failing_bounds & np.array([unit <= 0, unit >= 1])).any()
            likely = models.predict(unit[None], errors=False).failure[0] > self.options.failing_centre
            if label == 0 or not (label == 1 or on_failing_bound or likely):
                break
            self._centres.pop()

    def _candidate(self, problem: Subproblem, step: Solution) -> Candidate | None:
        x = self.space.from_unit(step.unit)
        if self.history.find(x) is not None:
            return None
        forecast = self.models.predict((step.unit if self.space.is_box else self.space.to_unit(x))[None])
        gain = self.value - float(self.merit(forecast.mean[0]))
        return Candidate(
            x,
            forecast,
            MeritGain(self.merit, self.value),
            Purpose.LEARN if gain <= 0 else Purpose.IMPROVE,
            region=self,
            centre=self.centre,
            centre_outputs=self.centre_outputs,
            changes_discrete=problem.changes_discrete(step.unit),
            predicted_gain=gain,
            length=min(problem.length(step.unit), 1.0) * problem.radius,
        )
