"""Lays a study's outputs out as columns, and its evaluators' cases and its formulas as sources of them.

Shapes: n designs, D variables, K columns, C cases, M entries of a vector.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.task import Source
from evaluators.call import Design, Measured
from orchestrator.study.cases import case_label, cases_of
from orchestrator.study.fields import MOST_ENTRIES
from orchestrator.study.formula import Formula, FormulaError, Operand, call, constant

if TYPE_CHECKING:
    from orchestrator.study.study import Study


@dataclass(frozen=True)
class Output:
    """A measured output or a formula, in the columns (C, M). `sources` (C,) fill them."""

    name: str
    columns: Ints
    is_vector: bool
    cases: tuple[str, ...]
    sources: range

    def value(self, y: Floats) -> Any:
        """As a result gives it, from y (K,): a list for cases, and for entries; None where unknown."""

        def in_case(values: list[float]) -> Any:
            if all(value != value for value in values):
                return None
            return [None if value != value else value for value in values] if self.is_vector else values[0]

        values = list(map(in_case, y[self.columns].tolist()))
        return values if self.cases and values.count(None) < len(values) else values[0]


@dataclass(frozen=True)
class NamedSource:
    """An evaluator in one `case`, or a formula in one. `row` is that case's number among the `outputs`'."""

    name: str
    label: str
    outputs: tuple[Output, ...]
    row: int
    case: Design

    def named(self, values: Sequence[float]) -> dict[str, Measured]:
        """The values of its columns, by output."""
        named: dict[str, Measured] = {}
        start = 0
        for output in self.outputs:
            end = start + output.columns.shape[1]
            named[output.name], start = list(values[start:end]) if output.is_vector else values[start], end
        return named

    def flat(self, named: Mapping[str, Measured]) -> list[float]:
        """The inverse of `named`."""
        values = (named[output.name] for output in self.outputs)
        return [entry for value in values for entry in (value if isinstance(value, list) else [value])]


class Outputs:
    """Measured columns and their sources come first. Raises InputError for cases or formulas that do not fit.

    A formula is a source of cost 0 that needs those it reads. So is the worst case of an objective, whose
    column in `worst` has the objective's bare name.
    """

    def __init__(self, study: "Study") -> None:
        self._variables = study.variables
        self.names: list[str] = []
        self.by_name: dict[str, Output] = {}
        self.worst: dict[str, int] = {}
        self.sources: list[Source] = []
        self.named_sources: list[NamedSource] = []
        self._data = {name: constant(spec.numbers) for name, spec in study.data.items()}
        self._formulas: list[tuple[Output, Callable[[Mapping[str, Operand]], Operand]]] = []
        self._add_evaluators(study)
        #: How many columns are measured, and how many sources measure them.
        self.measured, self.called = len(self.names), len(self.sources)
        self._add_formulas(study)

    @property
    def cases(self) -> dict[str, list[str]]:
        """The labels of the cases of each output that has any."""
        return {name: list(output.cases) for name, output in self.by_name.items() if output.cases}

    @property
    def has_formulas(self) -> bool:
        """Whether any column is computed from others."""
        return bool(self._formulas)

    def with_formulas(self, x: Floats, y: Floats) -> Floats:
        """y (n, K) with its formulas computed anew: NaN where an input is unknown, or they are undefined."""
        y, operands = y.copy(), self._operands(x, y)
        for output, formula in self._formulas:
            operand = formula(operands)
            operands.setdefault(output.name, operand)
            y[:, output.columns] = operand.values
        return y

    @property
    def formulas_of_variables(self) -> list[str]:
        """The formulas that read no output."""
        return [output.name for output, _ in self._formulas if not self.sources[output.sources[0]].needs]

    def of_variables(self, x: Floats) -> dict[str, Measured]:
        """Those of `formulas_of_variables` that are defined for the design x (D,)."""
        plain = [self.by_name[name] for name in self.formulas_of_variables]
        y = self.with_formulas(x[None], np.full((1, len(self.names)), np.nan))[0] if plain else x
        return {o.name: o.value(y) for o in plain if not np.isnan(y[o.columns]).any()}

    def _operands(self, x: Floats, y: Floats) -> dict[str, Operand]:
        operands, start = dict(self._data), 0
        for name, spec in self._variables.items():
            labels = tuple(_label(choice) for choice in spec.choices or ()) if spec.is_label else ()
            end = start + (spec.size or 1)
            operands[name], start = Operand(x[:, None, start:end], bool(spec.size), labels=labels), end
        for name, output in self.by_name.items():
            if output.sources[0] < self.called:
                operands[name] = Operand(
                    y[:, output.columns], output.is_vector, output.cases, frozenset([name])
                )
        return operands

    def _add_evaluators(self, study: "Study") -> None:
        cases = cases_of(study)
        labels = {name: tuple(case_label(case) for case in own if case) for name, own in cases.items()}
        numbers = {
            key: number for number, key in enumerate((n, row) for n in cases for row in range(len(cases[n])))
        }
        noisy = _declared_noise(study)

        def source_of(need: str, name: str, case: Design) -> int:
            wanted = {key: case.get(key) for key in cases[need][0]}
            if wanted not in cases[need]:
                cause = f"its case {case_label(case)} is not among those of its prerequisite {need}"
                raise study.fail(("evaluators", name, "needs"), cause)
            return numbers[need, cases[need].index(wanted)]  # type: ignore[arg-type]

        for name, spec in study.evaluators.items():
            keys = ("evaluators", name, "outputs")
            outputs = tuple(
                self._add_output(study, keys, output, reader.size, labels[name])
                for output, reader in spec.outputs.items()
            )
            self.by_name |= {output.name: output for output in outputs}
            for row, case in enumerate(cases[name]):
                needs = tuple(source_of(need, name, case) for need in spec.needs)
                source = Source((), float(spec.cost), needs, spec.retries, noisy[name])
                self._add_source(
                    source, NamedSource(name, _in_case(name, labels[name], row), outputs, row, case)
                )

    def _add_formulas(self, study: "Study") -> None:
        if not study.formulas and self.names == list(self.by_name):
            return
        dimension = sum(spec.size or 1 for spec in study.variables.values())
        operands = self._operands(np.empty((0, dimension)), np.empty((0, self.measured)))
        for name, formula in _in_order(study):
            try:
                operands[name] = formula(operands)
            except FormulaError as error:
                keys = {key for source in self.named_sources for key in source.case}
                used = next((word for word in formula.names if word in keys), None)
                cause = f"{used!r} is a key of `cases`, which formulas cannot use: return it as an output"
                raise study.fail(("formulas", name), cause if used else str(error)) from None
            self.by_name[name] = self._add_formula(study, name, formula, operands[name])
        for name, spec in study.objectives.items():
            if operands[name].is_vector:
                cause = f"an objective is one number, and this is a vector: add a formula such as max({name})"
                raise study.fail(("objectives", name), cause)
            if operands[name].cases:
                worst = partial(_reduced, "min" if spec.goal == "maximize" else "max", name)
                self.worst[name] = self._add_formula(study, name, worst, worst(operands)).columns.item()

    def _add_formula(
        self, study: "Study", name: str, formula: Callable[[Mapping[str, Operand]], Operand], trial: Operand
    ) -> Output:
        size = trial.values.shape[2] if trial.is_vector else None
        output = self._add_output(study, ("formulas", name), name, size, trial.cases)
        self._formulas.append((output, formula))
        for row in range(len(output.columns)):
            needs = {source for read in trial.reads_all for source in self.by_name[read].sources}
            for read in map(self.by_name.__getitem__, trial.reads - trial.reads_all):
                needs.add(read.sources[row if read.cases else 0])
            noisy = {self.sources[need].noisy for need in needs}
            source = Source(
                (), 0.0, tuple(sorted(needs)), 0, True in noisy or (None if None in noisy else False)
            )
            self._add_source(source, NamedSource(name, _in_case(name, trial.cases, row), (output,), row, {}))
        return output

    def _add_output(
        self, study: "Study", keys: tuple[str, ...], name: str, size: int | None, cases: tuple[str, ...]
    ) -> Output:
        first, shape = len(self.names), (len(cases) or 1, size or 1)
        if (count := first + shape[0] * shape[1]) > MOST_ENTRIES:
            raise study.fail(keys, f"{count:,} values a design so far, past the limit of {MOST_ENTRIES:,}")
        entries = [f"[{entry}]" for entry in range(size)] if size else [""]
        for row in range(shape[0]):
            self.names += [_in_case(name, cases, row) + entry for entry in entries]
        sources = range(len(self.sources), len(self.sources) + shape[0])
        return Output(name, np.arange(first, count).reshape(shape), bool(size), cases, sources)

    def _add_source(self, source: Source, named: NamedSource) -> None:
        columns = tuple(column for output in named.outputs for column in output.columns[named.row].tolist())
        self.sources.append(replace(source, outputs=columns))
        self.named_sources.append(named)


def _in_order(study: "Study") -> Iterable[tuple[str, Formula]]:
    """The formulas, each after those that it uses."""
    formulas = {}
    for name, text in study.formulas.items():
        try:
            formulas[name] = Formula(text)
        except FormulaError as error:
            raise study.fail(("formulas", name), str(error)) from None
    uses = {name: [used for used in formula.names if used in formulas] for name, formula in formulas.items()}
    try:
        return [(name, formulas[name]) for name in TopologicalSorter(uses).static_order()]
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise study.fail(("formulas", cycle[0]), f"a cycle: {' uses '.join(cycle)}") from None


def _declared_noise(study: "Study") -> dict[str, bool | None]:
    """An evaluator that does not say is noisy if it needs one that is."""
    specs, noisy = study.evaluators, dict[str, bool | None]()
    for name in TopologicalSorter({name: spec.needs for name, spec in specs.items()}).static_order():
        inherits = specs[name].noisy is None and any(noisy[need] for need in specs[name].needs)
        noisy[name] = inherits or specs[name].noisy
    return noisy


def _reduced(function: str, name: str, operands: Mapping[str, Operand]) -> Operand:
    return call(function, [operands[name]])


def _in_case(name: str, cases: Sequence[str], row: int) -> str:
    return f"{name}[{cases[row]}]" if cases else name


def _label(choice: object) -> str:
    return str(choice).lower() if isinstance(choice, bool) else str(choice)
