"""Predicts every output of a task from a set of fitted processes.

Shapes: m designs, D variables, F features, K outputs.
"""

from collections.abc import Collection

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.composed_surface import ComposedSurface
from algorithms.surrogates.composition import Composition, composition_of
from algorithms.surrogates.forecast import Forecast, WarpedNormal
from algorithms.surrogates.gaussian_process.stack import ProcessStack
from algorithms.surrogates.gaussian_process.surface import Surface
from algorithms.surrogates.links import Links

_MOST_PENDING = 100
# A formula's slopes are taken over this share of its inputs' spread, or of a region's radius.
_LINEARISED, _DIFFERENCE = 0.02, 1e-5


class Predictor:
    """A subclass fits the processes. With `expects_pending`, running calls count as known in a surface."""

    def __init__(self, history: History, bank: SurrogateBank, expects_pending: bool) -> None:
        self.history, self.bank, self._expects_pending = history, bank, expects_pending
        task, outputs = history.task, len(history.task.owner)
        #: The columns that each process of the bank models. Column K is failure: a regression on 0 and 1.
        self._groups: dict[str, Ints] = {}
        self._stack: ProcessStack | None = None
        self._stacked: list[str] = []
        self._slot = np.zeros(outputs + 1, dtype=int)
        self._fitted = np.zeros(outputs + 1, dtype=bool)
        self._links, self._computable = Links(task, {}), task.computable(self._fitted[:-1])
        #: How the outputs follow from what is modelled; None while each has a model of its own.
        self.composition: Composition | None = composition_of(task, self._links, bank, history.y[:0])
        self._mean_squared_z = np.full(outputs + 1, 2.0)

    @property
    def modelled(self) -> Mask:
        """Which outputs have a model, (K,)."""
        return self._fitted[:-1] | self._computable

    @property
    def predicts_failure(self) -> bool:
        """Whether any design that the failure model rests on has failed."""
        return bool(self._fitted[-1])

    def _filled(self, x: Floats, y: Floats) -> Floats:
        """Outputs y (m, K) at features x (m, F), with predictions in the gaps, but for the formulas'."""
        assert self._stack is not None
        parts = self._stack.predict(x, errors=False).at(0.0)[:, self._slot[:-1]]
        return (
            np.where(np.isnan(y), parts, y) if self.composition is None else self.composition.linked(parts, y)
        )

    def predict(self, unit: Floats, *, errors: bool = True) -> Forecast:
        """The forecast of designs (m, D) in the unit cube. Without `errors` it is far quicker."""
        parts = self._parts(unit, errors)
        if self.composition is None:
            return parts
        return self.composition.forecast(self.history.task.space.relaxed(unit), parts)

    def _parts(self, unit: Floats, errors: bool) -> Forecast:
        if self._stack is None:
            zeros = np.zeros((len(unit), len(self._computable)))
            return Forecast(WarpedNormal(zeros, zeros, zeros[0], zeros[0] + 1), self.modelled, zeros[:, 0])
        distribution = self._stack.predict(self.history.task.space.features(unit), errors=errors)
        slots = self._slot[:-1]
        deviation = distribution.deviation[:, slots] * self._error_factor
        outputs = WarpedNormal(
            distribution.mean[:, slots], deviation, distribution.pivot[slots], distribution.width[slots]
        )
        failure = np.zeros(len(unit))
        if self.predicts_failure:
            failure = np.clip(distribution.at(0.0)[:, self._slot[-1]], 0.0, 1.0)
        return Forecast(outputs, self.modelled, failure)

    def noise(self, unit: Floats) -> Floats:
        """The standard deviation (K,) of each output's noise at a design (D,); 0 without a model."""
        y = np.nan_to_num(self.predict(unit[None], errors=False).mean[0])
        if self._stack is None:
            return np.zeros(len(y))
        noise: Floats = (
            self._fitted[:-1] * self._stack.warped_noise[self._slot[:-1]] * np.nan_to_num(self._slopes(y))
        )
        if self.composition is not None:
            x, parts = self.history.task.space.relaxed(unit[None]), self.composition.parts(y)
            noise[self.composition.computed] = np.sqrt(
                (self.composition.effects(x, parts, noise) ** 2).sum((0, 1)) / 2
            )
        return noise

    def curvature(self, unit: Floats, y: Floats, weights: Floats) -> Floats:
        """The expected size (F, F) of the Hessian of sum_k weights_k y_k at a design with outputs y (K,)."""
        x = self.history.task.space.features(unit[None])[0]
        if self._stack is None:
            return np.zeros((len(x), len(x)))
        return self._stack.curvature(x, self._by_slot(self._part_weights(unit, y, weights) * self._slopes(y)))

    def _part_weights(self, unit: Floats, y: Floats, weights: Floats) -> Floats:
        if self.composition is None or self._stack is None:
            return weights
        sizes = np.nan_to_num(_LINEARISED * self._stack.deviation[self._slot[:-1]] * self._slopes(y))
        return self.composition.part_weights(self.history.task.space.relaxed(unit[None]), y, sizes, weights)

    def _slopes(self, y: Floats) -> Floats:
        """The change of each part for a change of 1 in its warped value, where the outputs are y (K,)."""
        assert self._stack is not None
        y = y if self.composition is None else self.composition.parts(y)
        slopes: Floats = np.hypot(y - self._stack.pivot[self._slot[:-1]], self._stack.width[self._slot[:-1]])
        return slopes

    def _by_slot(self, weights: Floats) -> Floats:
        assert self._stack is not None
        return np.bincount(self._slot[:-1], np.where(self._fitted[:-1], weights, 0.0), len(self._stack.level))

    @property
    def _error_factor(self) -> Floats:
        """By how much each model's own error estimate has lately been too small, (K,)."""
        factor: Floats = np.sqrt(np.maximum(self._mean_squared_z[:-1], 0.5))
        return factor

    def surface(
        self,
        columns: Ints,
        unit: Floats,
        weights: Floats | None = None,
        y: Floats | None = None,
        radius: float = 0.1,
    ) -> Surface | ComposedSurface:
        """Features (F,) -> the medians of these columns (see `ComposedSurface`) near a design (D,).

        Last comes the error of sum_k weights_k y_k near outputs y (K,), once the pending calls are known.
        """
        composition = self.composition
        if composition is None:
            return self._surface(columns, unit, weights, y)
        parts = composition.parts_behind(columns)
        parts = parts[self._fitted[parts]]
        inner = self._surface(parts, unit, weights, y) if len(parts) else None
        return ComposedSurface(composition, inner, parts, columns, unit, max(_DIFFERENCE * radius, 1e-11))

    def _surface(self, columns: Ints, unit: Floats, weights: Floats | None, y: Floats | None) -> Surface:
        stack, history = self._stack, self.history
        assert stack is not None
        if weights is None or y is None:
            return Surface(stack, self._slot[columns])
        weights = self._by_slot(self._part_weights(unit, y, weights) * self._error_factor * self._slopes(y))
        if history.pending and weights.any() and self._expects_pending:
            rows = list(dict.fromkeys(design for design, _ in history.pending))[-_MOST_PENDING:]
            x = history.task.space.features(history.unit[rows])
            stack = stack.expecting(x, np.unique(stack.process[weights != 0]))
        return Surface(stack, self._slot[columns], weights)

    def _restack(self, data: Collection[str]) -> None:
        """Take in the processes that were just fitted."""
        stack = self._stack
        if stack is not None and all(
            key in self._stacked and stack.holds(self.bank[key].posterior) for key in data
        ):
            for key in data:
                stack.put(self._stacked.index(key), self.bank[key].posterior)
        else:
            self._stacked = [key for key, columns in self._groups.items() if self._fitted[columns[0]]]
            self._stack = ProcessStack([self.bank[key].posterior for key in self._stacked])
            self._slot[:] = 0
            self._slot[np.concatenate([self._groups[key] for key in self._stacked])] = np.arange(
                len(self._stack.level)
            )
