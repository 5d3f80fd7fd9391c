"""A model of outputs that follow others, as a fine mesh follows a coarse one, or one load case another.

y = slope (parent - offset) + d, with a Gaussian process for d (Kennedy and O'Hagan, 2000).
Shapes: n points, F inputs, C outputs.
"""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats, Mask
from algorithms.surrogates.gaussian_process.process import WarpedProcess

# With no more values than this, the link is taken on trust, and its slope is the prior's.
_TRUSTED = 3
_SLOPE_DEVIATION = 0.5
# In log likelihood, for the slope.
_LINK_PENALTY = 1.0
# With one value, d is assumed to change by this share of the parent's change, times how much the two differ.
_ASSUMED_CHANGE = 0.15


class ParentSummary(NamedTuple):
    """How fast the parent's outputs (C,) change with distance, which keep one sign, and their usual size."""

    steepness: Floats
    one_signed: Mask
    size: Floats


class LinkedProcess:
    """Takes the place of a `WarpedProcess`. With a `parent`, `fit` takes its values as C further columns.

    The link is used only while it is more likely than a model of y alone; otherwise the `slope` is 0.
    """

    def __init__(self, process: WarpedProcess) -> None:
        self._alone, self._difference = process, copy.deepcopy(process)
        self.centre, self.trials, self.noisy = process.centre, process.trials, process.noisy
        self.force_restart = False
        self.posterior = process.posterior
        self.parent: ParentSummary | None = None
        self.slope: Floats | float = 0.0
        self.offset: Floats | float = 0.0

    def fit(self, x: Floats, y: Floats) -> None:
        """Learn y (n, C), or with a `parent` y and the parent's values (n, 2 C), from x (n, F)."""
        for process in (self._alone, self._difference):
            process.centre, process.trials, process.noisy = self.centre, self.trials, self.noisy
            process.force_restart |= self.force_restart
        self.force_restart, self.slope, least_loss = False, 0.0, math.inf
        y, parent = (y, y) if self.parent is None else np.hsplit(y, 2)
        if self.parent is None or len(x) > _TRUSTED:
            self._alone.fit(x, y)
            self.posterior, least_loss = self._alone.posterior, self._alone.loss
        if self.parent is None:
            return
        slope, offset = self._slope(x, y, parent, self.parent.one_signed), parent.mean(axis=0)
        self._difference.fit(x, difference := y - slope * (parent - offset))
        posterior = self._difference.posterior
        assert posterior is not None
        if self._difference.loss + _LINK_PENALTY < least_loss:
            # A few values cannot show how d varies.
            unlike = min(float(np.median(np.abs(y - parent) / self.parent.size)), 1.0)
            least = (
                _ASSUMED_CHANGE
                * unlike
                / len(x) ** 1.5
                * np.abs(slope)
                * self.parent.steepness
                * posterior.scale
            )
            least /= np.hypot(np.median(difference, axis=0) - posterior.pivot, posterior.width)
            varies = np.ptp(difference, axis=0) > 1e-14 * np.abs(difference[0])
            deviation = np.maximum(posterior.deviation * varies, np.minimum(least, 0.1))
            self.posterior, self.slope, self.offset = replace(posterior, deviation=deviation), slope, offset

    def _slope(self, x: Floats, y: Floats, parent: Floats, one_signed: Mask) -> Floats:
        """Generalised least squares, drawn towards the ratio of the two; towards 1 where signs differ."""
        proportional = one_signed & (y * parent > 0).all(axis=0)
        prior = np.where(proportional, y.sum(axis=0) / np.where(proportional, parent.sum(axis=0), 1.0), 1.0)
        if len(x) < _TRUSTED:
            return prior
        sizes = np.abs(parent).max(axis=0) + 1e-300
        rest, own = np.hsplit(
            self._difference.whitened(x, np.hstack([y - prior * parent, parent] / sizes)), 2
        )
        squares, products = (own * own).sum(axis=0) + 1e-300, (own * rest).sum(axis=0)
        variance = np.abs((rest * rest).sum(axis=0) - products**2 / squares) / (len(x) - 2)
        slope: Floats = prior + products / (squares + variance / (_SLOPE_DEVIATION * prior) ** 2 + 1e-24)
        return slope
