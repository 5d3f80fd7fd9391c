"""Divides a noisy run's budget between the algorithm's own search, refinement and verification."""

import math
from collections.abc import Callable

from algorithms.arrays import Floats, Rng
from algorithms.base import Algorithm, ConvergingAlgorithm, Request
from algorithms.estimates import FEWEST_REPEATS
from algorithms.noise.allotment import FEW_REPEATS, MOST_REPEATS
from algorithms.noise.detection import Detection
from algorithms.noise.posterior import Posterior
from algorithms.noise.refinement import Refinement
from algorithms.noise.verification import Verification
from algorithms.stopping import SearchEnd

# Shares of the budget: where refinement begins, the most that is held back, and between looks at that.
_SEARCH_SHARE, _HELD_BACK, _LOOK_EVERY = 0.2, 0.25, 0.03
# Refinement does not extend a front, so with several objectives it begins later.
_FRONT_SEARCH_SHARE = 0.5
_MOST_PENDING = 0.3


class NoiseStages:
    """Passes the algorithm's requests through until an evaluator is known to be noisy."""

    def __init__(self, algorithm: Algorithm, rng: Rng) -> None:
        self.history, self.task = history, task = algorithm.history, algorithm.task
        self._proposes = proposes = isinstance(algorithm, ConvergingAlgorithm)
        skip_calls = not proposes or getattr(algorithm.settings, "skip_calls", True)
        self._detection = Detection(history, algorithm.surrogates) if proposes else None
        self._posterior = posterior = Posterior(history, algorithm.surrogates, rng)
        self._refinement = Refinement(posterior, skip_calls)
        self._verification = Verification(posterior, task, proposes, skip_calls)
        target = task.with_target
        self._target = None if target is None else Verification(posterior, target, proposes, skip_calls)
        #: The progress at which verification begins, unless less is needed by then; and the budget it is for.
        self._look_at, self._budget = 0.0, (0.0, 0.0)
        self._verifying = False
        self._next_target_look = self._refine_from = 0.0
        self._search_share = _SEARCH_SHARE if len(task.objectives) == 1 else _FRONT_SEARCH_SHARE
        #: Whether the run has ended because what is left cannot verify a better design.
        self.short_of_budget = False

    def ask(self, search: Callable[[], Request | None], rule: SearchEnd | None) -> Request | None:
        """The next request. `search` gives the algorithm's own, and `rule` is a stop rule that is met."""
        history = self.history
        if self._detection and (request := self._detection.ask(rule is not None)):
            return request
        if not history.has_noise:
            request = search()
            is_over = request is None and not history.pending
            return self._detection.ask(True) if is_over and self._detection else request
        self.short_of_budget = False
        if rule is SearchEnd.TARGET:
            return None
        if (
            rule is None
            and not self._must_verify()
            and ((request := self._improve(search)) or history.pending)
        ):
            return request
        # A design is chosen on most of the search's results, however many workers there are.
        if not history.verifying and len(history.pending) > _MOST_PENDING * history.calls.sum():
            return None
        request = self._verification.ask()
        if request is None and rule is None and self._should_search_on():
            request = self._improve(search)
        self.short_of_budget = self._verifying
        return request

    @property
    def holds_back(self) -> bool:
        """Whether the rest of the budget is for verification."""
        return self.history.has_noise and self._must_verify()

    @property
    def objective_noise(self) -> Floats:
        """The standard deviation (M,) of each objective's noise, as far as it is known yet."""
        return self._posterior.leading_noise[self.task.objective_outputs]

    def _improve(self, search: Callable[[], Request | None]) -> Request | None:
        """Refinement while the optimum is poorly known, else the algorithm, which may find a better one."""
        history = self.history
        if request := self._refinement.follow_up() or self._verify_target():
            return request
        if self._proposes and history.progress >= max(self._search_share, self._refine_from):
            if request := self._refine(insist=False):
                return request
            self._refine_from = history.progress + _LOOK_EVERY / 2
        return search() or (self._refine(insist=True) if self._proposes and not history.pending else None)

    def _should_search_on(self) -> bool:
        """Whether there is no design to verify yet, or none has passed and the budget holds another try."""
        history = self.history
        if not history.verifying:
            return True
        has_room = not history.pending and history.designs_left > FEW_REPEATS + 1
        return has_room and not history.estimates().feasible.any()

    def _refine(self, insist: bool) -> Request | None:
        if not self._posterior.refresh():
            return None
        total = self.history.designs_left / max(1 - self.history.progress, 1e-9)
        return self._refinement.propose(min(max(_HELD_BACK * total, FEWEST_REPEATS), MOST_REPEATS), insist)

    def _must_verify(self) -> bool:
        history = self.history
        progress, budget = history.progress, (history.allowance.calls, history.allowance.cost)
        if budget != self._budget or progress < 1 - _HELD_BACK - _LOOK_EVERY:
            self._refine_from *= budget == self._budget
            self._budget, self._look_at, self._verifying = budget, 1 - _HELD_BACK, False
        if history.designs_left < FEWEST_REPEATS + 1:
            self._verifying = True
        elif not self._verifying and progress >= self._look_at:
            spare = (1 - self._verification.share_needed()) * (1 - progress)
            self._verifying = spare * history.designs_left < 1 - progress
            self._look_at = progress + min(spare, _LOOK_EVERY)
        return self._verifying

    def _verify_target(self) -> Request | None:
        """Once the models expect a design to meet the target, it is verified at once."""
        history, task = self.history, self.task
        if self._target is None or task.stop.target is None or len(history) < self._next_target_look:
            return None
        in_reach = (task.minimised(history.y) <= task.signs * task.stop.target).any(axis=0).all()
        request = self._target.ask() if in_reach and len(history) > 2 * task.space.dimension + 2 else None
        if request is None and in_reach and not history.pending:
            self._next_target_look = math.ceil(1.05 * len(history))
        return request
