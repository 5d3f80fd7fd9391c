"""What `auto` and the methods that it is compared with pay to reach a study's goal."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares, minimize

from algorithms.arrays import Floats
from algorithms.history import Allowance, Status
from algorithms.registry import get
from algorithms.search import Search
from benchmarks.cache import cached
from benchmarks.outside.problem import goal_of
from benchmarks.structure.studies import Structured, load
from orchestrator.study import Layout, Study

_REFERENCE_STARTS = 12
#: A goal lies above the least value by this share of the start's misfit or, for mf2, of the spread.
_SHARE_LEFT = 1e-3


class ReachedError(Exception):
    """The goal is met."""


def goal(name: str) -> float | None:
    """From the best of many local searches on the true functions; None if they find no feasible design."""
    study = load(name)
    best = cached("structure", ("best", name.replace("/", "-")), lambda: _best_value(study))
    if best is None:
        return None
    if study.start is not None:
        return best + _SHARE_LEFT * (study.plain(study.start.copy())[0] - best)
    return best + _SHARE_LEFT * study.plain.spread[0] if "mf2/" in name else goal_of(best)


def _best_value(study: Structured) -> float | None:
    problem, rng, values = study.plain, np.random.default_rng(0), []
    starts = rng.random((200, problem.dimension))
    starts = starts[np.argsort([problem(problem.from_unit(unit))[0] for unit in starts])]
    scales = np.nan_to_num(problem.spread) + 1e-12
    seen: dict[bytes, Floats] = {}

    def scaled(unit: Floats) -> Floats:
        if unit.tobytes() not in seen:
            y = problem(problem.from_unit(unit))
            seen[unit.tobytes()] = np.nan_to_num(y / scales, nan=1e6)
            values.extend(y[:1] if problem.feasible(y) else ())
        return seen[unit.tobytes()]

    for start in starts[np.arange(_REFERENCE_STARTS) ** 2]:
        if problem.residuals is None:
            limits = [{"type": "ineq", "fun": lambda unit: -1e-6 - scaled(unit)[1:]}] * bool(
                problem.inequalities
            )
            bounds, options = [(0, 1)] * len(start), {"maxiter": 60, "ftol": 1e-10}
            minimize(
                lambda unit: scaled(unit)[0],
                start,
                method="SLSQP",
                bounds=bounds,
                constraints=limits,
                options=options,
            )
        else:
            with contextlib.suppress(ValueError):
                scaled(
                    least_squares(
                        lambda unit: problem.residuals(problem.from_unit(unit)),
                        start,
                        bounds=(0, 1),
                        max_nfev=200,
                    ).x
                )
    return float(min(values)) if values else None


def cost_of_auto(
    study: Structured, goal: float, seed: int, *, skips: bool = True, coarse: bool = True
) -> float:
    """The cost, in complete designs, until a verified design meets the goal; inf if the budget ends first."""
    layout = Layout(_study(study, coarse))
    task, method = layout.task, get("auto")
    whole = float(task.costs[list(task.required)].sum())
    allowance = Allowance(cost=study.designs * whole)
    search = Search(task, method, method.settings_type(skip_calls=skips), seed, allowance)
    history = search.history
    if study.start is not None:
        search.add_measured(study.start, np.full(len(task.owner), np.nan))
    while orders := search.ask(calls=1, requests=1):
        for order in orders:
            for source in order.evaluators:
                ran = all(
                    history.status[order.design, need] == Status.DONE
                    for need in task.evaluators[source].needs
                )
                x, y = history.x[order.design].copy(), history.y[order.design]
                values = _values(study, layout, source, x, y) if ran else np.array([np.nan])
                search.tell(order.design, source, values.tolist() if np.isfinite(values).all() else None, ran)
            y = history.y[order.design]
            if task.feasible(y) and task.minimised(y)[0] <= goal:
                return history.spent_cost / whole
    return math.inf


def _values(study: Structured, layout: Layout, source: int, x: Floats, y: Floats) -> Floats:
    if layout.task.is_formula[source]:
        return layout.outputs.calculator(x[None], y[None], np.array(layout.task.evaluators[source].outputs))[
            0
        ]
    named = layout.sources[source]
    with contextlib.suppress(ArithmeticError, ValueError):
        return np.hstack(list(study.measure(named.name, x, named.row).values()))
    return np.array([np.nan])


def _study(study: Structured, coarse: bool) -> Study:
    bounds = enumerate(zip(study.plain.lower.tolist(), study.plain.upper.tolist(), strict=True))
    evaluators: dict[str, Any] = {
        name: keys | {"python": study.measure, "noisy": False}
        for name, keys in study.keys["evaluators"].items()
        if coarse or "approximates" not in keys
    }
    variables = study.variables or {f"x{i}": {"low": low, "high": high} for i, (low, high) in bounds}
    return Study(**study.keys | {"variables": variables, "evaluators": evaluators, "budget": {"cost": 1e9}})


def cost_of_dfo_ls(study: Structured, goal: float, seed: int) -> float:
    """With its defaults in the unit box, from the same start, and from random ones when it stops."""
    import dfols

    problem, rng, calls = study.plain, np.random.default_rng(seed), 0
    residuals: Callable[[Floats], Floats] = problem.residuals

    def counted(unit: Floats) -> Floats:
        nonlocal calls
        calls += 1
        values = np.nan_to_num(residuals(problem.from_unit(unit)), nan=1e100).clip(-1e100, 1e100)
        if calls > study.designs or np.sqrt(np.mean(values**2)) <= goal:
            raise ReachedError
        return values

    start = (study.start - problem.lower) / (problem.upper - problem.lower)
    with contextlib.suppress(ReachedError):
        while True:
            dfols.solve(counted, start, bounds=(0 * start, 0 * start + 1), maxfun=10**5, do_logging=False)
            start = rng.random(len(start))
    return calls if calls <= study.designs else math.inf
