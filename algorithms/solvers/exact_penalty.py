"""Minimises a smooth function under an exact L1 penalty, so that constraints may be inconsistent."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, minimize

from algorithms.arrays import Floats

#: Weights (1 + R,) -> the weighted sum (n,) of the gradients; None -> all the gradients (1 + R, n).
Gradients: TypeAlias = Callable[[Floats | None], Floats]
#: v (n,) -> values (1 + R,) and their gradients: the objective, then constraints to keep at most 0.
Functions: TypeAlias = Callable[[Floats], tuple[Floats, Gradients]]

#: The penalty per unit of violation, for functions scaled to vary by about 1.
PENALTY = 200.0
_MOST_VARIABLES_FOR_SLSQP = 40
_MOST_IDLE_STEPS = 6
_BOUND_SCALE = 3.0


def solve(
    functions: Functions, start: Floats, basis: Floats, low: Floats, high: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """The minimum of f + PENALTY sum_r max(0, c_r) with low <= basis v <= high, and the multipliers (R,).

    v lies within [-1, 1]. Beyond some tens of variables, `basis` (n, n) must be diagonal, and a good
    `guess` (R,) of the multipliers saves time.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        if len(start) <= _MOST_VARIABLES_FOR_SLSQP:
            point, multipliers = _sequential_quadratic(functions, start, basis, low, high)
        else:
            low, high = np.clip(np.array([low, high]) / basis.diagonal(), -1, 1)
            point, multipliers = _augmented_lagrangian(
                functions, start.clip(low, high), low, high, guess.clip(0, PENALTY)
            )
    return point, np.clip(np.nan_to_num(multipliers), 0.0, PENALTY)


def minimax(
    count: int, functions: Functions, start: Floats, basis: Floats, low: Floats, high: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """As `solve`, where the objective is the largest of the first `count` functions.

    A further variable bounds them all and is minimised, which leaves no kink.
    """
    if count == 1:
        return solve(functions, start, basis, low, high, guess)
    level = functions(start)[0][:count].max()
    bounded = np.arange(count + len(guess)) < count

    def lifted(v: Floats) -> tuple[Floats, Gradients]:
        (values, gradients), bound = functions(v[:-1]), level + _BOUND_SCALE * v[-1]

        def lifted_gradients(weights: Floats | None) -> Floats:
            by_bound = _BOUND_SCALE * np.append(1.0, -1.0 * bounded)
            if weights is not None:
                return np.append(gradients(weights[1:]), weights @ by_bound)
            return np.column_stack([np.vstack([0 * start, gradients(None)]), by_bound])

        return np.append(bound, values - bound * bounded), lifted_gradients

    sides = np.append(low, -2.0), np.append(high, 2.0)
    guess = np.append(np.full(count, 1 / count), guess)
    point, multipliers = solve(lifted, np.append(start, 0.0), block_diag(basis, 1.0), *sides, guess)
    return point[:-1], multipliers[count:]


def _sequential_quadratic(
    functions: Functions, start: Floats, basis: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """SLSQP, with a slack variable for each constraint violated at the start, so it starts feasible."""
    n = len(start)
    values, gradients = functions(start)
    reach = np.linalg.norm(basis, axis=1)
    faces, limits = (
        np.vstack([-basis, basis]) / np.tile(reach, 2)[:, None],
        np.append(-low, high) / np.tile(reach, 2),
    )
    faces, limits = faces[limits < 1.5], limits[limits < 1.5]
    broken = np.flatnonzero(values[1:] > 0)
    slack_matrix = np.eye(len(values) - 1)[:, broken] / 10
    prices = np.full(len(broken), PENALTY / 10)
    at, best, least, idle = start.tobytes(), start, _penalised(values), 0
    jacobian = np.zeros((len(values) + len(faces), n + len(broken)))
    jacobian[0, n:], jacobian[1 : len(values), n:], jacobian[len(values) :, :n] = prices, slack_matrix, -faces
    derived_at = b""

    def visit(point: Floats) -> None:
        nonlocal at, values, gradients, best, least, idle
        if (key := point[:n].tobytes()) != at:
            at, (values, gradients) = key, functions(point[:n])
            value = _penalised(values)
            idle = 0 if value < least - 1e-7 else idle + 1
            if value < least:
                best, least = point[:n].copy(), value

    def stop_if_idle(point: Floats) -> None:
        # Rounding noise in a nearly exact model would keep the line search going.
        if idle > _MOST_IDLE_STEPS and _penalised(values) < least + 1e-3:
            raise StopIteration

    def objective(point: Floats) -> float:
        visit(point)
        return float(values[0] + prices @ point[n:])

    def room(point: Floats) -> Floats:
        visit(point)
        return np.concatenate([slack_matrix @ point[n:] - values[1:], limits - faces @ point[:n]])

    def derivatives(point: Floats) -> Floats:
        """Of the objective, then of the room."""
        nonlocal derived_at
        visit(point)
        if derived_at != at:
            derived_at, jacobian[: len(values), :n] = at, -gradients(None)
            jacobian[0, :n] *= -1
        return jacobian

    result = minimize(
        objective,
        np.concatenate([start, 10 * values[1:][broken]]),
        jac=lambda point: derivatives(point)[0].copy(),
        method="SLSQP",
        bounds=Bounds(np.append(np.full(n, -1.5), 0 * prices), np.append(np.full(n, 1.5), np.inf * prices)),
        constraints={"type": "ineq", "fun": room, "jac": lambda point: derivatives(point)[1:]},
        callback=stop_if_idle,
        options={"maxiter": 40, "ftol": 1e-8},
    )
    return best, result.multipliers[: len(values) - 1]


def _augmented_lagrangian(
    functions: Functions, point: Floats, low: Floats, high: Floats, multipliers: Floats
) -> tuple[Floats, Floats]:
    """The method of multipliers on L-BFGS-B, whose steps stay cheap with hundreds of variables."""
    rho = 10.0

    def lagrangian(v: Floats) -> tuple[float, Floats]:
        values, gradients = functions(v)
        duals = np.clip(multipliers + rho * values[1:], 0.0, PENALTY)
        value = values[0] + duals @ values[1:] - ((duals - multipliers) ** 2).sum() / (2 * rho)
        return float(value), gradients(np.append(1.0, duals))

    for _ in range(3):
        options = {"maxfun": 15, "ftol": 1e-10}
        point = minimize(
            lagrangian, point, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
        ).x
        before, multipliers = (
            multipliers,
            np.clip(multipliers + rho * functions(point)[0][1:], 0, PENALTY),
        )
        if np.abs(multipliers - before).max() < 1e-6 * rho:
            break
        rho *= 4
    return point, multipliers


def _penalised(values: Floats) -> float:
    return float(values[0] + PENALTY * np.maximum(values[1:], 0.0).sum())
