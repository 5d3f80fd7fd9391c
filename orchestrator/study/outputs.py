"""Lays a study's outputs out as columns, and its evaluators' cases and its formulas as sources of them.

Shapes: n designs, D variables, K columns, C cases, M entries of a vector.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.task import Source
from evaluators.call import Design, Measured
from orchestrator.study.calculator import Calculator, in_order
from orchestrator.study.cases import case_label, cases_of
from orchestrator.study.fields import MOST_ENTRIES
from orchestrator.study.operands import FormulaError, Operand, call
from orchestrator.study.stand_ins import finest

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
    column in `worst` has the objective's bare name. A stand-in's outputs are named as in `drag@coarse`.
    """

    def __init__(self, study: "Study") -> None:
        self.calculator = Calculator(study)
        self.names: list[str] = []
        self.by_name: dict[str, Output] = {}
        #: The outputs of each evaluator, by their plain names.
        self.of_evaluator: dict[str, dict[str, Output]] = {}
        self.worst: dict[str, int] = {}
        self.sources: list[Source] = []
        self.named_sources: list[NamedSource] = []
        self._add_evaluators(study)
        #: How many columns are measured, and how many sources measure them.
        self.measured, self.called = len(self.names), len(self.sources)
        self._add_formulas(study)

    @property
    def cases(self) -> dict[str, list[str]]:
        """The labels of the cases of each output that has any."""
        return {name: list(output.cases) for name, output in self.by_name.items() if output.cases}

    @property
    def entries(self) -> Ints:
        """The columns that are entries of a vector."""
        vectors = [output.columns.ravel() for output in self._all if output.is_vector]
        return np.concatenate([np.empty(0, dtype=int), *vectors])

    @property
    def series(self) -> tuple[Ints, ...]:
        """The columns (C, M) of each output that has several."""
        return tuple(o.columns for o in self._all if o.columns.size > 1)

    @property
    def _all(self) -> list[Output]:
        return [output for source in self.named_sources if source.row == 0 for output in source.outputs]

    def with_formulas(self, x: Floats, y: Floats) -> Floats:
        """y (n, K) with its formulas computed anew: NaN where an input is unknown, or they are undefined."""
        formulas = self.calculator(x, y, np.arange(self.measured, len(self.names)))
        return np.hstack([y[:, : self.measured], formulas])

    def completed(self, x: Floats, measured: Floats) -> Floats:
        """y (n, K) from its measured columns. A design with no value gets no formula either."""
        y = self.with_formulas(x, measured)
        y[np.isnan(y[:, : self.measured]).all(axis=1)] = np.nan
        return y

    @cached_property
    def formulas_of_variables(self) -> list[str]:
        """The formulas that read no output."""
        return [name for name, output in self.by_name.items() if self.sources[output.sources[0]].reads == ()]

    def of_variables(self, x: Floats) -> dict[str, Measured]:
        """Those of `formulas_of_variables` that are defined for the design x (D,)."""
        values = {}
        for output in map(self.by_name.__getitem__, self.formulas_of_variables):
            own = self.calculator(x[None], np.empty((1, 0)), output.columns[0])[0]
            if not np.isnan(own).any():
                # To 15 digits, so that 3 * 0.1 reaches a template as 0.3.
                rounded = [float(f"{value:.15g}") for value in own]
                values[output.name] = rounded if output.is_vector else rounded[0]
        return values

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
            return numbers[need, cases[need].index(wanted)]

        for name, spec in study.evaluators.items():
            keys, fine = ("evaluators", name, "outputs"), finest(study, name)
            own = self.of_evaluator[name] = {
                output: self._add_output(
                    study, keys, output if fine == name else f"{output}@{name}", reader.size, labels[name]
                )
                for output, reader in study.evaluators[fine].outputs.items()
            }
            outputs = tuple(replace(output, name=plain) for plain, output in own.items())
            for output in outputs if fine == name else ():
                self.by_name[output.name] = output
                self.calculator.add_measured(output)
            for row, case in enumerate(cases[name]):
                needs = tuple(source_of(need, name, case) for need in spec.needs)
                approximates = None if fine == name else numbers[fine, row]
                source = Source((), float(spec.cost), needs, spec.retries, noisy[name], approximates)
                self._add_source(
                    source, NamedSource(name, _in_case(name, labels[name], row), outputs, row, case)
                )

    def _add_formulas(self, study: "Study") -> None:
        if not study.formulas and not self.series and not len(self.entries) and not self.cases:
            return
        operands = self.calculator.trial_operands()
        keys = {key for source in self.named_sources for key in source.case}
        for name, formula in in_order(study, study.formulas, lambda name: ("formulas", name)):
            if used := next((word for word in formula.names if word in keys), None):
                cause = f"{used!r} is a key of `cases`, which formulas cannot use: return it as an output"
                raise study.fail(("formulas", name), cause)
            try:
                operands[name] = formula(operands)
            except FormulaError as error:
                raise study.fail(("formulas", name), str(error)) from None
            self.by_name[name] = self._add_formula(study, name, operands[name])
            self.calculator.add_formula(self.by_name[name], formula, formula.names)
        for name, spec in study.objectives.items():
            if operands[name].is_vector:
                cause = f"an objective is one number, and this is a vector: add a formula such as max({name})"
                raise study.fail(("objectives", name), cause)
            if operands[name].cases:
                worst = partial(_reduced, "min" if spec.goal == "maximize" else "max", name)
                output = self._add_formula(study, name, worst(operands))
                self.calculator.add_formula(output, worst, [name])
                self.worst[name] = output.columns.item()

    def _add_formula(self, study: "Study", name: str, trial: Operand) -> Output:
        size = trial.values.shape[2] if trial.is_vector else None
        output = self._add_output(study, ("formulas", name), name, size, trial.cases)
        for row in range(len(output.columns)):
            needs, reads = set[int](), list[int]()
            for read in map(self.by_name.__getitem__, sorted(trial.reads | trial.reads_all)):
                rows = slice(row, row + 1) if read.cases and read.name not in trial.reads_all else slice(None)
                needs.update(read.sources[rows])
                reads += read.columns[rows].ravel().tolist()
            noisy = {self.sources[need].noisy for need in needs}
            is_noisy = True in noisy or (None if None in noisy else False)
            source = Source((), 0.0, tuple(sorted(needs)), 0, is_noisy, reads=tuple(reads))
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
