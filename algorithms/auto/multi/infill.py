"""Model-based infill: optimises one design on the models, and screens a batch from many candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.criterion import InfillCriterion
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.local_window import MOVES, LocalWindow
from algorithms.auto.multi.moves import MatingPool, Move
from algorithms.auto.planner import CallPlanner
from algorithms.surrogates.forecast import Forecast

_CHECKS_PER_REJECTION, _LEAST_REJECTION_COST = 1.5, 0.1


@dataclass(frozen=True)
class Pick:
    """A chosen point (D,) of the unit cube, its forecast, and its move if it came from a batch."""

    unit: Floats
    forecast: Forecast
    move: Move | None = None


class Infill:
    """Allocates a batch to the moves by their recent gains, and takes the best predicted of each."""

    def __init__(
        self, planner: CallPlanner, front: Front, window: LocalWindow, models: OutputModels, rng: Rng
    ) -> None:
        history = planner.history
        self._history, self._front, self._window = history, front, window
        self._rejection_cost = _rejection_cost(planner)
        self._models, self._rng, self._task = models, rng, history.task
        self._options = models.options
        self._gains, self._tries = np.zeros(len(MOVES)), np.zeros(len(MOVES))
        self._miss_rate, self._last_ideal = 0.3, front.ideal

    def reward(self, move: Move | None, gain: float) -> None:
        """Note how far a pick has advanced the front."""
        if move is None:
            self._miss_rate += 0.2 * (0.95 * (gain <= 0) - self._miss_rate)
        else:
            self._gains *= self._options.move_memory
            self._tries *= self._options.move_memory
            self._gains[MOVES.index(move)] += gain
            self._tries[MOVES.index(move)] += 1

    def batch(self, count: int, pending_values: Floats) -> list[Pick]:
        """So many designs from one fit: one that is optimised on the models, then the moves' best."""
        mating_pool, picks = self._window.renew(), []
        # Models that keep missing are better used to screen variations than to be optimised on.
        if self._options.optimised and self._rng.random() > self._miss_rate**count:
            picks.append(self._optimised(mating_pool, pending_values))
            pending_values = np.vstack([pending_values, self._task.minimised(picks[0].forecast.mean)])
            pending_values = pending_values[~np.isnan(pending_values).any(axis=1)]
        return picks + (
            self._screened(mating_pool, count - len(picks), pending_values) if count > len(picks) else []
        )

    def _optimised(self, mating_pool: MatingPool, pending_values: Floats) -> Pick:
        """The best candidate by the criterion after some generations and steps on the models."""
        rng, space, window = self._rng, self._task.space, self._window
        rate = self._rating(mating_pool, pending_values)
        usable = window.usable_moves(mating_pool)
        pool = [window.candidates(move, mating_pool, self._options.pool) for move in usable]
        if not space.sparse.any():
            pool.append(rng.uniform(-0.25, 1.25, (self._options.pool, space.dimension)))
        unit = self._new(mating_pool.valid(np.vstack(pool)))
        scores = rate(unit)
        for _ in range(self._options.generations):
            elite = np.argsort(-scores, kind="stable")[: self._options.elite]
            offspring = MatingPool(
                space, unit[elite], unit[elite], mating_pool.incumbent, mating_pool.position_variables
            )
            children = np.vstack(
                [
                    moves.mutate(offspring, 2 * self._options.pool, rng),
                    moves.differential_step(offspring, self._options.pool // 2, rng),
                ]
            )
            children = self._new(mating_pool.valid(children))
            unit, scores = np.vstack([unit[elite], children]), np.append(scores[elite], rate(children))
        if Move.STEP in usable:
            starts = unit[np.argsort(-scores, kind="stable")[: self._options.polished]]
            steps = self._new(mating_pool.valid(np.vstack([window.steps(start) for start in starts])))
            unit, scores = np.vstack([unit, steps]), np.append(scores, rate(steps))
        best = unit[[scores.argmax()]]
        return Pick(best[0], self._models.predict(best))

    def _screened(self, mating_pool: MatingPool, count: int, pending_values: Floats) -> list[Pick]:
        """For each turn of a move, the best predicted of its candidates."""
        window, task = self._window, self._task
        turns = self._turns(window.usable_moves(mating_pool), count)
        # A random reset should explore regardless of the models, so it is not screened.
        choices = [
            1 if move is Move.RANDOM_RESET else max(10, self._options.screened // count) for move in MOVES
        ]
        counts = np.bincount(turns, minlength=len(MOVES)) * choices
        pool = [window.candidates(move, mating_pool, n) for move, n in zip(MOVES, counts, strict=True) if n]
        unit, groups = mating_pool.valid(np.vstack(pool)), np.repeat(np.arange(len(MOVES)), counts)
        forecast = self._models.predict(unit, errors=bool(task.constraints))
        chosen = InfillCriterion(task, self._front, pending_values).best(forecast, groups, turns.tolist())
        forecast = self._models.predict(unit[chosen], errors=len(task.required) > 1)
        return [Pick(unit[i], forecast.row(n), MOVES[groups[i]]) for n, i in enumerate(chosen)]

    def _turns(self, usable: list[Move], count: int) -> Ints:
        """Indices of moves, each drawn more often than in proportion to its recent gain a design."""
        indices = np.array([MOVES.index(move) for move in usable])
        usual = self._gains.sum() / (self._tries.sum() + 1) + 1e-300
        rates = ((self._gains + 0.5 * usual) / (self._tries + 0.5))[indices]
        shares = (rates / rates.sum()) ** 1.5
        shares = shares / shares.sum() + self._options.least_move_share
        return self._rng.choice(indices, count, p=shares / shares.sum())

    def _rating(self, mating_pool: MatingPool, pending_values: Floats) -> Callable[[Floats], Floats]:
        """Points (C, D) -> ln(criterion), penalised near known designs and far from good ones."""
        history, front, rng = self._history, self._front, self._rng
        # A far reference point sends some designs to the ends of the front: more of them while it grows.
        growing = (front.scaled(self._last_ideal) > 0.05).any()
        self._last_ideal = front.ideal
        reach = 4.0 ** rng.random() ** 2 if rng.random() > (0.6 if growing else 0.15) else np.inf
        by_volume = len(front.scale) <= 3 or (len(front.scale) == 4 and len(front) + len(pending_values) < 50)
        criterion = InfillCriterion(self._task, front, pending_values, reach if by_volume else 0.0)
        distance_penalty = self._options.distance_penalty * self._miss_rate * rng.random()
        others = history.unit[-100 - history.allowance.workers :]

        def rate(unit: Floats) -> Floats:
            nearest, away = (
                cdist(unit, to, "sqeuclidean").min(axis=1) for to in (others, mating_pool.parents)
            )
            apart = np.log(-np.expm1(-np.maximum(nearest, 1e-100) / 1e-6))
            scores: Floats = (
                criterion(self._models.predict(unit), self._rejection_cost) + apart - distance_penalty * away
            )
            return scores

        return rate

    def _new(self, unit: Floats) -> Floats:
        """Without the designs that the history has, which in a discrete space would take every turn."""
        space = self._task.space
        if not space.discrete.any():
            return unit
        unseen = np.array([self._history.find(x) is None for x in space.from_unit(unit)])
        return unit[unseen] if unseen.any() else unit


def _rejection_cost(planner: CallPlanner) -> float:
    """The share of a design's cost that is spent on finding it infeasible. A low one allows bolder tries."""
    task = planner.task
    checks = np.unique(task.owner[task.constraint_outputs]).tolist()
    if not (planner.skip_calls and checks):
        return 1.0
    usual = np.mean([planner.price(None, [check]) for check in checks])
    return float(np.clip(_CHECKS_PER_REJECTION * usual / planner.price(None), _LEAST_REJECTION_COST, 1.0))
