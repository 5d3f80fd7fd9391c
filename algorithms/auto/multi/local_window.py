"""Fits local models on one part of the front, and generates candidates there."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.coordinate_search import CoordinateSearch
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.gradient_steps import can_polish, gradient_steps
from algorithms.auto.multi.moves import MatingPool, Move
from algorithms.history import History

_PLAIN = {
    Move.MUTATE: moves.mutate,
    Move.DIFFERENTIAL_STEP: moves.differential_step,
    Move.CROSSOVER: moves.crossover,
    Move.MUTATE_POSITION: moves.mutate_position,
    Move.TRANSFER: moves.transfer,
    Move.RANDOM_RESET: moves.random_reset,
}
MOVES = tuple(Move)
_RECENT = 600


class LocalWindow:
    """Each `renew` moves to a sparse part of the front. The models have a bounded size and cost."""

    def __init__(
        self,
        history: History,
        front: Front,
        coordinate_search: CoordinateSearch,
        models: OutputModels,
        rng: Rng,
    ) -> None:
        self._history, self._front, self._coordinate_search = history, front, coordinate_search
        self._models, self._rng, self._task = models, rng, history.task
        #: Designs that the models may learn from, besides the front. Probes would crowd out all others.
        self.recent: deque[int] = deque(maxlen=_RECENT)

    def renew(self, steps: int) -> MatingPool:
        """Choose a window, refit the models with so many parameter steps, and gather its parents."""
        history, front, size = self._history, self._front, self._models.size
        rows = np.union1d(front.rows, np.array(self.recent, dtype=int))
        y = self._models.sentinels.values(rows)
        mates = parents = front.rows[front.core if self._rng.random() < 0.7 else front.useful]
        rows = self._nearest_first(rows, self._task.minimised(y))
        if len(parents) > size // 2:
            parents = rows[np.isin(rows, parents)][: size * 3 // 5]
        rows = np.concatenate([rows, np.arange(len(history))[: -2 * size - 1 : -1]])
        self._models.trials = steps + 1
        self._models.refresh(rows[np.sort(np.unique(rows, return_index=True)[1])])
        unit, incumbent = (
            history.unit,
            parents[0] if self._coordinate_search.incumbent is None else self._coordinate_search.incumbent,
        )
        mates = self._rng.permutation(mates)[:size]
        return MatingPool(
            self._task.space,
            unit[parents],
            unit[mates],
            unit[incumbent],
            self._coordinate_search.position_variables,
        )

    def usable_moves(self, mating_pool: MatingPool) -> list[Move]:
        """The moves that have something to work with."""
        space, coordinate_search, modelled = (
            mating_pool.space,
            self._coordinate_search,
            self._models.modelled[self._task.judged_outputs].all(),
        )
        needs = {
            **dict.fromkeys((Move.DIFFERENTIAL_STEP, Move.CROSSOVER), len(mating_pool.mates) > 1),
            **dict.fromkeys((Move.MUTATE_POSITION, Move.TRANSFER), mating_pool.position_variables.any()),
            Move.GRADIENT_STEP: modelled and (space.free & ~space.label).any(),
            Move.POLISH: modelled and can_polish(space),
            Move.INTERPOLATE: len(coordinate_search.pareto_set) > 1,
            Move.WEIGHTED_SUM_STEP: coordinate_search.axes is None,
        }
        return [move for move in MOVES if needs.get(move, True)]

    def candidates(self, move: Move, mating_pool: MatingPool, count: int) -> Floats:
        """Points (count, D) near the unit cube. Those of `POLISH` are only its starts."""
        rng, scale = self._rng, self._front.scale
        if move is Move.GRADIENT_STEP:
            return gradient_steps(self._task, self._models, scale, mating_pool.parents, count, rng)
        if move is Move.POLISH:
            return np.vstack(
                [
                    moves.differential_step(mating_pool, count // 2, rng),
                    moves.mutate(mating_pool, count - count // 2, rng),
                ]
            )
        if move is Move.INTERPOLATE:
            return self._coordinate_search.pareto_set.interpolate(count, self._coordinate_search.axes)
        if move is Move.WEIGHTED_SUM_STEP:
            return self._coordinate_search.separable_model.weighted_sum_steps(
                rng.choice(mating_pool.parents, count), scale, rng
            )
        return _PLAIN[move](mating_pool, count, rng)

    def _nearest_first(self, rows: Ints, values: Floats) -> Ints:
        """The rows by their distance, in objectives (n, M), from the most isolated of a few members."""
        front = self._front
        drawn = self._rng.choice(front.core, 6)
        leads = ((front.values - front.values[drawn][:, None]) / front.scale).max(axis=2)
        leads[np.arange(len(drawn)), drawn] = np.inf
        focus = front.values[drawn[leads.min(axis=1).argmax()]]
        distances = (((values - focus) / front.scale).clip(-1e6, 1e6) ** 2).sum(axis=1)
        # Designs that failed or were dropped have no objectives: the latest of them stay in.
        distances[np.flatnonzero(np.isnan(distances))[-self._models.size // 2 :]] = 0.0
        return rows[np.argsort(distances, kind="stable")]
