"""IMF1-10 (Cheng et al., 2015), whose distance variables are linked to the first variable."""

from functools import partial

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi import shapes

NAMES = tuple(f"IMF{number}" for number in range(1, 11))
_SPHERICAL, _CONCAVE, _BIASED = (4, 8), (2, 3, 6, 7), (3, 7)
_LEAST_BIASED_F1 = 0.280775318847


def build(name: str, *, n_var: object = 30) -> Problem:
    """One of `NAMES`. IMF4 and IMF8 have three objectives, the others two."""
    number = int(name[3:])
    variables, objectives = parameters.sizes(n_var, 3 if number in _SPHERICAL else 2, 0)
    upper = np.full(variables, 10.0 if number >= 9 else 1.0)
    upper[0] = 1
    return Problem(
        name, 0 * upper, upper, partial(_values, number), objectives, front=partial(_front, number)
    )


def _values(number: int, x: Floats) -> Values:
    n_var, first = x.shape[1], 2 if number in _SPHERICAL else 1
    share = np.arange(first + 1, n_var + 1) / n_var
    linked = (1 + 5 * share) * x[:, first:] if number <= 4 else x[:, first:] ** (1 / (1 + 3 * share))
    t = linked - x[:, :1]
    squares = (t**2).sum(axis=1)
    if number in _SPHERICAL:
        return shapes.unconstrained((1 + squares[:, None]) * shapes.spherical(x[:, :2]))
    if number == 9:
        g = 2 + squares / 4000 - np.cos(t / np.sqrt(np.arange(1, n_var))).prod(axis=1)
    elif number == 10:
        g = 1 + 10 * (n_var - 1) + squares - 10 * np.cos(2 * np.pi * t).sum(axis=1)
    else:
        g = 1 + 9 * squares / (n_var - 1)
    f1 = x[:, 0]
    if number in _BIASED:
        f1 = 1 - np.exp(-4 * f1) * np.sin(6 * np.pi * f1) ** 6
    return shapes.unconstrained(_objectives(number, f1, g))


def _objectives(number: int, f1: Floats, g: Floats | float) -> Floats:
    return np.array([f1, g * (1 - (f1 / g) ** (2 if number in _CONCAVE else 0.5))]).T


def _front(number: int, count: int = shapes.FRONT_POINTS) -> Floats:
    if number in _SPHERICAL:
        return shapes.sphere_points(3, count)
    return _objectives(number, np.linspace(_LEAST_BIASED_F1 if number in _BIASED else 0, 1, count), 1.0)
