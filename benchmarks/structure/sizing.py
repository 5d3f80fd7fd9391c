"""Random sizing problems. As in a circuit, each output is a sum of products of powers of the variables."""

from itertools import product

import numpy as np

from algorithms.arrays import Floats

BOUNDS = (0.2, 5.0)
_TERMS = 3
#: Each of the three factors of a corner changes every term by about this share.
_VARIATION = 0.08


class Sizing:
    """4 to 10 variables, an objective and 2 to 5 constraints. The design of all ones is feasible."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.variables, self.outputs = int(rng.integers(4, 11)), int(rng.integers(3, 7))
        shape = (self.outputs, _TERMS, self.variables)
        self._powers = rng.choice([-2, -1, -1, -0.5, 0.5, 1], shape) * (
            rng.random(shape) < 2.5 / self.variables
        )
        self._powers[0] = np.abs(self._powers[0])
        self._waves = rng.standard_normal(shape) / np.sqrt(self.variables)
        levels = np.array(list(product((0, -1, 1), repeat=3)))
        # The terms of an output mostly move together, so few corners bind; which ones depends on the design.
        effects = rng.standard_normal((2, 3, self.outputs, 1)) + 0.5 * rng.standard_normal((2, 3, *shape[:2]))
        logs = np.tensordot(levels, effects[0], 1) + 0.3 * np.tensordot(levels**2, effects[1], 1)
        self._weights = rng.uniform(0.2, 1, shape[:2]) * np.exp(_VARIATION * logs)
        self._weights /= self._weights.sum(axis=2).max(axis=0)[:, None] * rng.uniform(
            1.05, 1.5, (self.outputs, 1)
        )

    def in_corners(self, x: Floats) -> Floats:
        """The objective, and the constraints as y <= 0, in each of 27 corners, the nominal one first."""
        logs = np.log(x)
        terms = np.exp(self._powers @ logs) * (1 + 0.2 * np.sin(self._waves @ logs))
        y = (self._weights * terms).sum(axis=2) - 1
        y[:, 0] += 1 + x.mean()
        return y
