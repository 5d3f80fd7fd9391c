"""Steps in a space with integers and choices: relax, round in many ways, and solve again for the rest."""

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.single.merit import Merit
from algorithms.auto.single.subproblem import Solution, Subproblem
from algorithms.space import Space

_ROUNDINGS = 120
_SOLVED_AGAIN = 3
_DRAWS = 24


def optimistic_step(problem: Subproblem, optimism: Floats, merit: Merit) -> Solution:
    """The optimum of the lower confidence bound, sought from the best of some points round the centre."""
    pool = problem.draw(problem.centre, 10 ** problem.rng.uniform(-2, 0, (_DRAWS, 1)), _DRAWS)
    forecast = problem.models.predict(pool)
    bounds = merit(forecast.mean) - forecast.error_of_sum(optimism)
    return best_step(problem, optimism, pool[bounds.argmin()])


def best_step(problem: Subproblem, optimism: Floats | None = None, start: Floats | None = None) -> Solution:
    """The best valid point of the subproblem. `optimism` also favours untried discrete values."""
    space, task, models = problem.space, problem.task, problem.models
    relaxed = problem.solve(problem.centre if start is None else start, optimism=optimism, relaxed=True)
    discrete = space.discrete & space.free
    if not discrete.any():
        return relaxed
    pool = _roundings(space, relaxed.unit, problem.centre, problem.rng)
    forecast = models.predict(pool, errors=optimism is not None)
    y, merit = forecast.mean, problem.merit(relaxed)
    granted = np.zeros(len(pool)) if optimism is None else forecast.error_of_sum(optimism)
    bonus = granted - 10 * problem.objective_scale * (forecast.failure > 0.5)

    if discrete[space.free].all():
        # Nothing is left to repair a broken constraint with, so it must weigh more than any gain.
        stiff = merit(y) + 10 * merit.penalty(y) - bonus
        order = np.argsort(stiff, kind="stable")
        new = (row for row in order if models.history.find(space.from_unit(pool[row])) is None)
        row = next(new, order[0])
        return Solution(pool[row], relaxed.multipliers, granted[row])

    # To first order the other variables can trade each constraint against the objective at its multiplier.
    trade = np.nan_to_num(task.excess(y)) @ relaxed.multipliers
    scores = merit(y) - 0.7 * merit.penalty(y) + 0.5 * np.minimum(trade, 0.0) - bonus
    rows = dict.fromkeys([*np.argsort(scores, kind="stable")[:_SOLVED_AGAIN].tolist(), 0])
    solutions = [problem.solve(pool[row], optimism=optimism) for row in rows]
    strictest = problem.merit(Solution(relaxed.unit, np.max([s.multipliers for s in solutions], axis=0)))
    values = [
        float(strictest(problem.predict(solution.unit))) - solution.bonus + granted[row] - bonus[row]
        for row, solution in zip(rows, solutions, strict=True)
    ]
    return solutions[int(np.argmin(values))]


def _roundings(space: Space, relaxed: Floats, centre: Floats, rng: Rng) -> Floats:
    """Distinct valid points (m, D) near the relaxed one; the first has the centre's discrete values."""
    discrete = space.discrete & space.free
    pool = np.tile(relaxed, (_ROUNDINGS, 1))
    pool[0] = np.where(discrete, centre, relaxed)
    pool[2 : _ROUNDINGS // 3] = pool[0]
    moved = rng.random(pool.shape) < 0.5 / discrete.sum()
    moved[np.arange(_ROUNDINGS), rng.choice(np.flatnonzero(discrete), _ROUNDINGS)] = True
    moved[:2] = moved[2 * _ROUNDINGS // 3 :] = False
    x, below = space.from_unit(pool), rng.random(pool.shape)
    for column in np.flatnonzero(discrete):
        variable = space.variables[column]
        if variable.levels:
            levels = np.log(variable.levels) if variable.log else np.array(variable.levels)
            position = np.interp(
                pool[:, column], (levels - levels[0]) / np.ptp(levels), np.arange(len(levels))
            )
        elif variable.log:
            position = variable.low * (variable.high / variable.low) ** pool[:, column] - variable.low
        else:
            position = pool[:, column] * (variable.high - variable.low)
        index = np.floor(np.round(position, 6) + np.where(np.arange(_ROUNDINGS) < 2, 0.5, below[:, column]))
        if space.label[column]:
            shifted = (index + rng.integers(1, int(variable.count), _ROUNDINGS)) % variable.count
        else:
            shifted = index + rng.choice([-1, 1], _ROUNDINGS)
        index = np.clip(np.where(moved[:, column], shifted, index), 0, variable.count - 1)
        x[:, column] = (
            np.array(variable.levels)[index.astype(int)] if variable.levels else variable.low + index
        )
    firsts = np.unique(x[:, discrete], axis=0, return_index=True)[1]
    return space.to_unit(x[np.sort(firsts)])
