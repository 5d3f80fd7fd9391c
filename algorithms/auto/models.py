"""Chooses the data of each output's model, refits it when that is due, and calibrates its errors.

Shapes: K outputs, m designs, D variables.
"""

from collections.abc import Collection

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.auto.failures import find_failing_bounds, graded_failure
from algorithms.auto.options import Options
from algorithms.auto.sentinels import SentinelFilter
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.composition import composition_of
from algorithms.surrogates.forecast import WarpedNormal
from algorithms.surrogates.gaussian_process.process import WarpedProcess
from algorithms.surrogates.linked import LinkedProcess
from algorithms.surrogates.links import Links, grouped
from algorithms.surrogates.predictor import Predictor

RECENT_DESIGNS = 1_000
_DEFAULTS = Options()


class OutputModels(Predictor):
    """Models of what the objectives and constraints rest on, and of failure, on at most `size` values each.

    They read the history, so they need no `tell`. `name` distinguishes several sets in one bank. `trials`
    bounds the kernels that a refit tries. Without a `size`, both follow the effort that the calls deserve.
    With `rotates` the objectives' metrics need not be aligned with the axes.
    """

    def __init__(
        self,
        history: History,
        bank: SurrogateBank,
        size: int | None,
        name: str = "auto",
        options: Options = _DEFAULTS,
        relevance: float = 0.3,
        rotates: bool = False,
    ) -> None:
        super().__init__(history, bank, options.expects_pending)
        self.options, task = options, history.task
        self.size, self.trials, self._follows_effort = size or 0, 8, size is None
        #: If set, failed designs on `failing_bounds` (2, D) are not modelled; the search avoids those bounds.
        self.avoids_failing_bounds = False
        self.failing_bounds = np.zeros((2, task.space.dimension), dtype=bool)
        self.sentinels = SentinelFilter(history)
        outputs, self._name, self._relevance, self._rotates = len(task.owner), name, relevance, rotates
        self._labels: Ints = np.empty(0, dtype=int)
        self._rows: dict[str, set[int]] = {}
        self._seen = np.zeros((0, outputs + 1), dtype=bool)
        #: How many values each output's model rests on, (K,).
        self.counts = np.zeros(outputs, dtype=int)

    def refresh(
        self,
        rows: Ints | None = None,
        centre: Floats | None = None,
        metric: Floats | None = None,
        first: Collection[int] = (),
    ) -> None:
        """Refit the models whose data changed.

        Each takes the first `size` of `rows` (default: the latest designs) on which its output is known.
        With `centre`, a point (D,) of the unit cube, it takes the nearest and is most faithful there.
        `metric` (F, F) defines what is near, and the designs `first` are taken even if others are nearer.
        """
        history, space = self.history, self.history.task.space
        if rows is None:
            rows = np.arange(len(history))[: -RECENT_DESIGNS - 1 : -1]
        x, focus = space.features(history.unit[rows]), None
        effort = self.options.effort(history.allowance)
        self._regroup(x.shape[1], effort.shared_beyond)
        if self._follows_effort:
            self.size, self.trials = int(effort.window * self.options.window(x.shape[1])), effort.trials
        if centre is not None:
            focus = space.features(centre[None])[0]
            offsets = x - focus
            distances = np.sqrt(
                np.abs((offsets * (offsets if metric is None else offsets @ metric)).sum(axis=1))
            )
            order = np.lexsort((distances, ~np.isin(rows, list(first))))
            rows, x, distances = rows[order], x[order], distances[order]
        y = self.sentinels.with_failure(rows)
        if self.avoids_failing_bounds:
            self.failing_bounds, on_them = find_failing_bounds(space, history.unit[rows], y[:, -1])
            y[on_them] = np.nan
        if self.options.failure_by_distance:
            y[:, -1] = graded_failure(x, y[:, -1])
        if history.repeats:
            # A value that repeats exactly adds nothing, and would make the kernel matrix singular.
            firsts = np.array([history.repeats.get(row, row) for row in rows.tolist()])
            y[:, :-1][(firsts != rows)[:, None] & (y[:, :-1] == history.y[firsts])] = np.nan
        known = ~np.isnan(y)
        if len(self._seen) < len(history):
            self._seen = np.vstack([self._seen, np.zeros((len(history), y.shape[1]), dtype=bool)])
        unseen, data = known & ~self._seen[rows], {}
        self._seen[rows] = known
        for key, columns in self._groups.items():
            chosen = np.flatnonzero(known[:, columns].all(axis=1))[: self.size]
            if focus is not None and not history.noisy.any() and len(chosen) > (enough := 2 * x.shape[1] + 4):
                reach = max(self.options.farthest * np.sort(distances[chosen])[enough], 1e-9)
                chosen = chosen[(distances[chosen] <= reach) | np.isin(rows[chosen], list(first))]
            if len(chosen) and (columns[0] < len(self.counts) or y[chosen, -1].max() > 0):
                data[key] = chosen
            else:
                self._fitted[columns], self._rows[key] = False, set()
        informed = self._score(x, y, unseen, data)
        informed |= self._links.choose(y, data, informed)
        members = {key: set(rows[chosen].tolist()) for key, chosen in data.items()}
        for key, own in members.items():
            if len(own ^ self._rows.get(key, set())) > self.options.refit_change * len(own):
                informed.add(key)
        for depth in sorted(set(map(self._links.depth, data))):
            keys = [key for key in data if self._links.depth(key) == depth]
            if sets := self._links.training_sets(x, y, data, keys, informed, self.bank, self._filled):
                self._rows |= {key: members[key] for key in sets}
                self._fit(sets, focus)
                informed.update(sets)
                self.composition = composition_of(history.task, self._links, self.bank, y[:, :-1])
        self._computable = history.task.computable(self._fitted[:-1])

    def _regroup(self, inputs: int, shared_beyond: float) -> None:
        """Start anew if the outputs that share a process have changed."""
        history, task, options = self.history, self.history.task, self.options
        judged = task.modelled_outputs
        labels = grouped(history, shared_beyond / max(inputs, 1))
        if np.array_equal(labels, self._labels):
            return
        self._labels, self._rows, self._stack, self._fitted[:] = labels, {}, None, False
        groups = [*(judged[labels == label] for label in np.unique(labels)), np.array([len(task.owner)])]
        self._groups = {f"{self._name} {columns[0]}": columns for columns in groups}
        self._links = Links(task, dict(list(self._groups.items())[:-1]))
        ordered = task.space.spans[task.space.free & ~task.space.label]
        spans = np.pad(ordered, (0, inputs - len(ordered))) if options.log_inputs and ordered.any() else None
        for key, (first, *_) in self._groups.items():
            rotates = self._rotates and inputs <= options.most_rotated and first in task.objective_inputs
            alignment, warps = options.alignment if rotates else None, options.warps and first in judged
            process = WarpedProcess(self._relevance, alignment, warps, options.regression, spans)
            self.bank[key] = LinkedProcess(process) if self._links.may_follow(key) else process
        self.composition = composition_of(task, self._links, self.bank, history.y[:0])

    def _score(self, x: Floats, y: Floats, unseen: Mask, data: dict[str, Ints]) -> set[str]:
        """Calibrate the models on their new values, and return those that must learn them at once.

        A constraint's model need not if its error is small beside the value's distance from the limit.
        """
        tests = {key: chosen[unseen[chosen, self._groups[key][0]]] for key, chosen in data.items()}
        tests = {
            key: new[:8] for key, new in tests.items() if len(new) and self._fitted[self._groups[key][0]]
        }
        if self._stack is None or not tests:
            return set()
        task, rows, slots = self.history.task, np.unique(np.concatenate(list(tests.values()))), self._slot
        distribution = self._stack.predict(x[rows])
        deviation = np.hypot(distribution.deviation, self._stack.warped_noise)[:, slots]
        measured = WarpedNormal(
            distribution.mean[:, slots], deviation, distribution.pivot[slots], distribution.width[slots]
        )
        values, clearance = y[rows], np.zeros_like(y[rows])
        clearance[:, task.constraint_outputs] = np.abs(task.excess(values))
        clearance[:, task.objective_inputs] = 0.0
        if self.composition is not None and self.composition.levels:
            values[:, :-1] = self.composition.parts(self._filled(x[rows], values[:, :-1]))
        z_scores = np.abs(measured.z_score(values))
        errors = np.maximum(np.abs(measured.at(0.0) - values), measured.error)
        matters = ~(errors < self.options.refit_error * clearance)
        informed = set()
        for key, new in tests.items():
            columns = self._groups[key]
            own = np.ix_(np.searchsorted(rows, new), columns)
            if matters[own].any():
                informed.add(key)
            for scores in z_scores[own][:4]:
                self._mean_squared_z[columns] += self.options.calibration * (
                    np.minimum(scores, 6) ** 2 - self._mean_squared_z[columns]
                )
                self.bank[key].force_restart |= bool(scores.min() > 10)
        return informed

    def _fit(self, data: dict[str, tuple[Floats, Floats]], focus: Floats | None) -> None:
        history, outputs = self.history, len(self.counts)
        for key, (_, values) in data.items():
            model, columns = self.bank[key], self._groups[key]
            model.centre, model.trials = focus, self.trials
            if columns[0] < outputs:
                model.noisy = bool(history.noisy[history.task.owner[columns[0]]])
                self.counts[columns] = len(values)
            self._fitted[columns] = True
        self.bank.fit(data)
        self._restack(data)
