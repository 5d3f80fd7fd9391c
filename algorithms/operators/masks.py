"""SparseEA's operators (Tian et al., 2020) on masks (n, D) that say which variables are not zero.

`scores` (D,) guide them: a low score marks a variable that should be on.
"""

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.operators.pareto import tournament


def initial_masks(scores: Floats, count: int, rng: Rng) -> Mask:
    """Masks that each switch on the winners of ceil(U D) tournaments, U being uniform in (0, 1]."""
    masks = np.zeros((count, len(scores)), dtype=bool)
    if masks.size:
        rows = np.repeat(np.arange(count), rng.integers(1, len(scores), size=count, endpoint=True))
        masks[rows, tournament(scores, len(rows), rng)] = True
    return masks


def mask_crossover(parents: Mask, mates: Mask, scores: Floats, rng: Rng) -> Mask:
    """Each parent with one bit from its mate: a poor variable is switched off, or a good one on."""
    return _flip_one(parents, parents != mates, scores, rng)


def mask_mutation(masks: Mask, scores: Floats, rng: Rng) -> Mask:
    """Each mask with one bit flipped: a poor variable is switched off, or a good one on."""
    return _flip_one(masks, np.ones_like(masks), scores, rng)


def _flip_one(masks: Mask, allowed: Mask, scores: Floats, rng: Rng) -> Mask:
    """With equal chance, clear the higher scored of two allowed on bits or set the lower of two off bits."""
    clearing = rng.random(len(masks)) < 0.5
    candidates, width = np.flatnonzero(allowed & (masks == clearing[:, None])), masks.shape[1]
    starts = np.searchsorted(candidates, width * np.arange(len(masks) + 1))
    sizes = np.diff(starts)
    rows = np.flatnonzero(sizes)
    first, second = candidates[starts[rows] + rng.integers(sizes[rows], size=(2, len(rows)))] - width * rows
    second_wins = np.where(clearing[rows], scores[second] > scores[first], scores[second] < scores[first])
    flipped = masks.copy()
    flipped[rows, np.where(second_wins, second, first)] = ~clearing[rows]
    return flipped
