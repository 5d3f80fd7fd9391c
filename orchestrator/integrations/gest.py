"""The default search as a `gest-api` generator, for libEnsemble, Optimas and Xopt."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.space import Variable
from orchestrator.errors import InputError
from orchestrator.integrations.design_search import DesignSearch, check_whole

try:
    from gest_api import vocs as kinds
    from gest_api.generator import Generator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "AutoGenerator needs gest-api: pip install gest-api", name=error.name
    ) from error

__all__ = ["AutoGenerator"]

# A point that was stored in single precision is still the one that was suggested.
_ROUNDING = 1e-6


class AutoGenerator(Generator):  # type: ignore[misc]
    """A generator that runs `auto` on a VOCS, for one or several objectives and with constraints.

    `max_calls` is the number of points that the run will have in the end, if that is known; the search then
    plans for it. Points may be ingested in any order, also ones that were never suggested.
    """

    def __init__(self, vocs: Any, *, seed: int | None = None, max_calls: int | None = None) -> None:
        check_whole("seed", seed, 0)
        check_whole("max_calls", max_calls, 1)
        super().__init__(vocs)
        self.vocs = vocs
        self._inputs = [_Input(name, variable) for name, variable in vocs.variables.items()]
        self._outputs = [*vocs.objectives, *vocs.constraints]
        self._search = DesignSearch(
            [entry.variable for entry in self._inputs],
            [isinstance(objective, kinds.MaximizeObjective) for objective in vocs.objectives.values()],
            [_limits(name, constraint) for name, constraint in vocs.constraints.items()],
            max_calls,
            np.random.default_rng(seed),
        )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """That many points, by default one, each with the variables and the constants."""
        check_whole("num_points", num_points, 0)
        designs = self._search.ask(1 if num_points is None else num_points)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [
            {entry.name: entry.value(c) for entry, c in zip(self._inputs, x, strict=True)} | constants
            for x in self._search.history.x[designs].tolist()
        ]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take evaluated points. One with None, NaN or infinity for an objective or constraint has failed."""
        if isinstance(results, Mapping):
            raise InputError("ingest takes a list of points; put a single one in a list")
        # All are read first, so that a refusal changes nothing.
        points = [self._read(number, result) for number, result in enumerate(results)]
        for x, outputs in points:
            if (design := self._pending_at(x)) is not None:
                self._search.tell(design, outputs)
            elif np.allclose(valid := self._search.space.snap(x), x, rtol=_ROUNDING, atol=0):
                self._search.add(valid, outputs)
            else:
                warnings.warn("AutoGenerator leaves out points outside the variables' domains", stacklevel=2)

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, kinds.VOCS):
            raise InputError(f"AutoGenerator takes a VOCS, not a {type(vocs).__name__}")
        if not vocs.variables or not vocs.objectives:
            raise InputError("the VOCS needs at least one variable and one objective")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, kinds.MinimizeObjective | kinds.MaximizeObjective):
                raise InputError(f"objective {name}: must be MINIMIZE or MAXIMIZE")
        for name, field in (*vocs.variables.items(), *vocs.objectives.items(), *vocs.constraints.items()):
            if isinstance(field.dtype, tuple):
                raise InputError(f"{name}: arrays are not supported; give each entry a name of its own")

    def _read(self, number: int, result: Mapping[str, Any]) -> tuple[Floats, list[float]]:
        # Xopt gives no outputs for an evaluation that raised.
        needed = [*self.vocs.variables, *(() if result.get("xopt_error") else self._outputs)]
        if missing := [name for name in needed if name not in result]:
            raise InputError(f"result {number} has no value for {', '.join(missing)}")
        try:
            x = np.array([entry.coordinate(result[entry.name]) for entry in self._inputs])
            return x, [_number(name, result.get(name)) for name in self._outputs]
        except InputError as error:
            raise InputError(f"result {number}: {error}") from None

    def _pending_at(self, x: Floats) -> int | None:
        """The suggested design that x is. No `_id` is used, as those of an earlier run would be misread."""
        history, space = self._search.history, self._search.space
        designs = [design for design, _ in history.pending]
        slack = np.where(space.discrete, 0.0, _ROUNDING * np.maximum(abs(space.lower), abs(space.upper)))
        gaps = np.abs(history.x[designs] - x)
        near = np.flatnonzero((gaps <= slack).all(axis=1))
        return designs[near[gaps[near].sum(axis=1).argmin()]] if len(near) else None


class _Input:
    """One variable of a VOCS, as a value and as a coordinate of the search."""

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self._choices: dict[float, Any] = {}
        if isinstance(given, kinds.DiscreteVariable):
            self.variable = self._discrete(given.values)
        elif type(given) is not kinds.ContinuousVariable or not np.isfinite(given.domain).all():
            raise InputError(
                f"variable {name}: needs finite bounds or a set of values, and is not contextual"
            )
        elif given.dtype is not None and np.issubdtype(given.dtype, np.integer):
            self.variable = Variable(math.ceil(given.domain[0]), math.floor(given.domain[1]), "int")
            if self.variable.low > self.variable.high:
                raise InputError(f"variable {name}: there is no whole number in {given.domain}")
        else:
            self.variable = Variable(*given.domain)

    def value(self, coordinate: float) -> Any:
        if self._choices:
            return self._choices[coordinate]
        return round(coordinate) if self.variable.kind == "int" else coordinate

    def coordinate(self, value: Any) -> float:
        """NaN for a label that is none of its values."""
        if self.variable.kind == "label":
            return next((index for index, label in self._choices.items() if label == value), math.nan)
        number = _number(self.name, value)
        nearest = min(self._choices, key=lambda level: abs(level - number), default=number)
        return nearest if math.isclose(nearest, number, rel_tol=_ROUNDING) else number

    def _discrete(self, values: set[Any]) -> Variable:
        if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
            self._choices = {float(value): value for value in sorted(values)}
            levels = tuple(self._choices)
            return Variable(levels[0], levels[-1], "ordered", levels=levels)
        # Sorted, as the order of a set differs from one process to the next.
        self._choices = dict(enumerate(sorted(values, key=repr)))
        return Variable(0, len(values) - 1, "label")


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None


def _limits(name: str, constraint: Any) -> tuple[float, float]:
    """The standard's one-sided constraints are strict."""
    if isinstance(constraint, kinds.LessThanConstraint):
        return -math.inf, math.nextafter(constraint.value, -math.inf)
    if isinstance(constraint, kinds.GreaterThanConstraint):
        return math.nextafter(constraint.value, math.inf), math.inf
    if isinstance(constraint, kinds.BoundsConstraint):
        return constraint.range[0], constraint.range[1]
    raise InputError(f"constraint {name}: must be LESS_THAN, GREATER_THAN or BOUNDS")
