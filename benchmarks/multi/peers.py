"""An adapter for pymoo's problems."""

import numpy as np

from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi.shapes import sphere_points

#: They share one front, an ellipsoid.
CONCAVE_WFG = tuple(f"WFG{number}" for number in range(4, 10))


def from_pymoo(name: str, **sizes: int) -> Problem:
    """One of pymoo's problems, without equalities."""
    from pymoo.problems import get_problem

    source = get_problem(name.lower(), **sizes)

    def values(x: Floats) -> Values:
        f, g = source.evaluate(x, return_values_of=["F", "G"])
        return f, g, np.empty((len(x), 0))

    def ellipsoid() -> Floats:
        return sphere_points(source.n_obj, 10_000) * 2 * np.arange(1, source.n_obj + 1)

    lower, upper = np.array(source.bounds(), dtype=float)
    front = ellipsoid if name in CONCAVE_WFG else None
    return Problem(name, lower, upper, values, source.n_obj, source.n_ieq_constr, front=front)
