"""Finds the constraints that are linear equalities of the variables, which every design can meet exactly."""

from typing import TYPE_CHECKING

import numpy as np

from algorithms.equalities import Equalities
from algorithms.space import Space
from orchestrator.study.outputs import Outputs

if TYPE_CHECKING:
    from orchestrator.study.study import Study

_TRIALS = 40
_MOST_VARIABLES = 2_000


def with_equalities(study: "Study", outputs: Outputs, space: Space) -> Space:
    """The space, restricted to the study's linear equalities. Raises InputError if no design meets them.

    A formula of variables counts as linear if it is so at random designs, to within rounding.
    """
    names = [
        n
        for n in outputs.formulas_of_variables
        if getattr(study.constraints.get(n), "equals", None) is not None
    ]
    if not names or space.dimension > _MOST_VARIABLES:
        return space
    columns = np.concatenate([outputs.by_name[name].columns.ravel() for name in names])
    owners = np.repeat(names, [outputs.by_name[name].columns.size for name in names])
    targets = np.array([study.constraints[name].equals for name in owners], dtype=float)
    widths = (space.upper - space.lower) * ~space.label
    trials = space.uniform(_TRIALS, np.random.default_rng(0))
    x = np.vstack([space.lower, space.lower + np.diag(widths), trials])
    values = outputs.calculator(x, np.empty((len(x), 0)), columns)
    changes = values[1:-_TRIALS] - values[0]
    rounding = 1e-14 * np.abs(values).max(axis=0)
    matrix = (np.where(np.abs(changes) > rounding, changes, 0.0) / np.where(widths, widths, 1.0)[:, None]).T
    offsets = values[0] - matrix @ space.lower
    errors = np.abs(trials @ matrix.T + offsets - values[-_TRIALS:]).max(axis=0)
    linear = (errors <= 100 * rounding) & matrix.any(axis=1)
    if not linear.any():
        return space
    equalities = Equalities(matrix[linear], (targets - offsets)[linear], columns[linear])
    space = Space(space.variables, space.inactive, equalities)
    met = space.snap(trials) @ equalities.matrix.T - equalities.targets
    tolerances = [
        study.constraints[name].on(0).high - target for name, target in zip(owners, targets, strict=True)
    ]
    if not (np.abs(met) <= np.array(tolerances)[linear] + 100 * rounding[linear]).all(axis=1).any():
        listed = list(dict.fromkeys(owners[linear].tolist()))
        others = f" together with {', '.join(listed[:-1])}" if len(listed) > 1 else ""
        raise study.fail(
            ("constraints", listed[-1]), f"no values of the variables meet this equality{others}"
        )
    return space
