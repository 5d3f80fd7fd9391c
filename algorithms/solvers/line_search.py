"""A line search that combines parabolic interpolation with global sampling of intervals.

It follows Brent-STEP (Baudis and Posik, 2015). Positions are in [0, 1], and a lower score is better.
"""

import math
from bisect import bisect_left

from algorithms.arrays import Rng

FULL_RANGE = 1.0
_NEAR = 1e-10
# As shares of the range of scores.
_NEGLIGIBLE = 1e-7
_LEAST_BARRIER = 0.1
_TARGET_IMPROVEMENT = 0.02


class LineSearch:
    """The scores measured along one variable, relative to that of the first position.

    Differences within `noise` say nothing about the line's shape.
    """

    def __init__(self, position: float, noise: float = 0.0) -> None:
        self.positions, self.scores, self._noise = [position], [0.0], noise
        #: The error of the neighbours' parabola at the last point, as a share of their range of scores.
        self.misfit = math.inf

    def __len__(self) -> int:
        return len(self.positions)

    def score(self, position: float) -> float | None:
        """The score measured at a position, if any."""
        index = bisect_left(self.positions, position - _NEAR)
        return self.scores[index] if index < len(self) and self.positions[index] <= position + _NEAR else None

    def add(self, position: float, score: float) -> None:
        """Record the score at a position."""
        index = bisect_left(self.positions, position)
        if len(self) >= 3:
            first = self._triple(index - (index < len(self) and self.scores[index - 1] < self.scores[index]))
            scores = [*self.scores[first : first + 3], score]
            spread = max(scores) - min(scores)
            error = max(abs(self._parabola(first, position) - score) - self._noise, 0.0)
            self.misfit = error / spread if spread else math.inf
        self.positions.insert(index, position)
        self.scores.insert(index, score)

    @property
    def multimodal(self) -> bool:
        """Whether two local minima are separated by a barrier of significant height."""
        scores = self.scores
        best, depth = (
            scores.index(min(scores)),
            max(_LEAST_BARRIER * (max(scores) - min(scores)), self._noise),
        )
        for side in (scores[best:], scores[best::-1]):
            ridge = side[0]
            for score in side:
                if score < ridge - depth:
                    return True
                ridge = max(ridge, score)
        return False

    @property
    def bracket(self) -> float:
        """The mean distance from the best position to its neighbours."""
        best = self.scores.index(min(self.scores))
        near = self.positions[max(best - 1, 0) : best + 2]
        return (near[-1] - near[0]) / max(len(near) - 1, 1)

    def propose(self, step: float, rng: Rng) -> float:
        """The next position. The first is about `step` away, or anywhere if that is `FULL_RANGE`."""
        positions, scores = self.positions, self.scores
        lowest = min(scores)
        best, spread = scores.index(lowest), max(scores) - lowest
        if len(self) == 1:
            if step >= FULL_RANGE:
                return (positions[0] + rng.uniform(0.15, 0.85)) % 1.0
            step *= rng.uniform(0.7, 1.4) * (1 if rng.random() < 0.5 else -1)
            return _clipped(positions[0] + step if 0 <= positions[0] + step <= 1 else positions[0] - step)
        if spread == 0:
            untried = [end for end in (0.0, 1.0) if self.score(end) is None]
            return untried[int(rng.integers(len(untried)))] if untried else self._exploration_point(1.0, rng)
        if len(self) == 2:
            away = (positions[best] - positions[1 - best]) * rng.uniform(0.6, 1.2)
            return _clipped(positions[best] + away) if 0 < positions[best] < 1 else positions[best] - away / 2
        local_minima = [i for i in range(1, len(self) - 1) if scores[i - 1] > scores[i] < scores[i + 1]]
        for index in [best, *local_minima]:
            position, score = self._parabola_minimum(index)
            if score < lowest - _NEGLIGIBLE * spread and self.score(position) is None:
                return position
        return self._exploration_point(spread, rng)

    def _triple(self, middle: int) -> int:
        return min(max(middle - 1, 0), len(self) - 3)

    def _differences(self, first: int) -> tuple[float, float]:
        (a, b, c), (fa, fb, fc) = self.positions[first : first + 3], self.scores[first : first + 3]
        slope = (fb - fa) / (b - a)
        return slope, ((fc - fb) / (c - b) - slope) / (c - a)

    def _parabola(self, first: int, position: float) -> float:
        slope, curvature = self._differences(first)
        a, b = self.positions[first : first + 2]
        return self.scores[first] + (position - a) * (slope + curvature * (position - b))

    def _parabola_minimum(self, index: int) -> tuple[float, float]:
        """The position and score of the minimum of the parabola round a point, within [0, 1]."""
        first = self._triple(index)
        slope, curvature = self._differences(first)
        if curvature > 0:
            position = _clipped((self.positions[first] + self.positions[first + 1] - slope / curvature) / 2)
        else:
            position = _clipped(
                self.positions[index] + 3 * (self.positions[index] - self.positions[first + 1])
            )
        return position, self._parabola(first, position)

    def _exploration_point(self, spread: float, rng: Rng) -> float:
        """STEP's choice: a point in the interval that needs the least curvature to hold a new minimum."""
        target = min(self.scores) - _TARGET_IMPROVEMENT * spread
        heights = [math.sqrt(score - target) for score in self.scores]
        positions, heights = [0.0, *self.positions, 1.0], [heights[0] / 2, *heights, heights[-1] / 2]
        ease = [
            (positions[i + 1] - positions[i]) / (heights[i] + heights[i + 1]) for i in range(len(self) + 1)
        ]
        i = ease.index(max(ease))
        return positions[i] + (positions[i + 1] - positions[i]) * rng.uniform(0.3, 0.7)


def _clipped(position: float) -> float:
    return min(max(position, 0.0), 1.0)
