"""How well data determine the variables of a fitted curve, by the usual linear estimate of least squares.

Shapes: n designs, D variables, N points of the curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from algorithms.arrays import Floats
from algorithms.surrogates.gaussian_process.process import WarpedProcess
from algorithms.surrogates.gaussian_process.stack import ProcessStack

#: The data's error is taken to be at least this share of their range, as exact data would hide a flat valley.
LEAST_ERROR = 0.01
_MOST_POINTS, _MOST_DESIGNS, _STEP = 200, 80, 1e-4


@dataclass(frozen=True)
class Identifiability:
    """The `half_widths` (D,) of 95 % intervals, as shares of the ranges, and the `correlations` (D, D)."""

    half_widths: Floats
    correlations: Floats


def identifiability(unit: Floats, residuals: Floats, fixed: Floats) -> Identifiability | None:
    """From designs (n, D) in the unit cube, the best first, and their residuals (n, N); None for too few.

    The residuals are shares of the data's range, and no design moves along the rows of `fixed` (R, D).
    The covariance is (J' J / s^2 + I)^-1, where s is the best residuals' deviation, and J (N, D) the
    slopes of a Gaussian process. The I keeps a variable without any effect within about its range.
    """
    variables = unit.shape[1]
    if len(unit) < 2 * variables + 2:
        return None
    nearest = np.argsort(((unit - unit[0]) ** 2).sum(axis=1), kind="stable")[: _MOST_DESIGNS + variables]
    stride = -(-residuals.shape[1] // _MOST_POINTS)
    process = WarpedProcess(relevance=0.15, warps=False)
    process.centre = unit[0]
    for _ in range(3):
        process.fit(unit[nearest], residuals[nearest, ::stride])
    assert process.posterior is not None
    steps = _STEP * np.eye(variables)
    above, below = (ProcessStack([process.posterior]).predict(unit[0] + s).at(0.0) for s in (steps, -steps))
    error = max(np.sqrt((residuals[0] ** 2).sum() / max(residuals.shape[1] - variables, 1)), LEAST_ERROR)
    free = null_space(fixed) if len(fixed) else np.eye(variables)
    slopes = free.T @ np.nan_to_num((above - below) / (2 * _STEP * error)).clip(-1e7, 1e7)
    covariance = free @ np.linalg.inv(stride * slopes @ slopes.T + np.eye(len(slopes))) @ free.T
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    return Identifiability(2 * deviations, covariance / np.outer(deviations, deviations))
