"""Engineering designs with two or three objectives and four to ten variables, and a beam of sixteen.

The welded beam, the car side impact and OSY are pymoo's. The others follow the formulas collected by Tanabe
and Ishibuchi (Applied Soft Computing 89, 2020), with constraints kept as constraints, except for the classic
ten-bar truss, which is solved here by the stiffness method.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from benchmarks.multi.peers import from_pymoo
from evaluators.problems.base import Floats, Problem, Values

Terms = tuple[list[float], list[float]]

TUNED = ("welded_beam", "car_side", "osy", "four_bar_truss")
HELD_OUT = ("disc_brake", "speed_reducer", "crashworthiness", "ten_bar_truss")


def _four_bar_truss(x: Floats) -> Terms:
    root = np.sqrt(2)
    volume = 200 * (2 * x[0] + root * x[1] + np.sqrt(x[2]) + x[3])
    return [volume, 0.02 * (1 / x[0] + root / x[1] - root / x[2] + 1 / x[3])], []


def _disc_brake(x: Floats) -> Terms:
    inner, outer, force, surfaces = x
    area, cubes = outer**2 - inner**2, outer**3 - inner**3
    mass, stopping_time = 4.9e-5 * area * (surfaces - 1), 9.82e6 * area / (force * surfaces * cubes)
    pressure, heat = force / (3.14 * area), 2.22e-3 * force * cubes / area**2
    torque = 2.66e-2 * force * surfaces * cubes / area
    return [mass, stopping_time], [20 - outer + inner, pressure - 0.4, heat - 1, 900 - torque]


def _speed_reducer(x: Floats) -> Terms:
    face, module, teeth = x[:3]
    lengths, shafts, pitch = x[3:5], x[5:], module * teeth
    weight = 0.7854 * (
        face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934) + lengths @ shafts**2
    )
    weight += 7.477 * (shafts**3).sum() - 1.508 * face * (shafts**2).sum()
    stress = np.sqrt((745 * lengths / pitch) ** 2 + [1.69e7, 1.575e8]) / (0.1 * shafts**3)
    gear = [1 / (face * module * pitch) - 1 / 27, 1 / (face * pitch**2) - 1 / 397.5, pitch - 40]
    bending = lengths**3 / (pitch * shafts**4) - 1 / 1.93
    fit = [face / module - 12, 5 - face / module, *(1.9 + [1.5, 1.1] * shafts - lengths)]
    return [weight, stress[0]], [*gear, *bending, *fit, *(stress - [1300, 1100])]


def _crashworthiness(x: Floats) -> Terms:
    a, b, c, d, e = x
    mass = 1640.2823 + x @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    deceleration = 6.5856 + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e) + b * (0.3628 * d - 1.0427)
    deceleration += c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    intrusion = a * (0.0181 - 0.0073 * b) + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d) - 0.0551
    intrusion += c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2
    return [mass, deceleration, intrusion], []


def _ten_bar_truss(areas: Floats) -> Terms:
    """Weight and largest deflection of two 360 in bays under two loads of 100 kips; stress within 25 ksi."""
    nodes = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    starts, ends = np.array([[4, 2, 5, 3, 3, 1, 4, 5, 2, 3], [2, 0, 3, 1, 2, 0, 3, 2, 1, 0]])
    spans = nodes[ends] - nodes[starts]
    lengths = np.linalg.norm(spans, axis=1)
    strain = np.zeros((10, 6, 2))
    strain[np.arange(10), ends] = spans / lengths[:, None] ** 2
    strain[np.arange(10), starts] = -spans / lengths[:, None] ** 2
    strain = strain[:, :4].reshape(10, 8)
    stiffness = strain.T @ (strain * (1e4 * areas * lengths)[:, None])
    moved = np.linalg.solve(stiffness, [0, 0, 0, -100.0, 0, 0, 0, -100.0])
    return [0.1 * areas @ lengths, np.abs(moved).max()], [np.abs(1e4 * strain @ moved).max() - 25]


def _cantilever(x: Floats) -> Terms:
    """Volume and tip deflection of a stepped 5 m steel beam under 50 kN, with limits on stress and shape."""
    widths, heights = x.reshape(2, -1)
    arms = np.linspace(500, 0, len(widths) + 1)
    deflection = 5e4 / (3 * 2e7) * (-np.diff(arms**3) / (widths * heights**3 / 12)).sum()
    stress = 6 * 5e4 * arms[:-1] / (widths * heights**2)
    return [widths @ heights * 500 / len(widths), deflection], [
        *(stress / 14e3 - 1),
        (heights / widths).max() - 20,
    ]


_FORMULAS: dict[str, tuple[Callable[[Floats], Terms], Sequence[float], Sequence[float], tuple[int, ...]]] = {
    "four_bar_truss": (_four_bar_truss, [1, 2**0.5, 2**0.5, 1], [3] * 4, ()),
    "disc_brake": (_disc_brake, [55, 75, 1000, 11], [80, 110, 3000, 20], (3,)),
    "speed_reducer": (
        _speed_reducer,
        [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
        [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
        (2,),
    ),
    "crashworthiness": (_crashworthiness, [1] * 5, [3] * 5, ()),
    "ten_bar_truss": (_ten_bar_truss, [0.1] * 10, [35] * 10, ()),
    "cantilever": (_cantilever, [1] * 8 + [20] * 8, [5] * 8 + [65] * 8, ()),
}

#: The least and greatest objectives of each front, as NSGA-II (population 100) found it in 15,000 designs.
#: It misses the ends of two fronts: the welded beam's are SLSQP's, and OSY's are exact.
EXTENTS = {
    "welded_beam": ([2.38096, 0.00043904], [36.4209, 0.0157592]),
    "car_side": ([23.6303, 3.5853, 10.614], [42.7495, 3.99966, 12.498]),
    "osy": ([-274, 4], [-42, 76]),
    "four_bar_truss": ([1238.23, 0.00276371], [2886.05, 0.0399724]),
    "disc_brake": ([1.28528, 1.13909], [5.30599, 3.00277]),
    "crashworthiness": ([1661.711, 6.14321, 0.0424888], [1692.019, 10.562, 0.263969]),
    "ten_bar_truss": ([1795.59, 1.16522], [11258.8, 6.49122]),
    "speed_reducer": ([2773.19, 694.708], [5772.65, 1298.59]),
    "cantilever": ([69340.2, 0.984089], [134142.2, 2.41493]),
}


def _row_by_row(terms: Callable[[Floats], Terms], x: Floats) -> Values:
    f, g = zip(*map(terms, x), strict=True)
    return np.array(f), np.array(g).reshape(len(x), -1), np.empty((len(x), 0))


@cache
def get(name: str) -> Problem:
    """One of `EXTENTS`."""
    if name not in _FORMULAS:
        return from_pymoo({"car_side": "carside"}.get(name, name))
    terms, low, high, integers = _FORMULAS[name]
    lower, upper = np.array([low, high], dtype=float)
    f, g = terms((lower + upper) / 2)
    return Problem(name, lower, upper, partial(_row_by_row, terms), len(f), len(g), integers=integers)
