"""The language of `formulas` and `when`. The text is parsed, and never run."""

import ast
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from orchestrator.study.operands import (
    FormulaError,
    Operand,
    applied,
    call,
    constant,
    finite,
    indexed,
    is_label,
    numeric,
    whole,
)
from orchestrator.study.reading.error_messages import shown, suggest

LONGEST_FORMULA = 2_000
_DEEPEST = 100
UNDEFINED = "undefined, as by a division by 0 or the root of a negative number"
_WORD = re.compile(
    r"""(?P<kept>'[^']*'|"[^"]*"|(?:and|or|not)\b|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    r"|`(?P<quoted>[^`]+)`|[^\W\d]\w*"
)
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}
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
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}


class Comparison(NamedTuple):
    """A vector (n, C, M) that rests on outputs, and the data (M,) that a formula takes from it.

    `cases` names the C cases, if it has any. `weighted` is their difference with the factors and divisors
    that the formula gives it.
    """

    model_name: str
    model: Floats
    data_name: str
    data: Floats
    weighted: Floats
    cases: tuple[str, ...]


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
            is_test = re.search(r"(?<![<>=!])=(?!=)|&&|\|\|| (in|is) ", text)
            example = "a == 1 and (b > 2 or c != 'steel')" if is_test else "2 * (a + b) ** 2"
            raise FormulaError(
                f"{shown(text)} is not arithmetic: {cause or 'write it as in ' + example}"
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
            return numeric(self._value(self._tree, operands))

    def comparisons(self, operands: Mapping[str, Operand]) -> Iterator[Comparison]:
        """Each difference in it of a measured vector and a fixed one."""
        parents = {child: node for node in ast.walk(self._tree) for child in ast.iter_child_nodes(node)}
        for node in ast.walk(self._tree):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
                outer: ast.expr = node
                while isinstance(up := parents.get(outer), ast.BinOp) and isinstance(
                    up.op, ast.Mult | ast.Div
                ):
                    outer = up
                with np.errstate(all="ignore"):
                    sides = [(self._written(s), self._value(s, operands)) for s in (node.left, node.right)]
                    weighted = self._value(outer, operands).values
                (data_name, data), (name, model) = sorted(sides, key=lambda side: side[1].varies)
                if model.reads and model.is_vector and data.is_vector and not data.varies:
                    yield Comparison(name, model.values, data_name, data.values[0, 0], weighted, model.cases)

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
                return finite(constant(float(str(number))))
            case ast.Name():
                name = self._words[node.id]
                if name not in operands and name not in _CONSTANTS:
                    is_choice = any(name in operand.labels for operand in operands.values())
                    hint = "; put a label in quotes" if is_choice else suggest(name, operands)
                    raise FormulaError(f"unknown name {name!r}{hint}", "")
                return operands[name] if name in operands else constant(_CONSTANTS[name])
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], of(node.operand))
            case ast.BinOp(op=ast.BitXor()):
                raise FormulaError("write a power as **, not ^", "")
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], of(node.left), of(node.right))
            case ast.BoolOp(op=op):
                return reduce(partial(applied, _OPERATORS[type(op)]), map(of, node.values))
            case ast.Compare(ops=[ast.Eq() | ast.NotEq() as op], comparators=[ast.Constant(str() as label)]):
                return is_label(of(node.left), label, _OPERATORS[type(op)])
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                sides = [of(side) for side in (node.left, *node.comparators)]
                tests = [applied(_OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)]
                return reduce(partial(applied, np.multiply), tests)
            case ast.Subscript(slice=ast.Slice() as part):
                ends = (end and whole(of(end)) for end in (part.lower, part.upper, part.step))
                return indexed(of(node.value), slice(*ends))
            case ast.Subscript():
                return indexed(of(node.value), whole(of(node.slice)))
            case ast.Call(func=ast.Name(id=key), keywords=[]):
                return call(self._words[key], [of(argument) for argument in node.args])
        written = shown(self._written(node))
        raise FormulaError(f"{written} is not arithmetic, a comparison, an index or a known function", "")


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth
