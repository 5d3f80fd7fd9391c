"""Reduces M objectives to one score to minimise."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats
from algorithms.solvers.exact_penalty import Functions, Gradients

_SHARPNESS = 3.0


@dataclass(frozen=True)
class Scalarisation:
    """With z = (values - target) / scale, the score is mean(z), or ln(sum exp(3 z)) / 3 if `chebyshev`.

    The second is a smooth max(z), least where the front crosses the diagonal through the target (M,).
    """

    target: Floats
    scale: Floats
    chebyshev: bool

    def score(self, values: Floats) -> Floats:
        """The scores (...,) of objectives (..., M)."""
        return self._reduced((values - self.target) / self.scale)

    def increase(self, values: Floats, base: Floats) -> float:
        """How far the score of `values` (M,) lies above that of `base`."""
        return float(self.score(values) - self.score(base))

    def slopes(self, values: Floats) -> Floats:
        """The gradient (M,) of the score."""
        return self._shares((values - self.target) / self.scale) / self.scale

    def applied(self, functions: Functions, count: int, unit: float) -> Functions:
        """The functions, with the score over `unit` in the place of the first `count`, which are z / unit."""

        def scored(v: Floats) -> tuple[Floats, Gradients]:
            values, gradients = functions(v)
            z = unit * values[:count]
            shares = self._shares(z)

            def chained(weights: Floats | None) -> Floats:
                if weights is not None:
                    return gradients(np.append(weights[0] * shares, weights[1:]))
                rows = gradients(None)
                return np.vstack([shares @ rows[:count], rows[count:]])

            return np.append(self._reduced(z) / unit, values[count:]), chained

        return scored

    def _reduced(self, z: Floats) -> Floats:
        scores: Floats = (
            np.logaddexp.reduce(_SHARPNESS * z, axis=-1) / _SHARPNESS if self.chebyshev else z.mean(axis=-1)
        )
        return scores

    def _shares(self, z: Floats) -> Floats:
        weights = np.exp(_SHARPNESS * self.chebyshev * (z - z.max()))
        shares: Floats = weights / weights.sum()
        return shares
