"""Six problems of CEC 2010 at 30 variables (Mallipeddi and Suganthan, 2010).

Each is a function of e = x - shift, and its constraints of y = e R where there is a matrix R, else of y = e.
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem
from evaluators.problems.constrained.cec2006_first import bump
from evaluators.problems.constrained.formula import Terms, formula_problem

DIMENSION = 30
_INDEX_ROOTS = np.sqrt(np.arange(1, DIMENSION + 1))


def _rosenbrock(e: Floats) -> Floats:
    total: Floats = (100 * ((e[:-1] + 1) ** 2 - (e[1:] + 1)) ** 2 + e[:-1] ** 2).sum(axis=0)
    return total


def _c01(e: Floats, y: Floats) -> Terms:
    return bump(e)


def _c07(e: Floats, y: Floats) -> Terms:
    radius, ripple = np.sqrt((y**2).sum(axis=0) / DIMENSION), np.cos(0.1 * y).sum(axis=0) / DIMENSION
    return _rosenbrock(e), [0.5 - np.exp(-0.1 * radius) - 3 * np.exp(ripple) + np.e], []


def _c13(e: Floats, y: Floats) -> Terms:
    squares = (e**2).sum(axis=0)
    griewank = squares / 4000 - np.cos(e.T / _INDEX_ROOTS).prod(axis=-1) + 1
    g = [
        squares / DIMENSION / 100 - 50,
        50 * np.sin(np.pi * e / 50).sum(axis=0) / DIMENSION,
        75 - 50 * griewank,
    ]
    return -(e * np.sin(np.sqrt(np.abs(e)))).sum(axis=0) / DIMENSION, g, []


def _c14(e: Floats, y: Floats) -> Terms:
    roots = np.sqrt(np.abs(y))
    cosines, sines = (y * np.cos(roots)).sum(axis=0), (y * np.sin(roots)).sum(axis=0)
    return _rosenbrock(e), [-cosines - DIMENSION, cosines - DIMENSION, sines - 10 * DIMENSION], []


class _Definition(NamedTuple):
    terms: Callable[[Floats, Floats], Terms]
    low: float
    high: float
    rotated: bool
    seeded_shift: float
    best_known: float
    #: A range that holds every e_i of the best known design, which a shift could push out of the box.
    best_range: tuple[float, float]


_DEFINITIONS = {
    "CEC2010_C01": _Definition(_c01, 0, 10, False, 0.1, -0.8218844, (0.3, 6.3)),
    "CEC2010_C07": _Definition(_c07, -140, 140, False, 10, 0.0, (0, 0)),
    "CEC2010_C08": _Definition(_c07, -140, 140, True, 10, 0.0, (0, 0)),
    "CEC2010_C13": _Definition(_c13, -500, 500, False, 90, -68.429365, (-388, 388)),
    "CEC2010_C14": _Definition(_c14, -1000, 1000, False, 40, 0.0, (0, 0)),
    "CEC2010_C15": _Definition(_c14, -1000, 1000, True, 40, 0.0, (0, 0)),
}
NAMES = tuple(_DEFINITIONS)


def build(name: str, *, data: object = None) -> Problem:
    """`data` is the JSON file of the official shifts and matrices, or the folder of `cec2010.json`."""
    definition = _DEFINITIONS[name]
    note = None
    if data is None:
        shift, matrix = _seeded(name)
        note = (
            f"{name} uses seeded data, not the official data, so its results do not compare with "
            "published ones; give the official data's path as `data`"
        )
    else:
        path = parameters.path("data", data)
        shift, matrix = _official(name, path / "cec2010.json" if path.is_dir() else path)
    lowest, highest = definition.best_range
    reachable = definition.low <= shift.min() + lowest and shift.max() + highest <= definition.high
    return formula_problem(
        name,
        partial(_shifted, definition.terms, shift, matrix),
        [definition.low] * DIMENSION,
        [definition.high] * DIMENSION,
        definition.best_known if reachable else None,
        note=note,
    )


def _shifted(
    terms: Callable[[Floats, Floats], Terms], shift: Floats, matrix: Floats | None, x: Floats
) -> Terms:
    e = x.T - shift
    return terms(e.T, e.T if matrix is None else (e @ matrix).T)


def _seeded(name: str) -> tuple[Floats, Floats | None]:
    definition = _DEFINITIONS[name]
    rng = np.random.default_rng([2010, int(name[-2:])])
    shift = definition.seeded_shift * (2 * rng.random(DIMENSION) - 1)
    if not definition.rotated:
        return shift, None
    # Like the official matrix, it has the condition number 100.
    left, _, right = np.linalg.svd(rng.random((DIMENSION, DIMENSION)) - 0.5)
    return shift, left * np.geomspace(1, 100, DIMENSION) @ right


def _official(name: str, path: Path) -> tuple[Floats, Floats | None]:
    text, key = parameters.text(path), name[-3:]
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON: {error}") from None

    def numbers(field: str, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.array(document["problems"][key][field], dtype=float)
        except (LookupError, TypeError, ValueError):
            values = np.empty(0)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"{path}: problems.{key}.{field} must be {' x '.join(map(str, shape))} numbers")
        return values

    shift = numbers("shift", (DIMENSION,))
    return shift, numbers("rotation", (DIMENSION, DIMENSION)) if _DEFINITIONS[name].rotated else None
