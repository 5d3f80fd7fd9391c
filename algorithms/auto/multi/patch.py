"""Fits the models round a patch of the front, and makes candidates there by any of the moves."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.descent import Descent
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.moves import Stock
from algorithms.auto.multi.slopes import can_polish, follow_slopes
from algorithms.history import History

_PLAIN = {
    move.__name__: move
    for move in (moves.mutate, moves.differ, moves.cross, moves.spread, moves.graft, moves.stray)
}
MOVES = (*_PLAIN, "slope", "polish", "blend", "balance")
_RECENT = 600


class Patch:
    """Each `renew` moves to where the front is thin. The models are small, so their cost is bounded."""

    def __init__(
        self, history: History, front: Front, descent: Descent, models: OutputModels, rng: Rng
    ) -> None:
        self._history, self._front, self._descent = history, front, descent
        self._models, self._rng, self._task = models, rng, history.task
        #: Designs that the models may learn from, besides the front. Probes would crowd out all others.
        self.recent: deque[int] = deque(maxlen=_RECENT)

    def renew(self, steps: int) -> Stock:
        """Choose a patch, refit the models with so many parameter steps, and gather its parents."""
        history, front, size = self._history, self._front, self._models.size
        rows = np.union1d(front.rows, np.array(self.recent, dtype=int))
        y = self._models.readings.values(rows)
        if len(front):
            mates = parents = front.rows[front.core if self._rng.random() < 0.7 else front.useful]
            rows = self._nearest_first(rows, self._task.minimised(y))
            if len(parents) > size // 2:
                parents = rows[np.isin(rows, parents)][: size * 3 // 5]
        else:
            order = np.argsort(_shortfall(self._task.excess(y)), kind="stable")
            mates = parents = rows[order[:8]]
            rows = np.concatenate([rows[order[: size // 2]], rows[::-1]])
        rows = np.concatenate([rows, np.arange(len(history))[: -2 * size - 1 : -1]])
        self._models.steps = steps
        self._models.refresh(rows[np.sort(np.unique(rows, return_index=True)[1])])
        unit, anchor = history.unit, parents[0] if self._descent.anchor is None else self._descent.anchor
        mates = self._rng.permutation(mates)[:size]
        return Stock(self._task.space, unit[parents], unit[mates], unit[anchor], self._descent.trades)

    def usable_moves(self, stock: Stock) -> list[str]:
        """The moves that have something to work with."""
        space, descent, modelled = (
            stock.space,
            self._descent,
            self._models.modelled[self._task.judged_outputs].all(),
        )
        needs = {
            **dict.fromkeys(("differ", "cross"), len(stock.mates) > 1),
            **dict.fromkeys(("spread", "graft"), stock.trades.any()),
            "slope": modelled and (space.free & ~space.label).any(),
            "polish": modelled and len(self._front) and can_polish(space),
            "blend": len(descent.trail) > 1,
            "balance": descent.axes is None,
        }
        return [move for move in MOVES if needs.get(move, True)]

    def candidates(self, move: str, stock: Stock, count: int) -> Floats:
        """Points (count, D) near the unit cube. Those of `polish` are only its starts."""
        rng, scale = self._rng, self._front.scale
        if move == "slope":
            return follow_slopes(self._task, self._models, scale, stock.parents, count, rng)
        if move == "polish":
            return np.vstack(
                [moves.differ(stock, count // 2, rng), moves.mutate(stock, count - count // 2, rng)]
            )
        if move == "blend":
            return self._descent.trail.blends(count, self._descent.axes)
        if move == "balance":
            return self._descent.profiles.balanced(rng.choice(stock.parents, count), scale, rng)
        return _PLAIN[move](stock, count, rng)

    def _nearest_first(self, rows: Ints, values: Floats) -> Ints:
        """The rows by their distance, in objectives (n, M), from the loneliest of a few members."""
        front = self._front
        drawn = self._rng.choice(front.core, 6)
        leads = ((front.values - front.values[drawn][:, None]) / front.scale).max(axis=2)
        leads[np.arange(len(drawn)), drawn] = np.inf
        focus = front.values[drawn[leads.min(axis=1).argmax()]]
        distances = (((values - focus) / front.scale).clip(-1e6, 1e6) ** 2).sum(axis=1)
        # Designs that failed or were dropped have no objectives: the latest of them stay in.
        distances[np.flatnonzero(np.isnan(distances))[-self._models.size // 2 :]] = 0.0
        return rows[np.argsort(distances, kind="stable")]


def _shortfall(excess: Floats) -> Floats:
    """The violation of each design (n, J), each constraint on its own scale; unknown counts as slight."""
    broken, unknown = np.maximum(np.nan_to_num(excess), 0.0), np.isnan(excess)
    usual = broken.sum(axis=0) / np.maximum(np.count_nonzero(broken, axis=0), 1)
    total: Floats = (broken / np.where(usual > 0, usual, 1.0) + 0.1 * unknown).sum(axis=1)
    total += 10 * unknown.all(axis=1)
    return total
