"""CMA-ES with negative weights (Hansen, 2016), for ridges that no single variable can follow.

Shapes: N variables, L points a generation. Points lie in the unit cube, and a lower level is better.
"""

import math

import numpy as np

from algorithms.arrays import Floats, Rng

_FIRST_STEP = 0.12


class Cloud:
    """A normal distribution round `mean` (N,) that moves and stretches towards the better of its points.

    Results may come in any order: each L of them make a generation, wherever the cloud was when they left.
    """

    def __init__(self, mean: Floats, rng: Rng) -> None:
        self._mean, self._rng, self._step = mean, rng, _FIRST_STEP
        count = len(mean)
        size = 4 + int(3 * math.log(count))
        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        self._weights = weights / np.where(
            weights > 0, weights[weights > 0].sum(), -weights[weights < 0].sum()
        )
        self._mass = 1 / float((self._weights.clip(0) ** 2).sum())
        self._covariance, self._root, self._whitening = np.eye(count), np.eye(count), np.eye(count)
        self._path, self._white_path = np.zeros((2, count))
        self._results: list[tuple[float, Floats]] = []
        self._medians: list[float] = []

    @property
    def spent(self) -> bool:
        """Whether it has shrunk to a point, or its median level has stopped falling."""
        medians, span = self._medians, 6 + len(self._mean)
        stalled = len(medians) >= 2 * span and np.median(medians[-span:]) >= np.median(
            medians[-2 * span : -span]
        )
        return bool(stalled or self._step * math.sqrt(self._covariance.diagonal().max()) < 1e-3)

    def propose(self) -> Floats:
        """A point (N,)."""
        offset = self._root @ self._rng.standard_normal(len(self._mean))
        point: Floats = np.clip(self._mean + self._step * offset, 0.0, 1.0)
        return point

    def learn(self, point: Floats, level: float) -> None:
        """Take the level of a point; infinite if it is infeasible or failed."""
        self._results.append((level, point))
        if len(self._results) == len(self._weights):
            levels, points = zip(*sorted(self._results, key=lambda result: result[0]), strict=True)
            self._results = []
            self._medians.append(min(levels[len(levels) // 2], 1e300))
            self._update((np.array(points) - self._mean) / self._step)

    def _update(self, offsets: Floats) -> None:
        """One generation, from offsets (L, N) in steps, best first."""
        count, mass, weights = len(self._mean), self._mass, self._weights
        # A point from an earlier cloud may lie far outside this one, and must not drag it away.
        lengths = np.linalg.norm(offsets @ self._whitening, axis=1) + 1e-12
        shortened = np.minimum(lengths, math.sqrt(count) + 2)
        offsets = offsets * (shortened / lengths)[:, None]
        shift = weights.clip(0) @ offsets
        self._mean = self._mean + self._step * shift

        pace, white_pace = 4 / (count + 4), (mass + 2) / (count + mass + 5)
        self._path += math.sqrt(pace * (2 - pace) * mass) * shift - pace * self._path
        self._white_path *= 1 - white_pace
        self._white_path += math.sqrt(white_pace * (2 - white_pace) * mass) * (shift @ self._whitening)
        excess = float(np.linalg.norm(self._white_path)) / math.sqrt(count - 0.5) - 1
        self._step = min(self._step * math.exp(white_pace / (1 + white_pace) * excess), 1.0)

        of_path = 2 / ((count + 1.3) ** 2 + mass)
        of_points = min(2 * (mass - 1.75 + 1 / mass) / ((count + 2) ** 2 + mass), 0.5 / count)
        signed = np.where(weights > 0, weights, weights * count / shortened**2)
        self._covariance *= 1 - of_path
        self._covariance += (
            of_path * np.outer(self._path, self._path) + of_points * (offsets.T * signed) @ offsets
        )
        variances, axes = np.linalg.eigh(self._covariance)
        widths = np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
        self._root, self._whitening = axes * widths, (axes / widths) @ axes.T
