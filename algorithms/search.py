"""Runs an algorithm against its history, and enforces the rules that apply to every algorithm."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from algorithms.arrays import Floats
from algorithms.base import Algorithm, ConvergingAlgorithm, Repeat, RepeatReason, Request, Settings
from algorithms.history import Allowance, History, Status
from algorithms.stopping import SearchEnd, Stopping
from algorithms.surrogate_bank import SurrogateBank
from algorithms.task import Task

if TYPE_CHECKING:
    from algorithms.noise.stages import NoiseStages

MOST_REPEATED_REQUESTS = 1_000
MOST_FREE_CALLS_IN_A_ROW = 20_000


@dataclass(frozen=True)
class Order:
    """An accepted request. `x` is set if the design is new, and `expected` (K,) if models predicted it.

    A repeat counts as a new design, and `repeats` is the number of the first.
    """

    design: int
    evaluators: tuple[int, ...]
    reason: str
    x: tuple[float, ...] | None = None
    expected: Floats | None = field(default=None, compare=False)
    repeats: int | None = field(default=None, compare=False)


class Search:
    """Enforces the budget, the stop rules, and runs starting designs and retries first.

    An algorithm cannot repeat a finished call. Where an evaluator may be noisy, `NoiseStages` can.
    """

    def __init__(
        self, task: Task, method: type[Algorithm], settings: Settings, seed: int, allowance: Allowance
    ) -> None:
        self.history = History(task, allowance)
        self.surrogates = SurrogateBank()
        self.algorithm = method(self.history, np.random.default_rng(seed), settings, self.surrogates)
        self._stopping = Stopping(self.history, self.algorithm)
        self._rule: SearchEnd | None = None
        self._noise: NoiseStages | None = None
        if self.history.noisy.any() or isinstance(self.algorithm, ConvergingAlgorithm):
            # On use, as its models are slow to load.
            from algorithms.noise import stages

            self._noise = stages.NoiseStages(self.algorithm, np.random.default_rng([seed, 1]))
        self._starting_designs: deque[int] = deque()
        self._untold_failures: dict[int, list[int]] = {}
        self._free_calls_in_a_row = 0
        self._ran_out = False
        #: How many designs are from before the task was changed. Their formulas are computed here.
        self.earlier_designs = 0

    def add_measured(self, x: Floats, y: Floats) -> None:
        """Take a design from a warm start. One with no value at all is evaluated before anything else."""
        design = self.history.add_measured(x, y)
        self.history.check_bounds(design)
        if design in self.history.outside:
            return
        if np.isnan(y).all():
            self._starting_designs.append(design)
        self._stopping.review(design)
        for evaluator in np.flatnonzero(self.history.status[design] == Status.DONE):
            self.algorithm.tell(design, int(evaluator))

    def tell(self, design: int, evaluator: int, values: Sequence[float] | None, ran: bool = True) -> None:
        """Take an outcome: values in the order of the evaluator's outputs, or None for a failure.

        `ran` is False for a call that was dropped because its prerequisite failed.
        """
        self.history.close_call(design, evaluator, values, ran)
        if design in self.history.outside:
            return
        formulas = self._compute_formulas(design)
        self._stopping.review(design, self._noise.objective_noise if self._noise else 0.0)
        if self._is_own_repeat(design):
            return
        if values is None:
            self._untold_failures.setdefault(design, []).append(evaluator)
        elif design >= self.earlier_designs or evaluator in self.history.task.useful:
            self.algorithm.tell(design, evaluator)
        for formula in formulas:
            self.algorithm.tell(design, formula)

    def restart_stop_rules(self) -> None:
        """After the task was changed: count the patience, and the gains that it waits for, from now."""
        self._stopping = Stopping(self.history, self.algorithm)
        for design in range(len(self.history)):
            self._stopping.review(design)
        self._stopping.count_from_now()

    def ask(self, *, calls: float = math.inf, requests: float = math.inf) -> list[Order]:
        """Return orders until `calls` can start at once, `requests` are made, or the algorithm waits."""
        orders = self._retry_failures()
        startable = sum(map(self._startable, orders))
        repeated = 0
        self._ran_out = False
        while startable < calls and len(orders) < requests and repeated < MOST_REPEATED_REQUESTS:
            request = None if self.stalled else self._next_request()
            if request is None:
                break
            order = self._check(request)
            if not order.evaluators:
                repeated += 1
                continue
            if not self.history.affords(order.evaluators):
                self._ran_out = True
                break
            self.restore(order)
            expected = None if self._is_own_repeat(order.design) else self.algorithm.expected(order.design)
            repeats = self.history.repeats.get(order.design)
            orders.append(replace(order, expected=expected, repeats=repeats))
            startable += self._startable(order)
        return orders

    def restore(self, order: Order) -> None:
        """Add an order to the history. Replaying orders rebuilds a search without asking the algorithm."""
        history = self.history
        if order.x is not None:
            history.add(np.array(order.x))
            if order.reason == RepeatReason.VERIFICATION:
                history.verifying.append(order.design)
            if order.design < self.earlier_designs:
                history.check_bounds(order.design)
                self._compute_formulas(order.design)
        for evaluator in order.evaluators:
            history.open_call(order.design, evaluator)
        paid = any(history.task.evaluators[evaluator].cost for evaluator in order.evaluators)
        self._free_calls_in_a_row = 0 if paid else self._free_calls_in_a_row + len(order.evaluators)

    @property
    def stalled(self) -> bool:
        """Whether free calls, which spend no budget, have gone on for too long without a paid one."""
        return self._free_calls_in_a_row > MOST_FREE_CALLS_IN_A_ROW and bool(self.history.task.costs.any())

    @property
    def stop_reason(self) -> SearchEnd:
        """Why `ask` gave nothing although no call is pending."""
        short_of_budget = self._noise is not None and self._noise.short_of_budget
        if self._rule is not None and not short_of_budget:
            return self._rule
        if self.stalled:
            return SearchEnd.STALLED
        if self._ran_out or not self.history.affords() or short_of_budget:
            return SearchEnd.BUDGET
        return SearchEnd.SPACE_EXHAUSTED if self.history.exhausted else SearchEnd.ALGORITHM_FINISHED

    def _compute_formulas(self, design: int) -> list[int]:
        """Fill in an earlier design's formulas whose inputs are known, and list them."""
        history, task, computed = self.history, self.history.task, []
        if design < self.earlier_designs and task.formulas is not None:
            for e in history.missing(design):
                source, y = task.evaluators[e], history.y[design]
                is_due = source.is_formula and history.status[design, e] == Status.UNKNOWN
                if is_due and not np.isnan(y[list(source.reads or ())]).any():
                    values = task.formulas(history.x[[design]], y[None], np.array(source.outputs))[0]
                    history.open_call(design, e)
                    history.close_call(design, e, None if np.isnan(values).any() else values, True)
                    computed.append(e)
        return computed

    def _is_own_repeat(self, design: int) -> bool:
        return design in self.history.repeats and design >= self.history.imported

    def _next_request(self) -> Request | None:
        self._rule = self._stopping.rule()
        while self._starting_designs and self._rule is None and not (self._noise and self._noise.holds_back):
            # It stays in line for a larger budget.
            if not self.history.affords():
                break
            design = self._starting_designs.popleft()
            if not self.history.attempts[design].any():
                return Request(design, reason="starting design")
        if isinstance(self.algorithm, ConvergingAlgorithm):
            self.algorithm.closing = self._rule is not None
        return self._searched() if self._noise is None else self._noise.ask(self._searched, self._rule)

    def _searched(self) -> Request | None:
        """The algorithm's own request. After a stop rule is met, it may only complete its answer."""
        completes = isinstance(self.algorithm, ConvergingAlgorithm) and self._rule is not SearchEnd.TARGET
        return self.algorithm.ask() if self._rule is None or completes else None

    def _check(self, request: Request) -> Order:
        history, space = self.history, self.history.task.space
        if isinstance(request.design, int | np.integer):
            known: int | None = int(request.design)
            if not 0 <= request.design < len(history):
                raise ValueError(f"the algorithm asked for design {known}, which does not exist")
        else:
            x = np.asarray(request.design, dtype=float)
            if x.shape != (space.dimension,) or not np.isfinite(x).all():
                raise ValueError(f"the algorithm asked for {x}, not for {space.dimension} finite values")
            x = space.snap(x)
            known = None if isinstance(request, Repeat) else history.find(x)
        evaluators = self._with_formulas(known, history.missing(known, request.evaluators))
        if known is None:
            return Order(len(history), evaluators, request.reason, tuple(x.tolist()))
        return Order(known, evaluators, request.reason)

    def _with_formulas(self, design: int | None, calls: tuple[int, ...]) -> tuple[int, ...]:
        """The calls, and the formulas whose last inputs they measure, so that no algorithm need ask."""
        history, task = self.history, self.history.task
        if task.formulas is None:
            return calls
        lacking = set(history.missing(design)) - set(calls)
        formulas = {e: set(task.evaluators[e].needs) for e in sorted(lacking) if task.is_formula[e]}
        return calls + tuple(e for e, needs in formulas.items() if needs & set(calls) and not needs & lacking)

    def _startable(self, order: Order) -> int:
        sources, status = self.history.task.evaluators, self.history.status[order.design]
        return sum(all(status[need] == Status.DONE for need in sources[e].needs) for e in order.evaluators)

    def _retry_failures(self) -> list[Order]:
        """Order the retries that the study allows, and tell the algorithm of the final failures."""
        history, task = self.history, self.history.task
        orders = []
        failures, self._untold_failures = self._untold_failures, {}
        for design, failed in failures.items():
            status, attempts = history.status[design].copy(), history.attempts[design].copy()
            spent = {e for e in range(len(status)) if attempts[e] > task.evaluators[e].retries}
            failed = [e for e in dict.fromkeys(failed) if status[e] == Status.FAILED]
            retryable = [e for e in failed if not spent.intersection(history.missing(design, [e]))]
            again = history.missing(design, retryable)
            if again and history.affords(again):
                orders.append(Order(design, again, "retry"))
                self.restore(orders[-1])
            for evaluator in failed:
                if history.status[design, evaluator] == Status.FAILED:
                    self.algorithm.tell(design, evaluator)
        return orders
