"""Random plane trusses under 6 to 10 load cases, whose bars are sized in groups."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats

AREAS = (0.1, 10.0)


class Truss:
    """A cantilever of braced bays with uneven joints. Each load case pushes on two of them."""

    def __init__(self, rng: np.random.Generator) -> None:
        bays = int(rng.integers(2, 5))
        joints = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)]) + rng.uniform(
            -0.2, 0.2, (2 * bays + 2, 2)
        )
        pairs = ((0, 2), (1, 3), (2, 3), (0, 3), (1, 2))
        ends = np.array([(2 * bay + a, 2 * bay + b) for bay in range(bays) for a, b in pairs])
        spans = joints[ends[:, 1]] - joints[ends[:, 0]]
        self.lengths = np.linalg.norm(spans, axis=1)
        strains = np.zeros((len(ends), len(joints), 2))
        for end, sign in enumerate((-1, 1)):
            strains[np.arange(len(ends)), ends[:, end]] = sign * spans / self.lengths[:, None] ** 2
        # The first two joints are fixed.
        self._strains = strains[:, 2:].reshape(len(ends), -1)
        self._group = rng.permutation(np.arange(len(ends)) % rng.integers(6, 11))
        self.group_lengths = np.bincount(self._group, self.lengths)
        loads = np.zeros((int(rng.integers(6, 11)), len(joints) - 2, 2))
        for load in loads:
            load[rng.choice(len(load), 2, replace=False)] = rng.standard_normal((2, 2))
        self.loads = loads.reshape(len(loads), -1)
        uniform = [self.analysed(np.full(len(self.group_lengths), 4.0), case) for case in range(len(loads))]
        self.strength = max(float(np.abs(result["stress"]).max()) for result in uniform)
        self.stiffness = rng.uniform(1, 2) * max(result["deflection"] for result in uniform)

    def analysed(self, areas: Floats, case: int) -> dict[str, Any]:
        """The bars' stresses and the deflection of the last joint, for an elastic modulus of 1."""
        stiffness = self._strains.T * (areas[self._group] * self.lengths) @ self._strains
        displacements = np.linalg.solve(stiffness, self.loads[case])
        return {"stress": self._strains @ displacements, "deflection": float(np.hypot(*displacements[-2:]))}
