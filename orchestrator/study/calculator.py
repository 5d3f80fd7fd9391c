"""Computes a study's formulas and conditions from the arrays that searches and journals hold.

Shapes: n designs, D variables, K columns of outputs.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from orchestrator.study.formula import Comparison, Formula
from orchestrator.study.operands import FormulaError, Operand, constant
from orchestrator.study.reading.error_messages import Keys

if TYPE_CHECKING:
    from orchestrator.study.outputs import Output
    from orchestrator.study.study import Study

Computation = Callable[[Mapping[str, Operand]], Operand]
_MOST_CASES_TRIED = 100


@dataclass(frozen=True)
class _Variable:
    columns: slice
    is_vector: bool
    labels: tuple[str, ...]
    #: For the choices true and false, the number that each stands for.
    truths: Floats | None


class _Step(NamedTuple):
    """A formula to compute. Its flattened values at `entries` are the wanted columns at `places`."""

    name: str
    compute: Computation
    entries: Ints
    places: Ints


class Calculator:
    """It survives `pickle`, as a search applies it to its predictions. Raises InputError for a bad `when`.

    A variable whose `when` does not hold counts as 0, and has none of its labels.
    """

    def __init__(self, study: "Study") -> None:
        self._data = {name: constant(spec.numbers) for name, spec in study.data.items()}
        self._variables: dict[str, _Variable] = {}
        #: How many columns the variables have.
        self.dimension = 0
        for name, spec in study.variables.items():
            choices = (spec.choices or []) if spec.is_label else []
            is_boolean = bool(choices) and all(isinstance(choice, bool) for choice in choices)
            self._variables[name] = _Variable(
                slice(self.dimension, self.dimension + (spec.size or 1)),
                bool(spec.size),
                () if is_boolean else tuple(map(str, choices)),
                np.array(choices, dtype=float) if is_boolean else None,
            )
            self.dimension += spec.size or 1
        self._measured: dict[str, Output] = {}
        self._formulas: list[tuple[Output, Computation, tuple[str, ...]]] = []
        self._plans: dict[bytes, tuple[set[str], list[_Step]]] = {}
        self._conditions: dict[str, Formula] = {}
        self._add_conditions(study)

    def add_measured(self, output: "Output") -> None:
        """Let formulas read an output."""
        self._measured[output.name] = output

    def add_formula(self, output: "Output", compute: Computation, uses: Iterable[str]) -> None:
        """Let it compute an output from the named values, which it must know already."""
        self._formulas.append((output, compute, tuple(uses)))

    def trial_operands(self) -> dict[str, Operand]:
        """The variables, data and measured outputs of no design, on which a formula can be checked."""
        width = max((output.columns.max() + 1 for output in self._measured.values()), default=0)
        names = [*self._data, *self._variables, *self._measured]
        return self._operands(names, np.empty((0, self.dimension)), np.empty((0, width)))

    def __call__(self, x: Floats, y: Floats, columns: Ints) -> Floats:
        """These formulas' columns (n, len(columns)): NaN where an input is unknown, or they are undefined."""
        values = np.empty((len(x), len(columns)))
        for step, operand in self._computed(x, y, columns):
            values[:, step.places] = _flattened(operand.values)[:, step.entries]
        return values

    def branches(self, x: Floats, y: Floats, columns: Ints) -> tuple[Floats, Ints]:
        """The columns, followed by the branches of those that have any; and the column of each."""
        parts, owners = [np.empty((len(x), len(columns)))], [columns]
        for step, operand in self._computed(x, y, columns):
            parts[0][:, step.places] = _flattened(operand.values)[:, step.entries]
            if operand.branches and not operand.is_vector:
                with np.errstate(all="ignore"):
                    parts.append(_flattened(operand.branches.values()[:, step.entries]))
                parts[-1] = np.broadcast_to(parts[-1], (len(x), parts[-1].shape[1]))
                owners.append(columns[step.places].repeat(operand.branches.size))
        return np.hstack(parts), np.concatenate(owners)

    def comparisons(self, x: Floats, y: Floats, columns: Ints) -> list[Comparison]:
        """The vectors that are compared with data in these columns' formulas, or in those that they use."""
        names, steps = self._plan(columns)
        operands, found = self._operands(names, x, y), dict[tuple[str, str], Comparison]()
        for step in steps:
            if isinstance(step.compute, Formula):
                found |= {
                    (pair.model_name, pair.data_name): pair for pair in step.compute.comparisons(operands)
                }
                operands[step.name] = step.compute(operands)
        return [self._in_cases_that_count(pair, x[:1], y[:1], columns) for pair in found.values()]

    def _in_cases_that_count(self, pair: Comparison, x: Floats, y: Floats, columns: Ints) -> Comparison:
        """Data may be meant for one case, which shows as the columns need it in no other."""
        if pair.data_name not in self._data or not 1 < len(pair.cases) <= _MOST_CASES_TRIED:
            return pair
        counts = []
        for blank in np.where(np.eye(len(pair.cases)), np.nan, 0.0):
            data = Operand(pair.data + blank[None, :, None], True, pair.cases, varies=False)
            try:
                computed = list(self._computed(x, y, columns, {pair.data_name: data}))
            except FormulaError:
                return pair
            counts.append(any(np.isnan(operand.values).any() for _, operand in computed))
        if not any(counts):
            return pair
        return pair._replace(
            model=pair.model[:, counts],
            weighted=pair.weighted[:, counts],
            cases=tuple(compress(pair.cases, counts)),
        )

    @property
    def has_conditions(self) -> bool:
        """Whether any variable has a `when`."""
        return bool(self._conditions)

    def inactive(self, x: Floats) -> Mask:
        """Where a variable's `when` is false or undefined, in the shape of x (..., D)."""
        rows = x.reshape(-1, self.dimension)
        inactive = np.zeros(rows.shape, dtype=bool)
        for name, condition in self._conditions.items():
            operands = {
                used: self._plain(used, rows, inactive) for used in condition.names if self._is_plain(used)
            }
            inactive[:, self._variables[name].columns] = ~(np.abs(condition(operands).values[:, 0]) > 0)
        return inactive.reshape(x.shape)

    def _add_conditions(self, study: "Study") -> None:
        texts = {name: spec.when for name, spec in study.variables.items() if spec.when is not None}
        for name, condition in in_order(study, texts, lambda name: ("variables", name, "when")):
            keys = ("variables", name, "when")
            outputs = {output for spec in study.evaluators.values() for output in spec.outputs}
            for used in condition.names:
                if used in outputs or used in study.formulas:
                    raise study.fail(
                        keys, f"a condition uses variables and data only, and {used!r} is neither"
                    )
            try:
                trial = condition(self.trial_operands())
            except FormulaError as error:
                raise study.fail(keys, str(error)) from None
            if trial.is_vector or not trial.varies:
                raise study.fail(keys, "must be one test of other variables, such as ribs > 0")
            self._conditions[name] = condition

    def _computed(
        self, x: Floats, y: Floats, columns: Ints, replaced: Mapping[str, Operand] | None = None
    ) -> Iterable[tuple[_Step, Operand]]:
        if (key := columns.tobytes()) not in self._plans:
            self._plans[key] = self._plan(columns)
        names, steps = self._plans[key]
        operands = self._operands(names, x, y)
        operands.update(replaced or {})
        for step in steps:
            # The worst case of an objective has the objective's name, and does not replace it.
            operands.setdefault(step.name, operand := step.compute(operands))
            if len(step.places):
                yield step, operand

    def _plan(self, columns: Ints) -> tuple[set[str], list[_Step]]:
        """The names that these columns rest on, and the formulas to compute for them."""
        names, steps = set[str](), []
        for output, compute, uses in reversed(self._formulas):
            entries = columns - output.columns[0, 0]
            places = np.flatnonzero((entries >= 0) & (entries < output.columns.size))
            if len(places) or output.name in names:
                names.update(uses)
                steps.append(_Step(output.name, compute, entries[places], places))
        return names, steps[::-1]

    def _operands(self, names: Iterable[str], x: Floats, y: Floats) -> dict[str, Operand]:
        inactive = self.inactive(x) if self._conditions else None
        operands = {name: self._plain(name, x, inactive) for name in names if self._is_plain(name)}
        for output in (self._measured[name] for name in names if name in self._measured):
            first, shape = output.columns[0, 0], output.columns.shape
            values = y[:, first : first + output.columns.size].reshape(len(y), *shape)
            operands[output.name] = Operand(values, output.is_vector, output.cases, frozenset([output.name]))
        return operands

    def _is_plain(self, name: str) -> bool:
        return name in self._data or name in self._variables

    def _plain(self, name: str, x: Floats, inactive: Mask | None) -> Operand:
        if name in self._data:
            return self._data[name]
        variable = self._variables[name]
        values = x[:, None, variable.columns]
        if variable.truths is not None:
            values = variable.truths[np.rint(values).astype(int)]
        if inactive is not None:
            values = np.where(inactive[:, None, variable.columns], -1.0 if variable.labels else 0.0, values)
        return Operand(values, variable.is_vector, labels=variable.labels)


def in_order(
    study: "Study", texts: Mapping[str, str], keys: Callable[[str], Keys]
) -> list[tuple[str, Formula]]:
    """The parsed formulas, each after those that it uses. `keys` gives the place of each in the study."""
    formulas = {}
    for name, text in texts.items():
        try:
            formulas[name] = Formula(text)
        except FormulaError as error:
            raise study.fail(keys(name), str(error)) from None
    uses = {name: [used for used in formula.names if used in formulas] for name, formula in formulas.items()}
    try:
        return [(name, formulas[name]) for name in TopologicalSorter(uses).static_order()]
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise study.fail(keys(cycle[0]), f"a cycle: {' uses '.join(cycle)}") from None


def _flattened(values: Floats) -> Floats:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
