"""The initial sample: small, space-filling, and screened by cheap constraints before costly calls."""

import math
from collections import deque

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.planner import CallPlanner, Plan
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.merit import ImprovementGain, feasible_first
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Subproblem
from algorithms.surrogates.cases import Cases

_FEWEST, _MOST_SPAN = 3, 1e4
# A constraint that holds on so many samples, and breaks on none, is left out of the others.
_ENOUGH_HELD = 2


class InitialSample:
    """Samples the box. A screen is an evaluator of constraints that is cheap beside a whole design."""

    def __init__(self, archive: Archive, planner: CallPlanner, models: OutputModels, rng: Rng) -> None:
        self.archive, self.planner, self.models, self.rng = archive, planner, models, rng
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self.options = archive.options
        self._cases = Cases(self.task)
        self._whole = planner.price(None)
        constrained = self.task.constraint_outputs
        prices = np.array([planner.price(None, [owner]) for owner in self.task.owner[constrained]])
        most = (
            min(self.options.screen_cost * self._whole, 0.2 * planner.costs.max())
            if planner.skip_calls
            else 0.0
        )
        self._screened = prices <= most
        self._screens = self.task.measuring(constrained[self._screened])
        self._quotas = self._allocate_samples()
        #: Designs that have had, or are having, their costly calls; and those of them that have ended well.
        self.begun = self.done = self._failures = 0
        self._queue: deque[Floats] = deque()
        self._rejected: deque[tuple[int, int]] = deque(maxlen=8)
        self._repairs: dict[int, int] = {}
        self._wasted = 0.0

    @property
    def size(self) -> int:
        """How many designs the cheapest evaluator is to see; at most a third of the budget."""
        budget = self.history.designs_left + self.begun
        most = self.options.front_samples if len(self.task.objectives) > 1 else math.inf
        return int(max(2, min(max(self._quotas.values()), budget / 3, most)))

    def propose(self) -> Candidate | None:
        """The next sample, or None if the space has no design left."""
        if self.task.stand_ins:
            self._quotas = self._allocate_samples()
        unit, repairs = self._repair() if self._rejected else (self._sample(), 0)
        x = self.history.distinct(self.space.from_unit(unit), self.rng)
        if x is None:
            return None
        evaluators = self._wanted()
        self.begun += 1
        if repairs:
            self._repairs[len(self.history)] = repairs
        nothing = self.models.predict(unit[None], errors=False).without_models()
        return Candidate(
            x, nothing, ImprovementGain(self.task, np.inf), Purpose.SAMPLE, evaluators=evaluators
        )

    def plan(self, candidate: Candidate) -> Plan | None:
        """Screens first; then the sample's other calls, unless a screen has rejected the design."""
        plan = self.planner.plan(candidate.design, candidate.forecast, candidate.gain, Purpose.SAMPLE)
        if plan is None or plan.reason is not Reason.INITIAL_DESIGN:
            return plan
        wanted = self.history.missing(candidate.design, candidate.evaluators)
        wanted = tuple(e for e in wanted if e in plan.evaluators or e not in self.task.stand_ins)
        if not wanted or self._rejects(candidate):
            return None
        if screens := tuple(e for e in self._screens if e in plan.evaluators):
            return Plan(screens, Reason.CHEAP_CHECK)
        return Plan(tuple(e for e in plan.evaluators if e in wanted) or wanted, plan.reason)

    def screened(self, candidate: Candidate, plan: Plan) -> Plan | None:
        """A later candidate's plan, preceded by the screens if their cost is negligible beside it."""
        design, price = candidate.design, self.planner.price
        if design is not None and candidate.reason is not None and self._breaks_a_screen(design):
            return None
        screens = tuple(e for e in self._screens if self.history.missing(design, [e]))
        if 0 < price(design, screens) <= self.options.screen_later * price(design, plan.evaluators):
            return Plan(screens, Reason.CHEAP_CHECK)
        return plan

    def conclude(self, candidate: Candidate) -> bool:
        """Count a sample that has had its calls and return True, or arrange for its replacement."""
        assert candidate.design is not None
        repairs = self._repairs.pop(candidate.design, 0)
        lacking = self.history.missing(candidate.design, candidate.evaluators)
        if self.task.stand_ins and self.task.complete(self.history.y[candidate.design]):
            lacking = ()
        failed = bool(self.archive.sentinels.failed(np.array([candidate.design]))[0])
        if not lacking and not failed:
            self.done += 1
            self._wasted = 0.0
            return True
        self._failures += failed
        # Where most of the box fails, steps from a design that works find others sooner than samples do.
        if self.done and self._failures > self.size:
            self.done += 1
            return False
        self.begun -= 1
        self._wasted += candidate.cost
        if repairs < self.options.repairs and self._breaks_a_screen(candidate.design):
            self._rejected.append((candidate.design, repairs + 1))
        return False

    def best(self) -> int | None:
        """The start of the first local search, with predictions in place of missing outputs."""
        history, rows = self.history, self.archive.rows
        rows = rows[~self.archive.sentinels.failed(rows) & ~np.isnan(history.y[rows]).all(axis=1)]
        y = history.y[rows]
        if not self.task.complete(y).all():
            self.models.refresh(rows)
            forecast = self.models.predict(history.unit[rows])
            caution = np.zeros(y.shape[1])
            caution[self.task.objective_outputs] = self.task.signs
            y = np.where(np.isnan(y), forecast.at(caution), y)
        return int(rows[feasible_first(self.task, y)[0]]) if len(rows) else None

    def _allocate_samples(self) -> dict[int, int]:
        """How many samples each evaluator gets: the costlier, the fewer, as later calls are better aimed."""
        task, variables = self.task, int(self.space.free.sum())
        prices = {
            e: self.planner.price(None, [e]) for e in self.planner.sources if not self.planner.has_given_up(e)
        }
        paid = {e: price for e, price in prices.items() if price}
        usual = math.exp(np.log(list(paid.values())).mean())
        quotas, of_objective = {}, task.measuring(task.objective_outputs)
        for evaluator, price in paid.items():
            share = self.options.samples * (usual / price) ** (
                self.options.samples_by_cost * self.planner.skip_calls
            )
            least = 0.3 if evaluator in of_objective else 0.0
            quotas[evaluator] = max(_FEWEST, round(2 + variables * min(max(share, least), 1.0)))
            if evaluator in task.stand_ins:
                quotas[evaluator] = round(self.options.coarse_samples * quotas[evaluator])
            elif any(task.evaluators[e].approximates == evaluator for e in paid):
                quotas[evaluator] = self.options.fine_samples
        return quotas

    def _wanted(self) -> tuple[int, ...]:
        """The evaluators within their quota, less those of constraints that no sample has broken.

        After the first sample, an evaluator is called in one case only, which the others' models follow.
        """
        task, quotas = self.task, self._quotas
        if not self.planner.skip_calls or not self.begun:
            return tuple(dict.fromkeys([*task.required, *quotas]))
        excess = task.excess(y := self.history.y[-200:])
        pressing = (excess > 0).any(axis=0) | ((excess <= 0).sum(axis=0) < _ENOUGH_HELD)
        owners = set(task.measuring([*task.objective_outputs, *task.constraint_outputs[pressing]]))
        owners |= {e for e in task.stand_ins if task.evaluators[e].approximates in owners}
        spared = self._cases.all_but_one(y, owners)
        wanted = [e for e in quotas if e in owners and e not in spared] or list(quotas)
        within = [e for e in wanted if self.begun < quotas[e]]
        cheapest = max(quotas, key=quotas.__getitem__)
        return tuple(within or ([cheapest] if self.begun < quotas[cheapest] else wanted))

    def _rejects(self, candidate: Candidate) -> bool:
        full_cost = self.planner.price(None, candidate.evaluators)
        patient = self._wasted + candidate.cost < self.options.screen_waste * full_cost
        broken = candidate.design is not None and self._breaks_a_screen(candidate.design)
        return broken and patient and self.history.designs_left >= 2

    def _breaks_a_screen(self, design: int) -> bool:
        return bool((self.task.excess(self.history.y[design])[self._screened] > 0).any())

    def _sample(self) -> Floats:
        if not self._queue:
            count = max(self.size - self.begun, self.history.allowance.workers, 2)
            units = self.space.to_unit(self.space.latin_hypercube(count, self.rng))
            rates = self.options.log_share * np.log1p(np.minimum(self.space.spans, _MOST_SPAN)) + 1e-30
            samples, sparse = np.expm1(rates * units) / np.expm1(rates), self.space.sparse
            if len(self.history) == 0:
                samples[0] = 0.5 + self.options.first_spread * (units[0] - 0.5)
            if sparse.any():
                # From dense to nearly all zero.
                shares = np.geomspace(1.0, 1 / (1 + sparse.sum()), count)[:, None]
                samples = np.where(sparse & (self.rng.random(units.shape) > shares), self.space.zero, samples)
            self._queue.extend(samples)
        return self._queue.popleft()

    def _repair(self) -> tuple[Floats, int]:
        """A design that should pass the screens: far from the others if such are common, else the nearest."""
        design, repairs = self._rejected.popleft()
        history, models, task = self.history, self.models, self.task
        centre, rows = history.unit[design].copy(), self.archive.rows
        models.refresh(rows, centre)
        pool = self.space.to_unit(self.space.uniform(100, self.rng))
        passing = pool[
            ~(task.excess(models.predict(pool, errors=False).mean)[:, self._screened] > 0).any(axis=1)
        ]
        if len(passing) >= 3 and repairs <= 3:
            gaps = ((passing[:10, None] - history.unit[rows[-50:]]) ** 2).sum(axis=2).min(axis=1)
            return passing[gaps.argmax()], repairs
        problem = Subproblem(models, centre, 0.4 * np.sqrt(len(centre)), self.rng, only=self._screened)
        nearest = best_step(problem).unit
        errors = np.nan_to_num(models.predict(nearest[None]).error[0, task.constraint_outputs])
        margins = errors + 0.2 * np.fmax(task.excess(history.y[design]), 0.0)
        repaired = problem.solve(nearest, margins).unit
        return (repaired, repairs) if np.abs(repaired - centre).max() > 1e-9 else (pool[0], 0)
