"""Any pymoo problem as a `Problem`. Both minimise f subject to g <= 0 and h = 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evaluators.errors import SetupError
from evaluators.problems.base import Floats, Problem, Values
from evaluators.python.loading import explain


@dataclass(frozen=True)
class _Coordinate:
    """`options` are the values for which the whole numbers from 0 stand."""

    low: float
    high: float
    whole: bool = False
    levels: tuple[Any, ...] = ()
    options: tuple[Any, ...] = ()

    def value(self, number: float) -> Any:
        if self.options:
            return self.options[round(number)]
        if self.levels:
            return min(self.levels, key=lambda level: abs(level - number))
        return round(number) if self.whole else float(number)


@dataclass(frozen=True)
class _Function:
    problem: Any
    named: Mapping[str, _Coordinate] | None
    kind: type

    def __call__(self, x: Floats) -> Values:
        designs: Any = np.rint(x).astype(self.kind) if self.kind is not float else x
        if self.named is not None:
            rows = [{n: c.value(v) for (n, c), v in zip(self.named.items(), row, strict=True)} for row in x]
            designs = np.array(rows, dtype=object)
        counts = {"F": self.problem.n_obj, "G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        wanted = [key for key, count in counts.items() if count]
        out = self.problem.evaluate(designs, return_values_of=wanted, return_as_dictionary=True)
        f, g, h = (np.asarray(out[key] if n else [], float).reshape(len(x), n) for key, n in counts.items())
        return f, g, h


def as_problem(source: Any, params: Mapping[str, Any]) -> Problem:
    """From a problem, or from a class or function that makes one out of `params`. Raises SetupError."""
    if isinstance(source, type) or (callable(source) and not hasattr(source, "n_var")):
        try:
            source = source(**params)
        except Exception as error:
            raise SetupError(f"cannot make the problem: {explain(error)}") from error
    elif params:
        raise SetupError(f"the problem is already made, so it takes no {', '.join(params)}")
    return source if isinstance(source, Problem) else from_pymoo(source)


def from_pymoo(problem: Any) -> Problem:
    """Variables that pymoo names become x1, x2 and so on; a choice among labels becomes its index."""
    if not all(hasattr(problem, name) for name in ("n_var", "n_obj", "n_ieq_constr", "evaluate")):
        raise SetupError(f"a {type(problem).__name__} is not a pymoo Problem")
    named, note = None, None
    kind: type = float
    if getattr(problem, "vars", None):
        named = {name: _coordinate(name, variable) for name, variable in problem.vars.items()}
        coordinates = list(named.values())
        meanings = (
            f"x{i} is {name}" + (f" (an index into {list(c.options)})" if c.options else "")
            for i, (name, c) in enumerate(named.items(), 1)
        )
        note = f"In this problem {', '.join(meanings)}."
    else:
        vtype = problem.vtype if isinstance(problem.vtype, type) else float
        kind = bool if vtype in (bool, np.bool_) else int if issubclass(vtype, int | np.integer) else float
        bounds = (0, 1) if kind is bool else (problem.xl, problem.xu)
        if problem.n_var < 1 or bounds[0] is None or bounds[1] is None:
            raise SetupError("the problem must state n_var and the bounds xl and xu")
        lower, upper = (np.broadcast_to(np.asarray(bound, float), problem.n_var) for bound in bounds)
        coordinates = [
            _Coordinate(low, high, kind is not float) for low, high in zip(lower, upper, strict=True)
        ]
    if not np.isfinite([(c.low, c.high) for c in coordinates]).all():
        raise SetupError("the problem's bounds must be finite")
    return Problem(
        name=type(problem).__name__,
        lower=np.array([c.low for c in coordinates], float),
        upper=np.array([c.high for c in coordinates], float),
        function=_Function(problem, named, kind),
        n_obj=int(problem.n_obj),
        n_ieq=int(problem.n_ieq_constr),
        n_eq=int(problem.n_eq_constr),
        integers=tuple(i for i, c in enumerate(coordinates) if c.whole),
        choices={i: tuple(map(float, c.levels)) for i, c in enumerate(coordinates) if c.levels},
        note=note,
    )


def _coordinate(name: str, variable: Any) -> _Coordinate:
    from pymoo.core.variable import Binary, Choice, Integer

    if isinstance(variable, Binary | Choice):
        options = (False, True) if isinstance(variable, Binary) else tuple(variable.options)
        if all(isinstance(o, int | float | np.number) and not isinstance(o, bool) for o in options):
            return _Coordinate(min(options), max(options), levels=tuple(sorted(set(options))))
        return _Coordinate(0, len(options) - 1, whole=True, options=options)
    if None in tuple(variable.bounds):
        raise SetupError(f"the variable {name!r} has no bounds")
    return _Coordinate(variable.bounds[0], variable.bounds[1], isinstance(variable, Integer))
