"""The outside suites, and their halves. A problem's name is `suite/member`, and each loads on use."""

import csv
import hashlib
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from benchmarks.outside.problem import Problem

#: COCO's instances are variants of one function, so its halves are instances and not a hash.
_TUNING_INSTANCE, _TEST_INSTANCE = 1, 6
# The CEC 2020 problems of up to 14 variables without equalities, which BOCoDe gives only as |h|.
_CEC_2020 = (3, 8, 10, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 24, 25, 27, 28, 29, 30, 32)
_ENGINEERING = ("CantileverBeam", "CarContinuous", "SatelliteDesign", "Sellar", "Truss10D", "WeldedBeamSO")
_TRUSSES = ("Truss72D_SingleForce", "Truss72D_FourForces", "Truss120D", "Truss200D")
_REAL_FRONTS = ("RE21", "RE22", "RE23", "RE24", "RE31", "RE33", "RE34", "RE37", "RE41")
_CONSTRAINED_FRONTS = ("CRE21", "CRE22", "CRE23", "CRE24", "CRE31", "CRE32", "DiscBrake", "TwoBarTruss")


def half_of(name: str) -> str:
    """ "tuning" or "test"."""
    if name.startswith("bbob"):
        return "tuning" if int(name.rpartition("-i")[2]) < _TEST_INSTANCE else "test"
    return "test" if hashlib.sha256(name.encode()).digest()[0] % 2 else "tuning"


def some(names: list[str], half: str, count: int) -> list[str]:
    """A fixed sample of a half: the names with the lowest checksums."""
    own = [name for name in names if half_of(name) == half]
    return sorted(own, key=lambda name: zlib.crc32(name.encode()))[:count]


def coco(suite: str, functions: Sequence[int], *dimensions: int) -> list[str]:
    """The names of a COCO suite's problems, with one instance in each half."""
    instances = (_TUNING_INSTANCE, _TEST_INSTANCE)
    return [f"{suite}/f{f}-d{d}-i{i}" for d in dimensions for f in functions for i in instances]


def constrained() -> list[str]:
    """CUTEst's bounded problems of 4 to 16 variables and up to 30 constraints, and BOCoDe's of that size."""
    listing = files("optiprofiler") / "problem_libs" / "s2mpj" / "probinfo_python.csv"
    cutest = [
        f"cutest/{row['problem_name']}"
        for row in csv.DictReader(listing.read_text().splitlines())
        if row["dim"].isdigit()
        and 4 <= int(row["dim"]) <= 16
        and int(row["mb"]) == 2 * int(row["dim"])
        and 0 < int(row["mcon"]) <= 30
        and row["isfeasibility"] == "0"
    ]
    return cutest + [f"bocode/{name}" for name in (*(f"CEC2020_p{p}" for p in _CEC_2020), *_ENGINEERING)]


def large() -> list[str]:
    """Constrained problems of 50 to 200 variables."""
    return ["cutest/SVANBERG_50_50", "cutest/SVANBERG_100_100", *(f"bocode/{name}" for name in _TRUSSES)]


def real_fronts() -> list[str]:
    """Design problems with several objectives."""
    return [f"bocode/{name}" for name in (*_REAL_FRONTS, *_CONSTRAINED_FRONTS)]


def actuators() -> list[str]:
    return [f"modact/{family}{level}" for family in ("cs", "cts") for level in (1, 2, 3, 4)]


def least_squares() -> list[str]:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return [f"more-wild/{name}" for name, entry in MORE_WILD_PROBLEMS.items() if len(entry["start_x"]) <= 12]


def two_fidelities() -> list[str]:
    """Pairs of a fine and a coarse function."""
    import mf2

    return [f"mf2/{function.name}" for function in mf2.bi_fidelity_functions]


@cache
def load(name: str) -> Problem:
    suite, _, member = name.partition("/")
    return _coco(suite, member) if suite.startswith("bbob") else _LOADERS[suite](member)


def _coco(suite: str, member: str) -> Problem:
    import cocoex

    f, d, i = (int(part[1:]) for part in member.split("-"))
    if suite == "bbob":
        bare = cocoex.BareProblem(suite, f, d, i)
        return Problem(np.full(d, -5.0), np.full(d, 5.0), lambda x: [bare(x)], optimum=bare.best_value())
    owner = cocoex.Suite(suite, f"instances: {i}", f"dimensions: {d} function_indices: {f}")
    problem = owner.get_problem(0)
    objectives, constraints = problem.number_of_objectives, problem.number_of_constraints
    integers = problem.number_of_integer_variables

    # The default argument keeps the suite, which owns the problem's memory, alive.
    def function(x, owner=owner):
        return np.append(problem(x), problem.constraint(x) if constraints else [])

    # bbob-biobj states bounds of 100, and its fronts lie within 5.
    lower, upper = np.maximum(problem.lower_bounds, -5.0), np.array(problem.upper_bounds)
    upper[integers:] = 5.0
    return Problem(lower, upper, function, objectives, constraints, integers=integers)


def _cutest(member: str) -> Problem:
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    p = s2mpj_load(member)

    def function(x):
        return np.concatenate([[p.fun(x)], p.aub @ x - p.bub, p.cub(x), p.aeq @ x - p.beq, p.ceq(x)])

    return Problem(
        p.xl, p.xu, function, 1, p.m_linear_ub + p.m_nonlinear_ub, p.m_linear_eq + p.m_nonlinear_eq
    )


def _bocode(member: str) -> Problem:
    import bocode
    import torch

    p = bocode.get_problem(member)()
    lower, upper = np.array(p.bounds, dtype=float).T

    def function(x):
        values, constraints = p.evaluate(torch.from_numpy(x[None]))
        return np.append(-values.numpy(), constraints.numpy())

    return Problem(lower, upper, function, p.num_objectives, p.num_constraints)


def _modact(member: str) -> Problem:
    from modact.problems import get_problem

    p = get_problem(member)
    signs = np.array([*(-w for w in p.weights), *p.c_weights])
    lower, upper = np.array(p.bounds(), dtype=float)
    return Problem(lower, upper, lambda x: signs * np.concatenate(p(x)), len(p.weights), len(p.c_weights))


def _more_wild(member: str) -> Problem:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    entry = MORE_WILD_PROBLEMS[member]
    start = np.array(entry["start_x"], dtype=float)
    solution = start if entry["solution_x"] is None else np.nan_to_num(entry["solution_x"])
    # The suite has no bounds. This box holds the start and the solution, with random room round them.
    low, high = np.minimum(start, solution), np.maximum(start, solution)
    room = np.maximum(high - low, 0.5 * np.abs(high) + 0.01)
    below, above = room * np.random.default_rng(zlib.crc32(member.encode())).uniform(0.1, 1, (2, len(start)))
    residuals = entry["fun"]
    return Problem(
        low - below,
        high + above,
        lambda x: [(residuals(x) ** 2).sum()],
        residuals=residuals,
        start=start,
    )


def _mf2(member: str) -> Problem:
    import mf2

    pair = next(function for function in mf2.bi_fidelity_functions if function.name == member)
    return Problem(
        np.array(pair.l_bound, float),
        np.array(pair.u_bound, float),
        lambda x: pair.high(x[None]),
        coarse=lambda x: pair.low(x[None]),
    )


_LOADERS: dict[str, Callable[[str], Problem]] = {
    "cutest": _cutest,
    "bocode": _bocode,
    "modact": _modact,
    "more-wild": _more_wild,
    "mf2": _mf2,
}
