"""Samples round the models' optimum by a lower confidence bound, where noise hides the gain of a step."""

import numpy as np

from algorithms.arrays import Floats
from algorithms.auto.reasons import Reason
from algorithms.auto.single.merit import lagrangian_weights
from algorithms.auto.single.rounding import best_step, optimistic_step
from algorithms.auto.single.subproblem import Solution, Subproblem
from algorithms.base import Repeat, RepeatReason, Request
from algorithms.estimates import CONFIDENCE
from algorithms.noise.margins import margins
from algorithms.noise.posterior import Posterior

_RADIUS = 0.1
_MARGIN_SHARE = 0.7
_NOISE_REPEATS, _DESIGNS_A_REPEAT = 6, 12
# The deviations of the lower confidence bound, and the share of its error that is likely to be gained.
_OPTIMISM, _ERROR_SHARE = 2.0, 0.5
# An evaluator is called if it is at least this useful, for its cost, beside the most useful one.
_USEFUL_SHARE = 0.15
# The optimum is known once the models' errors cost this share of the objective's noise or, if it has none,
# of its change over the region.
_KNOWN, _KNOWN_EXACT = 0.8, 0.005


class Refinement:
    """Proposes the optimum of a lower confidence bound, inside the margins that verification will need."""

    def __init__(self, posterior: Posterior, skip_calls: bool) -> None:
        self.posterior, self.history, self.task = posterior, posterior.history, posterior.task
        self._skip_calls = skip_calls
        chains = (list(self.task.with_prerequisites([e])) for e in range(len(self.task.costs)))
        #: The cost of each evaluator with its prerequisites, (E,).
        self._prices = np.array([self.task.costs[chain].sum() for chain in chains])
        self._unknown = 3.0
        #: The paid calls of each design whose free checks come first.
        self._after_checks: dict[int, tuple[int, ...]] = {}

    def follow_up(self) -> Request | None:
        """The paid calls of a design that has passed its free checks."""
        history = self.history
        for design in [design for design in self._after_checks if not history.is_pending(design)]:
            evaluators = self._after_checks.pop(design)
            broken = (self.task.excess(history.y[design]) > 0) & ~history.noisy[
                self.task.owner[self.task.constraint_outputs]
            ]
            if not broken.any() and not self.posterior.models.sentinels.failed(np.array([design]))[0]:
                return Request(design, evaluators, Reason.IMPROVES_MODEL.value)
        return None

    def propose(self, repeats: float, insist: bool) -> Request | None:
        """A design and the calls worth making on it. `repeats` are planned for the verification.

        Unless `insist` is set, it gives None where the optimum is known well enough.
        """
        posterior, history, rng = self.posterior, self.history, self.posterior.rng
        leader = int(rng.choice(posterior.leaders))
        # Only repeats tell noise from the models' misfit.
        if len(history.repeats) < min(_NOISE_REPEATS * history.progress, len(history) // _DESIGNS_A_REPEAT):
            noisy = [e for e in self.task.required if history.noisy[e]]
            return Repeat(history.x[leader].copy(), noisy, RepeatReason.REFINEMENT)
        problem = posterior.subproblem(leader, _RADIUS * 2.0 ** rng.uniform(-1, 1))
        step, noise = best_step(problem), posterior.noise(problem.centre)
        inset = margins(
            problem.task, posterior.at(step.unit[None]), noise, step.multipliers, repeats, CONFIDENCE
        )
        inset[len(self.task.constraints) :] = 0.0
        inset *= _MARGIN_SHARE
        weights = lagrangian_weights(problem.task, step.multipliers)
        deviations = _OPTIMISM * 2.0 ** rng.uniform(-1, 1)
        drawn = optimistic_step(problem, deviations * weights, problem.merit(step))
        if self._is_known(problem, step, drawn.bonus / deviations, noise) and not insist:
            return None
        drawn = problem.solve(drawn.unit, inset, deviations * weights)
        x = self.task.space.from_unit(drawn.unit)
        weights += lagrangian_weights(problem.task, drawn.multipliers)
        evaluators = self._useful(drawn.unit, weights, noise, inset[: len(self.task.constraints)])
        if (known := history.find(x)) is not None:
            if wanted := [e for e in evaluators if history.noisy[e] or history.missing(known, [e])]:
                return Repeat(x, wanted, RepeatReason.REFINEMENT)
            if (other := history.distinct(x, rng)) is None:
                return None
            x = other
        free = tuple(e for e in self.task.required if self._prices[e] == 0)
        if free and set(evaluators) - set(free):
            self._after_checks[len(history)] = evaluators
            return Request(x, free, Reason.FREE_CHECK.value)
        return Request(x, evaluators, Reason.IMPROVES_MODEL.value)

    def _is_known(self, problem: Subproblem, step: Solution, error: float, noise: Floats) -> bool:
        """Whether the step's gain, and what the errors of slope and limits cost, have lately been small."""
        output = problem.task.objective_outputs[0]
        belief = self.posterior.at(step.unit[None])
        loss = _ERROR_SHARE * error
        loss += step.multipliers @ belief.error[0, problem.task.constraint_outputs]
        loss += abs(belief.mean[0, output] - problem.base[output])
        enough = _KNOWN * noise[output] or _KNOWN_EXACT * problem.objective_scale
        self._unknown += 0.3 * (min(loss / (enough + 1e-300), 3.0) - self._unknown)
        return self._unknown < 1

    def _useful(self, unit: Floats, weights: Floats, noise: Floats, inset: Floats) -> tuple[int, ...]:
        """The evaluators that remove much of the Lagrangian's variance, or of a limit that may be broken."""
        task, prices = self.task, self._prices
        if not self._skip_calls:
            return task.required
        belief = self.posterior.at(unit[None])
        error, columns = belief.error[0], task.constraint_outputs
        removed = (weights * error**2 / (np.hypot(error, noise) + 1e-300)) ** 2
        worth = np.bincount(task.owner, removed, len(prices)) / np.where(prices > 0, prices, np.inf)
        unsure = (task.excess(belief.mean[0]) + inset + 2 * error[columns] > 0) & (
            error[columns] > 0.5 * noise[columns]
        )
        chosen = (worth >= _USEFUL_SHARE * worth.max()) | (prices == 0)
        chosen[task.owner[columns[unsure]]] = True
        return tuple(e for e in task.required if chosen[e])
