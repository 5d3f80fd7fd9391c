"""The default search as an Optuna sampler."""

import math
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.space import Variable
from orchestrator.integrations.design_search import DesignSearch, check_whole

try:
    from optuna.distributions import (
        BaseDistribution,
        CategoricalDistribution,
        FloatDistribution,
        IntDistribution,
    )
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.samplers._base import _process_constraints_after_trial
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("AutoSampler needs Optuna: pip install 'optuna>=5'", name=error.name) from error
if not hasattr(FrozenTrial, "constraints"):
    raise ImportError("AutoSampler needs a newer Optuna: pip install 'optuna>=5'")

__all__ = ["AutoSampler"]

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
# A range that changes more often than this is computed from other parameters, not edited by hand.
_MOST_RANGE_CHANGES = 3
_MOST_KNOWN_IN_A_ROW = 20


class AutoSampler(BaseSampler):
    """An Optuna sampler that runs `auto`, for one or several objectives and with constraints.

    Constraints come from `trial.set_constraint` or from `constraints_func`, and hold at 0 or less.
    `n_trials` is the number of trials that the study will have in the end, if that is known; the search then
    plans for it. The sampler keeps nothing that it cannot rebuild from the study's trials.
    """

    _search: DesignSearch | None
    _problem: "_Problem | None"

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        check_whole("seed", seed, 0)
        check_whole("n_trials", n_trials, 1)
        self._seed, self._n_trials, self._constraints_func = seed, n_trials, constraints_func
        self._lock = threading.Lock()
        self._reset(None)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Every parameter seen so far. One that a trial does not ask for simply has no effect on it."""
        with self._lock:
            self._read_trials(study, trial)
            return {
                name: distribution
                for name, distribution in self._ranges.items()
                if not distribution.single() and self._range_changes[name] <= _MOST_RANGE_CHANGES
            }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            self._read_trials(study, trial)
            # Only a complete trial shows which constraints there are.
            if not search_space or self._constraints is None:
                return {}
            steady = {n: d for n, d in self._ranges.items() if self._range_changes[n] <= _MOST_RANGE_CHANGES}
            pinned = {name: distribution for name, distribution in steady.items() if distribution.single()}
            problem = _Problem(dict(search_space), pinned, tuple(self._constraints), self._first_comparable())
            # Taken out meanwhile, so that a search that Ctrl-C left halfway is rebuilt.
            search, self._search = self._search, None
            if search is None or problem != self._problem or not self._tell(search, problem):
                search = self._rebuilt(study, trial, problem)
            design = self._new_design(search, problem)
            self._search, self._problem, self._designs[trial.number] = search, problem, design
            return problem.params(search.history.x[design])

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        seed = int(self._rng(trial, *param_name.encode(errors="replace")).integers(2**32))
        return RandomSampler(seed).sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)

    def _rng(self, trial: FrozenTrial, *keys: int) -> np.random.Generator:
        """With the trial's number, a reopened study and other processes do not draw the same values again."""
        return np.random.default_rng(None if self._seed is None else [self._seed, trial.number, *keys])

    def _reset(self, study_name: str | None) -> None:
        self._study_name = study_name
        self._finished: dict[int, FrozenTrial] = {}
        self._untold: list[FrozenTrial] = []
        self._ranges: dict[str, BaseDistribution] = {}
        self._range_changes: Counter[str] = Counter()
        #: By parameter, the first trial that has it and the last complete one that does not.
        self._first_with: dict[str, int] = {}
        self._last_without: dict[str, int] = {}
        self._constraints: list[str] | None = None
        self._search = self._problem = None
        #: The design that each running trial was given, by the trial's number.
        self._designs: dict[int, int] = {}

    def _read_trials(self, study: Study, current: FrozenTrial) -> None:
        """Take note of the trials that have finished since the last look, in any process."""
        if study.study_name != self._study_name or current.number in self._finished:
            self._reset(study.study_name)
        for trial in study.get_trials(deepcopy=False, states=_FINISHED):
            if trial.number in self._finished:
                continue
            self._note_parameters(trial)
            self._finished[trial.number] = trial
            self._untold.append(trial)
            if trial.state == TrialState.COMPLETE:
                self._constraints = sorted({*(self._constraints or ()), *trial.constraints})
            for name, distribution in trial.distributions.items():
                if self._ranges.setdefault(name, distribution) != distribution:
                    self._ranges[name] = distribution
                    self._range_changes[name] += 1
                    if self._range_changes[name] == _MOST_RANGE_CHANGES + 1:
                        warnings.warn(
                            f"The range of {name!r} keeps changing, so AutoSampler draws it at random. "
                            "Suggest a fraction from 0 to 1, and scale it in the objective.",
                            stacklevel=1,
                        )

    def _note_parameters(self, trial: FrozenTrial) -> None:
        for name in trial.params:
            self._first_with[name] = min(self._first_with.get(name, trial.number), trial.number)
            if name not in self._last_without:
                self._last_without[name] = max((t.number for t in self._complete()), default=-1)
        if trial.state == TrialState.COMPLETE:
            for name in self._last_without.keys() - trial.params.keys():
                self._last_without[name] = max(self._last_without[name], trial.number)

    def _complete(self) -> Iterator[FrozenTrial]:
        return (trial for trial in self._finished.values() if trial.state == TrialState.COMPLETE)

    def _first_comparable(self) -> int:
        """The first trial after the last parameter was added, which is one that no trial has lacked since.

        A conditional parameter looks like that only until another branch is tried.
        """
        added = (last + 1 for name, last in self._last_without.items() if last < self._first_with[name])
        return max(added, default=0)

    def _new_design(self, search: DesignSearch, problem: "_Problem") -> int:
        """The next design. One that differs from a trial only in unused parameters gets that one's result."""
        (design,) = search.ask()
        partial = [trial for trial in self._complete() if problem.ranges.keys() - trial.params.keys()]
        partial = [trial for trial in partial if problem.is_comparable(trial)]
        for _ in range(_MOST_KNOWN_IN_A_ROW):
            params = problem.params(search.history.x[design]).items()
            known = next((trial for trial in partial if problem.unpinned(trial).items() <= params), None)
            if known is None or design in search.history.repeats:
                break
            search.tell(design, problem.outputs(known))
            (design,) = search.ask()
        return design

    def _tell(self, search: DesignSearch, problem: "_Problem") -> bool:
        """Pass on the new results. False if a trial ran other values than it was given, as if enqueued."""
        untold, self._untold = self._untold, []
        for trial in untold:
            if (design := self._designs.pop(trial.number, None)) is None:
                problem.add(search, [trial])
                continue
            given = search.history.x[design]
            if not np.array_equal(problem.vector(trial, given), given):
                return False
            search.tell(design, problem.outputs(trial))
        return True

    def _rebuilt(self, study: Study, trial: FrozenTrial, problem: "_Problem") -> DesignSearch:
        search = DesignSearch(
            [_variable(distribution) for distribution in problem.ranges.values()],
            [direction == StudyDirection.MAXIMIZE for direction in study.directions],
            [(-math.inf, 0.0)] * len(problem.constraints),
            self._n_trials,
            self._rng(trial),
        )
        self._untold, self._designs = [], {}
        problem.add(search, self._finished.values())
        return search


