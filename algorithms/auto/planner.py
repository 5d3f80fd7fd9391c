"""Decides which evaluator to call next on a design, which to skip, and when to drop or verify it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from algorithms.arrays import Floats, Ints, Mask
from algorithms.auto.options import Options
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.sentinels import SentinelFilter
from algorithms.history import History, Status
from algorithms.surrogates.forecast import Forecast

#: Outputs (S, K) -> what a design with them would gain, (S,): positive if it would matter. An output that has
#: no model yet comes as NaN. A test that gives 1 or 0 will do, but a graded gain lets more calls be skipped.
Gain: TypeAlias = Callable[[Floats], Floats]

_DRAWS, _MOST_ASSESSED = 16, 32
_DEFAULTS = Options()


@dataclass(frozen=True)
class Plan:
    """Calls to make side by side, and why."""

    evaluators: tuple[int, ...]
    reason: Reason


class CallPlanner:
    """Chooses calls by their cost and by the probability that the result changes a decision.

    With `skip_calls` off, every design that passes the free checks gets every call. Otherwise each call is
    scored by the probability that its result rejects the design, plus half the relative uncertainty that it
    leaves in the gain. A call of average cost is made if its score exceeds a threshold; a costlier call needs
    a higher score.
    """

    def __init__(self, history: History, options: Options = _DEFAULTS, *, skip_calls: bool = True) -> None:
        self.history, self.task, self.options, self.skip_calls = history, history.task, options, skip_calls
        self.sentinels = SentinelFilter(history)
        task = history.task
        #: The cost of each evaluator, (E,); all 1 in a study where nothing costs.
        self.costs = task.costs if task.costs[list(task.required)].any() else np.ones(len(task.costs))
        #: What a call's price is compared with: the mean cost, or that of a stand-in that could replace it.
        self._usual_costs = np.full(len(self.costs), self.costs[self.costs > 0].mean())
        for stand_in in task.stand_ins:
            np.minimum.at(
                self._usual_costs, task.evaluators[stand_in].approximates or 0, self.costs[stand_in] + 1e-300
            )
        self._threshold = (
            options.call_threshold if len(task.objectives) == 1 else options.front_call_threshold
        )
        self._chains = [task.with_prerequisites([e]) for e in range(len(task.evaluators))]
        #: The evaluators to choose from. A formula follows its inputs, unless it has none.
        self.sources = task.measuring(task.judged_outputs)
        self._stand_ins = [e for e in task.stand_ins if skip_calls and e not in task.required]
        self.sources += self._stand_ins
        self._free_outputs = np.array(
            [not self.costs[task.measuring([k])].any() for k in task.constraint_outputs], dtype=bool
        )
        # Each output meets every quantile, in an order of its own; the tails are stretched for safety.
        quantiles = 1.3 * ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        strides = 2 * np.arange(len(task.owner)) + 1
        self._draws = quantiles[(np.arange(_DRAWS)[:, None] * strides + strides // _DRAWS) % _DRAWS]
        self._retried: list[tuple[int, int]] = []
        self._verified_at = self._verification_credit = 0.0

    def plan(
        self,
        design: int | None,
        forecast: Forecast,
        gain: Gain,
        purpose: Purpose = Purpose.IMPROVE,
        at_once: int = 1,
    ) -> Plan | None:
        """The next calls on a design (None: a new one), or None when it deserves no more.

        `forecast` is the design's alone. Free calls come first, and a design that breaks a free constraint
        is dropped. Then, by `purpose`:

        - IMPROVE: the call likeliest to rule it out for its cost; none once it cannot matter, or surely does
        - VERIFY: the same order, but nothing is skipped
        - LEARN: the calls whose outputs are most uncertain, whether or not the design matters
        - SAMPLE: every call

        A new design always gets a call. Ask again when the calls have ended.
        """
        missing = [e for e in self.sources if self.history.missing(design, [e])]
        if self._stand_ins:
            missing = self._without_idle_stand_ins(design, missing, forecast, purpose)
        history = self.history
        if design is not None:
            if self.breaks_free_constraint(design):
                return None
            if self.sentinels.failed(np.array([design]))[0]:
                return self._retry(design, forecast, gain, purpose)
        if not missing:
            return None
        prices = np.array([self.price(design, [e]) for e in missing])
        if (prices == 0).any():
            return Plan(
                tuple(e for e, price in zip(missing, prices, strict=True) if price == 0), Reason.FREE_CHECK
            )
        if purpose is Purpose.SAMPLE or not self.skip_calls or len(self.sources) == 1:
            return self._free_checks_first(design, missing, _REASONS[purpose])
        cheapest_first = [missing[i] for i in prices.argsort(kind="stable")]
        failed = (
            []
            if design is None
            else [e for e in self._stand_ins if history.status[design, e] == Status.FAILED]
        )
        uninformed = [self.task.evaluators[e].approximates for e in failed]
        unmodelled = [e for e in cheapest_first if e in uninformed or not self._is_modelled(e, forecast)]
        if unmodelled:
            if purpose is Purpose.VERIFY:
                return self._free_checks_first(design, unmodelled[:at_once], _REASONS[purpose])
            return self._free_checks_first(design, unmodelled[:1], Reason.NO_MODEL)

        optimistic_gain, risk, spread = self._assess(design, forecast, gain, missing)
        if purpose is Purpose.LEARN:
            made = design is not None and (history.attempts[design] * self.costs).any()
            worth = spread / np.sqrt(prices)
            wanted = (worth >= 0.25 * worth.max()) & (spread > 0)
            wanted[worth.argmax()] = True
            chosen = [e for e, yes in zip(missing, wanted, strict=True) if yes]
            return None if made else self._free_checks_first(design, chosen, _REASONS[purpose])
        if optimistic_gain <= 0 and design is not None:
            return None
        scores = risk + 0.5 * np.minimum(spread / max(abs(optimistic_gain), 1e-300), 1.0)
        order = np.lexsort((prices, -scores / prices))
        thresholds = self._threshold * (prices / self._usual_costs[missing]) ** self.options.price_power
        matters = scores > np.minimum(thresholds, self.options.highest_threshold)
        ranked = [i for i in order if matters[i]]
        if not ranked:
            if purpose is Purpose.VERIFY:
                closest = self._closest_to_a_limit(forecast, missing, prices)
                closest = [e for e in closest if e not in self._stand_ins]
                return self._free_checks_first(
                    design, closest[: history.allowance.workers], _REASONS[purpose]
                )
            if design is not None:
                return None
            ranked = [int(order[0])]
        reason = Reason.MAY_REJECT if risk[ranked[0]] > 0 else Reason.UNCERTAIN_VALUE
        chosen = [missing[i] for i in ranked[:at_once]]
        return self._free_checks_first(
            design, chosen, _REASONS[purpose] if purpose is Purpose.VERIFY else reason
        )

    def _without_idle_stand_ins(
        self, design: int | None, missing: list[int], forecast: Forecast, purpose: Purpose
    ) -> list[int]:
        """A stand-in is of use for samples, and while the models of a missing evaluator follow it."""
        task, status = self.task, self.history.status
        required = [e for e in missing if e not in self._stand_ins]
        followed = task.owner[forecast.informing(np.isin(task.owner, required))]

        def is_useful(e: int) -> bool:
            untried = design is None or status[design, e] != Status.FAILED
            return untried and (purpose is Purpose.SAMPLE or e in followed) and not self.has_given_up(e)

        return [e for e in missing if e in required or (required and is_useful(e))]

    def has_given_up(self, evaluator: int) -> bool:
        """Whether it is a stand-in whose latest calls all failed, or that would leave no budget to go on."""
        if evaluator not in self._stand_ins:
            return False
        status = self.history.status[:, evaluator]
        count = self.options.stand_in_failures
        fails = status[status >= Status.DONE][-count:].tolist() == [Status.FAILED] * count
        return fails or not self.history.affords([evaluator, *self.task.required])

    def price(self, design: int | None, evaluators: Sequence[int] | None = None) -> float:
        """What these calls (default: all that are missing) would cost, prerequisites included."""
        return float(sum(self.costs[e] for e in self.history.missing(design, evaluators)))

    def breaks_free_constraint(self, design: int) -> bool:
        """Whether an evaluator of cost 0 has found the design infeasible."""
        return bool((self.task.excess(self.history.y[design])[self._free_outputs] > 0).any())

    def leaves_reserve(self, design: int | None, plan: Plan, keep_for: Sequence[int] = ()) -> bool:
        """Whether the budget holds the plan, and after it the calls that would complete those designs."""
        calls = list(self.history.missing(design, plan.evaluators))
        for kept in keep_for:
            calls += [e for e in self.history.missing(kept) if kept != design or e not in plan.evaluators]
        return self.history.affords(calls)

    def verification_due(self, design: int | None, share: float = 0.15) -> bool:
        """Whether completing a design now keeps verifications within a share of the spending.

        Call `note_verification` on starting one. Near the end of a time budget it is always due.
        """
        if (self.history.allowance.time_used or 0.0) > 0.5 and self.history.designs_left < 3:
            return True
        return self.price(design) <= share * (float(self.history.calls @ self.costs) - self._verified_at)

    def note_verification(self, refund: float = 0.0) -> None:
        """Reset the credit for verifications; or refund a share of it after one that failed."""
        if refund:
            self._verified_at -= refund * self._verification_credit
        else:
            spent = float(self.history.calls @ self.costs)
            self._verification_credit, self._verified_at = spent - self._verified_at, spent

    def optimistic(self, design: int | None, forecast: Forecast) -> Floats:
        """Outputs (K,): those measured, and for the others the best that is plausible."""
        outputs: Floats = self._optimistic(design, forecast)[0]
        return outputs

    def _optimistic(
        self, design: int | None, forecast: Forecast, own: Mask | None = None, draws: Floats | None = None
    ) -> Floats:
        """`optimistic` (1, K); before it, that with each of the `draws` of each set (E, K) of `own` parts."""
        task, parts = self.task, forecast.parts
        measured = np.full(len(task.owner), np.nan) if design is None else self.history.y[design]
        bounds = parts.at(self.options.plausible * np.array([[-1.0], [0.0], [1.0]]))
        cases = np.where(np.isnan(measured), bounds, measured)[:, None]
        if own is not None and draws is not None:
            drawn = np.where(own[:, None], parts.at(draws), cases[:, None])
            cases = np.concatenate([drawn.reshape(3, -1, len(measured)), cases], axis=1)
        cases = forecast.composed(cases.reshape(-1, len(measured))).reshape(cases.shape)
        low, y, high = cases.min(axis=0), cases[1], cases.max(axis=0)
        goals, columns, (floor, ceiling) = task.objective_outputs, task.constraint_outputs, task.limits
        y[:, goals] = np.where(task.signs > 0, low[:, goals], high[:, goals])
        # Slightly inside the limits, which a search may judge with a rounding error.
        low, high = low[:, columns], high[:, columns]
        inset = np.minimum(1e-3 * (high - low), (ceiling - floor) / 2)
        y[:, columns] = np.clip(np.clip(y[:, columns], floor + inset, ceiling - inset), low, high)
        outputs: Floats = y
        return outputs

    def _assess(
        self, design: int | None, forecast: Forecast, gain: Gain, missing: list[int]
    ) -> tuple[float, Floats, Floats]:
        """The optimistic gain; per evaluator, the probability of no gain and the gain's deviation."""
        own, (risk, spread) = self.task.owner == np.array(missing)[:, None], np.zeros((2, len(missing)))

        def gains(chosen: Ints, draws: Floats) -> tuple[Floats, float]:
            values = np.asarray(gain(self._optimistic(design, forecast, own[chosen], draws)), dtype=float)
            values = np.clip(np.nan_to_num(values), -1e150, 1e150)
            return values[:-1].reshape(len(chosen), -1), float(values[-1])

        chosen = np.arange(len(missing))
        if self.task.series and len(missing) > _MOST_ASSESSED:
            # Of very many cases, those whose extremes lose most are looked at closely.
            losses = gains(chosen, self._draws.max() * np.array([[-1.0], [1.0]]))[0].min(axis=1)
            chosen = np.argsort(losses, kind="stable")[:_MOST_ASSESSED]
        by_evaluator, optimistic = gains(chosen, self._draws)
        risk[chosen], spread[chosen] = (
            (by_evaluator <= 0).mean(axis=1) * (optimistic > 0),
            by_evaluator.std(axis=1),
        )
        if forecast.failure[0] > 0.1:
            self.sentinels.with_failure(np.arange(max(0, len(self.history) - 200), len(self.history)))
            can_fail = [self.sentinels.can_fail[list(self._chains[e])].any() for e in missing]
            risk = np.maximum(risk, forecast.failure[0] * np.array(can_fail))
        return optimistic, risk, spread

    def _closest_to_a_limit(self, forecast: Forecast, missing: list[int], prices: Floats) -> list[int]:
        """Evaluators that all seem safe, first those where a model that is wrong would show most cheaply."""
        task = self.task
        room = np.abs(task.excess(forecast.mean)[0])
        # The share of `room` keeps the ratio from overflowing where a model has no error.
        clearances = room / (forecast.error[0, task.constraint_outputs] + 1e-12 * room + 1e-300)
        nearest = np.full(len(self.costs), 1e3)
        np.fmin.at(nearest, task.owner[task.constraint_outputs], clearances)
        for formula in np.flatnonzero(task.is_formula):
            np.fmin.at(nearest, list(task.evaluators[formula].needs), nearest[formula])
        return [missing[i] for i in np.argsort(prices * (1 + nearest[missing]), kind="stable")]

    def _is_modelled(self, evaluator: int, forecast: Forecast) -> bool:
        outputs = self.task.modelled_outputs
        return bool(forecast.modelled[outputs[self.task.owner[outputs] == evaluator]].all())

    def _free_checks_first(self, design: int | None, evaluators: Sequence[int], reason: Reason) -> Plan:
        """The plan, cut short where a free check waits on a paid call: that check comes before the rest."""
        if self._free_outputs.any():
            checks = self.task.measuring(self.task.constraint_outputs[self._free_outputs])
            calls = set(self.history.missing(design, evaluators))
            for check in checks:
                chain = self.history.missing(design, [check])
                if chain and calls.intersection(chain):
                    return Plan(chain, reason)
        return Plan(tuple(evaluators), reason)

    def _retry(self, design: int, forecast: Forecast, gain: Gain, purpose: Purpose) -> Plan | None:
        """Try a failed call again if the design matters and failures here have not proved lasting."""
        history = self.history
        failed = np.flatnonzero((history.status[design] == Status.FAILED) & ~self.task.is_formula).tolist()
        if not failed or purpose in (Purpose.LEARN, Purpose.SAMPLE) or history.is_pending(design):
            return None
        if history.attempts[design, failed].max() >= self.options.attempts:
            return None
        outcomes = [history.status[call] for call in self._retried]
        recovered, tried = outcomes.count(Status.DONE), len(outcomes)
        if (recovered + 1) / (tried + 2) < 0.3 or (forecast.failure[0] > 0.6 and not recovered):
            return None
        optimistic = self.optimistic(design, forecast)
        if forecast.modelled[self.task.judged_outputs].all() and gain(optimistic[None])[0] <= 0:
            return None
        self._retried = [*self._retried[-30:], (design, failed[0])]
        return Plan(tuple(failed), Reason.RETRY)


_REASONS: dict[Purpose, Reason] = {
    Purpose.IMPROVE: Reason.PROMISING_DESIGN,
    Purpose.LEARN: Reason.IMPROVES_MODEL,
    Purpose.VERIFY: Reason.VERIFICATION,
    Purpose.SAMPLE: Reason.INITIAL_DESIGN,
}
