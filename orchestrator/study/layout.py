"""Converts between a study's names and the arrays that searches and journals hold."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.space import Space
from algorithms.task import Task
from evaluators.call import Call, Design
from evaluators.reading.number_style import as_float
from orchestrator.errors import InputError
from orchestrator.study.equalities import with_equalities
from orchestrator.study.outputs import Outputs
from orchestrator.study.reading.error_messages import shown, suggest
from orchestrator.study.variable_spec import VariableSpec

if TYPE_CHECKING:
    from orchestrator.study.study import Study


class Layout:
    """`columns`, `output_names` and `sources` are in the index order of `task`.

    What the task calls an evaluator is a source here: one of `evaluator_names` in one case, or a formula.
    """

    def __init__(self, study: "Study", outputs: Outputs | None = None) -> None:
        self.outputs = outputs = outputs or Outputs(study)
        self.evaluator_names, self.output_names = tuple(study.evaluators), tuple(outputs.names)
        self.sources = outputs.named_sources
        numbers = {name: number for number, name in enumerate(study.evaluators)}
        #: The index in `evaluator_names` of each source, (E,); one more than the last for a formula.
        self.evaluator_of: Ints = np.full(len(self.sources), len(numbers))
        self.evaluator_of[: outputs.called] = [numbers[s.name] for s in self.sources[: outputs.called]]
        self.columns = tuple(
            column for name, spec in study.variables.items() for column in spec.columns(name)
        )
        self._sizes = {name: spec.size for name, spec in study.variables.items()}
        self._entries: list[_Entry] = []
        for variable in study.variables.values():
            self._entries += [_Entry(variable)] * (variable.size or 1)
        self._discrete = [
            (i, entry) for i, entry in enumerate(self._entries) if entry.variable.kind != "real"
        ]
        columns = {
            name: outputs.by_name[name].columns.ravel().tolist()
            for name in (*study.objectives, *study.constraints)
        }
        #: The name of each of the task's constraints, of which there is one for each case and entry.
        self.constraint_names = [name for name in study.constraints for _ in columns[name]]
        inactive = outputs.calculator.inactive if outputs.calculator.has_conditions else None
        self.task = Task(
            with_equalities(study, outputs, Space([entry.variable for entry in self._entries], inactive)),
            tuple(outputs.sources),
            tuple(
                spec.on(outputs.worst.get(name, columns[name][0])) for name, spec in study.objectives.items()
            ),
            tuple(spec.on(column) for name, spec in study.constraints.items() for column in columns[name]),
            study.stop.rules(study.objectives),
            outputs.calculator if len(self.sources) > outputs.called else None,
            outputs.series,
            study.front_size,
        )

    def by_evaluator(self, counts: Ints) -> dict[str, int]:
        """Counts of each source (E,), summed over each evaluator's cases."""
        sums = np.bincount(self.evaluator_of, counts).astype(int).tolist()
        return dict(zip(self.evaluator_names, sums, strict=False))

    def limiting(self, y: Floats) -> dict[str, int]:
        """For each constraint by name, the index of the task's one that has the least margin in y (K,)."""
        excess, names = np.nan_to_num(self.task.excess(y), nan=-np.inf), np.array(self.constraint_names)
        firsts = np.sort(np.unique(names, return_index=True)[1]).tolist()
        spans = zip(firsts, [*firsts[1:], len(names)], strict=False)
        return {self.constraint_names[first]: first + int(excess[first:end].argmax()) for first, end in spans}

    def call(self, x: Floats | Sequence[float], source: int) -> Call:
        """What a source gets for x (D,), but for its number, seed and prerequisites."""
        formulas = self.outputs.of_variables(np.asarray(x, dtype=float))
        return Call(self.design(x) | self.sources[source].case, formulas=formulas)

    def flat(self, x: Floats | Sequence[float]) -> list[Any]:
        """The value of each of `columns` in x (D,): ints as int, choices as given, None where inactive."""
        x = np.asarray(x, dtype=float)
        values: list[Any] = x.tolist()
        for index, entry in self._discrete:
            values[index] = entry.value(values[index])
        if inactive := self.task.space.inactive:
            values = [None if off else value for value, off in zip(values, inactive(x), strict=True)]
        return values

    def design(self, x: Floats | Sequence[float]) -> Design:
        """What an evaluator gets for x (D,). Vectors are lists."""
        values, start = self.flat(x), 0
        design: Design = {}
        for name, size in self._sizes.items():
            design[name] = (
                values[start] if size is None or values[start] is None else values[start : start + size]
            )
            start += size or 1
        return design

    def vector(self, design: Mapping[str, Any]) -> Floats:
        """The inverse of `design`, (D,). Raises InputError for a design that the study does not allow."""
        for name in design:
            if name not in self._sizes:
                raise InputError(f"no variable is named {shown(name)}{suggest(name, self._sizes)}")
        values: list[Any] = []
        for name, size in self._sizes.items():
            value: Any = design.get(name)
            value = value.tolist() if hasattr(value, "tolist") else value
            if value is None and self._entries[len(values)].when:
                value = value if size is None else [None] * size
            elif name not in design:
                raise InputError(f"{name}: missing")
            if size is not None and not (isinstance(value, list | tuple) and len(value) == size):
                raise InputError(f"{name}: must be a list of {size} values, not {shown(value)}")
            values += [value] if size is None else value
        blanks = [value is None and self.is_conditional(column) for column, value in enumerate(values)]
        x = [np.nan if blanks[column] else self.coordinate(column, v) for column, v in enumerate(values)]
        return self.completed(np.array(x))

    def is_conditional(self, column: int) -> bool:
        """Whether the column's variable has a `when`."""
        return self._entries[column].when is not None

    def completed(self, x: Floats) -> Floats:
        """x (D,), with NaN for no value, as a search holds it. Raises InputError if it lacks one."""
        space = self.task.space
        if space.inactive is None:
            return x
        filled = np.where(np.isnan(x), space.lower, x)
        for column in np.flatnonzero(np.isnan(x) & ~space.inactive(filled))[:1]:
            raise InputError(f"{self.columns[column]}: no value, though {self._entries[column].when} holds")
        return space.canonical(filled)

    def coordinate(self, column: int, value: object) -> float:
        """The entry of x for one value. Raises InputError for a value that the study does not allow."""
        try:
            return self._entries[column].number(value.item() if isinstance(value, np.generic) else value)
        except ValueError as error:
            raise InputError(f"{self.columns[column]}: {error}") from None

    def choices(self, column: int) -> Sequence[Any]:
        """The choices of a column, as the study gives them; none for a range."""
        return tuple(self._entries[column].numbers)


