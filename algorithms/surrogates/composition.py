"""How outputs follow from the independent parts that are modelled: by links to others, then by formulas.

A part is an output itself, or what a linked output adds to its parent's share. Applying a formula to the
models of its inputs keeps what is known of it, such as the kinks of a maximum (Astudillo and Frazier, 2019).

Shapes: m designs, D variables, K outputs, L formulas that are judged, Q directions of error.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.forecast import Forecast, WarpedNormal
from algorithms.surrogates.links import Links
from algorithms.surrogates.warp import LINEAR_WIDTH
from algorithms.task import Task


@dataclass(frozen=True)
class Composition:
    """y_k = part_k + `slope`_k (y_`parent`_k - `offset`_k), for the columns in each of `levels` in turn.

    The columns `computed` (L,) are formulas, which take the bad value `undefined` (L,) where they have none.
    The errors of the parts that they rest on move along the `directions` (Q, K), each of one `process` (Q,).
    """

    task: Task
    parent: Ints
    slope: Floats
    offset: Floats
    levels: tuple[Ints, ...]
    computed: Ints
    undefined: Floats
    directions: Floats = field(default_factory=lambda: np.empty((0, 0)))
    process: Ints = field(default_factory=lambda: np.empty(0, dtype=int))

    def linked(self, parts: Floats, measured: Floats | None = None, *, changes: bool = False) -> Floats:
        """The outputs (m, K) but for the formulas, with those `measured` kept; or their `changes`."""
        y = parts.copy() if measured is None else np.where(np.isnan(measured), parts, measured)
        for columns in self.levels:
            share = y.take(self.parent[columns], axis=1) - (not changes) * self.offset[columns]
            share *= self.slope[columns] * (True if measured is None else np.isnan(measured[..., columns]))
            y[:, columns] = share + y.take(columns, axis=1)
        return y

    def parts(self, y: Floats) -> Floats:
        """The inverse of `linked`, for y (..., K)."""
        parts: Floats = y - np.where(self.slope != 0, self.slope * (y[..., self.parent] - self.offset), 0.0)
        return parts

    def outputs(self, x: Floats, parts: Floats, measured: Floats | None = None) -> Floats:
        """All outputs (m, K) of designs x (m, D), or of one design (1, D)."""
        y = self.linked(parts, measured)
        if self.task.formulas is not None and len(self.computed):
            values = self.task.formulas(np.broadcast_to(x, (len(y), x.shape[1])), y, self.computed)
            y[:, self.computed] = np.where(np.isnan(values), self.undefined, values)
        return y

    def branches(self, x: Floats, y: Floats) -> tuple[Floats, Ints]:
        """The formulas (m, R) at outputs y (m, K) with their branches, and the column (R,) of each."""
        assert self.task.formulas is not None
        values, columns = self.task.formulas.branches(x, y, self.computed)
        known = np.isfinite(values)
        if not known.all():
            values = np.where(known, values, self.undefined[np.searchsorted(self.computed, columns)])
        return values, columns

    def ancestors(self, columns: Mask) -> Mask:
        """These columns (K,), and those that they are linked to."""
        columns = columns.copy()
        for level in reversed(self.levels):
            columns[self.parent[level[columns[level]]]] = True
        return columns

    def parts_behind(self, columns: Ints) -> Ints:
        """The parts that give these columns of a `ComposedSurface`."""
        count = len(self.parent)
        needed = np.isin(np.arange(count + 1), columns)
        has_branches = columns.max() > count
        formulas = self.computed if has_branches else self.computed[needed[self.computed]]
        for source in np.unique(self.task.owner[formulas]).tolist():
            needed[list(self.task.evaluators[source].reads or ())] = True
        return np.flatnonzero(self.ancestors(needed))

    def part_weights(self, x: Floats, y: Floats, sizes: Floats, weights: Floats) -> Floats:
        """The weights (K,) of the parts in the error of sum_k weights_k y_k, at x (1, D) with outputs y (K,).

        A formula's slopes are taken over changes of the parts by `sizes` (K,).
        """
        own = weights.copy()
        for level in reversed(self.levels):
            np.add.at(own, self.parent[level], self.slope[level] * own[level])
        if weights[self.computed].any() and len(self.directions):
            changes = self.effects(x, self.parts(y), sizes) @ weights[self.computed]
            lengths = np.bincount(self.process, (self.directions**2) @ sizes**2) + 1e-300
            slopes = np.sqrt(np.bincount(self.process, (changes**2).mean(axis=0)) / lengths)
            own = np.hypot(own, slopes[self.process] @ self.directions**2)
        own[self.computed] = 0.0
        return own

    def effects(self, x: Floats, parts: Floats, sizes: Floats, measured: Floats | None = None) -> Floats:
        """How the formulas change (2, Q, L) if the parts (K,) move by `sizes` (K,), up and down."""
        moves = self.directions.reshape(-1, len(sizes)) * sizes
        y = self.outputs(x, parts + np.vstack([0 * sizes, moves, -moves]), measured)[:, self.computed]
        changes = np.where((y[1:] == self.undefined) | (y[0] == self.undefined), 0.0, y[1:] - y[0])
        return changes.reshape(2, len(moves), len(self.computed))

    def forecast(self, x: Floats, parts: Forecast, measured: Floats | None = None) -> "ComposedForecast":
        """The forecast of the outputs. The formulas' errors are those of their slopes at the first design."""
        own, medians = parts.distribution, parts.mean
        y, errors = self.outputs(x, medians, measured), np.zeros_like(medians)
        if own.deviation.any():
            errors = np.nan_to_num(parts.error) * (True if measured is None else np.isnan(measured))
            if len(self.directions):
                sizes, spans = errors.max(axis=0), np.abs(self.directions.T)
                shares = errors @ spans / (sizes @ spans + 1e-300)
                effects = (self.effects(x[:1], medians[0], sizes, measured) ** 2).mean(axis=0)
                errors[:, self.computed] = np.sqrt(shares**2 @ effects)
            for level in self.levels:
                share = self.slope[level] * errors[:, self.parent[level]]
                unknown = True if measured is None else np.isnan(measured[level])
                errors[:, level] = np.hypot(errors[:, level], share * unknown)
        columns = np.concatenate([*self.levels, self.computed])
        mean, deviation, pivot, width = (a.copy() for a in (own.mean, own.deviation, own.pivot, own.width))
        values = np.nan_to_num(y[:, columns])
        pivot[columns] = 0.0
        width[columns] = LINEAR_WIDTH * (np.abs(values) + errors[:, columns]).max(axis=0, initial=1e-200)
        mean[:, columns], deviation[:, columns] = values / width[columns], errors[:, columns] / width[columns]
        undefined = (y[:, self.computed] == self.undefined) & parts.modelled[self.computed]
        failure = np.maximum(parts.failure, undefined.any(axis=1))
        distribution = WarpedNormal(mean, deviation, pivot, width)
        return ComposedForecast(distribution, parts.modelled, failure, self, x, parts, measured)


