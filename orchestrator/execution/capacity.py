"""Computes how many calls can run at once, from their resource demands and the nodes' resources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

#: Amounts by Ray's names: CPU, GPU, memory (bytes) and custom resources.
Amounts: TypeAlias = Mapping[str, float]

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Capacity:
    """At most `workers` calls in all and `limits[e]` of evaluator e, whose `demands[e]` share the `pool`."""

    workers: int
    limits: tuple[int, ...]
    demands: tuple[Amounts, ...] = ()
    pool: Amounts = field(default_factory=dict)

    def admits(self, evaluator: int, running: Sequence[int]) -> bool:
        """Whether one more call fits beside `running[e]` calls of each evaluator."""
        if running[evaluator] >= self.limits[evaluator] or sum(running) >= self.workers:
            return False
        return not self.pool or all(
            amount
            + sum(count * other.get(name, 0) for count, other in zip(running, self.demands, strict=True))
            <= self.pool.get(name, 0) + _ROUNDING
            for name, amount in self.demands[evaluator].items()
        )


def fitting(demand: Amounts, node: Amounts) -> int:
    """How many calls of this demand one node holds. A call that asks for nothing counts as one CPU."""
    shares = [node.get(name, 0) / amount for name, amount in (demand or {"CPU": 1}).items()]
    return math.floor(min(shares) + _ROUNDING)


def capacity_for(workers: int, max_parallel: Sequence[int | None]) -> Capacity:
    """Capacity where only the number of workers and each evaluator's own limit count."""
    limits = tuple(workers if limit is None else min(workers, limit) for limit in max_parallel)
    return Capacity(min(workers, sum(limits)), limits)


def capacity_on(
    nodes: Sequence[Amounts],
    demands: Sequence[Amounts],
    max_parallel: Sequence[int | None],
    workers: int | None,
) -> Capacity:
    """Capacity on these nodes, within a stated number of workers."""
    room = [sum(fitting(demand, node) for node in nodes) for demand in demands]
    most = min(max(room), workers or max(room))
    limits = tuple(map(min, room, capacity_for(most, max_parallel).limits))
    pool = {name: sum(node.get(name, 0) for node in nodes) for demand in demands for name in demand}
    return Capacity(min(most, sum(limits)), limits, tuple(demands), pool)


def describe(amounts: Amounts) -> str:
    """For messages: "4 CPU, 2 GB of memory"."""
    return ", ".join(
        f"{amount / 1e9:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}"
        for name, amount in amounts.items()
    )
