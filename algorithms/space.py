"""The design space, and its mapping to the unit cube in which searches work."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.equalities import Equalities

_MOST_COUNTED = 20_000


@dataclass(frozen=True)
class Variable:
    """One coordinate. An `ordered` one takes a value of `levels`; a `label` takes an index, 0 to `high`."""

    low: float
    high: float
    kind: Literal["real", "int", "ordered", "label"] = "real"
    log: bool = False
    sparse: bool = False
    levels: tuple[float, ...] = ()

    @property
    def count(self) -> float:
        """How many values it can take."""
        if self.kind == "ordered":
            return len(self.levels)
        if self.kind == "real":
            return 1 if self.low == self.high else math.inf
        return self.high - self.low + 1


class Space:
    """Designs `x` are (..., D) arrays in the user's units; `unit` is their image in [0, 1]^D.

    The masks `discrete`, `label`, `log`, `sparse` and `free` (low < high) have shape (D,).

    `inactive` marks the entries of designs that have no effect, given the others. A valid design has the
    middle value there, so that such designs are one; and it meets the `equalities`.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        inactive: Callable[[Floats], Mask] | None = None,
        equalities: Equalities | None = None,
    ) -> None:
        self.variables, self.inactive, self.equalities = tuple(variables), inactive, equalities
        self.dimension = len(self.variables)
        self.lower = np.array([v.low for v in variables], dtype=float)
        self.upper = np.array([v.high for v in variables], dtype=float)
        self.discrete = np.array([v.kind != "real" for v in variables])
        self.label = np.array([v.kind == "label" for v in variables])
        self.log = np.array([v.log for v in variables])
        self.sparse = np.array([v.sparse for v in variables])
        self.free = self.lower < self.upper
        #: The number of free variables, but at least 1, so that it can be divided by.
        self.free_count = max(int(self.free.sum()), 1)
        self._integer = np.array([v.kind in ("int", "label") for v in variables])
        self._has_integer = bool(self._integer.any())
        self._levels = {i: np.array(v.levels) for i, v in enumerate(variables) if v.kind == "ordered"}
        self._origin = self._log_scaled(self.lower)
        self._span = self._log_scaled(self.upper) - self._origin
        positive = (self.lower > 0) & ~self.log
        #: high / low - 1 for a positive variable that is not on a log scale yet, else 0.
        self.spans = positive * self._span / np.where(positive, np.maximum(self.lower, 1e-12 * self.upper), 1)
        self._unit_zero = self.to_unit(np.where(self.sparse, 0.0, self.lower))
        self._middle = self._rounded(self._from_log_scaled(self._origin + self._span / 2))

    @property
    def is_box(self) -> bool:
        """Whether every combination of the variables' values is a valid design."""
        return self.inactive is None and self.equalities is None

    @cached_property
    def size(self) -> float:
        """How many valid designs there are; for a large space that is no box, an upper bound."""
        size = math.prod(float(v.count) for v in self.variables)
        if self.is_box or size > _MOST_COUNTED:
            return size
        return len(np.unique(self.snap(np.array(list(self._combinations()))), axis=0))

    @property
    def zero(self) -> Floats:
        """The point (D,) of the unit cube at which every sparse variable is 0."""
        return self.to_unit(np.where(self.sparse, 0.0, self.lower))

    def to_unit(self, x: Floats) -> Floats:
        """unit = (t(x) - t(low)) / (t(high) - t(low)), with t = ln for log variables; 0 where fixed."""
        unit: Floats = (self._log_scaled(x) - self._origin) / np.where(self.free, self._span, 1.0)
        return unit

    def from_unit(self, unit: Floats) -> Floats:
        """The nearest valid design. Bounds, and the 0 of a sparse variable, come back exactly."""
        x = self._from_log_scaled(self._origin + np.clip(unit, 0.0, 1.0) * self._span)
        x = np.where(unit <= 0, self.lower, np.where(unit >= 1, self.upper, x))
        return self.snap(np.where(self.sparse & (unit == self._unit_zero), 0.0, x))

    def relaxed(self, unit: Floats) -> Floats:
        """The inverse of `to_unit` between the values of discrete variables too, and outside the box."""
        x = self._from_log_scaled(self._origin + unit * self._span)
        if not self.discrete.any():
            return x
        rounded = self._rounded(x)
        return np.where(self.label | (self.discrete & np.isclose(x, rounded, 1e-14, 1e-14)), rounded, x)

    def snap(self, x: Floats) -> Floats:
        """A valid design close to x; x itself if that is valid."""
        return self.canonical(self._rounded(x) if self.equalities is None else self._on(self.equalities, x))

    def canonical(self, x: Floats) -> Floats:
        """x with the middle value in its inactive entries."""
        return x if self.inactive is None else np.where(self.inactive(x), self._middle, x)

    def _on(self, equalities: Equalities, x: Floats) -> Floats:
        """Project, round, and then mend what rounding broke: by the real variables, or level by level."""
        rows = np.clip(x.reshape(-1, self.dimension), self.lower, self.upper)
        # An inactive variable counts as 0.
        active = True if self.inactive is None else ~self.inactive(self._rounded(rows))
        box = self.lower * active, self.upper * active
        rows = self._rounded(equalities.projected(rows * active, *box, ~self.label)) * active
        for _ in range(2 * int(self.discrete.sum())):
            rows = before = equalities.projected(rows, *box, ~self.discrete)
            if not equalities.residuals(rows).any():
                break
            rows = equalities.stepped(
                rows, self._neighbours(rows).clip(*(side[..., None, :] for side in box))
            )
            if (rows == before).all():
                break
        valid: Floats = self._rounded(rows).reshape(x.shape)
        return valid

    def _neighbours(self, x: Floats) -> Floats:
        """The next value (m, 2, D) below and above of each discrete variable; else its own."""
        sides = np.array([-1, 1])
        neighbours: Floats = np.clip(x[:, None] + sides[:, None] * self._integer, self.lower, self.upper)
        for column, levels in self._levels.items():
            index = np.searchsorted(levels, x[:, column, None]) + sides
            neighbours[..., column] = levels.take(index, mode="clip")
        return neighbours

    def _rounded(self, x: Floats) -> Floats:
        """Clip to the box and round discrete variables to their nearest value."""
        rounded = np.where(self._integer, np.rint(x), x) if self._has_integer else x
        # Adding 0 turns -0.0 into 0.0, so that equal designs have equal bytes.
        snapped: Floats = np.minimum(np.maximum(rounded, self.lower), self.upper) + 0.0
        for column, levels in self._levels.items():
            nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, snapped[..., column])
            snapped[..., column] = levels[nearest]
        return snapped

    def from_quantiles(self, quantiles: Floats) -> Floats:
        """Designs for points of [0, 1)^D, with an equal share for each value of a discrete variable."""
        low = self._log_scaled(self.lower - 0.5 * self._integer)
        high = self._log_scaled(self.upper + 0.5 * self._integer)
        x = self._from_log_scaled(low + quantiles * (high - low))
        for column, levels in self._levels.items():
            index = (quantiles[..., column] * len(levels)).astype(int)
            x[..., column] = levels[np.minimum(index, len(levels) - 1)]
        return self.snap(x)

    def uniform(self, count: int, rng: Rng) -> Floats:
        """Independent random designs, (count, D)."""
        return self.from_quantiles(rng.random((count, self.dimension)))

    def latin_hypercube(self, count: int, rng: Rng) -> Floats:
        """Designs (count, D) with one in each of `count` equal slices of every variable."""
        slices = rng.permuted(np.tile(np.arange(count), (self.dimension, 1)), axis=1).T
        return self.from_quantiles((slices + rng.random(slices.shape)) / max(count, 1))

    def features(self, unit: Floats) -> Floats:
        """Model inputs (n, F): the free ordered columns, then labels one-hot, scaled to be 1 apart."""
        columns = [unit[:, self.free & ~self.label]]
        for column in np.flatnonzero(self.free & self.label):
            last = int(self.upper[column])
            index = np.rint(np.clip(unit[:, column], 0, 1) * last).astype(int)
            columns.append(np.eye(last + 1)[index] / math.sqrt(2))
        return np.hstack(columns)

    def grid(self) -> Iterator[Floats]:
        """Every design of a finite space; of one that is no box, some of them several times."""
        return map(self.snap, self._combinations())

    def _combinations(self) -> Iterator[Floats]:
        axes = [v.levels or v.low + np.arange(int(v.count)) for v in self.variables]
        return (np.array(values, dtype=float) for values in product(*axes))

    def _log_scaled(self, x: Floats) -> Floats:
        scaled = np.array(x, dtype=float)
        scaled[..., self.log] = np.log(scaled[..., self.log])
        return scaled

    def _from_log_scaled(self, scaled: Floats) -> Floats:
        x = np.array(scaled, dtype=float)
        x[..., self.log] = np.exp(x[..., self.log])
        return x