class _Entry:
    """One entry of x, as a value and as a number."""

    def __init__(self, spec: VariableSpec) -> None:
        self.variable, self._step, self.when = spec.coordinate(), spec.step, spec.when
        self._is_whole = spec.type == "int"
        choices = spec.allowed
        numbers: Iterable[Any] = range(len(choices)) if spec.is_label else choices
        self.numbers = dict(zip(choices, map(float, numbers), strict=True))
        self._values = {number: choice for choice, number in self.numbers.items()}

    def value(self, number: float) -> Any:
        if number in self._values:
            return self._values[number]
        # With steps, it is a value from before the bounds were changed.
        return round(number) if self._is_whole else number

    def number(self, value: Any) -> float:
        low, high = self.variable.low, self.variable.high
        if self.numbers:
            if isinstance(value, str | Real) and value in self.numbers:
                return self.numbers[value] + 0.0
            if self._step:
                raise ValueError(
                    f"{shown(value)} is not on its steps of {self._step:.15g}, {low:.15g} to {high:.15g}"
                )
            names = list(map(str, self.numbers))
            hint = suggest(value if self.variable.kind == "label" else "", names)
            raise ValueError(f"{shown(value)} is not one of its choices{hint}")
        if isinstance(value, bool) or not isinstance(value, Real) or value != value:
            raise ValueError(f"must be a number, not {shown(value)}")
        number = as_float(value)
        if not low <= number <= high:
            raise ValueError(f"{shown(value)} is outside its range, {low:.15g} to {high:.15g}")
        if self.variable.kind == "int" and number % 1:
            raise ValueError(f"must be a whole number, not {shown(value)}")
        return number + 0.0
