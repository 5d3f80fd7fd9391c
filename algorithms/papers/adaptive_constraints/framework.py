"""The loop of all four algorithms: build the population and models from DBf, and prescreen children."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from pydantic import Field

from algorithms.arrays import Floats, Ints, Rng
from algorithms.base import Algorithm, Request, Settings
from algorithms.history import History
from algorithms.operators.constraint_handling import adaptive_penalty, feasibility_order, total_violation
from algorithms.operators.differential import LEAST_POPULATION
from algorithms.operators.initial_design import InitialDesign
from algorithms.papers.adaptive_constraints.models import Forecast, OutputModels
from algorithms.surrogate_bank import SurrogateBank
from algorithms.task import Task

_PAPER_INITIAL = 300
# The paper's 300 designs are this share of its budget of 1,000.
_INITIAL_SHARE = 0.3


class PrescreeningSettings(Settings):
    """The paper's initial sample (300 unless the budget is small), NP, NT and omega.

    `constraint_confidence` gives the constraints an omega of their own. A negative one is cautious.
    """

    initial: int | None = Field(None, ge=LEAST_POPULATION, le=100_000)
    population: int = Field(50, ge=LEAST_POPULATION, le=1_000)
    training: int = Field(300, ge=LEAST_POPULATION, le=2_000)
    confidence: float = Field(2.0, ge=0, le=100)
    constraint_confidence: float | None = Field(None, ge=-100, le=100)


class Prescreening(Algorithm):
    """Each generation, evaluate in full the child with the best predicted adaptive penalty."""

    settings: PrescreeningSettings

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        size, share = self.settings.initial or _PAPER_INITIAL, 1 if self.settings.initial else _INITIAL_SHARE
        self._initial = InitialDesign(history, rng, self.notes, size, share=share, least=LEAST_POPULATION)
        omega, own = self.settings.confidence, self.settings.constraint_confidence
        self._models = OutputModels(history, surrogates, omega, omega if own is None else own)
        self._population: Ints = np.empty(0, dtype=int)
        self._complete_count = 0
        self._expected: Floats | None = None

    @classmethod
    def refusal(cls, task: Task) -> str | None:
        return None if len(task.objectives) == 1 else "takes one objective"

    def ask(self) -> Request | None:
        self._expected = None
        if request := self._initial.ask():
            return request
        if self._initial.ready and (request := self._step()):
            return request
        return self._initial.complete_remaining()

    def expected(self, design: int) -> Floats | None:
        return self._expected

    @abstractmethod
    def _breed(self, members: Floats, parents: Ints, objective: Floats, violation: Floats) -> Floats:
        """Trials (m, trials per parent, D) in the unit cube. The members (NP, D) are sorted, best first."""

    def _step(self) -> Request | None:
        if self.history.exhausted or not self.history.affords():
            return None
        self._update()
        (choice,) = self._choose_children(1, lambda f, excess: np.argsort(adaptive_penalty(f, excess)))
        return None if choice is None else self._request(*choice, "best predicted child")

    def _update(self) -> None:
        """The population is the best NP of DBf by the feasibility rule, and the training set the best NT."""
        rows, extra = np.flatnonzero(self.history.complete), self._extra_training()
        if len(rows) == self._complete_count and len(extra) == 0:
            return
        self._complete_count, y = len(rows), self.history.y[rows]
        ranked = rows[feasibility_order(self.task.minimised(y)[:, 0], self.task.violation(y))]
        self._population = ranked[: self.settings.population]
        self._models.train(ranked[: self.settings.training], extra)

    def _extra_training(self) -> Ints:
        return np.empty(0, dtype=int)

    def _choose_children(
        self, generations: int, order: Callable[[Floats, Floats], Ints]
    ) -> list[tuple[Floats, Floats] | None]:
        """The first new child of each generation, with its mean outputs; `order` ranks by (f, excess).

        The generations all have the present population and models, so they are bred and predicted together.
        """
        size, y = len(self._population), self.history.y[self._population]
        members, parents = self.history.unit[self._population], np.tile(np.arange(size), generations)
        trials = self._breed(members, parents, self.task.minimised(y)[:, 0], self.task.violation(y))
        x = self.space.from_unit(trials.reshape(-1, self.space.dimension))
        likely_failure = self._models.likely_to_fail(x)
        # The runners-up are needed too if the best may fail or, in a finite space, be used up.
        only_best = order is by_feasibility and not likely_failure.any() and math.isinf(self.space.size)
        forecast = self._models.forecast(x, rivals=len(x) // generations if only_best else 1)
        choices = []
        for children in _best_trials(forecast, trials.shape[1]).reshape(generations, size):
            ranked = children[~np.isnan(forecast.objective[children])]
            ranked = ranked[order(forecast.objective[ranked], forecast.excess[ranked])]
            ranked = ranked[np.argsort(likely_failure[ranked], kind="stable")]
            row = next((row for row in ranked if self.history.find(x[row]) is None), None)
            choices.append(self._near(x[ranked[0]]) if row is None else (x[row], forecast.mean[row]))
        return choices

    def _near(self, x: Floats) -> tuple[Floats, Floats] | None:
        """A new design close to x, for when every child has been tried."""
        new = self.history.distinct(x, self.rng)
        return None if new is None else (new, self._models.forecast(new[None]).mean[0])

    def _request(self, x: Floats, mean: Floats, reason: str, evaluators: list[int] | None = None) -> Request:
        self._expected = mean.copy()
        return Request(x, evaluators, reason)


def by_feasibility(objective: Floats, excess: Floats) -> Ints:
    """The feasibility rule as an `order` for children."""
    return feasibility_order(objective, total_violation(excess))


def _best_trials(forecast: Forecast, per_parent: int) -> Ints:
    """The row of each parent's best trial by the feasibility rule."""
    objective = forecast.objective.reshape(-1, per_parent)
    best = feasibility_order(objective, total_violation(forecast.excess).reshape(objective.shape))[:, 0]
    return np.arange(len(best)) * per_parent + best
