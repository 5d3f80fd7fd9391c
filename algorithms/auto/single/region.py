"""A trust region: a local search on models that ends when it has converged, stalled or been outrun."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.doubt import draw_tilt, lagrangian_weights, pull_inside
from algorithms.auto.single.merit import Merit, MeritGain, RecordGain
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Solution, Subproblem
from algorithms.auto.single.trial import Trial

# Shares of the objective's size.
_TOLERANCE, _FINE_TOLERANCE, _SETTLED = 2e-5, 1e-9, 1e-3
# Margins inside the constraints, in standard deviations; the least and most of a step's gain they cost.
_MARGIN, _SAFE_MARGIN = 0.7, 2.0
_SPARE, _MARGIN_SHARE = 0.03, 0.4
# How the radius changes.
_SHRINK, _GROW, _KEEP = 2.5, 2.0, 0.7
_GROW_IN_NOISE, _WIDEST_IN_NOISE = 1.3, 0.12
_SMALLEST_RADIUS, _RADIUS_AFTER_A_JUMP = 1e-8, 0.03
# A step that fails or is this short gives way to exploring, if it promises under this share of that.
_SHORT, _EXPLORE = 0.3, 0.15
_NOISE_FLOOR = 4.0


class Region:
    """A ball round the best design of one descent.

    Its designs may be known only in part; the models fill in the rest. A `precise` region takes measured
    values at their word; another smooths over what looks like noise. A `fine` one converges to the last
    digits.
    """

    def __init__(
        self,
        archive: Archive,
        models: OutputModels,
        rng: Rng,
        centre: int,
        radius: float,
        *,
        precise: bool = False,
        fine: bool = False,
    ) -> None:
        self.archive, self.models, self.rng = archive, models, rng
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self.centre, self.radius, self.precise, self.fine = centre, radius, precise, fine
        self.trials: list[Trial] = []
        self.ended = False
        self.noisy = False
        self.sees_feasible = False
        #: The outputs (K,) believed at the centre, and the gain that the last step from it promised.
        self.belief: Floats = self.history.y[centre].copy()
        self.promise = math.inf
        self.merit: Merit | None = None
        self._dimension = max(int(self.space.free.sum()), 1)
        self._spread = archive.objective_spread
        self._gains: deque[float] = deque(maxlen=2 * self._dimension + 10)
        self._trail: deque[int] = deque(maxlen=20)
        self._effort, self._milestone = 0.0, centre
        self._least_weights = np.zeros(len(self.task.constraints))
        self._plateau: deque[Floats] = deque(maxlen=3)
        self._origin = centre
        self._failures = 0
        self._explored = False
        self._jumped = False
        self.noise = 0.0

    @property
    def tolerance(self) -> float:
        """The gain below which a step is not worth its calls."""
        return self._negligible(_FINE_TOLERANCE if self.fine else _TOLERANCE)

    @property
    def settled(self) -> bool:
        """Whether the first three digits of its value look final, and well ahead of the record."""
        left = max(self.promise, self._gains[-1] / 3 if self._gains else math.inf)
        return left < self._negligible(_SETTLED) and self.archive.record - self.value > 10 * left

    def _negligible(self, share: float) -> float:
        size = abs(float(np.nan_to_num(self.belief[self.task.objective_outputs[0]])))
        scale = min(size, self._spread or size) + 1e-6 * self._spread
        penalty = 0.0 if self.merit is None else float(self.merit.penalty(self.belief))
        return share * scale + 2e-3 * penalty

    @property
    def value(self) -> float:
        """The merit believed at the centre."""
        return math.inf if self.merit is None else float(self.merit(self.belief))

    @property
    def pace(self) -> float:
        """What a design has lately gained on average, or what the next promises if that is more."""
        gains = list(self._gains)[-(self._dimension // 2 + 3) :]
        return max(sum(gains) / len(gains), self.promise / 3) if len(gains) >= 3 else math.inf

    def move_to(self, design: int, belief: Floats) -> None:
        """Carry on from a better design that was found elsewhere."""
        self._trail.append(self.centre)
        self.centre, self.belief, self.radius = design, belief, max(self.radius, _RADIUS_AFTER_A_JUMP)
        self._effort, self._jumped, self.promise = 0.0, True, math.inf

    def propose(self, safe: bool = False) -> Trial | None:
        """The next design to try, or None if there is none until its trials have ended, or ever (`ended`).

        A `safe` one keeps well inside the constraints, as it is meant to become the answer.
        """
        self.models.refresh(self.archive.rows, self.history.unit[self.centre].copy())
        if self.models.readings.fallible.any():
            self._retreat_from_failure()
        for _ in range(4):
            problem = self._subproblem()
            step = best_step(problem)
            merit = problem.merit(step)
            if self.merit is not None:
                # Poor models give wild multipliers, so a weight may rise at once but falls by stages.
                eased = np.sqrt(merit.weights) * np.sqrt(self.merit.weights)
                merit = Merit(self.task, np.maximum(merit.weights, eased))
            self.merit = merit = Merit(self.task, np.maximum(merit.weights, self._least_weights))
            foreseen = problem.predict(step.unit)
            self.promise = self.value - float(merit(foreseen))
            self.sees_feasible = not (self.task.excess(foreseen) > 0).any()
            self._weigh_noise(problem, step)
            if safe:
                return self._step(problem, step, safe=True)
            if self._finished():
                break
            leading = not any(trial.leading for trial in self.trials)
            worthwhile = leading and self.promise > self.tolerance
            short = problem.length(step.unit) < _SHORT
            blurred = self.noisy and not self.precise
            if not worthwhile or ((self._failures or short or blurred) and not self._explored):
                tilt = draw_tilt(problem, step, [self.space.to_unit(trial.x) for trial in self.trials])
                guess = best_step(problem, tilt)
                hope = self.value - float(merit(problem.predict(guess.unit)))
                hope -= float(tilt @ (guess.unit - problem.centre)[problem.ordered])
                exploring = hope > self.tolerance and (not worthwhile or self.promise < _EXPLORE * hope)
                if exploring and (trial := self._trial(problem, guess.unit, hope, learning=True)):
                    return trial
            if worthwhile and (trial := self._step(problem, step, safe=False)):
                return trial
            if self.trials:
                return None
        self.ended = not self.trials
        return None

    def conclude(self, trial: Trial) -> None:
        """Move to a trial's design if it is better, and resize by how well the models foresaw it."""
        assert trial.design is not None and self.merit is not None
        self.trials.remove(trial)
        rows, task = np.array([trial.design]), self.task
        measured = self.archive.readings.values(rows)[0]
        y = np.where(np.isnan(measured), trial.forecast.mean[0], measured)
        doubt = np.where(np.isnan(measured), np.nan_to_num(trial.forecast.error[0]), 0.0)
        y[task.objective_outputs] += 0.5 * task.signs * doubt[task.objective_outputs]
        failed = bool(self.archive.readings.failed(rows)[0])
        gain = -math.inf if failed else self.value - float(self.merit(y))
        # The models are judged against the centre of that time, which other trials may have bettered since.
        ratio = float(trial.gain(y)) / trial.promise if trial.promise > 0 and not failed else 0.0
        if trial.purpose == "confirm":
            ratio = gain / trial.promise if trial.promise > 0 else 0.0
        if gain > 0:
            self._trail.append(self.centre)
            self.centre, self.belief = trial.design, y
            self._leave_plateau(measured)
        self._gains.append(max(gain, 0.0))
        self._effort += 1
        self._explored = not trial.leading
        self._jumped, widest = False, math.sqrt(self._dimension)
        if self.noisy and not self.precise:
            # Only a wider ball shows the trend beneath noise or ripples.
            self.radius = max(self.radius, min(_GROW_IN_NOISE * self.radius, _WIDEST_IN_NOISE * widest))
            self._failures = int(ratio <= 0.1)
            return
        if not trial.leading:
            if ratio <= 0:
                self._shrink(0.5 / (1 + len(self.trials)), trial)
            elif ratio > 0.5 and self.trials:
                self.radius = max(self.radius, min(1.5 * trial.length * trial.radius, widest))
            return
        self._failures = 0 if ratio > 0.1 else self._failures + 1
        if ratio <= 0.1:
            self._shrink(1.0 if trial.cost else 0.3, trial)
        elif ratio > 0.5:
            wanted = _GROW * trial.length * trial.radius
            self.radius = min(max(wanted, _KEEP * self.radius), widest)

    def _leave_plateau(self, measured: Floats) -> None:
        """Go back if a constraint stays broken by the same amount, though the models promise to mend it.

        A flat or yes/no constraint gives no multiplier, so its weight must be raised by hand.
        """
        excess = self.task.excess(measured)
        if self.merit is None or not self.sees_feasible or np.isnan(excess).all():
            return
        self._plateau.append(np.nan_to_num(excess))
        least, most = np.min(self._plateau, axis=0), np.max(self._plateau, axis=0)
        flat = (least > 0) & (most < 1.02 * least)
        if len(self._plateau) < 3 or not flat.any():
            return
        self._plateau.clear()
        floors = 10 * np.maximum(self.merit.weights, self._spread / np.where(flat, least, np.inf))
        self._least_weights = np.where(flat, floors, self._least_weights)
        earlier = np.array([self._origin, *self._trail])
        sound = earlier[(self.task.excess(self.history.y[earlier])[:, flat] <= 0).all(axis=1)]
        if len(sound):
            self.centre = int(sound[-1])

    def _retreat_from_failure(self) -> None:
        """Go back while the centre, taken without its fallible calls, has turned out a likely failure."""
        while self._trail:
            label = self.models.readings.with_failure(np.array([self.centre]))[0, -1]
            unit = self.history.unit[self.centre]
            on_a_wall = (self.models.walls & np.array([unit <= 0, unit >= 1])).any()
            if label == 0 or not (
                label == 1 or on_a_wall or self.models.predict(unit[None]).failure[0] > 0.6
            ):
                return
            self.centre = self._trail.pop()

    def _shrink(self, strength: float, trial: Trial) -> None:
        if trial.leaps and self.radius < 0.1:
            return
        factor = 0.5 ** (strength * min(1.0, _SHRINK / self._dimension**0.7))
        self.radius = max(
            factor * min(self.radius, 2 * trial.length * trial.radius), factor**1.5 * self.radius
        )

    def _subproblem(self) -> Subproblem:
        centre = self.history.unit[self.centre].copy()
        measured = self.archive.readings.values(np.array([self.centre]))[0]
        offset = None
        if self.precise:
            offset = np.nan_to_num(measured - self.models.predict(centre[None], errors=False).mean[0])
        problem = Subproblem(self.models, centre, self.radius, self.rng, offset)
        self.belief = problem.base
        return problem

    def _weigh_noise(self, problem: Subproblem, step: Solution) -> None:
        """Note whether noise drowns what the models see in the ball; if so a smaller one would not help."""
        noise = self.models.noise(self.belief)
        weights = lagrangian_weights(self.task, step)
        self.noise = float(np.linalg.norm(noise * weights))
        signal = float(np.linalg.norm(problem.scales * weights))
        self.noisy = self.noise > self.tolerance and _NOISE_FLOOR * self.noise > signal

    def _finished(self) -> bool:
        recent, gains = sum(self._gains), list(self._gains)
        stalled = len(gains) == self._gains.maxlen and recent < 5 * self.tolerance
        if self._effort >= 2 * self._dimension + 8 and self.merit is not None:
            earlier, self._milestone, self._effort = self._milestone, self.centre, 0.0
            before = float(
                self.merit(self.models.predict(self.history.unit[[earlier]], errors=False).mean[0])
            )
            stalled |= not self.precise and self.noise > self.tolerance and before - self.value < self.noise
            if 2 * gains.count(0.0) > len(gains) and not stalled:
                # Along a kink the ball shrinks though the valley goes on; the way come shows its scale.
                travelled = np.linalg.norm(self.history.unit[earlier] - self.history.unit[self.centre])
                self.radius = max(self.radius, min(float(travelled), 20 * self.radius, 0.05))
        if (stalled and not self._jumped) or self.radius < _SMALLEST_RADIUS:
            return True
        gap = self.value - self.archive.record
        if gap <= self.tolerance + 2 * self.noise:
            return False
        lately = sum(gains[-(self._dimension // 2 + 3) :])
        if len(gains) >= self._dimension // 2 + 3 and 5 * (lately + max(self.promise, 0.0)) < gap:
            return True
        centre = self.history.unit[self.centre]
        near = 0.03 * math.sqrt(self._dimension)
        known = any(np.linalg.norm(centre - end) < near for end in self.archive.ends)
        return known and self.promise < gap and not self.precise

    def _step(self, problem: Subproblem, step: Solution, safe: bool) -> Trial | None:
        """The step, pulled inside the constraints by their errors as far as its gain can pay for that."""
        assert self.merit is not None
        promise = max(self.promise, 0.0)
        if safe:
            step = pull_inside(problem, step, self.merit, _SAFE_MARGIN, 2 * self.tolerance + 0.2 * promise)
        else:
            step = pull_inside(problem, step, self.merit, _MARGIN, _SPARE * promise, _MARGIN_SHARE * promise)
        promise = self.value - float(self.merit(problem.predict(step.unit)))
        trial = self._trial(problem, step.unit, max(promise, 0.1 * self.promise), learning=False)
        if trial is None or not safe:
            return trial
        gain = RecordGain(self.task, self.archive.record)
        return replace(trial, gain=gain, purpose="confirm") if gain(trial.forecast.mean)[0] else None

    def _trial(self, problem: Subproblem, unit: Floats, promise: float, learning: bool) -> Trial | None:
        assert self.merit is not None
        x = self.space.from_unit(unit)
        if self.history.find(x) is not None:
            return None
        return Trial(
            x,
            self.models.predict(unit[None]),
            MeritGain(self.merit, self.value),
            "learn" if learning else "improve",
            region=self,
            leading=not learning,
            leaps=problem.leaps(unit),
            promise=promise,
            length=min(problem.length(unit), 1.0),
            radius=self.radius,
        )
