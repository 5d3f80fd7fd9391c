"""SMOP1-8 (Tian et al., 2020): on the front, most variables are exactly 0.

Each landscape maps the distance variables y (n, D - M + 1), of which `active` should not be 0, to g (n,).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi import shapes

_TARGET = np.pi / 3


def _multimodal(d: Floats) -> Floats:
    values: Floats = 2 * d**2 + np.sin(2 * np.pi * d) ** 2
    return values


def _deceptive(d: Floats) -> Floats:
    values: Floats = 4 - d - 4 * np.exp(-100 * d**2)
    return values


def _smop1(y: Floats, active: int) -> Any:
    return ((y[:, :active] - _TARGET) ** 2).sum(axis=1) + _multimodal(y[:, active:]).sum(axis=1)


def _smop2(y: Floats, active: int) -> Any:
    return _multimodal(y[:, :active] - _TARGET).sum(axis=1) + _deceptive(y[:, active:]).sum(axis=1)


def _smop3(y: Floats, active: int) -> Any:
    blocks = 50 - np.add.reduceat(y[:, active:] ** 2, np.arange(0, y.shape[1] - active, 10), axis=1)
    return ((y[:, :active] - _TARGET) ** 2).sum(axis=1) + (blocks * (blocks < 50)).sum(axis=1)


def _smop4(y: Floats, active: int) -> Any:
    return np.sort(_deceptive(y), axis=1)[:, :-active].sum(axis=1)


def _smop5(y: Floats, active: int) -> Any:
    return ((y - _TARGET) ** 2 * _multimodal(y)).sum(axis=1) + np.abs(active - (y != 0).sum(axis=1))


def _smop6(y: Floats, active: int) -> Any:
    ruggedness = np.arange(y.shape[1]) / max(1, y.shape[1] - 1)
    errors = (y - _TARGET) ** 2 + ruggedness * np.sin(6 * np.pi * (y - _TARGET)) ** 2
    counted = y != 0
    counted[np.arange(len(y))[:, None], errors.argsort(axis=1, kind="stable")[:, :active]] = True
    return (errors * counted).sum(axis=1)


def _smop7(y: Floats, active: int) -> Any:
    rest = y[:, active:]
    linked = rest - 0.9 * np.roll(rest, -1, axis=1)
    return _multimodal(y[:, :active] - _TARGET).sum(axis=1) + _multimodal(linked).sum(axis=1)


def _smop8(y: Floats, active: int) -> Any:
    targets = np.hstack([(y[:, 1 : active + 1] + np.pi) % 2, 0.9 * y[:, active + 1 :]])
    return _deceptive(y[:, : targets.shape[1]] - targets).sum(axis=1)


_PROBLEMS: dict[
    str, tuple[Callable[[Floats, int], Any], Callable[[Floats], Floats], Callable[..., Floats]]
] = {
    "SMOP1": (_smop1, shapes.linear, shapes.simplex_points),
    "SMOP2": (_smop2, shapes.linear, shapes.simplex_points),
    "SMOP3": (_smop3, shapes.linear, shapes.simplex_points),
    "SMOP4": (_smop4, shapes.convex, shapes.convex_points),
    "SMOP5": (_smop5, shapes.convex, shapes.convex_points),
    "SMOP6": (_smop6, shapes.convex, shapes.convex_points),
    "SMOP7": (_smop7, shapes.spherical, shapes.sphere_points),
    "SMOP8": (_smop8, shapes.spherical, shapes.sphere_points),
}
NAMES = tuple(_PROBLEMS)


def build(name: str, *, n_var: object = 100, n_obj: object = 2, theta: object = 0.1) -> Problem:
    """One of `NAMES`. `theta` is the share of the distance variables that are not 0 on the front."""
    variables, objectives = parameters.sizes(n_var, n_obj, 0)
    distances = variables - objectives + 1
    active = math.ceil(parameters.positive("theta", theta, 1) * distances)
    if active == distances:
        raise ValueError(f"no variable is 0 on the front at n_var = {variables}: raise n_var, or lower theta")
    lower, upper = np.full(variables, -1.0), np.full(variables, 2.0)
    lower[: objectives - 1], upper[: objectives - 1] = 0, 1
    return Problem(
        name,
        lower,
        upper,
        partial(_values, name, objectives, active),
        objectives,
        # All of them: a search is not told which are the position variables.
        sparse=tuple(range(variables)),
        front=partial(_PROBLEMS[name][2], objectives),
    )


def _values(name: str, n_obj: int, active: int, x: Floats) -> Values:
    landscape, shape, _ = _PROBLEMS[name]
    y = x[:, n_obj - 1 :]
    return shapes.unconstrained((1 + landscape(y, active) / y.shape[1])[:, None] * shape(x[:, : n_obj - 1]))
