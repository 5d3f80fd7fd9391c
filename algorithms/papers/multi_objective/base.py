"""The loop of the multi-objective papers: an initial design, then rounds of proposals."""

from abc import abstractmethod
from collections import deque
from functools import cached_property

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.base import Algorithm, Request, Settings
from algorithms.history import History
from algorithms.operators.initial_design import InitialDesign
from algorithms.surrogate_bank import SurrogateBank
from algorithms.task import Task

# The most objectives that moocore can sort.
MOST_OBJECTIVES = 255
# Some simulators report failure as the largest float, whose differences and squares would overflow.
_LARGEST_VALUE = 1e150


class RoundBased(Algorithm):
    """Starts a round as soon as the last has been requested, using the results known by then.

    With one worker those include the whole last round, as in the papers. With more, no worker waits for the
    slowest call; its result is used in a later round.
    """

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        #: The designs (D,) still to request, each with its reason and any data attached to it.
        self._round: deque[tuple[Floats, str, Floats | None]] = deque()
        self._attached: dict[int, Floats] = {}

    @classmethod
    def refusal(cls, task: Task) -> str | None:
        if len(task.objectives) < 2:
            return "takes two or more objectives"
        if len(task.objectives) > MOST_OBJECTIVES:
            return f"takes at most {MOST_OBJECTIVES} objectives"
        return "takes no constraints" if task.constraints else None

    @abstractmethod
    def initial_design(self) -> InitialDesign:
        """The initial sample. It is built at the first `ask`, after any warm start has been added."""

    @abstractmethod
    def next_round(self) -> None:
        """Learn from what is measured, and `propose` designs."""

    def propose(self, x: Floats, reason: str, attached: Floats | None = None) -> None:
        """Queue valid designs (n, D). Each row of `attached` is stored under its design's number."""
        self._round.extend(
            (row, reason, None if attached is None else attached[i]) for i, row in enumerate(x)
        )

    @property
    def queued(self) -> list[Floats]:
        """The round's designs (D,) that have not been requested yet."""
        return [x for x, _, _ in self._round]

    def ask(self) -> Request | None:
        if self.history.exhausted or not self.history.affords():
            return self._start.complete_remaining()
        request = self._next_proposal() or self._start.ask()
        if request is None and self._start.ready:
            self.next_round()
            nearest = self._round[0][0]
            request = self._next_proposal() or self._neighbour(nearest)
        return request

    def objectives(self, designs: Ints) -> Floats:
        """The minimised objective values of complete designs, (n, M)."""
        return np.clip(self.task.minimised(self.history.y[designs]), -_LARGEST_VALUE, _LARGEST_VALUE)

    def unit(self, designs: Ints) -> Floats:
        """Designs in the unit cube, (n, D)."""
        return self.space.to_unit(self.history.x[designs])

    @cached_property
    def _start(self) -> InitialDesign:
        return self.initial_design()

    def _next_proposal(self) -> Request | None:
        """The next proposal of the round that is not already in the history."""
        while self._round:
            x, reason, attached = self._round.popleft()
            if self.history.find(x) is None:
                if attached is not None:
                    self._attached[len(self.history)] = attached
                return Request(x, reason=reason)
        return None

    def _neighbour(self, x: Floats) -> Request | None:
        """A new design near x, for when all of a round's proposals are already known."""
        new = self.history.distinct(x, self.rng)
        return None if new is None else Request(new, reason="near a repeated design")
