"""One model for each output, fitted on its own data, with errors calibrated on its recent residuals.

Shapes: K outputs, m designs, D variables.
"""

from collections.abc import Collection

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.auto.failing_bounds import find_failing_bounds
from algorithms.auto.options import Options
from algorithms.auto.sentinels import SentinelFilter
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.forecast import Forecast, WarpedNormal
from algorithms.surrogates.gaussian_process.process import WarpedProcess
from algorithms.surrogates.gaussian_process.stack import ProcessStack
from algorithms.surrogates.gaussian_process.surface import Surface

RECENT_DESIGNS = 1_000
_MOST_PENDING = 100
_DEFAULTS = Options()


class OutputModels:
    """Models of every objective and constraint, and of failure, on at most `size` values each.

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
        self.history, self.bank, self.options, task = history, bank, options, history.task
        self.size, self.trials, self._follows_effort = size or 0, 8, size is None
        #: If set, failed designs on `failing_bounds` (2, D) are not modelled; the search avoids those bounds.
        self.avoids_failing_bounds = False
        self.failing_bounds = np.zeros((2, task.space.dimension), dtype=bool)
        self.sentinels = SentinelFilter(history)
        outputs, self._name, self._relevance, self._rotates = len(task.owner), name, relevance, rotates
        #: The columns that each process of the bank models. Column K is failure: a regression on 0 and 1.
        self._groups: dict[str, Ints] = {}
        self._labels: Ints = np.empty(0, dtype=int)
        self._rows: dict[str, set[int]] = {}
        self._seen = np.zeros((0, outputs + 1), dtype=bool)
        self._stack: ProcessStack | None = None
        self._stacked: list[str] = []
        self._slot = np.zeros(outputs + 1, dtype=int)
        self._fitted = np.zeros(outputs + 1, dtype=bool)
        self._mean_squared_z = np.full(outputs + 1, 2.0)
        #: How many values each output's model rests on, (K,).
        self.counts = np.zeros(outputs, dtype=int)

    @property
    def modelled(self) -> Mask:
        """Which outputs have a model, (K,)."""
        return self._fitted[:-1].copy()

    @property
    def predicts_failure(self) -> bool:
        """Whether any design that the failure model rests on has failed."""
        return bool(self._fitted[-1])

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
            if len(chosen) and (columns[0] < len(self.counts) or y[chosen, -1].any()):
                data[key] = chosen
            else:
                self._fitted[columns], self._rows[key] = False, set()
        informed = self._score(x, y, unseen, data)
        for key, chosen in list(data.items()):
            members, before = set(rows[chosen].tolist()), self._rows.get(key, set())
            if key in informed or len(members ^ before) > self.options.refit_change * len(members):
                self._rows[key] = members
            else:
                del data[key]
        if data:
            self._fit(
                {key: (x[chosen], y[np.ix_(chosen, self._groups[key])]) for key, chosen in data.items()},
                focus,
            )

    def predict(self, unit: Floats, *, errors: bool = True) -> Forecast:
        """The forecast of designs (m, D) in the unit cube. Without `errors` it is far quicker."""
        if self._stack is None:
            zeros = np.zeros((len(unit), len(self.counts)))
            return Forecast(WarpedNormal(zeros, zeros, zeros[0], zeros[0] + 1), self.modelled, zeros[:, 0])
        distribution = self._stack.predict(self.history.task.space.features(unit), errors=errors)
        slots = self._slot[:-1]
        deviation = distribution.deviation[:, slots] * self._error_factor
        outputs = WarpedNormal(
            distribution.mean[:, slots], deviation, distribution.pivot[slots], distribution.width[slots]
        )
        failure = np.zeros(len(unit))
        if self.predicts_failure:
            failure = np.clip(distribution.at(0.0)[:, self._slot[-1]], 0.0, 1.0)
        return Forecast(outputs, self.modelled, failure)

    def noise(self, y: Floats) -> Floats:
        """The standard deviation of each output's noise where its value is y (K,); 0 without a model."""
        if self._stack is None:
            return np.zeros(len(y))
        return np.where(self.modelled, self._stack.warped_noise[self._slot[:-1]] * self._slopes(y), 0.0)

    def curvature(self, unit: Floats, y: Floats, weights: Floats) -> Floats:
        """The expected size (F, F) of the Hessian of sum_k weights_k y_k at a design with outputs y (K,)."""
        assert self._stack is not None
        x = self.history.task.space.features(unit[None])[0]
        return self._stack.curvature(x, self._by_slot(weights * self._slopes(y)))

    def _slopes(self, y: Floats) -> Floats:
        """The change of each output for a change of 1 in its warped value, where it is y (K,)."""
        assert self._stack is not None
        slopes: Floats = np.hypot(y - self._stack.pivot[self._slot[:-1]], self._stack.width[self._slot[:-1]])
        return slopes

    def _by_slot(self, weights: Floats) -> Floats:
        assert self._stack is not None
        return np.bincount(self._slot[:-1], np.where(self.modelled, weights, 0.0), len(self._stack.level))

    @property
    def _error_factor(self) -> Floats:
        """By how much each model's own error estimate has lately been too small, (K,)."""
        factor: Floats = np.sqrt(np.maximum(self._mean_squared_z[:-1], 0.5))
        return factor

    def surface(self, columns: Ints, weights: Floats | None = None, y: Floats | None = None) -> Surface:
        """Features (F,) -> the medians of these modelled outputs; column K is failure.

        Last comes the error of sum_k weights_k y_k near outputs y (K,), once the pending calls are known.
        """
        stack, history = self._stack, self.history
        assert stack is not None
        if weights is None or y is None:
            return Surface(stack, self._slot[columns])
        weights = self._by_slot(weights * self._error_factor * self._slopes(y))
        if history.pending and weights.any() and self.options.expects_pending:
            rows = list(dict.fromkeys(design for design, _ in history.pending))[-_MOST_PENDING:]
            x = history.task.space.features(history.unit[rows])
            stack = stack.expecting(x, np.unique(stack.process[weights != 0]))
        return Surface(stack, self._slot[columns], weights)

    def _regroup(self, inputs: int, shared_beyond: float) -> None:
        """Give each output a process; in a large study, one to the constraints that are known together."""
        history, task, options = self.history, self.history.task, self.options
        labels = judged = task.judged_outputs
        if len(judged) * inputs > shared_beyond:
            blanks = np.isnan(history.y[: history.imported][:RECENT_DESIGNS, judged]).sum(axis=0)
            shared = -1 - task.owner[judged] - len(task.evaluators) * blanks
            labels = np.where(np.isin(judged, task.objective_outputs), judged, shared)
        if np.array_equal(labels, self._labels):
            return
        self._labels, self._rows, self._stack, self._fitted[:] = labels, {}, None, False
        groups = [*(judged[labels == label] for label in np.unique(labels)), np.array([len(task.owner)])]
        self._groups = {f"{self._name} {columns[0]}": columns for columns in groups}
        ordered = task.space.spans[task.space.free & ~task.space.label]
        spans = np.pad(ordered, (0, inputs - len(ordered))) if options.log_inputs and ordered.any() else None
        for key, (first, *_) in self._groups.items():
            rotates = self._rotates and inputs <= options.most_rotated and first in task.objective_outputs
            alignment, warps = options.alignment if rotates else None, options.warps and first in judged
            self.bank[key] = WarpedProcess(self._relevance, alignment, warps, options.regression, spans)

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
        z_scores, clearance = np.abs(measured.z_score(y[rows])), np.zeros_like(y[rows])
        clearance[:, task.constraint_outputs] = np.abs(task.excess(y[rows]))
        clearance[:, task.objective_outputs] = 0.0
        errors = np.maximum(np.abs(measured.at(0.0) - y[rows]), measured.error)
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
        stack = self._stack
        if stack is not None and all(
            key in self._stacked and stack.holds(self.bank[key].posterior) for key in data
        ):
            for key in data:
                stack.put(self._stacked.index(key), self.bank[key].posterior)
        else:
            self._stacked = [key for key, columns in self._groups.items() if self._fitted[columns[0]]]
            self._stack = ProcessStack([self.bank[key].posterior for key in self._stacked])
            self._slot[:] = 0
            self._slot[np.concatenate([self._groups[key] for key in self._stacked])] = np.arange(
                len(self._stack.level)
            )
