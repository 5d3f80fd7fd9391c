"""The predictions of a set of models, one for each output. Shapes: m designs, K outputs."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Mask

#: A warped prediction is cut off here, so that its sinh stays finite.
LARGEST_WARPED = 300.0


@dataclass(frozen=True)
class WarpedNormal:
    """Normal distributions of warped values, (m, K), and the warps (K,) that lead back to outputs."""

    mean: Floats
    deviation: Floats
    pivot: Floats
    width: Floats

    def at(self, deviations: Floats | float) -> Floats:
        """The outputs at `deviations` standard deviations above their medians; broadcasts to (m, K)."""
        warped = np.clip(self.mean + deviations * self.deviation, -LARGEST_WARPED, LARGEST_WARPED)
        values: Floats = self.pivot + self.width * np.sinh(warped)
        return values

    @property
    def error(self) -> Floats:
        """One standard deviation in the outputs' units, (m, K)."""
        error: Floats = (self.at(1.0) - self.at(-1.0)) / 2
        return error

    def z_score(self, y: Floats) -> Floats:
        """How many standard deviations y (m, K) lies above the medians."""
        warped = np.arcsinh((y - self.pivot) / self.width)
        score: Floats = (warped - self.mean) / np.maximum(self.deviation, 1e-300)
        return score


@dataclass(frozen=True)
class Forecast:
    """The predictions for m designs. `failure` (m,) is the probability that a call on each fails.

    `modelled` (K,) marks the outputs that have a model; the others are NaN.
    """

    distribution: WarpedNormal
    modelled: Mask
    failure: Floats

    def at(self, deviations: Floats | float) -> Floats:
        """The outputs at `deviations` standard deviations above their medians; broadcasts to (m, K)."""
        return np.where(self.modelled, self.distribution.at(deviations), np.nan)

    @property
    def mean(self) -> Floats:
        """The predicted outputs (medians), (m, K)."""
        return self.at(0.0)

    @property
    def error(self) -> Floats:
        """One standard deviation in the outputs' units, (m, K)."""
        return np.where(self.modelled, self.distribution.error, np.nan)

    def error_of_sum(self, weights: Floats) -> Floats:
        """The standard deviation (m,) of the modelled outputs' sum with `weights` (K,)."""
        error: Floats = np.hypot.reduce(np.nan_to_num(self.error) * weights, axis=1, initial=0.0)
        return error

    @property
    def parts(self) -> "Forecast":
        """The forecast of the independent parts that the outputs follow from; see `Composition`."""
        return self

    def composed(self, parts: Floats) -> Floats:
        """The outputs (S, K) of one design, for these values (S, K) of its parts."""
        return parts

    def informing(self, columns: Mask) -> Mask:
        """These outputs (K,), and the others whose measurement would change their forecast."""
        return columns

    def given(self, measured: Floats) -> "Forecast":
        """One design's forecast of the outputs that are not among those `measured` (K,)."""
        return self

    def without_models(self) -> "Forecast":
        """A forecast of the same designs in which no output has a model."""
        return Forecast(self.distribution, np.zeros_like(self.modelled), np.zeros_like(self.failure))

    def row(self, index: int) -> "Forecast":
        """The forecast of one of the designs, with m = 1."""
        distribution, rows = self.distribution, [index]
        one = WarpedNormal(
            distribution.mean[rows], distribution.deviation[rows], distribution.pivot, distribution.width
        )
        return Forecast(one, self.modelled, self.failure[rows])
