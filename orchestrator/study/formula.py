"""The language of `formulas`: arithmetic on many designs at once. The text is parsed, and never run.

Shapes: n designs, C cases, M entries of a vector. An axis that a value does not vary along has length 1.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from algorithms.arrays import Floats
from orchestrator.study.reading.error_messages import shown, suggest

LONGEST_FORMULA = 2_000
_DEEPEST = 100
UNDEFINED = "undefined, as by a division by 0 or the root of a negative number"
_WORD = re.compile(
    r"""(?P<kept>'[^']*'|"[^"]*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|`(?P<quoted>[^`]+)`|[^\W\d]\w*"""
)
_OPERATORS: dict[type, Callable[..., Floats]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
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


def constant(values: float | Sequence[float]) -> Operand:
    """A number or a vector that is the same for every design."""
    return Operand(np.array(values, dtype=float).reshape(1, 1, -1), np.ndim(values) > 0, varies=False)


class Formula:
    """A parsed formula, and the `names` that it uses. Raises FormulaError."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_FORMULA:
            raise FormulaError(f"longer than the limit of {LONGEST_FORMULA:,} characters")
        # Python's parser sees placeholders, so that a name such as `yield` or `µ` means only itself.
        self._words: dict[str, str] = {}
        try:
            self._tree = ast.parse(
                _WORD.sub(self._placeholder, text).replace("\n", " ").strip(), mode="eval"
            ).body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            # Only these messages of Python's do not speak of Python.
            cause = (
                getattr(error, "msg", "") if re.search("never closed|unmatched|character", str(error)) else ""
            )
            raise FormulaError(
                f"{shown(text)} is not arithmetic: {cause or 'write it as in 2 * (a + b) ** 2'}"
            ) from None
        if _depth(self._tree) > _DEEPEST:
            raise FormulaError(f"more than {_DEEPEST} operations deep: split it into several formulas")
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        used = (node for node in nodes if isinstance(node, ast.Name) and node not in called)
        self.names = tuple(dict.fromkeys(self._words[node.id] for node in used))

    def __call__(self, operands: Mapping[str, Operand]) -> Operand:
        """Its value. An error depends only on the operands' shapes, so one trial finds it."""
        with np.errstate(all="ignore"):
            return _numeric(self._value(self._tree, operands))

    def _placeholder(self, match: re.Match[str]) -> str:
        if match["kept"]:
            return match[0]
        key = f"name_{len(self._words)}"
        self._words[key] = match["quoted"] or match[0]
        return f" {key}"

    def _value(self, node: ast.expr, operands: Mapping[str, Operand]) -> Operand:
        try:
            return self._operation(node, operands, lambda inner: self._value(inner, operands))
        except FormulaError as error:
            if error.part is None and isinstance(node, ast.BinOp | ast.Call | ast.Compare | ast.Subscript):
                error.part = self._written(node)
            raise

    def _written(self, node: ast.expr) -> str:
        return re.sub(r"name_\d+", lambda key: self._words.get(key[0], key[0]), ast.unparse(node))

    def _operation(
        self, node: ast.expr, operands: Mapping[str, Operand], of: Callable[[ast.expr], Operand]
    ) -> Operand:
        match node:
            case ast.Constant(value=int() | float() as number):
                return _finite(constant(float(str(number))))
            case ast.Name():
                name = self._words[node.id]
                if name not in operands and name != "pi":
                    raise FormulaError(f"unknown name {name!r}{suggest(name, operands)}", "")
                return operands[name] if name in operands else constant(math.pi)
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _applied(_OPERATORS[type(op)], of(node.operand))
            case ast.BinOp(op=ast.BitXor()):
                raise FormulaError("write a power as **, not ^")
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return _applied(_OPERATORS[type(op)], of(node.left), of(node.right))
            case ast.Compare(ops=[ast.Eq() | ast.NotEq() as op], comparators=[ast.Constant(str() as label)]):
                return _is_label(of(node.left), label, _OPERATORS[type(op)])
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                sides = [of(side) for side in (node.left, *node.comparators)]
                tests = [_applied(_OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)]
                return reduce(lambda left, right: _applied(np.multiply, left, right), tests)
            case ast.Subscript(slice=ast.Slice() as part):
                ends = (end and _whole(of(end)) for end in (part.lower, part.upper, part.step))
                return _indexed(of(node.value), slice(*ends))
            case ast.Subscript():
                return _indexed(of(node.value), _whole(of(node.slice)))
            case ast.Call(func=ast.Name(id=key), keywords=[]):
                return call(self._words[key], [of(argument) for argument in node.args])
        written = shown(self._written(node))
        raise FormulaError(f"{written} is not arithmetic, a comparison, an index or a known function", "")


def call(function: str, arguments: Sequence[Operand]) -> Operand:
    """One of `FUNCTIONS`. A reduction goes over a vector's entries or, if there is none, over the cases."""
    if function not in FUNCTIONS:
        raise FormulaError(f"unknown function {function!r}{suggest(function, FUNCTIONS)}")
    if function in ("min", "max") and len(arguments) > 1:
        pairwise = np.minimum if function == "min" else np.maximum
        return _applied(lambda *values: reduce(pairwise, values), *arguments)
    if len(arguments) != (wanted := 3 if function == "interp" else 1):
        raise FormulaError(f"{function} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}")
    if function == "interp":
        return _interpolated(*map(_numeric, arguments))
    if function in _ELEMENTWISE:
        return _applied(_ELEMENTWISE[function], *arguments)
    (operand,) = map(_numeric, arguments)
    values = _REDUCTIONS[function](operand.values, axis=2 if operand.is_vector else 1, keepdims=True)
    return _finite(_without_last_axis(operand, values))


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _numeric(operand: Operand) -> Operand:
    if operand.labels:
        raise FormulaError(f"a label can only be compared, as in name == {operand.labels[0]!r}")
    return operand


def _finite(operand: Operand) -> Operand:
    finite = np.isfinite(operand.values)
    if not operand.varies and not finite.all():
        raise FormulaError("the value is undefined or too large, whatever the design")
    return operand if finite.all() else replace(operand, values=np.where(finite, operand.values, np.nan))


def _combined(values: Floats, is_vector: bool, operands: Sequence[Operand]) -> Operand:
    cases = _cases(operands)
    reads, reads_all = (
        frozenset().union(*(getattr(o, key) for o in operands)) for key in ("reads", "reads_all")
    )
    return _finite(Operand(values, is_vector, cases, reads, reads_all, (), any(o.varies for o in operands)))


def _cases(operands: Sequence[Operand]) -> tuple[str, ...]:
    if len(different := {operand.cases for operand in operands} - {()}) > 1:
        raise FormulaError("it joins outputs whose cases differ: first reduce one, as with max(...)")
    return different.pop() if different else ()


def _applied(function: Callable[..., Floats], *operands: Operand) -> Operand:
    _cases(operands)
    lengths = sorted({operand.values.shape[2] for operand in map(_numeric, operands) if operand.is_vector})
    if len(lengths) > 1:
        raise FormulaError(f"it joins vectors of different lengths, {lengths[0]:,} and {lengths[-1]:,}")
    values = [operand.values for operand in operands]
    # A comparison, or a power of 0, would turn an unknown value into a known one.
    unknown = reduce(np.logical_or, map(np.isnan, values))
    return _combined(np.where(unknown, np.nan, function(*values)), bool(lengths), operands)


def _is_label(operand: Operand, label: str, test: Callable[..., Floats]) -> Operand:
    if not operand.labels:
        raise FormulaError(f"only a variable with labels can be compared with {shown(label)}")
    if label not in operand.labels:
        raise FormulaError(f"{shown(label)} is not one of its choices{suggest(label, operand.labels)}")
    return _applied(test, replace(operand, labels=()), constant(operand.labels.index(label)))


def _whole(operand: Operand) -> int:
    if operand.varies or operand.is_vector or operand.values.item() % 1:
        raise FormulaError("an index must be a fixed whole number, counted from 0")
    return int(operand.values.item())


def _indexed(operand: Operand, index: int | slice) -> Operand:
    if not operand.is_vector and (isinstance(index, slice) or not operand.cases):
        raise FormulaError("only a vector has entries")
    axis = 2 if operand.is_vector else 1
    length = operand.values.shape[axis]
    if isinstance(index, slice):
        if index.step == 0 or not range(length)[index]:
            raise FormulaError(f"the slice takes none of the {length:,} entries")
        return replace(operand, values=operand.values[..., index])
    if not -length <= index < length:
        raise FormulaError(f"the index {index} is outside 0 to {length - 1}")
    return _without_last_axis(operand, operand.values.take([index], axis))


def _without_last_axis(operand: Operand, values: Floats) -> Operand:
    if operand.is_vector:
        return replace(operand, values=values, is_vector=False)
    return replace(operand, values=values, cases=(), reads_all=operand.reads_all | operand.reads)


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
