"""WFG1-3 (Huband et al., 2006), with PlatEMO's defaults: M - 1 position and 10 distance variables."""

from functools import partial

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi import shapes

PAIRED_NAMES = ("WFG2", "WFG3")


def build_wfg1(
    name: str, *, n_var: object = None, n_obj: object = 3, k: object = None, round_flat: object = True
) -> Problem:
    """`round_flat` rounds the flat-region bias to four decimals, which PlatEMO does and pymoo does not."""
    return _problem(name, n_var, n_obj, k, parameters.flag("round_flat", round_flat))


def build_paired(name: str, *, n_var: object = None, n_obj: object = 3, k: object = None) -> Problem:
    """WFG2 or WFG3, whose distance variables come in pairs. `k` counts the position variables."""
    return _problem(name, n_var, n_obj, k, False)


def _problem(name: str, n_var: object, n_obj: object, k: object, round_flat: bool) -> Problem:
    variables, objectives = parameters.sizes(n_var, n_obj, 10)
    positions = objectives - 1 if k is None else parameters.whole("k", k, 1, parameters.MOST_VARIABLES - 10)
    if n_var is None:
        variables = positions + 10
    if positions % (objectives - 1):
        raise ValueError(f"k must be a multiple of n_obj - 1 = {objectives - 1}, not {positions}")
    if positions >= variables:
        raise ValueError(f"n_var must be above k = {positions}, not {variables}")
    if name in PAIRED_NAMES and (variables - positions) % 2:
        raise ValueError(f"n_var - k must be even, not {variables} - {positions}")
    function = partial(_values, name, objectives, positions, round_flat)
    upper = 2.0 * np.arange(1, variables + 1)
    return Problem(name, 0 * upper, upper, function, objectives, front=partial(_front, name, objectives))


def _values(name: str, n_obj: int, k: int, round_flat: bool, x: Floats) -> Values:
    index = np.arange(1, x.shape[1] + 1)
    y = x / (2 * index)
    position, distance = y[:, :k], np.maximum((0.35 - y[:, k:]) / 0.35, (y[:, k:] - 0.35) / 0.65)
    if name == "WFG1":
        distance = np.interp(distance, [0, 0.75, 0.85, 1], [0, 0.8, 0.8, 1])
        position, distance = position**0.02, (distance.round(4) if round_flat else distance) ** 0.02
        weights = index[:k].reshape(n_obj - 1, -1)
        t = (position.reshape(len(x), *weights.shape) * weights).sum(axis=2) / weights.sum(axis=1)
        # A product for each row, so that a design has the same value alone as among others.
        gap = (distance[:, None] @ index[k:])[:, 0] / index[k:].sum()
    else:
        t = position.reshape(len(x), n_obj - 1, k // (n_obj - 1)).mean(axis=2)
        u, v = distance[:, ::2], distance[:, 1::2]
        gap = ((u + v + 2 * np.abs(u - v)) / 3).mean(axis=1)
    if name == "WFG3":
        t[:, 1:] = gap[:, None] * (t[:, 1:] - 0.5) + 0.5
    return shapes.unconstrained(gap[:, None] + _scaled_shape(name, t))


def _last_shape(name: str, z: Floats) -> Floats:
    """h_M of the first position: mixed for WFG1, disconnected for WFG2."""
    mixed: Floats = 1 - z - np.cos(10 * np.pi * z + np.pi / 2) / (10 * np.pi)
    return mixed if name == "WFG1" else 1 - z * np.cos(5 * np.pi * z) ** 2


def _scaled_shape(name: str, z: Floats) -> Floats:
    h = shapes.linear(z) if name == "WFG3" else shapes.convex(z)
    if name != "WFG3":
        h[:, -1] = _last_shape(name, z[:, 0])
    f: Floats = 2 * np.arange(1, h.shape[1] + 1) * h
    return f


def _front(name: str, n_obj: int, count: int = shapes.FRONT_POINTS) -> Floats:
    if name == "WFG3":
        z = np.full((count, n_obj - 1), 0.5)
        z[:, 0] = np.linspace(0, 1, count)
        return _scaled_shape(name, z)
    directions = shapes.simplex_points(n_obj, count)
    z = shapes.convex_positions(directions)
    slopes = directions[:, -1] / directions[:, -2] * (1 - np.sin(np.pi / 2 * z[:, 1]) if n_obj > 2 else 1)
    # A ray may cross the wavy last shape several times: take the first of its ten closest grid points.
    grid = np.linspace(0, 1, 10_001)
    rising, last = 1 - np.cos(np.pi / 2 * grid), _last_shape(name, grid)
    for row, slope in enumerate(slopes):
        z[row, 0] = grid[np.abs(slope * rising - last).argpartition(9)[:10].min()]
    front = _scaled_shape(name, z)
    if name == "WFG2":
        import moocore  # Imported late: evaluating a design needs NumPy alone.

        front = front[moocore.is_nondominated(front, keep_weakly=True)]
    return front
