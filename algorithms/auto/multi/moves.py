"""Ways to make candidates from the designs at hand. Each gives (count, D) points near the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.space import Space


@dataclass(frozen=True)
class Stock:
    """What candidates are made from, in the unit cube.

    `parents` (P, D) are good designs near one another and `mates` (Q, D) good ones from anywhere.
    `anchor` (D,) is the most refined design, and `trades` (D,) marks the variables that lead along the front.
    """

    space: Space
    parents: Floats
    mates: Floats
    anchor: Floats
    trades: Mask

    def valid(self, unit: Floats) -> Floats:
        """The nearest points that stand for valid designs."""
        space = self.space
        if space.discrete.any():
            return np.where(
                space.discrete, space.to_unit(space.from_unit(unit)), np.clip(unit, 0, 1) * space.free
            )
        clipped: Floats = np.clip(unit, 0.0, 1.0) * space.free
        return clipped


def mutate(stock: Stock, count: int, rng: Rng) -> Floats:
    """Normal steps of any size in a few variables or in many. Sparse variables switch on or off singly."""
    space, bases = stock.space, _draw(stock.parents, count, rng)
    zero = zero_point(space)
    movable = space.free & ~(space.sparse & (bases == zero))
    children = _stepped(space, bases, _subsets(movable, rng), rng, 0.005)
    if space.sparse.any():
        switched = np.flatnonzero((rng.random(count) < 0.4) | (children == bases).all(axis=1))
        on = bases[switched] != zero
        wanted = space.sparse & (on == (rng.random((len(switched), 1)) < 0.5))
        columns = (rng.random(on.shape) * (wanted + 1e-3 * space.sparse)).argmax(axis=1)
        children[switched] = bases[switched]
        was_on = on[np.arange(len(switched)), columns]
        children[switched, columns] = np.where(was_on, zero[columns], rng.random(len(switched)))
    return children


def differ(stock: Stock, count: int, rng: Rng) -> Floats:
    """A step towards, past or away from a near parent, which follows a front that bends through the box."""
    parents = stock.parents if len(stock.parents) > 3 else stock.mates
    first = rng.integers(len(parents), size=count)
    others = (first[:, None] + rng.integers(1, max(len(parents), 2), size=(count, 4))) % len(parents)
    norms = (parents**2).sum(axis=1)
    distances = norms[others] - 2 * (parents @ parents.T)[first[:, None], others]
    bases, targets = parents[first], parents[others[np.arange(count), distances.argmin(axis=1)]]
    shares = np.where(rng.random(count) < 0.6, rng.uniform(0.2, 0.8, count), rng.uniform(-1.5, 0, count))
    return np.where(stock.space.label, bases, bases + shares[:, None] * (targets - bases))


def cross(stock: Stock, count: int, rng: Rng) -> Floats:
    """A parent with some variables of a mate."""
    bases, mates = _draw(stock.parents, count, rng), _draw(stock.mates, count, rng)
    return np.where(_subsets(bases != mates, rng), mates, bases)


def spread(stock: Stock, count: int, rng: Rng) -> Floats:
    """A parent with new values of the variables that lead along the front."""
    bases, columns = _draw(stock.parents, count, rng), np.flatnonzero(stock.trades)
    chosen = np.zeros(bases.shape, dtype=bool)
    chosen[:, columns] = _subsets(np.ones((count, len(columns)), dtype=bool), rng)
    return _stepped(stock.space, bases, chosen, rng, 0.03)


def graft(stock: Stock, count: int, rng: Rng) -> Floats:
    """The anchor, carried along the front: its gains may hold there too."""
    return np.where(stock.trades, spread(stock, count, rng), stock.anchor)


def stray(stock: Stock, count: int, rng: Rng) -> Floats:
    """A parent with one variable drawn afresh, or taken nearer to a bound by orders of magnitude."""
    children, rows = _draw(stock.parents, count, rng), np.arange(count)
    weights = stock.space.free / stock.space.free.sum() + stock.trades / max(stock.trades.sum(), 1)
    columns = rng.choice(len(weights), count, p=weights / weights.sum())
    ends = np.rint(children[rows, columns])
    distances = np.maximum(np.abs(children[rows, columns] - ends), 1e-30) ** (4 ** rng.uniform(-1, 1, count))
    children[rows, columns] = np.where(
        rng.random(count) < 0.5, rng.uniform(-0.1, 1.1, count), np.abs(ends - distances)
    )
    return children


Move = Callable[[Stock, int, Rng], Floats]


def zero_point(space: Space) -> Floats:
    """The point (D,) of the unit cube at which every sparse variable is 0."""
    return space.to_unit(np.where(space.sparse, 0.0, space.lower))


def _draw(designs: Floats, count: int, rng: Rng) -> Floats:
    drawn: Floats = designs[rng.integers(len(designs), size=count)]
    return drawn


def _subsets(allowed: Mask, rng: Rng) -> Mask:
    """In each row at least one allowed entry; their number is log-uniform up to all of them."""
    draws = np.where(allowed, rng.random(allowed.shape, dtype=np.float32), 2.0)
    shares = np.maximum(allowed.sum(axis=1, keepdims=True), 1) ** -rng.uniform(-0.1, 1.3, (len(allowed), 1))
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
