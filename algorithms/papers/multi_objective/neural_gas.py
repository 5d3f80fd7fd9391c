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
    """Nodes (n, M) that spread over the signals. A node stays when it loses its last edge."""

    def __init__(self, nodes: Floats, settings: GasSettings) -> None:
        """Start from two or more nodes with no edges."""
        self.settings = settings
        self.nodes = np.array(nodes, dtype=float)
        self.errors = np.zeros(len(nodes))
        #: How often each node was among the best quarter: the paper's PaE.
        self.strengths = np.zeros(len(nodes), dtype=int)
        #: For each node, the age of the edge to each neighbour.
        self.edges: list[dict[int, int]] = [{} for _ in nodes]
        self._signals_seen = 0

    def __len__(self) -> int:
        return len(self.nodes)

    def learn(self, signals: Floats, capacity: int) -> None:
        """Adapt to the signals (s, M) in turn, growing up to `capacity` nodes."""
        for signal in signals:
            self._adapt(signal)
            self._signals_seen += 1
            if self._signals_seen % self.settings.insertion_interval == 0 and len(self) < capacity:
                self._insert()
            self.errors *= self.settings.error_decay

    def reward(self, metric: Floats) -> None:
        """Strengthen the quarter of the nodes with the lowest metric (n,)."""
        self.strengths[np.argsort(metric, kind="stable")[: -(-len(self) // 4)]] += 1

    def prune(self, count: int, metric: Floats) -> None:
        """Delete the `count` weakest nodes; among equally weak ones, those with the highest metric (n,)."""
        kept: Ints = np.sort(np.lexsort((-metric, self.strengths))[count:])
        renumbered = {old: new for new, old in enumerate(kept.tolist())}
        self.edges = [
            {renumbered[other]: age for other, age in self.edges[node].items() if other in renumbered}
            for node in renumbered
        ]
        self.nodes, self.errors, self.strengths = self.nodes[kept], self.errors[kept], self.strengths[kept]

    def _adapt(self, signal: Floats) -> None:
        """Pull the nearest node and its neighbours towards the signal, and link the nearest two."""
        settings, edges = self.settings, self.edges
        offsets = signal - self.nodes
        squares = np.einsum("ij,ij->i", offsets, offsets)
        winner = int(squares.argmin())
        self.errors[winner] += squares[winner]
        squares[winner] = np.inf
        second = int(squares.argmin())

        self.nodes[winner] += settings.winner_step * offsets[winner]
        neighbours = np.array(list(edges[winner]), dtype=int)
        self.nodes[neighbours] += settings.neighbour_step * offsets[neighbours]

        for other, age in list(edges[winner].items()):
            if age < settings.oldest_edge:
                edges[winner][other] = edges[other][winner] = age + 1
            else:
                del edges[winner][other], edges[other][winner]
        edges[winner][second] = edges[second][winner] = 0

    def _insert(self) -> None:
        """Add a node midway between the one with the highest error and its neighbour with the highest."""
        edges, new, worst = self.edges, len(self), int(self.errors.argmax())
        if edges[worst]:
            partner = max(edges[worst], key=lambda other: float(self.errors[other]))
            del edges[worst][partner], edges[partner][worst]
        else:
            squares = np.square(self.nodes - self.nodes[worst]).sum(axis=1)
            squares[worst] = np.inf
            partner = int(squares.argmin())
        edges.append({worst: 0, partner: 0})
        edges[worst][new] = edges[partner][new] = 0
        self.errors[[worst, partner]] *= self.settings.error_split
        self.errors = np.append(self.errors, self.errors[worst])
        self.strengths = np.append(self.strengths, 0)
        self.nodes = np.vstack([self.nodes, (self.nodes[worst] + self.nodes[partner]) / 2])
