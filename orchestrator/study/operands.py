"""The values in a formula, for many designs at once, and the operations on them.

Shapes: n designs, C cases, M entries of a vector, P branches. An axis that a value does not vary along has
length 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from orchestrator.study.reading.error_messages import shown, suggest

_MOST_BRANCHES = 200_000
_ELEMENTWISE = {name: getattr(np, name) for name in "abs sqrt exp log log10 sin cos tan".split()}  # noqa: SIM905
_REDUCTIONS: dict[str, Callable[..., Floats]] = {
    **{name: getattr(np, name) for name in ("min", "max", "sum", "mean", "std")},
    "rms": lambda values, **where: np.sqrt(np.mean(values**2, **where)),
}
FUNCTIONS = (*_ELEMENTWISE, *_REDUCTIONS, "interp")


class FormulaError(ValueError):
    """A formula that no design could be given to. `part` is the operation at fault, if naming it helps."""

    def __init__(self, cause: str, part: str | None = None) -> None:
        super().__init__(cause)
        self.part = part

    def __str__(self) -> str:
        return (f"in {shown(self.part)}, " if self.part else "") + str(self.args[0])


class Branches(NamedTuple):
    """The P smooth functions between which `min`, `max` and `abs` make a value switch.

    `values` (n, C, M, P) are computed on demand, as only a search needs them.
    """

    size: int
    values: Callable[[], Floats]


@dataclass(frozen=True)
class Operand:
    """Values (n, C, M), NaN where they are unknown or undefined.

    `cases` names the C cases, if it has any. In a case, it rests on the outputs `reads` in that case, and on
    `reads_all` in every case. A variable with `labels` holds their indices. `varies` is False for a constant.
    """

    values: Floats
    is_vector: bool = False
    cases: tuple[str, ...] = ()
    reads: frozenset[str] = frozenset()
    reads_all: frozenset[str] = frozenset()
    labels: tuple[str, ...] = ()
    varies: bool = True
    branches: Branches | None = None

    @property
    def own_branches(self) -> Branches:
        """Its branches, or itself as the only one."""
        return self.branches or Branches(1, lambda: self.values[..., None])


def constant(values: float | Sequence[float]) -> Operand:
    """A number or a vector that is the same for every design."""
    return Operand(np.array(values, dtype=float).reshape(1, 1, -1), np.ndim(values) > 0, varies=False)


def call(function: str, arguments: Sequence[Operand]) -> Operand:
    """One of `FUNCTIONS`. A reduction goes over a vector's entries or, if there is none, over the cases."""
    if function not in FUNCTIONS:
        raise FormulaError(f"unknown function {function!r}{suggest(function, FUNCTIONS)}")
    if function in ("min", "max") and len(arguments) > 1:
        pairwise = np.minimum if function == "min" else np.maximum
        chosen = applied(lambda *values: reduce(pairwise, values), *arguments)
        return _with_branches(chosen, [argument.own_branches for argument in arguments])
    if len(arguments) != (wanted := 3 if function == "interp" else 1):
        raise FormulaError(f"{function} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}")
    if function == "interp":
        return _interpolated(*map(numeric, arguments))
    (operand,) = map(numeric, arguments)
    if function == "abs" and operand.branches is None:
        both = Branches(2, lambda: operand.values[..., None] * np.array([1.0, -1.0]))
        return _with_branches(applied(np.abs, operand), [both])
    if function in _ELEMENTWISE:
        return applied(_ELEMENTWISE[function], operand)
    values = _REDUCTIONS[function](operand.values, axis=2 if operand.is_vector else 1, keepdims=True)
    reduced = finite(_without_last_axis(operand, values))
    if function not in ("min", "max"):
        return reduced
    size, inner = operand.own_branches
    size *= operand.values.shape[2 if operand.is_vector else 1]
    return _with_branches(reduced, [Branches(size, lambda: inner().reshape(*values.shape, size))])


def _with_branches(operand: Operand, parts: Sequence[Branches]) -> Operand:
    size, shape = sum(part.size for part in parts), operand.values.shape
    if not operand.varies or not 0 < size * shape[1] * shape[2] <= _MOST_BRANCHES:
        return replace(operand, branches=None)

    def values() -> Floats:
        return np.concatenate([np.broadcast_to(part.values(), (*shape, part.size)) for part in parts], axis=3)

    return replace(operand, branches=Branches(size, values))


def numeric(operand: Operand) -> Operand:
    """The operand itself. Raises FormulaError if it holds labels."""
    if operand.labels:
        raise FormulaError(f"a label can only be compared, as in name == {operand.labels[0]!r}")
    return operand


