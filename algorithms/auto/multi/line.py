"""A search along one variable: parabolas where it is smooth, the most open interval where it is rugged.

The mix follows Brent-STEP (Baudis and Posik, 2015). Places are in [0, 1]; a lower level is better.
"""

import math
from bisect import bisect_left

from algorithms.arrays import Rng

WIDE = 1.0
_NEAR = 1e-10
# Shares of the range of levels.
_NEGLIGIBLE = 1e-7
_DEEP = 0.1
_AMBITION = 0.02


class Line:
    """Levels measured along one variable, relative to that of its first place."""

    def __init__(self, place: float) -> None:
        self.places, self.levels = [place], [0.0]
        #: How far the parabola through its neighbours missed the last level, as a share of their range.
        self.misfit = math.inf

    def __len__(self) -> int:
        return len(self.places)

    def level(self, place: float) -> float | None:
        """The level measured at a place, if any."""
        index = bisect_left(self.places, place - _NEAR)
        return self.levels[index] if index < len(self) and self.places[index] <= place + _NEAR else None

    def add(self, place: float, level: float) -> None:
        """Record a level."""
        index = bisect_left(self.places, place)
        if len(self) >= 3:
            first = self._triple(index - (index < len(self) and self.levels[index - 1] < self.levels[index]))
            levels = [*self.levels[first : first + 3], level]
            spread = max(levels) - min(levels)
            self.misfit = abs(self._parabola(first, place) - level) / spread if spread else math.inf
        self.places.insert(index, place)
        self.levels.insert(index, level)

    @property
    def rugged(self) -> bool:
        """Whether a ridge of some height parts two valleys."""
        levels = self.levels
        best, depth = levels.index(min(levels)), _DEEP * (max(levels) - min(levels))
        for side in (levels[best:], levels[best::-1]):
            ridge = side[0]
            for level in side:
                if level < ridge - depth:
                    return True
                ridge = max(ridge, level)
        return False

    @property
    def bracket(self) -> float:
        """The mean distance from the best place to its neighbours."""
        best = self.levels.index(min(self.levels))
        near = self.places[max(best - 1, 0) : best + 2]
        return (near[-1] - near[0]) / max(len(near) - 1, 1)

    def propose(self, step: float, rng: Rng) -> float:
        """The place to try next; the first lies about `step` away, or anywhere if that is `WIDE`."""
        places, levels = self.places, self.levels
        lowest = min(levels)
        best, spread = levels.index(lowest), max(levels) - lowest
        if len(self) == 1:
            if step >= WIDE:
                return (places[0] + rng.uniform(0.15, 0.85)) % 1.0
            step *= rng.uniform(0.7, 1.4) * (1 if rng.random() < 0.5 else -1)
            return _clipped(places[0] + step if 0 <= places[0] + step <= 1 else places[0] - step)
        if spread == 0:
            untried = [end for end in (0.0, 1.0) if self.level(end) is None]
            return untried[int(rng.integers(len(untried)))] if untried else self._open_place(1.0, rng)
        if len(self) == 2:
            away = (places[best] - places[1 - best]) * rng.uniform(0.6, 1.2)
            return _clipped(places[best] + away) if 0 < places[best] < 1 else places[best] - away / 2
        valleys = [i for i in range(1, len(self) - 1) if levels[i - 1] > levels[i] < levels[i + 1]]
        for index in [best, *valleys]:
            place, level = self._bottom(index)
            if level < lowest - _NEGLIGIBLE * spread and self.level(place) is None:
                return place
        return self._open_place(spread, rng)

    def _triple(self, middle: int) -> int:
        return min(max(middle - 1, 0), len(self) - 3)

    def _differences(self, first: int) -> tuple[float, float]:
        (a, b, c), (fa, fb, fc) = self.places[first : first + 3], self.levels[first : first + 3]
        slope = (fb - fa) / (b - a)
        return slope, ((fc - fb) / (c - b) - slope) / (c - a)

    def _parabola(self, first: int, place: float) -> float:
        slope, curvature = self._differences(first)
        a, b = self.places[first : first + 2]
        return self.levels[first] + (place - a) * (slope + curvature * (place - b))

    def _bottom(self, index: int) -> tuple[float, float]:
        """The place and level of the lowest point of the parabola round a place, within the box."""
        first = self._triple(index)
        slope, curvature = self._differences(first)
        if curvature > 0:
            place = _clipped((self.places[first] + self.places[first + 1] - slope / curvature) / 2)
        else:
            place = _clipped(self.places[index] + 3 * (self.places[index] - self.places[first + 1]))
        return place, self._parabola(first, place)

    def _open_place(self, spread: float, rng: Rng) -> float:
        """A place in the interval that could hide a record with the least curvature."""
        target = min(self.levels) - _AMBITION * spread
        heights = [math.sqrt(level - target) for level in self.levels]
        places, heights = [0.0, *self.places, 1.0], [heights[0] / 2, *heights, heights[-1] / 2]
        ease = [(places[i + 1] - places[i]) / (heights[i] + heights[i + 1]) for i in range(len(self) + 1)]
        i = ease.index(max(ease))
        return places[i] + (places[i + 1] - places[i]) * rng.uniform(0.3, 0.7)


def _clipped(place: float) -> float:
    return min(max(place, 0.0), 1.0)
