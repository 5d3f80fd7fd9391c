"""Chooses an evenly spread subset of a front."""

import numpy as np

from algorithms.arrays import Floats, Ints, Mask

_POWER, _PASSES = 4, 8
# A preferred row gives way only to one that is about a fifth further from the others.
_PREFERENCE = 0.5


def evenly_spread(values: Floats, count: int, preferred: Mask | None = None) -> Ints:
    """`count` rows of objectives (n, M), ascending, with a low Riesz energy sum 1 / distance^4.

    Each objective is scaled to its range. The rows are chosen greedily, then exchanged while that helps.
    """
    if len(values) <= count:
        return np.arange(len(values))
    values = values.clip(-1e150, 1e150)
    z = (values - values.min(axis=0)) / np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1.0)
    factors = np.ones(len(z)) if preferred is None else np.where(preferred, _PREFERENCE, 1.0)

    def energy_from(row: int) -> Floats:
        energy: Floats = (((z - z[row]) ** 2).sum(axis=1) + 1e-12) ** (-_POWER / 2)
        return energy

    chosen, energies = np.zeros(count, dtype=int), np.zeros((count, len(z)))
    for turn in range(_PASSES):
        before = chosen.copy()
        for slot in range(count):
            energies[slot] = 0.0
            costs = energies.sum(axis=0) * factors if turn or slot or count == 1 else z[:, 0].copy()
            costs[np.delete(chosen, slot) if turn else chosen[:slot]] = np.inf
            chosen[slot] = (costs if count > 1 else z.max(axis=1)).argmin()
            energies[slot] = energy_from(chosen[slot])
        if count * len(z) > 100_000 or (turn and (before == chosen).all()):
            break
    return np.sort(chosen)
