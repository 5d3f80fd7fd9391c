"""`minimize`: the default search with SciPy's arguments and result."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import issparse

from algorithms.arrays import Floats
from orchestrator.analysis.result import Result
from orchestrator.errors import InputError
from orchestrator.integrations.design_search import check_whole
from orchestrator.run.ask_tell import AskTell, OpenCall
from orchestrator.run.preparation import usable_folder
from orchestrator.storage.folder import JOURNAL
from orchestrator.storage.reader import RunRecord

# So many terms keep a formula within its limits of length and depth.
_TERMS_PER_FORMULA = 50
_LOG = logging.getLogger("orchestrator")


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    constraints: Any = (),
    max_calls: int = 100,
    args: Any = (),
    x0: Any = None,
    integrality: Any = None,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise `fun(x, *args)` with `auto` in this process, and return SciPy's `OptimizeResult`.

    `bounds` is a `Bounds` or a (low, high) pair for each variable, all finite. `constraints` is one or a list
    of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts. `fun` is called at most `max_calls` times,
    and each constraint function once after each of those calls, at the same x. NaN or infinity marks a failed
    design, and an exception is passed on. `x0` is evaluated first, after a move onto any linear equalities.
    `integrality` marks the whole numbers. With `out`, the run is kept in that folder, and continued if it is
    there with the same `args`.

    The result has `x`, `fun`, `success` (whether x is feasible), `status`, `message`, `nfev` and `maxcv`.
    """
    check_whole("max_calls", max_calls, 1)
    problem = _Problem(
        fun, args if isinstance(args, tuple) else (args,), bounds, constraints, integrality, x0
    )
    settings: dict[str, Any] = {
        "budget": {"calls": int(max_calls)},
        "seed": seed,
        "workers": 1,
        "tracking": False,
    }
    settings["name"] = "minimize" if out is None else _run_name(problem.arguments)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run") if out is None else usable_folder(Path(out).expanduser())
        if (folder / JOURNAL).exists():
            if (record := RunRecord(folder)).study.name != settings["name"]:
                raise InputError(
                    f"{out} holds a run with other `args`, bounds or limits; choose another `out`"
                )
            _LOG.warning(f"Continuing the run in {out}. Its functions are taken to be unchanged.")
            problem.take_sizes(record.layout.output_names)
        elif problem.functions:
            # Only a call shows how many values a constraint has, and the study has to name them all.
            with _opened(problem.study() | settings, Path(scratch, "first")) as lab:
                while calls := lab.ask():
                    problem.start_at(calls[0])
                    if all(limited.size for limited in problem.functions):
                        break
                    lab.fail(calls[0], "not a finite number")
        with _opened(problem.study() | settings, folder) as lab:
            while calls := lab.pending or lab.ask():
                outputs = problem.measure(calls[0])
                if all(map(math.isfinite, outputs.values())):
                    lab.tell(calls[0], outputs)
                else:
                    lab.fail(calls[0], "not a finite number")
            return problem.answer(lab.result())


def _run_name(arguments: Sequence[Any]) -> str:
    """It differs with each argument that can be pickled."""
    digests = []
    for argument in arguments:
        with suppress(Exception):
            digests.append(joblib.hash(argument))
    return f"minimize-{joblib.hash(digests)[:10]}"


def _opened(study: dict[str, Any], folder: Path) -> AskTell:
    """Without the notes on the warm start, which only carries the first design."""

    def is_news(record: logging.LogRecord) -> bool:
        return "warm start" not in record.getMessage()

    _LOG.addFilter(is_news)
    try:
        return AskTell(study, folder)
    finally:
        _LOG.removeFilter(is_news)


