"""Fits local models on one part of the front, and generates candidates there."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.coordinate_search import CoordinateSearch
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.moves import MatingPool, Move
from algorithms.auto.scalarisation import Scalarisation
from algorithms.auto.single.subproblem import Subproblem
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
_RECENT, _DRAWN, _CORE_SHARE = 600, 6, 0.7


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
        self._options = models.options
        #: Designs that the models may learn from, besides the front and the latest: no probes.
        self.recent: deque[int] = deque(maxlen=_RECENT)

    def renew(self) -> MatingPool:
        """Choose a window, refit the models, and gather its parents."""
        history, front, models, rng = self._history, self._front, self._models, self._rng
        focus = self._isolated_member()
        members = front.core if rng.random() < _CORE_SHARE else np.flatnonzero(front.useful)
        offsets = ((front.values[members] - front.values[focus]) / front.scale).clip(-1e6, 1e6)
        parents = front.rows[members[np.argsort((offsets**2).sum(axis=1), kind="stable")[: models.size // 2]]]
        mates = front.rows[rng.permutation(members)[: models.size]]
        latest = np.arange(len(history))[-2 * models.size :]
        rows = np.unique(np.concatenate([front.rows, np.array(self.recent, dtype=int), latest]))
        models.trials = self._options.effort(history.allowance).trials
        unit, probes = history.unit, self._coordinate_search
        models.refresh(rows, unit[front.rows[focus]].copy())
        incumbent = parents[0] if probes.incumbent is None else probes.incumbent
        return MatingPool(
            self._task.space, unit[parents], unit[mates], unit[incumbent], probes.position_variables
        )

    def usable_moves(self, mating_pool: MatingPool) -> list[Move]:
        """The moves that have something to work with."""
        space, coordinate_search, modelled = (
            mating_pool.space,
            self._coordinate_search,
            self._models.modelled[self._task.judged_outputs].all(),
        )
        stepped = self._options.effort(self._history.allowance).most_stepped
        needs = {
            **dict.fromkeys((Move.DIFFERENTIAL_STEP, Move.CROSSOVER), len(mating_pool.mates) > 1),
            **dict.fromkeys((Move.MUTATE_POSITION, Move.TRANSFER), mating_pool.position_variables.any()),
            Move.STEP: modelled and 0 < (space.free & ~space.label).sum() <= stepped,
            Move.WEIGHTED_SUM_STEP: coordinate_search.axes is None,
        }
        return [
            move for move in MOVES if needs.get(move, True) and move.name not in self._options.without_moves
        ]

    def candidates(self, move: Move, mating_pool: MatingPool, count: int) -> Floats:
        """Points (count, D) near the unit cube."""
        rng, scale = self._rng, self._front.scale
        if move is Move.STEP:
            start = rng.choice(mating_pool.parents)
            steps = self.steps(start, sideways=0.03 ** rng.random())
            shares = np.minimum(rng.uniform(0.1, 1.5, (count, 1)), 1.0)
            children: Floats = start + shares * (rng.choice(steps, count) - start)
            return children
        if move is Move.WEIGHTED_SUM_STEP:
            return self._coordinate_search.separable_model.weighted_sum_steps(
                rng.choice(mating_pool.parents, count), scale, rng
            )
        children, probes = _PLAIN[move](mating_pool, count, rng), self._coordinate_search
        if move is Move.TRANSFER and probes.axes is not None and len(probes.pareto_set) > 1:
            # The best values of the other variables may depend on the position.
            children[::2] = probes.pareto_set.at(children[::2, probes.axes], probes.axes)
        return children

    def steps(self, start: Floats, sideways: float = 0.0) -> Floats:
        """The models' best points (S, D) near `start` (D,): on the limits, and a margin inside them.

        They aim at a point that lies about `sideways` times the front's scale from the start's objectives.
        """
        task, rng, models, scale = self._task, self._rng, self._models, self._front.scale
        space = task.space
        target = task.minimised(models.predict(start[None], errors=False).mean[0])
        target = target + sideways * scale * rng.standard_normal(len(scale))
        held = space.sparse & (start == space.zero)
        if sideways:
            held |= ~moves.subsets((space.free & ~held)[None], rng, 0.0, 0.7)[0]
        radius = self._options.step_radius * 0.1 ** rng.random() * np.sqrt(space.free_count)
        goal = Scalarisation(target, 0.1 * scale, chebyshev=True)
        problem = Subproblem(models, start, radius, rng, goal=goal, held=held)
        step = problem.solve(start).unit
        if not task.constraints:
            return step[None]
        errors = models.predict(step[None]).error[0, task.constraint_outputs]
        return np.array([step, problem.solve(step, self._options.step_margin * errors).unit])

    def _isolated_member(self) -> int:
        """Of a few members, the one that leads the others by most."""
        front = self._front
        drawn = self._rng.choice(front.core, _DRAWN)
        leads = ((front.values - front.values[drawn][:, None]) / front.scale).max(axis=2)
        leads[np.arange(len(drawn)), drawn] = np.inf
        return int(drawn[leads.min(axis=1).argmax()])
