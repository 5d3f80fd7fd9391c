"""A problem from an outside suite, in the one form that every method takes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from algorithms.arrays import Floats
from evaluators.problems.base import EQUALITY_TOLERANCE

#: The standard deviation of added noise, as a share of each output's spread.
NOISE = 0.02
_SPREAD_SAMPLE, _ROOM_STARTS = 300, 6


def goal_of(best: float) -> float:
    """The worst value that is within 1 % of the best, or within 1e-6 of an optimum of 0."""
    return best + max(0.01 * abs(best), 1e-6)


@dataclass
class Problem:
    """`function` maps x (D,) to objectives (minimised), inequalities (<= 0) and equalities (= 0), in turn.

    The first `integers` variables are whole numbers. `residuals` are those of a sum of squares, which comes
    with a `start`. `coarse` is a cheap approximation of `function`.
    """

    lower: Floats
    upper: Floats
    function: Callable[[Floats], Floats]
    objectives: int = 1
    inequalities: int = 0
    equalities: int = 0
    integers: int = 0
    optimum: float | None = None
    residuals: Callable[[Floats], Floats] | None = None
    start: Floats | None = None
    coarse: Callable[[Floats], Floats] | None = None

    def __call__(self, x: Floats) -> Floats:
        """The true outputs (K,), NaN where the function has none."""
        x = np.clip(x, self.lower, self.upper)
        x[: self.integers] = np.rint(x[: self.integers])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                y = np.array(self.function(x), dtype=float)
            except (ArithmeticError, ValueError):
                return np.full(self.outputs, np.nan)
        return np.where(np.isfinite(y), y, np.nan)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def outputs(self) -> int:
        return self.objectives + self.inequalities + self.equalities

    def from_unit(self, unit: Floats) -> Floats:
        return self.lower + np.clip(unit, 0, 1) * (self.upper - self.lower)

    def excess(self, y: Floats) -> Floats:
        """By how much outputs (..., K) break each constraint; 0 or less where it holds."""
        _, g, h = np.split(y, [self.objectives, self.objectives + self.inequalities], axis=-1)
        return np.concatenate([g, np.abs(h) - EQUALITY_TOLERANCE], axis=-1)

    def feasible(self, y: Floats) -> Floats:
        return (self.excess(y) <= 0).all(axis=-1) & ~np.isnan(y).any(axis=-1)

    @cached_property
    def spread(self) -> Floats:
        """Each output's standard deviation over random designs, (K,), from quantiles to ignore poles."""
        units = np.random.default_rng(0).random((_SPREAD_SAMPLE, self.dimension))
        low, high = np.nanquantile([self(self.from_unit(unit)) for unit in units], [0.16, 0.84], axis=0)
        return (high - low) / 2

    @cached_property
    def room(self) -> float:
        """How far inside all inequalities SLSQP gets on the true functions, in deviations of the noise, to 2.

        With much less than 1, no affordable number of repeats can show any design to be feasible.
        """
        sigma, rng, best = NOISE * self.spread[self.objectives :] + 1e-300, np.random.default_rng(0), -1e9

        def margins(unit: Floats) -> Floats:
            return np.nan_to_num(-self.excess(self(self.from_unit(unit))) / sigma, nan=-1e6).clip(-1e9, 1e9)

        for _ in range(_ROOM_STARTS):
            start = rng.random(self.dimension)
            found = minimize(
                lambda z: -z[-1],
                np.append(start, margins(start).min(initial=1)),
                method="SLSQP",
                bounds=[(0, 1)] * self.dimension + [(None, 2)],
                constraints={"type": "ineq", "fun": lambda z: margins(z[:-1]) - z[-1]},
                options={"maxiter": 50},
            )
            if (best := max(best, float(margins(found.x[:-1]).min(initial=2)))) > 1:
                break
        return best
