"""DTLZ1-7 (Deb et al., 2005) and the convex, inverted and scaled variants (Deb and Jain, 2014).

In each formula, `position` is (n, M - 1) and `distance` is the other variables, (n, D - M + 1).
"""

from collections.abc import Callable
from functools import partial
from itertools import count as count_from

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi import shapes

_LARGEST_GRID = 100_000


def _rastrigin(distance: Floats) -> Floats:
    offset = distance - 0.5
    g: Floats = 100 * (1 + offset**2 - np.cos(20 * np.pi * offset)).sum(axis=1, keepdims=True)
    return g


def _sphere(distance: Floats) -> Floats:
    g: Floats = ((distance - 0.5) ** 2).sum(axis=1, keepdims=True)
    return g


def _dtlz1(position: Floats, distance: Floats) -> Floats:
    f: Floats = 0.5 * (1 + _rastrigin(distance)) * shapes.linear(position)
    return f


def _dtlz2(position: Floats, distance: Floats) -> Floats:
    f: Floats = (1 + _sphere(distance)) * shapes.spherical(position)
    return f


def _dtlz3(position: Floats, distance: Floats) -> Floats:
    f: Floats = (1 + _rastrigin(distance)) * shapes.spherical(position)
    return f


def _dtlz4(position: Floats, distance: Floats) -> Floats:
    return _dtlz2(position**100, distance)


def _degenerate(position: Floats, g: Floats) -> Floats:
    angles = (1 + 2 * g * position) / (2 + 2 * g)
    angles[:, 0] = position[:, 0]
    f: Floats = (1 + g) * shapes.spherical(angles)
    return f


def _dtlz5(position: Floats, distance: Floats) -> Floats:
    return _degenerate(position, _sphere(distance))


def _dtlz6(position: Floats, distance: Floats) -> Floats:
    return _degenerate(position, (distance**0.1).sum(axis=1, keepdims=True))


def _dtlz7(position: Floats, distance: Floats) -> Floats:
    g = 1 + 9 * distance.sum(axis=1) / distance.shape[1]
    waves = (position * (1 + np.sin(3 * np.pi * position))).sum(axis=1)
    return np.column_stack([position, (1 + g) * (position.shape[1] + 1) - waves])


def _idtlz1(position: Floats, distance: Floats) -> Floats:
    f: Floats = 0.5 * (1 + _rastrigin(distance)) * (1 - shapes.linear(position))
    return f


def _idtlz2(position: Floats, distance: Floats) -> Floats:
    f: Floats = (1 + _sphere(distance)) * (1 - shapes.spherical(position))
    return f


def _cdtlz2(position: Floats, distance: Floats) -> Floats:
    f = _dtlz2(position, distance) ** 2
    f[:, :-1] **= 2
    return f


def _plane_front(n_obj: int, count: int) -> Floats:
    return shapes.simplex_points(n_obj, count) / 2


def _inverted_plane_front(n_obj: int, count: int) -> Floats:
    f: Floats = (1 - shapes.simplex_points(n_obj, count)) / 2
    return f


def _inverted_sphere_front(n_obj: int, count: int) -> Floats:
    return 1 - shapes.sphere_points(n_obj, count)


def _convex_front(n_obj: int, count: int) -> Floats:
    w = shapes.simplex_points(n_obj, count)
    total = w[:, -1:] ** 2 + w[:, :-1].sum(axis=1, keepdims=True)
    return np.hstack([(w[:, :-1] / total) ** 2, w[:, -1:] ** 2 / total])


def _curve_front(n_obj: int, count: int) -> Floats:
    u = np.linspace(0, 1, count)
    position = np.full((count, n_obj - 1), 0.5)
    position[:, 0] = 2 / np.pi * np.arctan2(1 - u, u)
    return shapes.spherical(position)


def _patches_front(n_obj: int, count: int) -> Floats:
    axes = n_obj - 1
    steps = next(steps for steps in count_from(2) if steps**axes >= count)
    if steps**axes <= _LARGEST_GRID:
        grid = np.indices([steps] * axes).reshape(axes, -1).T
    else:
        grid = np.random.default_rng(7).integers(steps, size=(count, axes))
    # Each position is optimal on [0, 0.251412] and [0.631627, 0.859401]: spread evenly over both.
    length = 0.479186 * grid / (steps - 1)
    position = np.where(length <= 0.251412, length, length + 0.631627 - 0.251412)
    return _dtlz7(position, np.zeros((len(position), 1)))


# Formula, reference front, and the default number of distance variables.
_PROBLEMS: dict[str, tuple[Callable[[Floats, Floats], Floats], Callable[[int, int], Floats], int]] = {
    "DTLZ1": (_dtlz1, _plane_front, 5),
    "DTLZ2": (_dtlz2, shapes.sphere_points, 10),
    "DTLZ3": (_dtlz3, shapes.sphere_points, 10),
    "DTLZ4": (_dtlz4, shapes.sphere_points, 10),
    "DTLZ5": (_dtlz5, _curve_front, 10),
    "DTLZ6": (_dtlz6, _curve_front, 10),
    "DTLZ7": (_dtlz7, _patches_front, 20),
    "CDTLZ2": (_cdtlz2, _convex_front, 10),
    "IDTLZ1": (_idtlz1, _inverted_plane_front, 5),
    "IDTLZ2": (_idtlz2, _inverted_sphere_front, 10),
}
NAMES = tuple(_PROBLEMS)
SCALED_NAMES = ("SDTLZ1", "SDTLZ2")


def build(name: str, *, n_var: object = None, n_obj: object = 3) -> Problem:
    """One of `NAMES`."""
    return _problem(name, name, n_var, n_obj, 1.0)


def build_scaled(name: str, *, n_var: object = None, n_obj: object = 3, a: object = 2) -> Problem:
    """One of `SCALED_NAMES`: objective m of DTLZ1 or DTLZ2 times a^(m-1)."""
    return _problem(name, name[1:], n_var, n_obj, parameters.positive("a", a, 1000))


def _problem(name: str, base: str, n_var: object, n_obj: object, factor: float) -> Problem:
    variables, objectives = parameters.sizes(n_var, n_obj, _PROBLEMS[base][2])
    scales = factor ** np.arange(objectives)
    function, front = partial(_values, base, scales), partial(_front, base, scales)
    return Problem(name, np.zeros(variables), np.ones(variables), function, objectives, front=front)


def _values(base: str, scales: Floats, x: Floats) -> Values:
    split = len(scales) - 1
    return shapes.unconstrained(scales * _PROBLEMS[base][0](x[:, :split], x[:, split:]))


def _front(base: str, scales: Floats, count: int = shapes.FRONT_POINTS) -> Floats:
    return scales * _PROBLEMS[base][1](len(scales), count)
