"""Simulated binary crossover and polynomial mutation, on designs (n, D) in the unit cube."""

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.space import Space


def simulated_binary_crossover(
    first: Floats, second: Floats, rng: Rng, index: float = 20.0, labels: Mask | None = None
) -> tuple[Floats, Floats]:
    """Two children of each pair: (a + b) / 2 +- beta (a - b) / 2 in half of the variables, clipped.

    |beta| = (2u)^(1 / (index + 1)) for a uniform u <= 1/2, else (2 - 2u)^(-1 / (index + 1)), with a random
    sign. The columns in `labels` (D,) have no order, so they are only swapped.
    """
    crossed = np.flatnonzero(rng.random(first.shape) < 0.5)
    u = rng.random(len(crossed))
    beta = np.ones(first.shape)
    # Products in place of `where`, which is several times slower on a random mask.
    spread = ((u <= 0.5) * 2 * u + (u > 0.5) / (2 - 2 * u)) ** (1 / (index + 1))
    beta.reshape(-1)[crossed] = spread * (2.0 * (rng.random(len(u)) < 0.5) - 1)
    if labels is not None:
        beta[:, labels] = np.where(beta[:, labels] < 0, -1.0, 1.0)
    # As a step from each parent, so that a variable that is not crossed keeps its exact value.
    step = (1 - beta) / 2 * (second - first)
    return np.clip(first + step, 0, 1), np.clip(second - step, 0, 1)


def mutate(space: Space, unit: Floats, rng: Rng, index: float = 20.0) -> Floats:
    """Polynomial mutation of one free variable per design on average, for every kind of variable.

    Discrete variables come back rounded. A label, or a step that rounding would undo, is drawn afresh.
    """
    sites = (rng.random(unit.shape) * np.count_nonzero(space.free) < 1) & space.free
    mutant = unit.copy()
    mutant[sites] = _polynomial_step(unit[sites], rng, index)
    if not space.discrete.any():
        return mutant
    x = space.from_unit(mutant)
    redrawn = sites & (space.label | (x == space.from_unit(unit)))
    x = np.where(redrawn, space.uniform(len(x), rng), x)
    return np.where(space.discrete, space.to_unit(x), mutant)


def breed(space: Space, parents: Floats, rng: Rng, index: float = 20.0) -> Floats:
    """A child for each parent (n, D): the first half is crossed with the second, then all are mutated."""
    pairs = (len(parents) + 1) // 2
    children = simulated_binary_crossover(parents[:pairs], parents[-pairs:], rng, index, space.label)
    return mutate(space, np.vstack(children)[: len(parents)], rng, index)


def _polynomial_step(values: Floats, rng: Rng, index: float) -> Floats:
    """Deb's bounded form: down or up with equal chance, and never past the bound on that side."""
    u = rng.random(len(values))
    down = u < 0.5
    room, share = np.where(down, values, 1 - values), np.where(down, 2 * u, 2 - 2 * u)
    step = 1 - (share + (1 - share) * (1 - room) ** (index + 1)) ** (1 / (index + 1))
    stepped: Floats = np.clip(values + np.where(down, -step, step), 0.0, 1.0)
    return stepped
