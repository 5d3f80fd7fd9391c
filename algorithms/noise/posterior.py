"""What the models believe about noisy outputs, and the designs that they believe best.

Shapes: m designs, D variables, K outputs.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from algorithms.arrays import Floats, Ints, Mask, Rng
from algorithms.auto.models import RECENT_DESIGNS, OutputModels
from algorithms.auto.single.merit import feasible_first
from algorithms.auto.single.subproblem import Subproblem
from algorithms.estimates import Estimates
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.task import Task

_MODEL_SIZE = 200
# One noisy value changes little, so the models are refitted once the results have grown by this share.
_REFIT_GROWTH = 0.02
_NEIGHBOURS = 25
# The noise that a model has fitted counts as this many residuals beside the neighbours'.
_FITTED_NOISE_WEIGHT = 5
_PLAUSIBLE_DEVIATIONS = 3.0
_MISFIT_LEVEL = 0.01


class Belief(NamedTuple):
    """The true outputs' `mean` and standard `error` (m, K), and the probability (m,) that a call fails."""

    mean: Floats
    error: Floats
    failure: Floats


class Posterior:
    """Models of every objective and constraint that average over the noise of many designs.

    `designs` are the measured ones that may matter, and `belief` is about them. `leaders` are those believed
    best: one, or a front.
    """

    def __init__(self, history: History, bank: SurrogateBank, rng: Rng) -> None:
        self.history, self.task, self.rng = history, history.task, rng
        self.models = OutputModels(history, bank, _MODEL_SIZE, "noise")
        self.models.avoids_failing_bounds = True
        self.designs: Ints = np.empty(0, dtype=int)
        self.leaders: Ints = self.designs
        #: The noise (K,) at a leader, as of the last fit.
        self.leading_noise: Floats = np.zeros(len(self.task.owner))
        self._misfit: Floats = np.zeros(len(self.task.owner))
        self._next_fit = 0.0

    def refresh(self) -> bool:
        """Take in new results, and say whether every objective and constraint has a model."""
        history = self.history
        results = int(history.calls.sum()) - len(history.pending)
        if results >= self._next_fit:
            # The first fit has no centre, and finds one.
            for _ in range(1 if len(self.leaders) else 2):
                self._fit()
            self._next_fit = (1 + _REFIT_GROWTH * self._is_ready) * results + 1e-9
        return self._is_ready

    def at(self, unit: Floats) -> Belief:
        """The belief about points (m, D) of the unit cube, from the models alone."""
        forecast = self.models.predict(unit)
        return Belief(forecast.mean, np.hypot(np.nan_to_num(forecast.error), self._misfit), forecast.failure)

    def with_own_values(self, belief: Belief, designs: Ints, estimates: Estimates) -> Belief:
        """A belief about measured designs, drawn towards their own values as far as the models miss them.

        It also stays within what those values allow, so that the models cannot smooth away a distant optimum.
        """
        values = estimates.y[designs]
        stderr = self.leading_noise / np.sqrt(np.maximum(estimates.count[designs], 1))
        stderr, values = np.where(np.isnan(values), np.inf, stderr), np.nan_to_num(values)
        weight = (self._misfit / (np.hypot(self._misfit, stderr) + 1e-300)) ** 2
        low, high = (values + side * _PLAUSIBLE_DEVIATIONS * stderr for side in (-1, 1))
        mean = (belief.mean + weight * (values - belief.mean)).clip(low, high)
        return Belief(mean, np.minimum(belief.error, stderr), belief.failure)

    def noise(self, unit: Floats) -> Floats:
        """The standard deviation (K,) of a measurement near a point (D,).

        It is that of the nearest residuals, so it follows noise that varies. Where repeats scatter clearly
        less, the residuals are the models' misfit, as at a jump, and the repeats decide (a lack-of-fit test).
        """
        order = np.argsort(((self._points - unit) ** 2).sum(axis=1), kind="stable")
        residual = self._residual_deviation(unit, order)
        squares, freedom = _nearest(self._repeat_squares[order])
        with np.errstate(all="ignore"):
            total, count = squares.sum(axis=0), freedom.sum(axis=0)
            is_misfit = (count > 0) & (chdtr(count, total / (residual**2 + 1e-300)) < _MISFIT_LEVEL)
            deviation = np.where(
                is_misfit, np.minimum(np.sqrt(total / count * (1 + 2 / count)), residual), residual
            )
        return np.where(self.history.noisy[self.task.owner], deviation, 0.0)

    def subproblem(self, design: int, radius: float, task: Task | None = None) -> Subproblem:
        """The search for a better design round a leader; `radius` is for each variable.

        With several objectives, one is drawn to be improved, and the others must get no worse than at a point
        towards another leader (the epsilon-constraint method; Haimes et al., 1971).
        """
        task, rng, unit = task or self.task, self.rng, self.history.unit
        if len(task.objectives) > 1:
            own, other = self.at(unit[[design, rng.choice(self.leaders)]]).mean[:, task.objective_outputs]
            # The random part lets a short front grow.
            spread = np.ptp(
                np.quantile(self.belief.mean[:, task.objective_outputs], [0.25, 0.75], axis=0), axis=0
            )
            shift = rng.uniform(-0.3, 0.5) * (other - own) + 2 * radius * spread * rng.standard_normal(
                len(own)
            )
            levels = dict(enumerate((own + shift).tolist()))
            improved = int(rng.integers(len(levels)))
            del levels[improved]
            task = replace(task.no_worse_than(levels), objectives=(task.objectives[improved],))
        reach = radius * math.sqrt(task.space.free_count)
        return Subproblem(self.models, unit[design].copy(), reach, rng, task=task)

    @property
    def _is_ready(self) -> bool:
        return len(self.leaders) > 0 and bool(self.models.modelled[self.task.judged_outputs].all())

    def _residual_deviation(self, unit: Floats, order: Ints) -> Floats:
        fitted = self.models.noise(unit)
        squares, used = _nearest(self._residuals[order].clip(-1e150, 1e150) ** 2)
        # A fit follows each value by its leverage, error^2 / noise^2, which shrinks that residual.
        freedom = used * (1 - (np.minimum(self._errors[order], fitted) / (fitted + 1e-300)) ** 2)
        variance = _FITTED_NOISE_WEIGHT * fitted**2 + (squares * (freedom > 0)).sum(axis=0)
        deviation: Floats = np.sqrt(variance / (_FITTED_NOISE_WEIGHT + freedom.sum(axis=0)))
        return deviation

    def _fit(self) -> None:
        history, task, models = self.history, self.task, self.models
        rows, means = self._relevant_rows(), history.estimates()
        centre = (
            history.unit[self.leaders[0]].copy() if len(task.objectives) == len(self.leaders) == 1 else None
        )
        models.refresh(_joined(rows, np.arange(len(history))[: -RECENT_DESIGNS - 1 : -1]), centre)
        measured = models.sentinels.values(rows)
        usable = ~models.sentinels.failed(rows) & ~np.isnan(measured).all(axis=1)
        if not usable.any():
            return
        rows, measured = rows[usable], measured[usable]
        self._points = history.unit[rows]
        self._misfit = np.zeros(len(task.owner))
        mean, self._errors, failure = self.at(self._points)
        self._residuals = measured - mean
        self._repeat_squares = _repeat_squares(history, rows)
        self.leading_noise = self.noise(self._points[0])
        order = np.argsort(((self._points - self._points[0]) ** 2).sum(axis=1), kind="stable")
        residual = self._residual_deviation(self._points[0], order) * history.noisy[task.owner]
        self._misfit = np.sqrt(np.maximum(residual**2 - self.leading_noise**2, 0.0))
        self.designs, index = np.unique(means.first[rows], return_index=True)
        belief = Belief(mean[index], np.hypot(self._errors[index], self._misfit), failure[index])
        self.belief = self.with_own_values(belief, self.designs, means)
        y = self.belief.mean.copy()
        y[:, task.objective_outputs] += task.signs * self.belief.error[:, task.objective_outputs]
        best = task.best(y)
        self.leaders = self.designs[best if task.feasible(y[best]).any() else feasible_first(task, y)[:1]]

    def _relevant_rows(self) -> Ints:
        """The leaders, the best rows as measured, repeats, the latest, and a sample of the rest."""
        history, part = self.history, _MODEL_SIZE // 4
        rows, y = np.arange(len(history)), history.y
        best = feasible_first(self.task, y) if len(self.task.objectives) == 1 else self.task.best(y)
        leading = _joined(self.leaders, best[:part])
        leading = leading[:: 1 + len(leading) // (2 * part)]
        repeats = np.array(list(history.repeats)[-part:], dtype=int)
        return _joined(leading, repeats, rows[: -part - 1 : -1], rows[:: 1 + len(rows) // (3 * part)])


def _nearest(squares: Floats) -> tuple[Floats, Mask]:
    """The first `_NEIGHBOURS` known entries of each column, with 0 for the others, and which they are."""
    used = ~np.isnan(squares)
    used &= used.cumsum(axis=0) <= _NEIGHBOURS
    return np.where(used, squares, 0.0), used


def _repeat_squares(history: History, rows: Ints) -> Floats:
    """What each repeat adds to its design's sum of squares round the mean, (m, K); NaN for other rows."""
    added, sums = {}, dict[int, tuple[Floats, Floats]]()
    for row, first in history.repeats.items():
        y, start = history.y[[row, first]].clip(-1e150, 1e150)
        total, count = sums.get(first, (np.nan_to_num(start), 1.0 * ~np.isnan(start)))
        added[row] = np.where(
            count > 0, (y - total / np.maximum(count, 1)) ** 2 * count / (count + 1), np.nan
        )
        sums[first] = total + np.nan_to_num(y), count + ~np.isnan(y)
    unknown = np.full(history.y.shape[1], np.nan)
    return np.array([added.get(row, unknown) for row in rows.tolist()])


def _joined(*parts: Ints) -> Ints:
    """In order, each row once."""
    return np.array(list(dict.fromkeys(np.concatenate(parts).tolist())), dtype=int)
