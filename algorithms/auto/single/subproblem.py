"""The trust-region subproblem: optimise the models within an ellipsoid round a point.

Shapes: D variables, of which n are free and ordered; F features; K outputs; J constraints.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints, Mask, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.scalarisation import Scalarisation
from algorithms.auto.single.merit import Merit
from algorithms.solvers import exact_penalty
from algorithms.solvers.branches import active_branches, contending
from algorithms.task import Task

_PROBES, _NEAR = 12, 0.02


@dataclass(frozen=True)
class Solution:
    """A point (D,) of the unit cube, its Lagrange multipliers (J,), and the bonus that optimism grants it."""

    unit: Floats
    multipliers: Floats
    bonus: float = 0.0


class Subproblem:
    """Minimises the objective's model under the constraints' models and away from predicted failures.

    The region is d' `metric` d <= radius^2. With `only` (J,) it keeps just those constraints, and minimises
    the distance from the centre instead. `task` replaces the models' own, and `goal` its first objective.
    The variables `held` (D,) do not move.
    """

    def __init__(
        self,
        models: OutputModels,
        centre: Floats,
        radius: float,
        rng: Rng,
        metric: Floats | None = None,
        only: Mask | None = None,
        task: Task | None = None,
        goal: Scalarisation | None = None,
        held: Mask | None = None,
    ) -> None:
        self.models, self.centre, self.radius, self.rng = models, centre, radius, rng
        self.task = task = task or models.history.task
        self.space = space = task.space
        self.options, self.goal = models.options, goal
        self._held = np.zeros(space.dimension, dtype=bool) if held is None else held
        self.ordered = np.flatnonzero(space.free & ~space.label)
        n, spacing = (
            len(self.ordered),
            np.array([1 / max(v.count - 1, 1) for v in space.variables])[self.ordered],
        )
        stiffness, axes = np.linalg.eigh(np.eye(n) if metric is None else metric[:n, :n])
        squares = np.minimum(radius**2 / np.maximum(stiffness, 1e-14), max(radius, 1.0) ** 2)
        # A discrete variable may always move by a level.
        self._spread = _widened((axes * squares) @ axes.T, spacing)
        self._basis, self._inverse = _roots(self._spread)
        # The other variables must have room to make up for such a move.
        self._discrete_radius = min(
            2 * float(np.median(spacing[spacing > 0])) if spacing.any() else 1.0, 0.25
        )

        offsets = self.draw(centre, min(1.0, 0.5 / radius), _PROBES) - centre
        probes = centre + np.vstack([0 * centre, offsets, _NEAR * offsets])
        forecast = models.predict(probes, errors=False)
        y = forecast.mean
        self._branches: tuple[Floats, Ints] | None = None
        if models.composition is not None and len(models.composition.computed):
            self._branches = models.composition.branches(space.relaxed(probes), y)
        far, near = np.hypot.reduce((y[1:] - y[0]).reshape(2, _PROBES, -1), 1) * (max(n, 1) / _PROBES) ** 0.5
        # Beside a pole, such as a stress at a thickness of 0, any violation would look small.
        change = np.minimum(far, self.options.scale_by_slope * near / _NEAR)
        #: The models' outputs at the centre, and how much they vary over the region, (K,).
        self.base, self.scales = y[0], np.fmax(change, 1e-12 * np.abs(y[0]))
        self.scales[~(self.scales > 0)] = 1.0
        columns = task.constraint_outputs
        self.scales[columns] = np.fmax(self.scales[columns], task.excess(self.base) / 100)
        changes = self.scales[task.objective_outputs]
        self.objective_scale = float(changes[0] if goal is None else (changes / goal.scale).mean())

        #: The multipliers (J,) of the last solution, from which the next starts.
        self.multipliers: Floats = np.zeros(len(columns))
        wanted = models.modelled[columns] if only is None else models.modelled[columns] & only
        # A constraint that is flat on its limit holds, though no step could get inside it.
        wanted = wanted & ~((change[columns] == 0) & (task.excess(self.base) <= 0))
        self._side, self._constraint = np.nonzero(np.isfinite(task.limits) & wanted & contending(task, y))
        #: The limits that a solution has broken although they seemed out of reach, and those left out.
        self._crossed, self._distant = np.zeros((2, len(self._side)), dtype=bool)
        self._objectives = task.objective_outputs[: 1 if goal is None else None]
        self._has_objective = only is None and bool(models.modelled[self._objectives].all())
        self._failure_limit = max(self.options.failure_limit, (forecast.failure[0] + 0.1) * (only is None))

    def merit(self, solution: Solution) -> Merit:
        """A penalty under which the solution is the best point of the region."""
        floor = self.options.weight_floor * self.objective_scale / self.scales[self.task.constraint_outputs]
        return Merit(self.task, self.options.weight_factor * solution.multipliers + floor, self.goal)

    def predict(self, unit: Floats) -> Floats:
        """The models' outputs (K,) at a point."""
        y: Floats = self.models.predict(unit[None], errors=False).mean[0]
        return y

    def changes_discrete(self, unit: Floats) -> bool:
        """Whether a point differs from the centre in a discrete variable."""
        return bool((np.abs(unit - self.centre)[self.space.discrete] > 1e-12).any())

    def length(self, unit: Floats) -> float:
        """The distance from the centre in radii."""
        return float(np.linalg.norm((unit - self.centre)[self.ordered] @ self._inverse))

    def draw(self, unit: Floats, lengths: Floats | float, count: int) -> Floats:
        """Points (count, D) of the cube, so many radii (count, 1) from a point in random directions."""
        draws, points = self.rng.standard_normal((count, len(self.ordered))), np.tile(unit, (count, 1))
        points[:, self.ordered] += (
            lengths * draws / np.linalg.norm(draws, axis=1, keepdims=True) @ self._basis
        )
        return points.clip(0, 1)

    def solve(
        self,
        start: Floats,
        margins: Floats | None = None,
        optimism: Floats | None = None,
        *,
        relaxed: bool = False,
    ) -> Solution:
        """The best point near `start`, whose discrete values stay unless `relaxed` lets ordered ones slide.

        It keeps `margins` (J,) inside the limits. The error of the outputs' sum, weighted by `optimism` (K,),
        is taken off the objective, which makes that a lower confidence bound.
        """
        task, space = self.task, self.space
        held = self._held | (space.discrete & (not relaxed))
        held |= space.inactive is not None and space.inactive(space.relaxed(start))
        moving = np.flatnonzero(~held[self.ordered])
        columns, signs, limits, scales, constraints = self._limits(margins)
        if len(moving) == 0 or len(columns) == 0:
            return Solution(start, np.zeros(len(task.constraints)))
        surface = self.models.surface(columns, start, optimism, self.base, self.radius)
        x = space.features(start[None])[0]
        origin, basis, inverse = self.centre[self.ordered][moving], self._basis, self._inverse
        if space.discrete[self.ordered].any() or held[self.ordered].any() or self.changes_discrete(start):
            room = self._discrete_radius * (relaxed or self.changes_discrete(start))
            basis, inverse = _roots(_widened(self._spread[np.ix_(moving, moving)], room))
        # The rows are the objective, the limits and the region; the surface's last value is the error.
        first = 0 if self._has_objective else 1
        goals = len(columns) - len(constraints) - self.models.predicts_failure + first
        mixing = np.eye(first + len(columns) + 1, len(columns) + 1, -first) * np.append(signs / scales, 0.0)
        mixing[:goals, -1], limits = -1 / self.objective_scale, np.append(limits, 0.0)

        def functions(v: Floats) -> tuple[Floats, exact_penalty.Gradients]:
            x[moving] = origin + basis @ v
            y, slopes = surface(x)
            values, size = mixing @ (y - limits), v @ v
            values[0] += 0.5 * size * first
            values[-1] = 5 * (size - 1)

            def gradients(weights: Floats | None) -> Floats:
                if weights is not None:
                    total: Floats = slopes(weights @ mixing)[moving] @ basis + (first + 10 * weights[-1]) * v
                    return total
                rows: Floats = mixing @ slopes(None)[:, moving] @ basis
                rows[0] += first * v
                rows[-1] = 10 * v
                return rows

            return values, gradients

        way = np.where(
            self.models.failing_bounds[:, self.ordered[moving]], self.options.to_failing_bound, 1.0
        )
        box = -way[0] * origin, way[1] * (1 - origin)
        units, guess = (
            self.objective_scale / scales[goals - first :][: len(constraints)],
            np.zeros(len(mixing) - goals),
        )
        guess[: len(constraints)] = self.multipliers[constraints] / units
        rest = inverse @ (x[moving] - origin), basis, *box, guess
        if self.goal is None or first:
            v, duals = exact_penalty.minimax(goals, functions, *rest)
        else:
            v, duals = exact_penalty.solve(self.goal.applied(functions, goals, self.objective_scale), *rest)
        point, unit = origin + basis @ v, start.copy()
        snap = 1e-9 * np.linalg.norm(basis, axis=1) * (way == 1)
        x[moving] = unit[self.ordered[moving]] = np.where(
            point < snap[0], 0, np.where(point > 1 - snap[1], 1, point)
        )
        if self._distant.any():
            # An output that is flat at the centre may have a pole within the region.
            crossed = self._distant & (task.excess(self.predict(unit))[self._constraint] > 0)
            if crossed.any():
                self._crossed |= crossed
                return self.solve(start, margins, optimism, relaxed=relaxed)
        self.multipliers = multipliers = np.bincount(
            constraints, duals[: len(units)] * units, len(task.constraints)
        )
        return Solution(unit, multipliers, 0.0 if optimism is None else float(surface(x)[0][-1]))

    def with_margins(self, step: Solution, merit: Merit, deviations: float, spare: float) -> Solution:
        """The step, so many deviations inside the constraints, or further at a `spare` cost in merit."""
        task, columns = self.task, self.task.constraint_outputs
        if not task.constraints:
            return step
        forecast = self.models.predict(step.unit[None])
        margins, predicted = deviations * np.nan_to_num(forecast.error[0])[columns], forecast.mean[0]
        # An inexact solver leaves the step a little outside.
        margins += np.fmax(task.excess(predicted), 0.0) * (margins > 0)
        widest = 0.45 * (task.limits[1] - task.limits[0])
        price = float(step.multipliers @ np.minimum(margins, widest))
        # Errors may be underestimated, so a margin is added wherever it costs little.
        spared = spare / (max(np.count_nonzero(step.multipliers), 1) * merit.weights)
        generous = np.maximum(margins, np.minimum(spared, 0.1 * self.scales[columns]))
        # In a narrow feasible region a margin costs far more than the multipliers say, so that is checked.
        for attempt in (generous, margins):
            if not (task.excess(predicted) + np.minimum(attempt, widest) > 0).any():
                break
            tightened = self.solve(step.unit, attempt)
            loss = merit(self.predict(tightened.unit)) - merit(predicted)
            if attempt is margins or loss <= 2 * max(spare, price):
                return tightened
        return step

    def _limits(self, margins: Floats | None) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Column, sign, level and scale of each function, and the constraint behind each limit."""
        task = self.task
        columns = task.constraint_outputs[self._constraint]
        signs, scales = 2.0 * self._side - 1, self.scales[columns]
        inset = 3e-7 * scales + (0.0 if margins is None else margins[self._constraint])
        band = (task.limits[1] - task.limits[0])[self._constraint]
        # A design is moved onto a linear equality, so a step must not use its tolerance.
        exact = np.isin(columns, self.space.equalities.outputs if self.space.equalities else [])
        inset = np.where(exact, 0.499999 * band, np.minimum(inset, 0.45 * band))
        limits = task.limits[self._side, self._constraint] - signs * inset
        near = (signs * (self.base[columns] - limits) > -10 * scales) | self._crossed
        self._distant = ~near
        table = np.array([columns, signs, limits, scales, self._constraint])[:, near]
        if self._has_objective:
            outputs, goal = self._objectives, self.goal
            turns, ones = task.signs[: len(outputs)], np.ones(len(outputs))
            levels, sizes = (self.base[outputs], ones) if goal is None else (turns * goal.target, goal.scale)
            table = np.hstack([[outputs, turns, levels, self.objective_scale * sizes, -ones], table])
        if self._branches is not None and table.size:
            table = np.hstack([self._branched(row, *self._branches) for row in table.T])
        if self.models.predicts_failure:
            table = np.column_stack([table, [len(task.owner), 1.0, self._failure_limit, 1.0, -1]])
        return table[0].astype(int), table[1], table[2], table[3], table[4, table[4] >= 0].astype(int)

    def _branched(self, row: Floats, values: Floats, owners: Ints) -> Floats:
        """A function's column of the table; for a maximum, one for each branch that may be the largest."""
        own = np.flatnonzero(owners == row[0])
        # A scalarisation takes one function for each objective.
        if len(own) < 2 or (self.goal is not None and row[4] < 0):
            return row[:, None]
        signed = row[1] * values[:, own]
        kept, suffice = active_branches(signed[:, 0], signed[:, 1:], 3 * len(self.ordered) + 20)
        rows = np.tile(row[:, None], len(kept) + (not suffice))
        rows[0, : len(kept)] = len(self.task.owner) + 1 + own[1 + kept]
        return rows


def _widened(spread: Floats, reach: Floats | float) -> Floats:
    """An ellipsoid's matrix, enlarged so that it reaches this far along each axis."""
    wider: Floats = spread + np.diag(np.maximum(reach**2 - spread.diagonal(), 0.0))
    return wider


def _roots(spread: Floats) -> tuple[Floats, Floats]:
    """The symmetric square root of a positive definite matrix, and its inverse."""
    values, axes = np.linalg.eigh(spread)
    lengths = np.sqrt(np.maximum(values, 1e-16 * values.max(initial=0.0)))
    return (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
