"""Chooses new designs with the models: one with care, or a batch screened from a patch of the front."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import Forecast, OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.descent import Descent
from algorithms.auto.multi.effort import Effort
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.knobs import K
from algorithms.auto.multi.merit import Merit
from algorithms.auto.multi.moves import Stock
from algorithms.auto.multi.slopes import follow_slopes, polish
from algorithms.history import History

MOVES = (moves.mutate, moves.differ, moves.cross, moves.spread, moves.graft, None, moves.stray, "polish", "blend", "balance")
_RECENT = 600


@dataclass(frozen=True)
class Pick:
    """A chosen point (D,) of the unit cube, what the models expect of it, and the index of its move."""

    unit: Floats
    forecast: Forecast
    move: int | None = None


class Infill:
    """Makes candidates, gives each move a share by what it has lately gained, and keeps the best predicted."""

    def __init__(self, history: History, front: Front, descent: Descent, models: OutputModels, rng: Rng) -> None:
        self._history, self._front, self._descent = history, front, descent
        self._models, self._rng, self._task = models, rng, history.task
        #: Designs that the models may learn from, besides the front. Probes would crowd out all others.
        self.recent: deque[int] = deque(maxlen=_RECENT)
        self._gains, self._tries = np.zeros(len(MOVES)), np.zeros(len(MOVES))

    def reward(self, move: int, gain: float) -> None:
        """Note how far a design of this move has advanced the front."""
        self._gains *= K("decay", 0.98)
        self._tries *= K("decay", 0.98)
        self._gains[move] += gain
        self._tries[move] += 1

    def careful(self, effort: Effort, rivals: Floats, under_way: Ints) -> Pick:
        """The candidate of most merit after some generations on the models."""
        rng, space, front = self._rng, self._task.space, self._front
        stock = self._prepare(effort)
        by_volume = len(front.scale) <= 3 or (len(front.scale) == 4 and len(front) + len(rivals) < 50)
        merit = Merit(self._task, front, rivals, reach=(K("far",4.0) ** rng.random()**2 if rng.random() > K("pfar",0.15) else np.inf) if by_volume else 0)
        others = self._history.unit[np.union1d(under_way, self._neighbours())]

        def rate(unit: Floats) -> Floats:
            return merit(self._models.predict(unit)) + _log_apart(unit, others, 1e-3 if len(front) else 0.1)

        count = K("pool", 48)
        pool = [self._candidates(move, stock, count) for move in np.flatnonzero(self._usable(stock))]
        if not space.sparse.any():
            pool.append(np.clip(rng.uniform(-0.25, 1.25, (count, space.dimension)), 0, 1))
        unit = self._new(stock.valid(np.vstack(pool)))
        scores = rate(unit)
        for _ in range(K("gens", 3)):
            elite = np.argsort(-scores, kind="stable")[: K("elite", 8)]
            brood = Stock(space, unit[elite], unit[elite], stock.anchor, stock.trades)
            children = np.vstack([moves.mutate(brood, 2 * count, rng), moves.differ(brood, count // 2, rng)])
            children = self._new(stock.valid(children))
            unit, scores = np.vstack([unit[elite], children]), np.append(scores[elite], rate(children))
        if K("polish", 2):
            elite = unit[np.argsort(-scores, kind="stable")[: K("polish", 2)]]
            polished = self._new(stock.valid(polish(self._task, self._models, front.scale if len(front) else None, elite)))
            unit, scores = np.vstack([unit, polished]), np.append(scores, rate(polished))
        best = unit[[scores.argmax()]]
        return Pick(best[0], self._models.predict(best))

    def batch(self, effort: Effort, rivals: Floats) -> list[Pick]:
        """The best predicted of each move's candidates."""
        stock = self._prepare(effort)
        rates = (self._gains + 0.5 * self._gains.sum() / (self._tries.sum() + 1) + 1e-300) / (self._tries + 0.5)
        usable = self._usable(stock)
        shares = (rates * usable / (rates @ usable)) ** K("greed", 1.5)
        shares = (shares / shares.sum() + K("floor", 0.03)) * usable
        turns = self._rng.choice(len(MOVES), effort.batch, p=shares / shares.sum())
        counts = np.bincount(turns) * max(K("each", 10), K("least", 120) // effort.batch)
        counts[6:7] = np.count_nonzero(turns == 6)
        pool = [self._candidates(move, stock, count) for move, count in enumerate(counts) if count]
        unit, groups = stock.valid(np.vstack(pool)), np.repeat(np.arange(len(counts)), counts)
        forecast = self._models.predict(unit, errors=bool(self._task.constraints) or K("errors", False))
        chosen = Merit(self._task, self._front, rivals).best(forecast, groups, turns.tolist())
        rough = [i for i in chosen if groups[i] == 7]
        if rough:
            unit[rough] = stock.valid(polish(self._task, self._models, self._front.scale, unit[rough]))
        errors = self._models.predict(unit[chosen]) if rough or len(self._task.required) > 1 else None
        return [
            Pick(unit[i], forecast.row(i) if errors is None else errors.row(n), int(groups[i]))
            for n, i in enumerate(chosen)
        ]

    def _usable(self, stock: Stock) -> Floats:
        mixed, trades = len(stock.mates) > 1, bool(stock.trades.any())
        sloped = self._models.modelled[self._task.judged_outputs].all() and (stock.space.free & ~stock.space.label).any()
        return np.array([True, mixed, mixed, trades, trades, sloped, True, sloped and K("pm", 1) and len(self._front) and stock.space.dimension <= 40, len(self._descent.trail) > 1, self._descent.axes is None], dtype=float)

    def _candidates(self, move: int, stock: Stock, count: int) -> Floats:
        make = MOVES[move]
        if make == "balance":
            return self._descent.profiles.balanced(stock.parents[self._rng.integers(len(stock.parents), size=count)], self._front.scale, self._rng)
        if make == "blend":
            return self._descent.trail.blends(count, self._descent.axes)
        if make == "polish":
            return np.vstack([moves.differ(stock, count // 2, self._rng), moves.mutate(stock, count - count // 2, self._rng)])
        if make is None:
            return follow_slopes(self._task, self._models, self._front.scale, stock.parents, count, self._rng)
        return make(stock, count, self._rng)

    def _new(self, unit: Floats) -> Floats:
        """Without the designs that the history has, which in a discrete space would take every turn."""
        space = self._task.space
        if not space.discrete.any():
            return unit
        unseen = np.array([self._history.find(x) is None for x in space.from_unit(unit)])
        return unit[unseen] if unseen.any() else unit

    def _neighbours(self) -> Ints:
        return np.arange(max(0, len(self._history) - 100), len(self._history))

    def _prepare(self, effort: Effort) -> Stock:
        """Fit the models round a patch of the front, and gather its parents."""
        history, front, task, size = self._history, self._front, self._task, self._models.size
        rng = self._rng
        latest = np.arange(len(history))[: -2 * size - 1 : -1]
        rows = np.union1d(front.rows, np.array(self.recent, dtype=int))
        y = self._models.readings.values(rows)
        if len(front):
            mates = parents = front.rows[front.core if rng.random() < 0.7 else front.useful]
            focus = self._focus()
            distances = (((task.minimised(y) - focus) / front.scale).clip(-1e6, 1e6) ** 2).sum(axis=1)
            # Designs that failed or were dropped have no objectives: the latest of them stay in.
            unknown = np.flatnonzero(np.isnan(distances))
            distances[unknown[-size // 2 :]] = 0.0
            rows = rows[np.argsort(distances, kind="stable")]
            if len(parents) > size // 2:
                parents = rows[np.isin(rows, parents)][: int(size * K("inner", 0.6))]
        else:
            order = np.argsort(_shortfall(task.excess(y)), kind="stable")
            mates = parents = rows[order[:8]]
            rows = np.concatenate([rows[order[: size // 2]], rows[::-1]])
        rows = np.concatenate([rows, latest])
        self._models.steps = effort.steps
        self._models.refresh(rows[np.sort(np.unique(rows, return_index=True)[1])])
        unit, anchor = history.unit, self._descent.anchor
        mates = self._rng.permutation(mates)[:size]
        return Stock(task.space, unit[parents], unit[mates], unit[parents[0] if anchor is None else anchor], self._descent.trades)

    def _focus(self) -> Floats:
        """The objectives of the loneliest of a few members."""
        front = self._front
        drawn = self._rng.choice(front.core, K("focus", 6))
        leads = ((front.values - front.values[drawn][:, None]) / front.scale).max(axis=2)
        leads[np.arange(len(drawn)), drawn] = np.inf
        focus: Floats = front.values[drawn[leads.min(axis=1).argmax()]]
        return focus


def _shortfall(excess: Floats) -> Floats:
    """The violation of each design (n, J), with each constraint on its own scale; unknown counts as usual."""
    broken = np.maximum(np.nan_to_num(excess), 0.0)
    usual = broken.sum(axis=0) / np.maximum(np.count_nonzero(broken, axis=0), 1)
    unknown = np.isnan(excess)
    total: Floats = (broken / np.where(usual > 0, usual, 1.0) + 0.1 * unknown).sum(axis=1) + 10 * unknown.all(axis=1)
    return total


def _log_apart(unit: Floats, others: Floats, radius: float) -> Floats:
    """ln of a factor that falls from 1 to 0 within `radius` of any other point, (C,)."""
    squares = (unit**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * unit @ others.T
    logs: Floats = np.log(-np.expm1(-np.maximum(squares.min(axis=1) - 1e-13, 1e-100) / radius**2))
    return logs
