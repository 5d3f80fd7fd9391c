"""Fritzke's growing neural gas, with the node strengths and the pruning that MaOEA-EGNG adds."""

import numpy as np
from pydantic import Field

from algorithms.arrays import Floats, Ints
from algorithms.base import Settings


class GasSettings(Settings):
    """In the paper's symbols: lambda, epsilon_b, epsilon_n, alpha, a_max and d."""

    insertion_interval: int = Field(50, ge=1, le=1000)
    winner_step: float = Field(0.2, gt=0, le=1)
    neighbour_step: float = Field(0.06, ge=0, le=1)
    error_split: float = Field(0.5, gt=0, le=1)
    oldest_edge: int = Field(50, ge=1)
    error_decay: float = Field(0.995, gt=0, le=1)


class NeuralGas:
    """Nodes that adapt to the distribution of the signals. A node with no edges is not deleted.

    Signals must be processed one by one, so the arrays are laid out for a few whole-row operations per
    signal, in single precision to fit the L1 cache.
    """

    def __init__(self, nodes: Floats, settings: GasSettings) -> None:
        """Start from two or more nodes (n, M) with no edges."""
        self.settings = settings
        self.errors = np.zeros(len(nodes))
        #: How often each node was among the best quarter: the paper's PaE.
        self.strengths = np.zeros(len(nodes), dtype=int)
        #: For each node, the age of the edge to each neighbour.
        self.edges: list[dict[int, int]] = [{} for _ in nodes]
        self._columns = np.array(nodes.T, dtype=np.float32, order="C")
        # [a, b]: the share of its distance to the signal that node b moves when a is the nearest node.
        self._steps = settings.winner_step * np.eye(len(nodes), dtype=np.float32)
        self._signals_seen = 0

    def __len__(self) -> int:
        return len(self.edges)

    @property
    def nodes(self) -> Floats:
        """Positions, (n, M)."""
        return self._columns.T.astype(float)

    def learn(self, signals: Floats, capacity: int) -> None:
        """Adapt to the signals (s, M) in turn, growing up to `capacity` nodes."""
        interval, decay = self.settings.insertion_interval, self.settings.error_decay
        while len(signals):
            batch, signals = np.split(signals, [interval - self._signals_seen % interval])
            self._adapt(batch)
            self._signals_seen += len(batch)
            if self._signals_seen % interval == 0 and len(self) < capacity:
                self._insert([int(self.errors.argmax())])
            self.errors *= decay

    def nearest(self, points: Floats) -> Ints:
        """The row of the points (p, M) that is nearest to each node, (n,)."""
        rows: Ints = (np.square(points).sum(axis=1) - 2 * self.nodes @ points.T).argmin(axis=1)
        return rows

    def reward(self, metric: Floats) -> None:
        """Strengthen the quarter of the nodes with the lowest metric (n,)."""
        self.strengths[np.argsort(metric, kind="stable")[: -(-len(self) // 4)]] += 1

    def prune(self, count: int, metric: Floats) -> Ints:
        """Delete the `count` weakest nodes, first those of the highest metric (n,). Returns the others."""
        kept = np.sort(np.lexsort((-metric, self.strengths))[count:])
        renumbered = {old: new for new, old in enumerate(kept.tolist())}
        self.edges = [
            {renumbered[other]: age for other, age in self.edges[node].items() if other in renumbered}
            for node in renumbered
        ]
        self.errors, self.strengths = self.errors[kept], self.strengths[kept]
        self._columns, self._steps = self._columns.take(kept, axis=1), self._steps[np.ix_(kept, kept)]
        return kept

    def grow(self, count: int, metric: Floats) -> None:
        """Add a node beside each of the `count` strongest; among equals, those of the lowest metric (n,)."""
        self._insert(np.lexsort((metric, -self.strengths))[:count].tolist())

    def _adapt(self, signals: Floats) -> None:
        """For each signal, pull the nearest node and its neighbours towards it, and link the nearest two.

        The errors decay between signals, but not yet after the last.
        """
        columns, steps, edges, oldest = self._columns, self._steps, self.edges, self.settings.oldest_edge
        ones, winners, gains = np.ones(len(columns), dtype=np.float32), [], []
        for signal in signals[:, :, None].astype(np.float32):
            offsets = signal - columns
            squares = ones.dot(offsets * offsets)
            winner = int(squares.argmin())
            winners.append(winner)
            gains.append(squares[winner])
            squares[winner] = np.inf
            second = int(squares.argmin())
            offsets *= steps[winner]
            columns += offsets

            own = edges[winner]
            for other, age in list(own.items()):
                if age < oldest:
                    own[other] = edges[other][winner] = age + 1
                else:
                    self._unlink(winner, other)
            if second not in own:
                self._link(winner, second)
            own[second] = edges[second][winner] = 0
        decays = self.settings.error_decay ** np.arange(len(signals))[::-1]
        self.errors = decays[0] * self.errors + np.bincount(winners, decays * gains, len(self))

    def _insert(self, beside: list[int]) -> None:
        """For each of these nodes, add one midway between it and its neighbour with the highest error."""
        old, added = len(self), len(beside)
        self.errors = errors = np.append(self.errors, np.zeros(added))
        self.strengths = np.append(self.strengths, np.zeros(added, dtype=int))
        self._columns = columns = np.hstack([self._columns, self._columns[:, beside]])
        steps, self._steps = self._steps, np.zeros((old + added, old + added), dtype=np.float32)
        self._steps[:old, :old] = steps
        for new, node in enumerate(beside, old):
            if self.edges[node]:
                partner = max(self.edges[node], key=errors.item)
                self._unlink(node, partner)
            else:
                squares = np.square(columns[:, :new] - columns[:, [node]]).sum(axis=0)
                squares[node] = np.inf
                partner = int(squares.argmin())
            errors[partner] *= self.settings.error_split
            errors[new] = errors[node] = errors[node] * self.settings.error_split
            columns[:, new] = (columns[:, node] + columns[:, partner]) / 2
            self._steps[new, new] = self.settings.winner_step
            self.edges.append({})
            self._link(node, new)
            self._link(partner, new)

    def _link(self, a: int, b: int) -> None:
        self.edges[a][b] = self.edges[b][a] = 0
        self._steps[a, b] = self._steps[b, a] = self.settings.neighbour_step

    def _unlink(self, a: int, b: int) -> None:
        del self.edges[a][b], self.edges[b][a]
        self._steps[a, b] = self._steps[b, a] = 0.0