def finite(operand: Operand) -> Operand:
    """The operand with NaN for infinities. Raises FormulaError for a constant that has any."""
    known = np.isfinite(operand.values)
    if not operand.varies and not known.all():
        raise FormulaError("the value is undefined or too large, whatever the design")
    return operand if known.all() else replace(operand, values=np.where(known, operand.values, np.nan))


def _combined(values: Floats, is_vector: bool, operands: Sequence[Operand]) -> Operand:
    cases = _cases(operands)
    reads, reads_all = (
        frozenset().union(*(getattr(o, key) for o in operands)) for key in ("reads", "reads_all")
    )
    return finite(Operand(values, is_vector, cases, reads, reads_all, (), any(o.varies for o in operands)))


def _cases(operands: Sequence[Operand]) -> tuple[str, ...]:
    if len(different := {operand.cases for operand in operands} - {()}) > 1:
        raise FormulaError("it joins outputs whose cases differ: first reduce one, as with max(...)")
    return different.pop() if different else ()


def applied(function: Callable[..., Floats], *operands: Operand) -> Operand:
    """A function of each entry in each case."""
    _cases(operands)
    lengths = sorted({operand.values.shape[2] for operand in map(numeric, operands) if operand.is_vector})
    if len(lengths) > 1:
        raise FormulaError(f"it joins vectors of different lengths, {lengths[0]:,} and {lengths[-1]:,}")
    values = [operand.values for operand in operands]
    # A comparison, or a power of 0, would turn an unknown value into a known one.
    unknown = reduce(np.logical_or, map(np.isnan, values))
    result = _combined(np.where(unknown, np.nan, function(*values)), bool(lengths), operands)

    def on_branches(varied: Operand) -> Branches:
        size, inner = varied.own_branches
        return Branches(
            size, lambda: 1.0 * function(*(inner() if o is varied else o.values[..., None] for o in operands))
        )

    kinked = [o for o in operands if o.branches and o.is_vector == result.is_vector]
    return _with_branches(result, list(map(on_branches, kinked))) if kinked else result


def is_label(operand: Operand, label: str, test: Callable[..., Floats]) -> Operand:
    """Whether a variable has this label, or has not."""
    if not operand.labels:
        raise FormulaError(f"only a variable with labels can be compared with {shown(label)}")
    if label not in operand.labels:
        raise FormulaError(f"{shown(label)} is not one of its choices{suggest(label, operand.labels)}")
    return applied(test, replace(operand, labels=()), constant(operand.labels.index(label)))


def whole(operand: Operand) -> int:
    """The operand as an index."""
    if operand.varies or operand.is_vector or operand.values.item() % 1:
        raise FormulaError("an index must be a fixed whole number, counted from 0")
    return int(operand.values.item())


def indexed(operand: Operand, index: int | slice) -> Operand:
    """Entries of a vector; or, of an output that is no vector, one case."""
    if not operand.is_vector and (isinstance(index, slice) or not operand.cases):
        raise FormulaError("only a vector has entries")
    axis = 2 if operand.is_vector else 1
    length = operand.values.shape[axis]
    if isinstance(index, slice):
        if index.step == 0 or not range(length)[index]:
            raise FormulaError(f"the slice takes none of the {length:,} entries")
        return replace(operand, values=operand.values[..., index], branches=None)
    if not -length <= index < length:
        raise FormulaError(f"the index {index} is outside 0 to {length - 1}")
    return _without_last_axis(operand, operand.values.take([index], axis))


def _without_last_axis(operand: Operand, values: Floats) -> Operand:
    operand = replace(operand, values=values, branches=None)
    if operand.is_vector:
        return replace(operand, is_vector=False)
    return replace(operand, cases=(), reads_all=operand.reads_all | operand.reads)


def _interpolated(at: Operand, x: Operand, y: Operand) -> Operand:
    """Linear between the points and constant beyond them; undefined unless x rises, or falls, throughout."""
    if not (x.is_vector and y.is_vector and x.values.shape[2] == y.values.shape[2]):
        raise FormulaError("interp(at, x, y) takes two vectors of one length as x and y")
    _cases([at, x, y])
    shape = np.broadcast_shapes(*(operand.values.shape[:2] for operand in (at, x, y)))
    wanted, xs, ys = (np.broadcast_to(o.values, (*shape, o.values.shape[2])) for o in (at, x, y))
    values = np.full(wanted.shape, np.nan)
    for row in np.ndindex(shape):
        sign = 1.0 if xs[row][0] <= xs[row][-1] else -1.0
        if (sign * np.diff(xs[row]) >= 0).all():
            values[row] = np.interp(sign * wanted[row], sign * xs[row], ys[row])
        elif not x.varies:
            raise FormulaError("the x of interp(at, x, y) must rise, or fall, throughout")
    return _combined(values, at.is_vector, [at, x, y])
