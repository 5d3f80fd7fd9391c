"""Candidates from the gradients of the models. Labels have no gradient and are not changed.

Shapes: M objectives, J constraints, N free ordered variables.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.space import Space
from algorithms.task import Task

_MOST_POLISHED_VARIABLES = 40


def gradient_steps(
    task: Task, models: OutputModels, scale: Floats, parents: Floats, count: int, rng: Rng
) -> Floats:
    """Steps (count, D) from a few parents that would change the objectives by amounts drawn at random.

    Each is the shortest step d with G d = r, where G has the gradients of the scaled objectives and of the
    constraints that are nearly active, and r the amounts, with 0 for those constraints.
    """
    space, objectives = task.space, len(scale)
    ordered, zero = np.flatnonzero(space.free & ~space.label), space.zero
    children = []
    for share in np.array_split(np.arange(count), min(count, 4)):
        parent = parents[rng.integers(len(parents))]
        values, slopes = _goals(task, models, parent)(space.features(parent[None])[0])
        slopes = np.nan_to_num(slopes[:, : len(ordered)]) * ~(space.sparse & (parent == zero))[ordered]
        gradients = slopes[:objectives] * (task.signs / scale)[:, None]
        norms = np.linalg.norm(slopes[objectives:], axis=1) + 1e-300
        room = np.minimum(values[objectives:] - task.limits[0], task.limits[1] - values[objectives:]) / norms
        near = room < 0.1 * rng.random() ** 2
        rows = np.vstack(
            [gradients, (slopes[objectives:] / norms[:, None])[near] * 10 * np.abs(gradients).max()]
        )
        wanted = np.zeros((len(share), len(rows)))
        wanted[:, :objectives] = (
            rng.standard_normal((len(share), objectives)) * rng.random((len(share), 1)) ** 2 - 1
        )
        steps = _shortest(rows, wanted)
        # A variable that would leave the box at once is of no use; the others must do its share.
        position, usual = parent[ordered], steps.mean(axis=0)
        blocked = ((position <= 0) & (usual < 0)) | ((position >= 1) & (usual > 0))
        if blocked.any():
            steps = _shortest(rows * ~blocked, wanted)
        lengths = 0.2 * np.sqrt(len(ordered)) * 0.01 ** rng.random((len(share), 1))
        offspring = np.tile(parent, (len(share), 1))
        offspring[:, ordered] += steps * lengths / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300)
        children.append(offspring)
    return np.vstack(children)


def _shortest(rows: Floats, wanted: Floats) -> Floats:
    rows = rows / (np.abs(rows).max() or 1.0)
    gram = rows @ rows.T
    steps: Floats = np.linalg.solve(gram + 1e-6 * np.eye(len(rows)), wanted.T).T @ rows
    return steps


def can_polish(space: Space) -> bool:
    """Whether there are continuous variables, and few enough for a dense solver."""
    return 0 < int((space.free & ~space.discrete).sum()) <= _MOST_POLISHED_VARIABLES


def polish(task: Task, models: OutputModels, scale: Floats, starts: Floats) -> Floats:
    """Starts (P, D) pushed to the models' front: all objectives down alike, constraints met by a margin."""
    space = task.space
    moving = np.flatnonzero(space.free & ~space.discrete)
    if not can_polish(space) or not models.modelled[task.judged_outputs].all():
        return starts
    polished = starts.copy()
    for start in polished:
        # The margin depends on the error where the first pass ends.
        for _ in range(2 if task.constraints else 1):
            start[moving] = _optimised_on_models(task, models, scale, start, moving)
    return polished


def _goals(task: Task, models: OutputModels, start: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Features (F,) -> the objectives and constraints (M + J,) and their gradients (M + J, F)."""
    surface = models.surface(np.concatenate([task.objective_outputs, task.constraint_outputs]), start)

    def at(x: Floats) -> tuple[Floats, Floats]:
        values, gradients = surface(x)
        return values[:-1], gradients(None)[:-1]

    return at


def _optimised_on_models(
    task: Task, models: OutputModels, scale: Floats, start: Floats, moving: Floats
) -> Floats:
    space, count = task.space, len(task.objectives)
    columns = np.searchsorted(np.flatnonzero(space.free & ~space.label), moving)
    surface = _goals(task, models, start)
    point = space.features(start[None])[0]
    first, slopes = surface(point)
    norms = np.linalg.norm(slopes[count:, columns], axis=1) + 1e-300
    margins = 1.5 * models.predict(start[None]).error[0, task.constraint_outputs] + 1e-6 * norms
    margins = np.minimum(margins, (task.limits[1] - task.limits[0]) / 2)
    sides, which = np.nonzero(np.isfinite(task.limits))
    # Every row reads: factor * (output - bound) >= 0, the objectives' rows with the advance taken off.
    outputs, turned = np.concatenate([np.arange(count), count + which]), 1.0 - 2 * sides
    factors = np.concatenate([-task.signs / scale, turned / norms[which]])
    bounds = np.concatenate([first[:count], task.limits[sides, which] + turned * margins[which]])
    advance = -1.0 * (outputs < count)
    last: list[Floats] = [np.empty(0)] * 3

    def rows(v: Floats) -> list[Floats]:
        if not np.array_equal(v, last[0]):
            point[columns] = v[:-1]
            values, gradients = surface(point)
            jacobian = np.column_stack([gradients[outputs][:, columns] * factors[:, None], advance])
            last[:] = v.copy(), factors * (values[outputs] - bounds) + advance * v[-1], jacobian
        return last

    def loss(v: Floats) -> tuple[float, Floats]:
        _, slack, jacobian = rows(v)
        gradient = -0.02 * jacobian[:count].sum(axis=0)
        gradient[-1] -= 1
        return -v[-1] - 0.02 * slack[:count].sum(), gradient

    position = start[moving]
    held = (space.sparse & (start == space.zero))[moving]
    reach = np.where(held, 0.0, 0.3)
    box = [*zip(np.maximum(position - reach, 0), np.minimum(position + reach, 1), strict=True), (-10, 10)]
    limits = {"type": "ineq", "fun": lambda v: rows(v)[1], "jac": lambda v: rows(v)[2]}
    with np.errstate(all="ignore"):
        end = minimize(
            loss,
            np.append(position, 0.0),
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints=limits,
            options={"maxiter": 10, "ftol": 1e-5},
        ).x[:-1]
    return np.clip(end, 0, 1) if np.isfinite(end).all() else position
