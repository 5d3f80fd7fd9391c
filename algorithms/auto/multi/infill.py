"""Model-based infill: optimises one design on the models, or screens a batch from many candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.criterion import InfillCriterion
from algorithms.auto.multi.effort import Effort
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.gradient_steps import polish
from algorithms.auto.multi.local_window import MOVES, LocalWindow
from algorithms.auto.multi.moves import MatingPool, Move
from algorithms.auto.planner import CallPlanner
from algorithms.surrogates.forecast import Forecast

_POOL, _ELITE, _GENERATIONS, _POLISHED = 48, 8, 3, 2
#: The most that ln(criterion) falls for each squared unit of distance from the front's designs.
_MOST_DISTANCE_PENALTY = 16.0
_MEMORY = 0.98
_LEAST_SHARE = 0.03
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
        self._gains, self._tries = np.zeros(len(MOVES)), np.zeros(len(MOVES))
        self._miss_rate, self._last_ideal = 0.3, front.ideal

    def reward(self, move: Move | None, gain: float) -> None:
        """Note how far a pick has advanced the front."""
        self._miss_rate += 0.2 * ((gain <= 0) - self._miss_rate)
        if move is not None:
            self._gains *= _MEMORY
            self._tries *= _MEMORY
            self._gains[MOVES.index(move)] += gain
            self._tries[MOVES.index(move)] += 1

    def sequential(self, effort: Effort, pending_values: Floats) -> Pick:
        """The best candidate by the criterion after some generations on the models."""
        rng, space, window = self._rng, self._task.space, self._window
        mating_pool = window.renew(effort.steps)
        rate = self._rating(mating_pool, pending_values)
        pool = [window.candidates(move, mating_pool, _POOL) for move in window.usable_moves(mating_pool)]
        if not space.sparse.any():
            pool.append(rng.uniform(-0.25, 1.25, (_POOL, space.dimension)))
        unit = self._new(mating_pool.valid(np.vstack(pool)))
        scores = rate(unit)
        for _ in range(_GENERATIONS):
            elite = np.argsort(-scores, kind="stable")[:_ELITE]
            offspring = MatingPool(
                space, unit[elite], unit[elite], mating_pool.incumbent, mating_pool.position_variables
            )
            children = np.vstack(
                [moves.mutate(offspring, 2 * _POOL, rng), moves.differential_step(offspring, _POOL // 2, rng)]
            )
            children = self._new(mating_pool.valid(children))
            unit, scores = np.vstack([unit[elite], children]), np.append(scores[elite], rate(children))
        polished = self._new(
            self._polished(mating_pool, unit[np.argsort(-scores, kind="stable")[:_POLISHED]])
        )
        best = np.vstack([unit, polished])[[np.append(scores, rate(polished)).argmax()]]
        return Pick(best[0], self._models.predict(best))

    def batch(self, effort: Effort, pending_values: Floats) -> list[Pick]:
        """For each turn of a move, the best predicted of its candidates."""
        window, task = self._window, self._task
        mating_pool = window.renew(effort.steps)
        turns = self._turns(window.usable_moves(mating_pool), effort.batch)
        # A random reset should explore regardless of the models, so it is not screened.
        choices = [1 if move is Move.RANDOM_RESET else max(10, 120 // effort.batch) for move in MOVES]
        counts = np.bincount(turns, minlength=len(MOVES)) * choices
        pool = [
            window.candidates(move, mating_pool, count)
            for move, count in zip(MOVES, counts, strict=True)
            if count
        ]
        unit, groups = mating_pool.valid(np.vstack(pool)), np.repeat(np.arange(len(MOVES)), counts)
        forecast = self._models.predict(unit, errors=bool(task.constraints))
        chosen = InfillCriterion(task, self._front, pending_values).best(forecast, groups, turns.tolist())
        if rough := [i for i in chosen if MOVES[groups[i]] is Move.POLISH]:
            unit[rough] = self._polished(mating_pool, unit[rough])
        forecast = self._models.predict(unit[chosen], errors=len(task.required) > 1)
        return [Pick(unit[i], forecast.row(n), MOVES[groups[i]]) for n, i in enumerate(chosen)]

    def _turns(self, usable: list[Move], count: int) -> Ints:
        """Indices of moves, each drawn more often than in proportion to its recent gain a design."""
        indices = np.array([MOVES.index(move) for move in usable])
        usual = self._gains.sum() / (self._tries.sum() + 1) + 1e-300
        rates = ((self._gains + 0.5 * usual) / (self._tries + 0.5))[indices]
        shares = (rates / rates.sum()) ** 1.5
        shares = shares / shares.sum() + _LEAST_SHARE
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
        distance_penalty = _MOST_DISTANCE_PENALTY * self._miss_rate * rng.random()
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

    def _polished(self, mating_pool: MatingPool, starts: Floats) -> Floats:
        return mating_pool.valid(polish(self._task, self._models, self._front.scale, starts))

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
