"""Finds the constraints that are linear equalities of the variables, which every design can meet exactly."""

from typing import TYPE_CHECKING

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.equalities import Equalities
from algorithms.space import Space
from orchestrator.study.outputs import Outputs

if TYPE_CHECKING:
    from orchestrator.study.study import Study

_TRIALS, _MOST_VARIABLES = 200, 500
_ROUNDING = 1e-12
#: A stated tolerance beyond this share of the formula's range is room that the search should use.
_NARROW = 1e-3


def with_equalities(study: "Study", outputs: Outputs, space: Space) -> Space:
    """The space, restricted to the study's linear equalities. Raises InputError if no design meets them."""
    specs = {
        name: study.constraints[name] for name in outputs.formulas_of_variables if name in study.constraints
    }
    for name, spec in specs.items():
        if spec.min is not None and spec.min == spec.max:
            raise study.fail(
                ("constraints", name), f"rounding would break this: write {{equals: {spec.min:g}}}"
            )
    names = [name for name, spec in specs.items() if spec.equals is not None]
    if not names or space.dimension > _MOST_VARIABLES:
        return space
    columns = np.concatenate([outputs.by_name[name].columns.ravel() for name in names])
    owners = [name for name in names for _ in outputs.by_name[name].columns.flat]
    targets = np.array([specs[name].equals for name in owners], dtype=float)
    tolerances = np.array([specs[name].on(0).high for name in owners]) - targets

    def values_at(x: Floats) -> Floats:
        return outputs.calculator(x, np.empty((len(x), 0)), columns)

    trials = space.uniform(_TRIALS + 2 * space.dimension, np.random.default_rng(0))
    values = values_at(trials)
    matrix, offsets, kept = _linear(space, trials, values)
    stated = np.array([specs[name].tolerance is not None for name in owners])
    kept &= ~stated | (tolerances <= _NARROW * np.ptp(values, axis=0))
    if not kept.any():
        return space
    space = Space(
        space.variables, space.inactive, Equalities(matrix[kept], (targets - offsets)[kept], columns[kept])
    )
    misses = np.abs(values_at(space.snap(trials[:_TRIALS])) - targets) - _ROUNDING * np.abs(values).max(
        axis=0
    )
    if not (misses <= tolerances)[:, kept].all(axis=1).any():
        *others, last = dict.fromkeys(np.array(owners)[kept].tolist())
        together = f" together with {', '.join(others)}" if others else ""
        raise study.fail(("constraints", last), f"no values of the variables meet this equality{together}")
    return space


def _linear(space: Space, x: Floats, values: Floats) -> tuple[Floats, Floats, Mask]:
    """The matrix (R, D) and offsets (R,) that fit values (n, R) at designs x, and where the fit is exact."""
    x = (x if space.inactive is None else x * ~space.inactive(x)) * ~space.label
    widths, known = np.ptp(x, axis=0), np.nan_to_num(values)
    scaled = (x - x.mean(axis=0)) / np.where(widths, widths, np.inf)
    changes = np.linalg.lstsq(scaled, known - known.mean(axis=0))[0]
    rounding = _ROUNDING * np.abs(known).max(axis=0)
    slopes = np.where(np.abs(changes) > rounding, changes, 0.0).T / np.where(widths, widths, np.inf)
    # The fit is good to about 14 digits, and a coefficient such as 1 should be just that.
    matrix = np.vectorize(lambda slope: float(f"{slope:.13g}"))(slopes)
    offsets = np.median(known - x @ matrix.T, axis=0)
    errors = np.abs(x @ matrix.T + offsets - values).max(axis=0)
    return matrix, offsets, (errors <= rounding) & matrix.any(axis=1)
