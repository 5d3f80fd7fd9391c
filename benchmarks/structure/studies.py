"""Studies with cases, curves or a coarse model, each with a cheap function behind its evaluators.

A name is `kind/member`. Its half follows from its hash, as in the yardstick.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from benchmarks.outside import suites
from benchmarks.outside.problem import Problem
from benchmarks.structure import kinetics, sizing, trusses

_PROBLEMS, _MODELS, _CORNERS = 20, 4, 27
_FINE_COST = 10


@dataclass(frozen=True)
class Structured:
    """`measure(evaluator, x, case)` gives a call's outputs. `keys` are the study's, without the variables.

    `plain` is the same problem with every output in every case, for references.
    """

    plain: Problem
    keys: dict[str, Any]
    measure: Callable[[str, Floats, int], Mapping[str, Any]]
    designs: int
    start: Floats | None = None
    variables: dict[str, Any] = field(default_factory=dict)


def corners() -> list[str]:
    return [f"corners/{number}" for number in range(_PROBLEMS)]


def load_cases() -> list[str]:
    return [f"truss/{number}" for number in range(_PROBLEMS)]


def calibrations() -> list[str]:
    return [*suites.least_squares(), *(f"ode/{n}-{i}" for n in kinetics.MODELS for i in range(_MODELS))]


def coarse_models(kind: str) -> list[str]:
    """mf2's pairs and sizing problems; `kind` is good or useless."""
    return [
        f"{kind}/{name}" for name in (*suites.two_fidelities(), *(f"sizing/{n}" for n in range(_PROBLEMS)))
    ]


@cache
def load(name: str) -> Structured:
    kind, _, member = name.partition("/")
    rng = np.random.default_rng(_seed(name))
    if kind == "corners":
        return _in_corners(sizing.Sizing(rng))
    if kind == "truss":
        return _truss(trusses.Truss(rng), by_formula=int(member) % 2 == 1)
    if kind in ("good", "useless"):
        return _with_coarse_model(member, rng, kind == "good")
    return _calibration(
        kinetics.problem(member.partition("-")[0], rng) if kind == "ode" else suites.load(name)
    )


def _seed(name: str) -> int:
    return zlib.crc32(name.encode())


def _goals(problem: Problem) -> tuple[list[str], dict[str, Any]]:
    names = [f"y{k}" for k in range(problem.outputs)]
    return names, {"objectives": {"y0": "minimize"}, "constraints": {name: {"max": 0} for name in names[1:]}}


def _sized(model: sizing.Sizing, function: Callable[[Floats], Floats], corners: int = 1) -> Problem:
    low, high = (np.full(model.variables, bound) for bound in sizing.BOUNDS)
    return Problem(low, high, function, 1, corners * (model.outputs - 1))


def _nominal(model: sizing.Sizing) -> Problem:
    return _sized(model, lambda x: model.in_corners(x)[0])


def _in_corners(model: sizing.Sizing) -> Structured:
    """One evaluator gives all outputs, and the objective is its worst case."""
    names, goals = _goals(_nominal(model))

    def everywhere(x: Floats) -> Floats:
        y = model.in_corners(x)
        return np.append(y[:, 0].max(), y[:, 1:])

    return Structured(
        _sized(model, everywhere, _CORNERS),
        {"evaluators": {"model": {"outputs": names, "cases": {"corner": list(range(_CORNERS))}}}, **goals},
        lambda _, x, case: dict(zip(names, model.in_corners(x)[case], strict=True)),
        20 * model.variables,
    )


def _truss(truss: trusses.Truss, by_formula: bool) -> Structured:
    """Half of them limit each stress, and half the largest by a formula."""
    outputs = {"stress": {"size": len(truss.lengths)}, "deflection": {}}
    stress = {"peak": {"max": truss.strength}}
    keys = {
        "evaluators": {"model": {"outputs": outputs, "cases": {"load": list(range(len(truss.loads)))}}},
        "data": {"lengths": truss.group_lengths.tolist()},
        "formulas": {"volume": "sum(lengths * x)", "peak": "max(abs(stress))"},
        "objectives": {"volume": "minimize"},
        "constraints": {"deflection": {"max": truss.stiffness}}
        | (stress if by_formula else {"stress": {"min": -truss.strength, "max": truss.strength}}),
    }

    def everywhere(x: Floats) -> Floats:
        results = [truss.analysed(x, case) for case in range(len(truss.loads))]
        ratios = [
            np.append(abs(r["stress"]) / truss.strength, r["deflection"] / truss.stiffness) for r in results
        ]
        return np.append(truss.group_lengths @ x, np.concatenate(ratios) - 1)

    low, high = (np.full(len(truss.group_lengths), area) for area in trusses.AREAS)
    plain = Problem(low, high, everywhere, 1, len(truss.loads) * (len(truss.lengths) + 1))
    variables = {"x": {"low": low[0], "high": high[0], "size": len(low)}}
    return Structured(plain, keys, lambda _, x, case: truss.analysed(x, case), 20 * len(low), None, variables)


def _calibration(problem: Problem) -> Structured:
    assert problem.residuals is not None and problem.start is not None
    residuals, size = problem.residuals, len(problem.residuals(problem.start))
    keys = {
        "evaluators": {"model": {"outputs": {"residuals": {"size": size}}}},
        "formulas": {"misfit": "rms(residuals)"},
        "objectives": {"misfit": "minimize"},
    }
    plain = Problem(
        problem.lower, problem.upper, lambda x: [np.sqrt(np.mean(residuals(x) ** 2))], residuals=residuals
    )
    return Structured(
        plain, keys, lambda _, x, __: {"residuals": residuals(x)}, 25 * (problem.dimension + 1), problem.start
    )


def _with_coarse_model(member: str, rng: np.random.Generator, is_good: bool) -> Structured:
    """A good one is mf2's own, or the fine one biased and distorted. A useless one scrambles the design."""
    is_sizing = member.startswith("sizing")
    problem = (
        _nominal(sizing.Sizing(np.random.default_rng(_seed(member)))) if is_sizing else suites.load(member)
    )
    names, goals = _goals(problem)
    widths, size = problem.upper - problem.lower, problem.dimension
    shift, factors = 0.03 * rng.uniform(-1, 1, size), 1 + 0.15 * rng.uniform(-1, 1, problem.outputs)
    waves, phases = 2 * rng.standard_normal((2, size, size)), rng.uniform(0, 7, (2, size))

    offsets = 0.1 * rng.uniform(-1, 1, problem.outputs)

    def coarse(x: Floats) -> Floats:
        unit = (x - problem.lower) / widths
        ripple = np.sin(waves @ unit + phases)
        if not is_good:
            return problem(problem.from_unit(0.5 + 0.25 * ripple.sum(axis=0)))
        if problem.coarse is not None:
            return problem.coarse(x)
        return offsets + factors * problem(
            problem.from_unit(unit + 4 * unit * (1 - unit) * shift * (1 + ripple[0]))
        )

    evaluators = {
        "fine": {"outputs": names, "cost": _FINE_COST},
        "coarse": {"outputs": names, "approximates": "fine"},
    }
    return Structured(
        problem,
        {"evaluators": evaluators, **goals},
        lambda name, x, _: dict(zip(names, problem(x) if name == "fine" else coarse(x), strict=True)),
        20 * (size + 1),
    )