def composition_of(task: Task, links: Links, bank: SurrogateBank, y: Floats) -> Composition | None:
    """That of the bank's fitted processes, given recent outputs y (n, K); None if there is nothing to add."""
    computed = task.judged_outputs[task.is_formula[task.owner[task.judged_outputs]]]
    count, levels = len(task.owner), defaultdict[int, list[int]](list)
    parent, (slope, offset) = np.arange(count), np.zeros((2, count))
    for key, other in links.parents.items():
        if np.any(bank[key].slope):
            own = links.groups[key]
            parent[own], slope[own], offset[own] = links.groups[other], bank[key].slope, bank[key].offset
            levels[links.depth(key)] += own.tolist()
    if not (levels or len(computed)):
        return None
    worse, limit = np.ones(count), np.zeros(count)
    has_ceiling = np.isfinite(task.limits[1])
    worse[task.constraint_outputs] = np.where(has_ceiling, 1.0, -1.0)
    limit[task.constraint_outputs] = np.where(has_ceiling, *task.limits[::-1])
    worse[task.objective_outputs] = task.signs
    sizes = np.nan_to_num(np.abs(y[:, computed])).max(axis=0, initial=1.0) + np.abs(limit[computed])
    ordered = tuple(np.array(levels[depth]) for depth in sorted(levels))
    linked = Composition(task, parent, slope, offset, ordered, computed, 3 * worse[computed] * sizes)
    read = np.isin(np.arange(count), linked.parts_behind(computed) if len(computed) else [])
    fitted = [
        (own, bank[key].posterior) for key, own in links.groups.items() if read[own].any() and key in bank
    ]
    patterns = [(own, posterior.patterns) for own, posterior in fitted if posterior is not None]
    process = np.repeat(np.arange(len(patterns)), [len(rows) for _, rows in patterns]).astype(int)
    directions = np.zeros((len(process), count))
    for number, (own, rows) in enumerate(patterns):
        directions[np.ix_(process == number, own)] = rows * read[own]
    return replace(linked, directions=directions, process=process)


@dataclass(frozen=True)
class ComposedForecast(Forecast):
    """A forecast whose outputs depend on each other, so that measuring one says something of the others."""

    composition: Composition
    x: Floats
    own_parts: Forecast
    measured: Floats | None

    @property
    def parts(self) -> Forecast:
        return self.own_parts

    def composed(self, parts: Floats) -> Floats:
        return np.where(self.modelled, self.composition.outputs(self.x, parts, self.measured), np.nan)

    def informing(self, columns: Mask) -> Mask:
        return self.composition.ancestors(columns)

    def given(self, measured: Floats) -> Forecast:
        return self.composition.forecast(self.x, self.own_parts, measured)

    def row(self, index: int) -> Forecast:
        one = super().row(index)
        parts = {"x": self.x[[index]], "own_parts": self.own_parts.row(index)}
        return replace(self, distribution=one.distribution, failure=one.failure, **parts)  # type: ignore[arg-type]
