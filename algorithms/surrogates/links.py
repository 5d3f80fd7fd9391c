"""Which outputs share a process, and which better known case or stand-in each process follows.

A group is the columns (C,) that one process models. Shapes: n designs, F inputs, K outputs.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.cases import Cases
from algorithms.surrogates.linked import ParentSummary
from algorithms.task import Task

_NEAREST, _FIRST_IMPORTED = 20, 1_000
# A case may follow one that has this many times as many values.
_BETTER_KNOWN = 1.5
# Cases are compared on the nearest designs, this many for each variable, plus 2.
_COMPARED = 6


class Links:
    """A family is the groups that hold the same outputs, in other cases or from stand-ins.

    A group may follow a cheaper stand-in in its own case, or a case that has clearly more values.
    """

    def __init__(self, task: Task, groups: Mapping[str, Ints]) -> None:
        self._task, self.groups, self._worst = task, groups, Cases(task)
        #: The groups of cases that are far from binding, and that only keep their distance from the parent.
        self._slack: set[str] = set()
        #: The parent of each group that has one.
        self.parents: dict[str, str] = {}
        fine, first_case = np.arange(len(task.owner)), np.arange(len(task.owner))
        for source in task.evaluators:
            if source.approximates is not None:
                fine[list(source.outputs)] = task.evaluators[source.approximates].outputs
        for columns in task.series:
            first_case[columns] = columns[0]
        levels, cases = defaultdict[bytes, list[str]](list), defaultdict[bytes, list[str]](list)
        for key, columns in groups.items():
            levels[fine[columns].tobytes()].append(key)
            cases[first_case[columns].tobytes()].append(key)
        costs = {key: task.costs[task.owner[columns[0]]] for key, columns in groups.items()}
        self._cheaper = {
            key: [other for other in own if costs[other] < costs[key]]
            for own in levels.values()
            for key in own
        }
        self._cases = {key: own for own in cases.values() for key in own}

    def may_follow(self, key: str) -> bool:
        """Whether the group could ever have a parent."""
        return key in self._cases and (bool(self._cheaper[key]) or len(self._cases[key]) > 1)

    def choose(self, y: Floats, data: dict[str, Ints], renewed: Collection[str]) -> set[str]:
        """Update `parents`, given the rows of y (n, K) that each group has, and return those that changed.

        A group keeps a parent that it may still follow, unless it is among the `renewed`. The rows of a slack
        case are cut to the first.
        """
        related, task = list(filter(self.may_follow, data)), self._task
        if not related:
            return set()
        before, self.parents, was_slack, self._slack = self.parents, {}, self._slack, set()
        sources = self._worst.slack(y[: _COMPARED * (task.space.free_count + 2), :-1])
        slack = {key for key in related if task.owner[self.groups[key][0]] in sources}
        for key in related:
            enough = _BETTER_KNOWN * len(data[key])
            allowed = [other for other in self._cheaper[key] if other in data]
            cases = [o for o in self._cases[key] if o not in slack and len(data.get(o, ())) >= enough]
            if cases and key in slack:
                self._slack.add(key)
            allowed = cases if key in self._slack else allowed + cases
            if key not in renewed and before.get(key) in allowed:
                self.parents[key] = before[key]
            elif allowed:
                rows = data[key][:_NEAREST]
                own, *others = (y[np.ix_(rows, self.groups[name])] for name in (key, *allowed))
                counts = np.array([len(data[other]) for other in allowed])
                self.parents[key] = allowed[int(np.argmin(_mismatch(own, np.array(others)) / counts))]
        data |= {key: data[key][:1] for key in self._slack}
        changed = {key for key in data if before.get(key) != self.parents.get(key)}
        return changed | (was_slack ^ self._slack)

    def training_sets(
        self,
        x: Floats,
        y: Floats,
        data: Mapping[str, Ints],
        keys: list[str],
        informed: Collection[str],
        bank: SurrogateBank,
        predict: Callable[[Floats, Floats], Floats],
    ) -> dict[str, tuple[Floats, Floats]]:
        """Those of `keys` that are `informed`, or that rest on predictions of a parent that is.

        A linked group's set holds its parent's values too, with the gaps filled by `predict`.
        """
        sets, groups, parents = {}, self.groups, self.parents
        gaps = {
            key: data[key][np.isnan(y[data[key], groups[parents[key]][0]])] for key in keys if key in parents
        }
        keys = [k for k in keys if k in informed or (len(gaps.get(k, ())) and parents[k] in informed)]
        filled = y
        if lacking := sorted({row for key in keys for row in gaps.get(key, ())}):
            filled = y.copy()
            filled[lacking, :-1] = predict(x[lacking], y[lacking, :-1])
        for key in keys:
            # The failure model is no group, and has the last column.
            values, parent = y[np.ix_(data[key], groups.get(key, np.array([-1])))], parents.get(key)
            if self.may_follow(key):
                bank[key].parent = parent and _summary(
                    x[data[parent]], y[np.ix_(data[parent], groups[parent])]
                )
            if parent:
                values = np.hstack([values, filled[np.ix_(data[key], groups[parent])]])
            sets[key] = x[data[key]], values
        return sets

    def depth(self, key: str) -> int:
        """How many ancestors the group has."""
        return 1 + self.depth(self.parents[key]) if key in self.parents else 0


def grouped(history: History, most: float) -> Ints:
    """A label for each of the task's `modelled_outputs`; those with the same one share a process.

    The entries of a vector that an objective rests on always do. Beyond the `most` processes, so do those of
    any vector, and then all the constraints of an evaluator that a warm start has given together.
    """
    task = history.task
    outputs, by_vector = task.modelled_outputs, np.arange(len(task.owner))
    for columns in task.series:
        by_vector[columns] = columns[:, :1]
    of_objective = np.isin(outputs, task.objective_inputs)
    labels: Ints
    for labels in (np.where(of_objective, by_vector[outputs], outputs), by_vector[outputs]):
        if len(np.unique(labels)) <= most:
            return labels
    blanks = np.isnan(history.y[: history.imported][:_FIRST_IMPORTED, outputs]).sum(axis=0)
    return np.where(of_objective, labels, -1 - task.owner[outputs] - len(task.evaluators) * blanks)


def _summary(x: Floats, y: Floats) -> ParentSummary:
    """Of a parent's values (n, C) at x (n, F), the nearest first."""
    x, y = x[:_NEAREST], y[:_NEAREST]
    distances = np.linalg.norm(x[1:] - x[0], axis=1, keepdims=True) + 1e-12
    steepness = np.median(np.abs(y[1:] - y[0]) / distances, axis=0) if len(x) > 1 else np.abs(y[0])
    return ParentSummary(
        steepness * np.sqrt(x.shape[1]), (y * y[0] > 0).all(axis=0), np.abs(y).mean(axis=0) + 1e-300
    )


def _mismatch(own: Floats, others: Floats) -> Floats:
    """How badly each of the others (G, n, C), which may have gaps, would predict the values (n, C)."""
    known = ~np.isnan(others)
    counts, sizes = known.sum(axis=1), np.abs(own).max(axis=0) + 1e-300
    differences = np.where(known, (others - own) / sizes, 0.0).clip(-1e100, 1e100)
    means = differences.sum(axis=1) / np.maximum(counts, 1)
    spreads = np.sqrt((((differences - means[:, None]) * known) ** 2).sum(axis=1) / np.maximum(counts - 1, 1))
    mismatch = (spreads + (np.abs(means) + 1e-9) / np.maximum(counts, 1e-3) ** 2).mean(axis=1)
    penalised: Floats = mismatch + 1e6 * (counts.min(axis=1) == 0)
    return penalised
