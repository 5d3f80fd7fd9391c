"""Variation operators, called moves. Each returns (count, D) points in or near the unit cube."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.space import Space


class Move(Enum):
    """The ways to make candidates. The first six are functions here; `LocalWindow` makes the rest."""

    MUTATE = auto()
    DIFFERENTIAL_STEP = auto()
    CROSSOVER = auto()
    MUTATE_POSITION = auto()
    TRANSFER = auto()
    RANDOM_RESET = auto()
    STEP = auto()
    WEIGHTED_SUM_STEP = auto()


@dataclass(frozen=True)
class MatingPool:
    """The designs that moves start from, in the unit cube.

    `parents` (P, D) are good designs near one another, and `mates` (Q, D) good ones from anywhere.
    `incumbent` (D,) is that of the coordinate search, and `position_variables` (D,) is a mask.
    """

    space: Space
    parents: Floats
    mates: Floats
    incumbent: Floats
    position_variables: Mask

    def valid(self, unit: Floats) -> Floats:
        """The nearest points that stand for valid designs."""
        space = self.space
        if space.discrete.any():
            return np.where(
                space.discrete, space.to_unit(space.from_unit(unit)), np.clip(unit, 0, 1) * space.free
            )
        clipped: Floats = np.clip(unit, 0.0, 1.0) * space.free
        return clipped


def mutate(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """Normal steps of any size in a few variables or in many. Sparse variables switch on or off singly."""
    space, bases = mating_pool.space, _draw(mating_pool.parents, count, rng)
    zero = space.zero
    movable = space.free & ~(space.sparse & (bases == zero))
    children = _stepped(space, bases, subsets(movable, rng), rng, 0.005)
    if space.sparse.any():
        switched = np.flatnonzero((rng.random(count) < 0.4) | (children == bases).all(axis=1))
        on = bases[switched] != zero
        wanted = space.sparse & (on == (rng.random((len(switched), 1)) < 0.5))
        columns = (rng.random(on.shape) * (wanted + 1e-3 * space.sparse)).argmax(axis=1)
        children[switched] = bases[switched]
        was_on = on[np.arange(len(switched)), columns]
        children[switched, columns] = np.where(was_on, zero[columns], rng.random(len(switched)))
    return children


def differential_step(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """A step towards, past or away from a near parent, which follows a front that bends through the box."""
    parents = mating_pool.parents if len(mating_pool.parents) > 3 else mating_pool.mates
    first = rng.integers(len(parents), size=count)
    others = (first[:, None] + rng.integers(1, max(len(parents), 2), size=(count, 4))) % len(parents)
    norms = (parents**2).sum(axis=1)
    distances = norms[others] - 2 * (parents @ parents.T)[first[:, None], others]
    bases, targets = parents[first], parents[others[np.arange(count), distances.argmin(axis=1)]]
    shares = np.where(rng.random(count) < 0.6, rng.uniform(0.2, 0.8, count), rng.uniform(-1.5, 0, count))
    return np.where(mating_pool.space.label, bases, bases + shares[:, None] * (targets - bases))


def crossover(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """A parent with some variables of a mate."""
    bases, mates = _draw(mating_pool.parents, count, rng), _draw(mating_pool.mates, count, rng)
    return np.where(subsets(bases != mates, rng), mates, bases)


def mutate_position(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """A parent with new values of the position variables."""
    bases, columns = _draw(mating_pool.parents, count, rng), np.flatnonzero(mating_pool.position_variables)
    chosen = np.zeros(bases.shape, dtype=bool)
    chosen[:, columns] = subsets(np.ones((count, len(columns)), dtype=bool), rng)
    return _stepped(mating_pool.space, bases, chosen, rng, 0.03)


def transfer(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """The incumbent with new position variables, as its other values may be good there too."""
    return np.where(
        mating_pool.position_variables, mutate_position(mating_pool, count, rng), mating_pool.incumbent
    )


def random_reset(mating_pool: MatingPool, count: int, rng: Rng) -> Floats:
    """A parent with one variable drawn afresh, or taken nearer to a bound by orders of magnitude."""
    children, rows = _draw(mating_pool.parents, count, rng), np.arange(count)
    weights = mating_pool.space.free / mating_pool.space.free.sum() + mating_pool.position_variables / max(
        mating_pool.position_variables.sum(), 1
    )
    columns = rng.choice(len(weights), count, p=weights / weights.sum())
    ends = np.rint(children[rows, columns])
    distances = np.maximum(np.abs(children[rows, columns] - ends), 1e-30) ** (4 ** rng.uniform(-1, 1, count))
    children[rows, columns] = np.where(
        rng.random(count) < 0.5, rng.uniform(-0.1, 1.1, count), np.abs(ends - distances)
    )
    return children


def _draw(designs: Floats, count: int, rng: Rng) -> Floats:
    drawn: Floats = designs[rng.integers(len(designs), size=count)]
    return drawn


def subsets(allowed: Mask, rng: Rng, low: float = -0.1, high: float = 1.3) -> Mask:
    """In each row at least one allowed entry; their number is log-uniform up to all of them."""
    draws = np.where(allowed, rng.random(allowed.shape, dtype=np.float32), 2.0)
    shares = np.maximum(allowed.sum(axis=1, keepdims=True), 1) ** -rng.uniform(low, high, (len(allowed), 1))
    chosen: Mask = allowed & (draws <= np.maximum(shares, draws.min(axis=1, keepdims=True)))
    return chosen


def _stepped(space: Space, bases: Floats, chosen: Mask, rng: Rng, least: float) -> Floats:
    """Normal steps in the chosen entries, of one log-uniform size a row. Labels are drawn afresh."""
    rows, columns = np.nonzero(chosen)
    sizes = (0.6 * (least / 0.6) ** rng.random(len(bases)))[rows]
    if space.discrete.any():
        sizes = np.maximum(sizes, space.discrete[columns] / [space.variables[c].count for c in columns])
    children = bases.copy()
    moved = bases[rows, columns] + sizes * rng.standard_normal(len(rows))
    children[rows, columns] = np.where(space.label[columns], rng.random(len(rows)), moved)
    return children