@dataclass
class _Limited:
    """low <= values <= high, for the rows of a `matrix` times x or for what a `function` returns."""

    name: str
    low: Floats
    high: Floats
    matrix: Floats | None = None
    function: Callable[[Floats], Any] | None = None
    size: int | None = None

    def rows(self) -> Iterator[tuple[str, float, float]]:
        if self.size is None:
            return
        if {self.low.size, self.high.size} - {1, self.size}:
            most = max(self.low.size, self.high.size)
            raise InputError(f"{self.name} has {self.size} values, and limits for {most}")
        low, high = np.resize(self.low, self.size).tolist(), np.resize(self.high, self.size).tolist()
        for row in range(self.size):
            yield f"{self.name} row {row}", low[row], high[row]


class _Problem:
    """SciPy's arguments as a study with one evaluator, and a formula for each linear constraint."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        bounds: Any,
        constraints: Any,
        integrality: Any,
        x0: Any,
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function, not {fun!r}")
        self._fun, self._args = fun, args
        self._variables = _variables(bounds, integrality, x0)
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self._limited = [
            _limited(f"constraint {number}", given, len(self._variables))
            for number, given in enumerate(listed)
            if given is not None
        ]
        #: What defines the problem, besides its functions.
        self.arguments = [*args, *(a for c in listed if isinstance(c, Mapping) for a in c.get("args", ()))]
        self.arguments += [self._variables, *((c.low, c.high, c.matrix) for c in self._limited)]
        self.functions = [limited for limited in self._limited if limited.function]
        self._starts = [] if x0 is None else [dict(zip(self._variables, np.ravel(x0).tolist(), strict=True))]
        self._measured: dict[tuple[object, ...], dict[str, float]] = {}

    def study(self) -> dict[str, Any]:
        formulas: dict[str, str] = {}
        limits: dict[str, dict[str, float]] = {}
        for limited in self._limited:
            for row, (name, low, high) in enumerate(limited.rows()):
                if limited.matrix is not None:
                    formulas |= _linear_formulas(name, limited.matrix[row])
                sides = {"equals": low} if low == high else {"min": low, "max": high}
                if finite := {key: side for key, side in sides.items() if math.isfinite(side)}:
                    limits[name] = finite
        outputs = ["fun", *(name for limited in self.functions for name, _, _ in limited.rows())]
        return {
            "variables": self._variables,
            "evaluators": {"fun": {"outputs": outputs}},
            "formulas": formulas,
            "objectives": {"fun": "minimize"},
            "constraints": limits,
            "warm_start": self._starts,
        }

    def take_sizes(self, outputs: Sequence[str]) -> None:
        """Learn the constraints' sizes from the outputs of an earlier run."""
        for limited in self.functions:
            limited.size = sum(name.startswith(f"{limited.name} row ") for name in outputs)

    def start_at(self, call: OpenCall) -> None:
        """Make the call now, and keep its values for when the run asks for that design."""
        self._measured[tuple(call.variables.values())] = self.measure(call)
        self._starts = [dict(zip(call.variables, x, strict=True)) for x in self._measured]

    def measure(self, call: OpenCall) -> dict[str, float]:
        if known := self._measured.pop(tuple(call.variables.values()), None):
            return known
        x = np.array(list(call.variables.values()), dtype=float)
        value = _numbers("fun", self._fun(x.copy(), *self._args))
        if value.size != 1:
            raise InputError(f"fun must return one number, not {value.size}")
        outputs = {"fun": float(value[0])}
        for limited in self.functions:
            assert limited.function is not None
            values = _numbers(limited.name, limited.function(x.copy()))
            if values.size == 1 and not np.isfinite(values[0]):
                # One NaN stands for all of a failed design's values.
                outputs["fun"] = math.nan
                continue
            limited.size = limited.size or values.size
            if values.size != limited.size:
                raise InputError(f"{limited.name} returned {values.size} values, and {limited.size} before")
            outputs |= {name: v for (name, _, _), v in zip(limited.rows(), values.tolist(), strict=True)}
        return outputs

    def answer(self, result: Result) -> OptimizeResult:
        calls = result.calls["fun"]
        x, fun, violation = np.full(len(self._variables), np.nan), math.nan, math.nan
        status, message = 2, f"No design {'gave finite values' if calls else 'met the linear constraints'}."
        for best in result.best:
            x, fun = np.array(list(best.variables.values()), dtype=float), best.outputs["fun"]
            violation, values = 0.0, best.outputs
            for name, low, high in (row for limited in self._limited for row in limited.rows()):
                if name in values:
                    violation = max(violation, low - values[name], values[name] - high)
            status, found = (0, "The best feasible") if result.feasible else (1, "No feasible")
            message = f"{found} design of {calls} calls."
        return OptimizeResult(
            x=x, fun=fun, success=status == 0, status=status, message=message, nfev=calls, maxcv=violation
        )


