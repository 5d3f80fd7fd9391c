"""Spreads designs along the front: optimises a criterion on models that are fitted round one member."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi import moves
from algorithms.auto.multi.coordinate_search import CoordinateSearch
from algorithms.auto.multi.criterion import InfillCriterion
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.moves import MatingPool
from algorithms.auto.planner import CallPlanner
from algorithms.auto.single.merit import ScalarisedTask
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Subproblem

_RECENT, _PARENTS, _ELITE, _LARGEST_BATCH = 600, 60, 8, 50
_AUGMENTATION = 0.03


class Infill:
    """Candidates come from variation operators, and from trust-region steps on a Chebyshev function."""

    def __init__(
        self, planner: CallPlanner, front: Front, probes: CoordinateSearch, models: OutputModels, rng: Rng
    ) -> None:
        self.history, self.task, self.space = planner.history, planner.task, planner.task.space
        self.front, self.models, self.options, self.rng = front, models, models.options, rng
        self._probes, self._rejection_cost = probes, _rejection_cost(planner)
        self._scalarised = ScalarisedTask.of(self.task)
        #: Designs that the models learn from, besides the front. Probes would crowd out all others.
        self.recent: deque[int] = deque(maxlen=_RECENT)
        self._batch: deque[Floats] = deque()
        self._radius, self._miss_rate, self._last_ideal = 2 * self.options.radius, 0.3, front.ideal

    def propose(self, pending_values: Floats) -> tuple[Floats, bool]:
        """A point (D,) of the unit cube, and whether it is a step. `pending_values` (R, M) count as members."""
        if self._batch:
            return self._batch.popleft(), False
        history, front, options, rng = self.history, self.front, self.options, self.rng
        mating_pool = self._refit()
        rate = self._rating(mating_pool, pending_values)
        groups = self._varied(mating_pool)
        unit = mating_pool.valid(np.vstack(groups))
        if more := min(int(len(history) / options.effort(history.allowance).batch_every), _LARGEST_BATCH):
            labels, turns = (
                np.repeat(np.arange(len(groups)), options.pool),
                rng.integers(len(groups), size=more),
            )
            forecast = self.models.predict(unit, errors=bool(self.task.constraints))
            self._batch.extend(
                unit[InfillCriterion(self.task, front, pending_values).best(forecast, labels, turns.tolist())]
            )
        unit, scores = self._evolved(self._new(unit), rate, mating_pool)
        steps = []
        if self._can_step:
            steps += [
                self._step(start, 0.0)
                for start in unit[np.argsort(-scores, kind="stable")[: options.polished]]
            ]
            steps += [
                self._step(mating_pool.parents[0], 0.03 ** rng.random()) for _ in range(options.member_steps)
            ]
        if steps:
            stepped = self._new(mating_pool.valid(np.array(steps)))
            if (own := rate(stepped)).max() > scores.max():
                return stepped[own.argmax()], True
        return unit[scores.argmax()], False

    def conclude(self, gain: float, is_step: bool) -> None:
        """Note how far a design has advanced the front."""
        self._miss_rate += 0.2 * ((gain <= 0) - self._miss_rate)
        if is_step:
            self._radius = min(max(self._radius * self.options.step_growth ** (1 if gain else -1), 1e-3), 0.5)

    def refresh(self, design: int) -> None:
        """Fit the models round a design."""
        history = self.history
        rows = np.union1d(self.front.rows, np.array(self.recent, dtype=int))
        if len(rows) < self.models.size:
            rows = np.union1d(
                rows, np.setdiff1d(np.arange(len(history)), rows)[len(rows) - self.models.size :]
            )
        if self.options.X_centre:
            self.models.refresh(rows, history.unit[design].copy())
        else:
            distances = cdist(history.unit[[design]], history.unit[rows])[0]
            self.models.refresh(rows[np.argsort(distances, kind="stable")])

    @property
    def _can_step(self) -> bool:
        """A step would switch on every sparse variable."""
        fits = self.space.free_count <= self.options.most_descended and not self.space.sparse.any()
        return fits and bool(self.models.modelled[self.task.judged_outputs].all())

    def _refit(self) -> MatingPool:
        """Move to the most isolated of a few members. The parents are its neighbours, itself first."""
        front, unit, rng = self.front, self.history.unit, self.rng
        drawn = rng.choice(front.core, 6)
        leads = ((front.values - front.values[drawn][:, None]) / front.scale).max(axis=2)
        leads[np.arange(len(drawn)), drawn] = np.inf
        member = drawn[leads.min(axis=1).argmax()]
        self.refresh(int(front.rows[member]))
        members = front.core if rng.random() < 0.7 else np.flatnonzero(front.useful)
        distances = cdist(
            *(front.scaled(front.values[rows]).clip(-1e6, 1e6) for rows in ([member], members))
        )[0]
        parents = unit[front.rows[members[np.argsort(distances, kind="stable")[:_PARENTS]]]]
        mates = unit[front.rows[rng.permutation(members)[: 2 * _PARENTS]]]
        incumbent = parents[0] if self._probes.incumbent is None else unit[self._probes.incumbent]
        return MatingPool(self.space, parents, mates, incumbent, self._probes.position_variables)

    def _varied(self, mating_pool: MatingPool) -> list[Floats]:
        """The candidates (C, D) of each operator that has something to work with."""
        count, probes, rng = self.options.pool, self._probes, self.rng
        usable = [moves.mutate, moves.random_reset]
        usable += [moves.differential_step, moves.crossover] * (len(mating_pool.mates) > 1)
        usable += [moves.mutate_position, moves.transfer] * bool(probes.position_variables.any())
        groups = [move(mating_pool, count, rng) for move in usable]
        if len(probes.pareto_set) > 1 and self.options.interpolation:
            groups.append(probes.pareto_set.interpolate(count, probes.axes))
        if not self.space.sparse.any():
            groups.append(rng.uniform(-0.25, 1.25, (count, self.space.dimension)))
        return groups

    def _evolved(
        self, unit: Floats, rate: Callable[[Floats], Floats], first: MatingPool
    ) -> tuple[Floats, Floats]:
        """Points (C, D) and their ratings (C,), after some generations from these."""
        scores, count = rate(unit), self.options.pool
        for _ in range(self.options.generations):
            elite = np.argsort(-scores, kind="stable")[:_ELITE]
            pool = MatingPool(self.space, unit[elite], unit[elite], first.incumbent, first.position_variables)
            children = [
                moves.mutate(pool, 2 * count, self.rng),
                moves.differential_step(pool, count // 2, self.rng),
            ]
            valid = self._new(first.valid(np.vstack(children)))
            unit, scores = np.vstack([unit[elite], valid]), np.append(scores[elite], rate(valid))
        return unit, scores

    def _step(self, start: Floats, sideways: float) -> Floats:
        """The models' best point near `start` (D,), aimed about `sideways` extents along the front from it."""
        scale, scalarisation, rng = self.front.scale, self._scalarised.scalarisation, self.rng
        values = self.task.minimised(self.models.predict(start[None], errors=False).mean[0])
        scalarisation.weights = (np.eye(len(scale)) + _AUGMENTATION) / scale
        scalarisation.target = values + sideways * scale * rng.standard_normal(len(scale))
        radius = self._radius * math.sqrt(self.space.free_count) * 2 ** rng.uniform(-1, 1)
        problem = Subproblem(self.models, start, radius, rng, task=self._scalarised)
        step = best_step(problem)
        return problem.with_margins(step, problem.merit(step), self.options.step_margin, 0.0).unit

    def _rating(self, mating_pool: MatingPool, pending_values: Floats) -> Callable[[Floats], Floats]:
        """Points (C, D) -> ln(criterion), penalised near known designs and far from good ones."""
        history, front, rng = self.history, self.front, self.rng
        # A far reference point sends some designs to the ends of the front: more of them while it grows.
        growing = (front.scaled(self._last_ideal) > 0.05).any()
        self._last_ideal = front.ideal
        reach = 4.0 ** rng.random() ** 2 if rng.random() > (0.6 if growing else 0.15) else np.inf
        by_volume = len(front) + len(pending_values) < {2: 2_000, 3: 200, 4: 50}.get(len(front.scale), 0)
        criterion = InfillCriterion(self.task, front, pending_values, reach if by_volume else 0.0)
        penalty = self.options.distance_penalty * self._miss_rate * rng.random()
        others = history.unit[-100 - history.allowance.workers :]

        def rate(unit: Floats) -> Floats:
            nearest, away = (
                cdist(unit, to, "sqeuclidean").min(axis=1) for to in (others, mating_pool.parents)
            )
            apart = np.log(-np.expm1(-np.maximum(nearest, 1e-100) / 1e-6))
            scores: Floats = (
                criterion(self.models.predict(unit), self._rejection_cost) + apart - penalty * away
            )
            return scores

        return rate

    def _new(self, unit: Floats) -> Floats:
        """Without the designs that the history has, which in a discrete space would take every turn."""
        if not self.space.discrete.any():
            return unit
        unseen = np.array([self.history.find(x) is None for x in self.space.from_unit(unit)])
        return unit[unseen] if unseen.any() else unit


def _rejection_cost(planner: CallPlanner) -> float:
    """The share of a design's cost that is spent on finding it infeasible. A low one allows bolder tries."""
    checks = planner.task.measuring(planner.task.constraint_outputs)
    if not (planner.skip_calls and checks):
        return 1.0
    usual = np.mean([planner.price(None, [check]) for check in checks])
    return float(np.clip(1.5 * usual / planner.price(None), 0.1, 1.0))