@dataclass(frozen=True)
class _Problem:
    """Converts between trials and the arrays of a search over these parameters and constraints.

    A `pinned` parameter has one value. Trials before the number `first` lack a parameter that was added.
    """

    ranges: Mapping[str, BaseDistribution]
    pinned: Mapping[str, BaseDistribution]
    constraints: tuple[str, ...]
    first: int

    def is_comparable(self, trial: FrozenTrial) -> bool:
        """Whether the trial measured the function that is searched now."""
        values = (
            _coordinate(d, trial.params[name]) for name, d in self.pinned.items() if name in trial.params
        )
        is_related = not self.ranges.keys().isdisjoint(trial.params)
        return trial.number >= self.first and is_related and not any(map(math.isnan, values))

    def unpinned(self, trial: FrozenTrial) -> dict[str, Any]:
        return {name: value for name, value in trial.params.items() if name not in self.pinned}

    def params(self, x: Floats) -> dict[str, Any]:
        return {name: _value(d, c) for (name, d), c in zip(self.ranges.items(), x.tolist(), strict=True)}

    def vector(self, trial: FrozenTrial, otherwise: Floats) -> Floats:
        """The trial's design, with NaN for a value outside the ranges, and `otherwise` where it has none."""
        return np.array(
            [
                _coordinate(distribution, trial.params[name]) if name in trial.params else default
                for (name, distribution), default in zip(self.ranges.items(), otherwise, strict=True)
            ]
        )

    def outputs(self, trial: FrozenTrial) -> list[float] | None:
        """None for a pruned trial too, as its last value is not on the scale of a final one."""
        if trial.state != TrialState.COMPLETE:
            return None
        # As in Optuna, a constraint that a trial has not set holds.
        values = trial.constraints
        return [*trial.values, *(values.get(name, 0.0) for name in self.constraints)]

    def add(self, search: DesignSearch, trials: Iterable[FrozenTrial]) -> None:
        middle = search.space.from_unit(np.full(len(self.ranges), 0.5))
        for trial in filter(self.is_comparable, trials):
            if not np.isnan(x := self.vector(trial, middle)).any():
                search.add(x, self.outputs(trial))


def _step(distribution: FloatDistribution | IntDistribution) -> float | None:
    """The step, where the search counts steps from `low` and does not hold the value itself."""
    return None if isinstance(distribution, IntDistribution) and distribution.step == 1 else distribution.step


def _variable(distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Variable(0, len(distribution.choices) - 1, "label")
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high = distribution.low, distribution.high
    if step := _step(distribution):
        return Variable(0, round((high - low) / step), "int")
    return Variable(
        low, high, "int" if isinstance(distribution, IntDistribution) else "real", distribution.log
    )


def _value(distribution: BaseDistribution, coordinate: float) -> Any:
    if isinstance(distribution, FloatDistribution | IntDistribution) and (step := _step(distribution)):
        coordinate = min(distribution.low + coordinate * step, distribution.high)
    return distribution.to_external_repr(coordinate)


def _coordinate(distribution: BaseDistribution, value: Any) -> float:
    try:
        number = distribution.to_internal_repr(value)
    except ValueError:
        return math.nan
    if not distribution._contains(number):
        return math.nan
    if isinstance(distribution, FloatDistribution | IntDistribution) and (step := _step(distribution)):
        return round((number - distribution.low) / step)
    return number
