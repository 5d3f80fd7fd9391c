"""SMaOFA's encoding of a design as values times a mask, and the scores that guide the masks.

S of the D variables can be masked. A low score marks one that should not be zero.
"""

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.operators.pareto import front_numbers
from algorithms.space import Space


class SparseEncoding:
    """Masks the variables marked sparse; if there are none, every numeric variable that can be 0."""

    def __init__(self, space: Space) -> None:
        self.space = space
        can_be_zero = space.free & ~space.label & (space.snap(np.zeros(space.dimension)) == 0)
        self.columns = np.flatnonzero(can_be_zero & space.sparse if space.sparse.any() else can_be_zero)
        self._discrete = self.columns[space.discrete[self.columns]]

    def masks(self, x: Floats) -> Mask:
        """Which variables of the designs x (n, D) are on, (n, S)."""
        on: Mask = (x != 0).take(self.columns, axis=1)
        return on

    def switched_on(self, masks: Mask) -> Mask:
        """The masks (..., S) as (..., D): a variable that cannot be masked is always on."""
        on = np.ones((*masks.shape[:-1], self.space.dimension), dtype=bool)
        on[..., self.columns] = masks
        return on

    def masked(self, values: Floats, masks: Mask, rng: Rng) -> Floats:
        """The designs (n, D) that valid values (n, D) give under masks (n, S)."""
        space, discrete, x = self.space, self._discrete, values.copy()
        if len(discrete):
            # Only the mask may switch a discrete variable off, or a 0/1 variable would need two switches.
            bound = np.where(space.upper != 0, space.upper, space.lower)
            for substitute in (space.uniform(len(x), rng), bound):
                x[:, discrete] = np.where(x[:, discrete] == 0, substitute[..., discrete], x[:, discrete])
        return np.where(self.switched_on(masks), x, 0.0)


def probe_scores(masks: Mask, f: Floats) -> Floats:
    """Each variable's mean front number over the rows in which it alone is on, (S,).

    The r-th such row of every variable is sorted with the other r-th ones. A variable with none gets the
    median score.
    """
    probes = np.flatnonzero(masks.sum(axis=1) == 1)
    variables = np.nonzero(masks[probes])[1]
    totals, counts = np.zeros((2, masks.shape[1]))
    while len(probes):
        probed, first = np.unique(variables, return_index=True)
        totals[probed] += front_numbers(f[probes[first]]) + 1
        counts[probed] += 1
        probes, variables = np.delete(probes, first), np.delete(variables, first)
    means = totals / np.maximum(counts, 1)
    return np.where(counts > 0, means, np.median(means[counts > 0]) if counts.any() else 0.0)


def dynamic_scores(masks: Mask, f: Floats, literal: bool = False) -> Floats:
    """-sum_i mask_i (worst front + 1 - front_i) over a generation's children, (S,).

    The `literal` interpretation is sum_i mask_i front_i, under which a variable scores worse the more it is
    used.
    """
    fronts = front_numbers(f) + 1.0
    scores: Floats = (fronts if literal else fronts - fronts.max() - 1) @ masks
    return scores
