"""`auto` for a tool that runs the loop itself: it evaluates whole designs, and cannot be told to wait."""

from collections.abc import Sequence
from functools import cache
from numbers import Integral

import numpy as np

from algorithms import registry
from algorithms.arrays import Floats
from algorithms.history import Allowance
from algorithms.search import Order, Search
from algorithms.space import Space, Variable
from algorithms.task import Constraint, Objective, Source, Task
from orchestrator.errors import InputError
from orchestrator.execution.search_host import blas_controller

_FIRST_HORIZON_PER_VARIABLE = 20

_blas = cache(blas_controller)


class DesignSearch:
    """Outputs are a value for each entry of `maximize`, then one for each (low, high) of `limits`.

    `budget` is the number of designs to plan for. It never ends the search.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        maximize: Sequence[bool],
        limits: Sequence[tuple[float, float]],
        budget: int | None,
        rng: np.random.Generator,
    ) -> None:
        task = Task(
            Space(variables),
            (Source(tuple(range(len(maximize) + len(limits)))),),
            tuple(Objective(output, sense) for output, sense in enumerate(maximize)),
            tuple(Constraint(output, *limit) for output, limit in enumerate(limits, start=len(maximize))),
        )
        self._budget, self._rng, self._workers = budget or 0, rng, 1
        self._horizon = _FIRST_HORIZON_PER_VARIABLE * (task.space.free_count + 1)
        auto, seed = registry.get("auto"), int(rng.integers(2**63))
        self._search = Search(
            task, auto, auto.settings_type(), seed, Allowance(calls=budget or self._horizon)
        )
        self.history, self.space = self._search.history, task.space

    def ask(self, count: int = 1) -> list[int]:
        """The rows of `history` to evaluate next, always `count` of them."""
        self._workers = max(self._workers, len(self.history.pending) + count)
        return [self._next() for _ in range(count)]

    def tell(self, design: int, outputs: Sequence[float] | None) -> None:
        """Take the outputs of a pending design. None, or a value that is not finite, is a failure."""
        self._search.tell(design, 0, outputs if outputs is not None and np.isfinite(outputs).all() else None)

    def add(self, x: Floats, outputs: Sequence[float] | None) -> None:
        """Take a design that was evaluated without being asked for."""
        self.tell(self._open(x), outputs)

    def _next(self) -> int:
        self.history.allowance = Allowance(calls=self._planned(), workers=self._workers)
        with _blas().limit(limits=1):
            orders = self._search.ask(requests=1)
        if orders:
            return orders[0].design
        # The search waits for pending designs, or has tried all that there are.
        x = self.space.uniform(1, self._rng)[0]
        new = self.history.distinct(x, self._rng)
        return self._open(x if new is None else new)

    def _planned(self) -> int:
        """Without a budget, or past it, the end is kept far off so that the search never winds down."""
        spent = self.history.spent_calls
        while self._horizon < 2 * spent:
            self._horizon *= 2
        return self._budget if spent < self._budget else self._horizon

    def _open(self, x: Floats) -> int:
        design = len(self.history)
        self._search.restore(Order(design, (0,), "given", tuple(x.tolist())))
        return design


def check_whole(name: str, value: object, least: int) -> None:
    """Refuse an optional argument that is not a whole number of at least `least`."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