def _variables(bounds: Any, integrality: Any, x0: Any) -> dict[str, dict[str, Any]]:
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds
        low, high = np.array(pairs, dtype=float, ndmin=2).T
        if np.ndim(pairs) != 2:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError("bounds must be a Bounds, or a (low, high) pair for each variable") from None
    # As in SciPy, one pair of bounds serves for every entry of x0.
    count = np.size(x0) if len(low) == 1 and x0 is not None else len(low)
    for name, given, sizes in (("x0", x0, {count}), ("integrality", integrality, {1, count})):
        if given is not None and np.size(given) not in sizes:
            raise InputError(f"{name} has {np.size(given)} entries, and there are bounds for {count}")
    entries = (np.resize(side, count).tolist() for side in (low, high, np.array(integrality, dtype=bool)))
    variables = {}
    for index, (a, b, is_whole) in enumerate(zip(*entries, strict=True)):
        if not (math.isfinite(a) and math.isfinite(b)):
            raise InputError(f"the bounds of x[{index}] must be finite, and neither may be None")
        a, b = (math.ceil(a), math.floor(b)) if is_whole else (a, b)
        if x0 is not None and not (a <= (start := np.ravel(x0)[index]) <= b and not (is_whole and start % 1)):
            kind = "a whole number" if is_whole else "a number"
            raise InputError(f"x0[{index}] must be {kind} from {a:g} to {b:g}, not {start}")
        variables[f"x{index}"] = {"low": a, "high": b, "type": "int" if is_whole else "real"}
    return variables


def _limited(name: str, given: Any, dimension: int) -> _Limited:
    if isinstance(given, Mapping):
        kind, function, args = str(given.get("type")).lower(), given.get("fun"), given.get("args", ())
        if kind not in ("eq", "ineq") or not callable(function):
            raise InputError(f"{name}: a dict needs the `type` 'eq' or 'ineq', and a `fun`")
        given = NonlinearConstraint(lambda x: function(x, *args), 0, 0 if kind == "eq" else np.inf)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise InputError(f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {given!r}")
    low, high = (np.array(side, dtype=float).ravel() for side in (given.lb, given.ub))
    if len({low.size, high.size} - {1}) > 1 or not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"{name}: no values lie between the limits {given.lb} and {given.ub}")
    if isinstance(given, NonlinearConstraint):
        return _Limited(name, low, high, function=given.fun)
    matrix = np.array(given.A.toarray() if issparse(given.A) else given.A, dtype=float)
    if matrix.shape[1] != dimension or not np.isfinite(matrix).all():
        raise InputError(
            f"{name}: its matrix must be finite, with a column for each of {dimension} variables"
        )
    return _Limited(name, low, high, matrix, size=len(matrix))


def _linear_formulas(name: str, row: Floats) -> dict[str, str]:
    terms = [f"{factor!r} * x{index}" for index, factor in enumerate(row.tolist()) if factor] or ["0 * x0"]
    formulas: dict[str, str] = {}
    while len(terms) > _TERMS_PER_FORMULA:
        part = f"{name} part {len(formulas)}"
        formulas[part] = " + ".join(terms[:_TERMS_PER_FORMULA])
        terms = [*terms[_TERMS_PER_FORMULA:], f"`{part}`"]
    return formulas | {name: " + ".join(terms)}


def _numbers(name: str, returned: Any) -> Floats:
    try:
        if returned is not None:
            return np.array(returned, dtype=float).ravel()
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must return numbers, not {returned!r}")
