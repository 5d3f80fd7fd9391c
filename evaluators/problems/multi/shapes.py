"""The shapes of fronts, and the evenly spread points from which reference fronts are made.

For position variables x (n, M - 1) in [0, 1] and a pair of functions (p, q), a shape (n, M) is
S_1 = prod_i p(x_i), and S_m = q(x_(M-m+1)) prod_(i <= M-m) p(x_i) for m = 2..M.
"""

from itertools import combinations
from math import comb

import numpy as np

from evaluators.problems.base import Floats, Values

FRONT_POINTS = 10_000


def unconstrained(f: Floats) -> Values:
    """The values of a problem that has only the objectives f (n, M)."""
    return f, f[:, :0], f[:, :0]


def linear(x: Floats) -> Floats:
    """p = x, q = 1 - x: the unit simplex."""
    return _shape(x, 1 - x)


def spherical(x: Floats) -> Floats:
    """p = cos(pi x / 2), q = sin(pi x / 2): the unit sphere."""
    angle = np.pi / 2 * x
    return _shape(np.cos(angle), np.sin(angle))


def convex(x: Floats) -> Floats:
    """p = 1 - cos(pi x / 2), q = 1 - sin(pi x / 2)."""
    angle = np.pi / 2 * x
    return _shape(1 - np.cos(angle), 1 - np.sin(angle))


def _shape(p: Floats, q: Floats) -> Floats:
    shape = np.ones((len(p), p.shape[1] + 1))
    shape[:, 1:] = p.cumprod(axis=1)
    shape[:, :-1] *= q
    return shape[:, ::-1]


def simplex_points(n_obj: int, count: int = FRONT_POINTS) -> Floats:
    """The largest Das-Dennis lattice of at most `count` points, as PlatEMO builds it.

    A lattice with no interior point gets a second, inner layer. No component is below 1e-6.
    """
    divisions = max(1, _most_divisions(n_obj, count))
    points = _lattice(n_obj, divisions)
    if divisions < n_obj and (inner := _most_divisions(n_obj, count - len(points))):
        points = np.vstack([points, _lattice(n_obj, inner) / 2 + 1 / (2 * n_obj)])
    return np.maximum(points, 1e-6)


def sphere_points(n_obj: int, count: int = FRONT_POINTS) -> Floats:
    """The lattice, projected on the unit sphere."""
    points = simplex_points(n_obj, count)
    projected: Floats = points / np.linalg.norm(points, axis=1, keepdims=True)
    return projected


def convex_positions(directions: Floats) -> Floats:
    """The positions (n, M - 1) at which the convex shape meets the rays `directions` (n, M)."""
    n_obj = directions.shape[1]
    cosines = np.ones((len(directions), n_obj - 1))
    for j in range(1, n_obj):
        ratio = directions[:, j] / directions[:, 0] * (1 - cosines[:, n_obj - j :]).prod(axis=1)
        cosines[:, n_obj - j - 1] = (ratio**2 - ratio + np.sqrt(2 * ratio)) / (ratio**2 + 1)
    positions: Floats = 2 / np.pi * np.arccos(cosines.clip(0, 1))
    return positions


def convex_points(n_obj: int, count: int = FRONT_POINTS) -> Floats:
    """The lattice, projected on the convex shape."""
    return convex(convex_positions(simplex_points(n_obj, count)))


def _most_divisions(n_obj: int, count: int) -> int:
    divisions = 0
    while comb(divisions + n_obj, n_obj - 1) <= count:
        divisions += 1
    return divisions


def _lattice(n_obj: int, divisions: int) -> Floats:
    slots = divisions + n_obj - 1
    bars = np.array(list(combinations(range(slots), n_obj - 1)))
    lattice: Floats = (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions
    return lattice
