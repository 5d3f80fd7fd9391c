"""The outputs of a `Composition` at one point with their gradients, for a local solver.

Shapes: D variables, F features, K outputs.
"""

from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.composition import Composition
from algorithms.surrogates.gaussian_process.surface import Surface


class ComposedSurface:
    """A `Surface` of the `wanted` columns, among which K is failure and K + 1 + r the r-th of `branches`.

    `surface` gives the parts `columns`, and `unit` (D,) the labels. A formula's slopes are differences over
    `step`, with the parts moved along their gradients.
    """

    def __init__(
        self,
        composition: Composition,
        surface: Surface | None,
        columns: Ints,
        wanted: Ints,
        unit: Floats,
        step: float,
    ) -> None:
        self._composition, self._surface, self._columns = composition, surface, columns
        self._unit, self._step, self._space = unit.copy(), step, composition.task.space
        self._ordered = np.flatnonzero(self._space.free & ~self._space.label)
        count = self._count = len(composition.parent) + 1
        self._is_formula = (wanted >= count) | np.isin(wanted, composition.computed)
        self._plain = wanted[~self._is_formula]
        of_formulas = wanted[self._is_formula]
        self._branches = np.where(
            of_formulas >= count, of_formulas - count, np.searchsorted(composition.computed, of_formulas)
        )

    def __call__(self, x: Floats) -> tuple[Floats, Callable[[Floats | None], Floats]]:
        """As `Surface`."""
        own, own_gradients = self._surface(x) if self._surface else (np.zeros(1), lambda _: 0 * x[None])
        n, composition = len(self._ordered), self._composition
        parts, unit = np.zeros((1, self._count)), self._unit.copy()
        parts[0, self._columns], unit[self._ordered] = own[:-1], x[:n]
        y = composition.linked(parts)
        values = np.append(np.empty(len(self._is_formula)), own[-1])
        values[:-1][~self._is_formula] = y[0, self._plain]
        if len(self._branches):
            values[:-1][self._is_formula] = self._formulas(unit[None], y)[0]

        def gradients(factors: Floats | None = None) -> Floats:
            of_parts, slopes = own_gradients(None), np.zeros((len(x), self._count))
            slopes[:, self._columns] = of_parts[:-1].T
            slopes = composition.linked(slopes, changes=True)
            rows = np.zeros((len(values), len(x)))
            rows[-1], rows[:-1][~self._is_formula] = of_parts[-1], slopes[:, self._plain].T
            if len(self._branches):
                units = unit + self._step * np.eye(len(unit))[self._ordered]
                changes = self._formulas(units, y + self._step * slopes[:n]) - values[:-1][self._is_formula]
                rows[np.flatnonzero(self._is_formula), :n] = changes.T / self._step
            return rows if factors is None else factors @ rows

        return values, gradients

    def _formulas(self, units: Floats, y: Floats) -> Floats:
        x, composition = self._space.relaxed(units), self._composition
        if self._branches.max() < len(composition.computed):
            assert composition.task.formulas is not None
            values = composition.task.formulas(x, y, composition.computed)
            return np.where(np.isnan(values), composition.undefined, values)[:, self._branches]
        return composition.branches(x, y)[0][:, self._branches]
