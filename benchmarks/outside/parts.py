"""The yardstick's parts: which methods run on which problems, for how many designs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.outside import figures, fronts, suites
from benchmarks.outside.peers import LONG_EVOLUTION, LONG_SLSQP
from benchmarks.outside.problem import Problem
from benchmarks.outside.product import SETUPS
from benchmarks.outside.release import RELEASE
from benchmarks.outside.rows import Rows, Run
from benchmarks.outside.simulated import (
    FEWER_DESIGNS,
    TRIALS,
    WORKERS,
    front_variants,
    on_front,
    on_trial,
    on_workers,
    variants_on,
)
from benchmarks.tables import Table

_NOISY_DESIGNS, _ACTUATOR_DESIGNS = 150, 400
_SCIPY = ("SLSQP", "COBYQA", "COBYLA")
#: These take seconds a design, so they run with one seed, and on the problems with few constraints.
_SLOW_PEERS = {"qLogNEI": 6, "qLogNEHVI": 4, "Optuna GP": 4}
#: With more variables than this, a run takes over five minutes.
_MOST_VARIABLES = {"COBYQA": 120}
_EVOLUTION_DESIGNS, _WORKERS_PROBLEMS = 20_000, 12


@dataclass(frozen=True)
class Part:
    """`noisy` methods run with noise, and `methods` without. `designs` gives a problem's budget.

    `others` gives a half's and a seed's further runs, and `details` are further tables.
    """

    title: str
    problems: Callable[[], list[str]]
    designs: Callable[[Problem], int]
    table: Callable[[Rows], Table]
    methods: tuple[str, ...]
    noisy: tuple[str, ...] = ()
    others: Callable[[str, int], Iterable[Run]] = lambda half, seed: ()
    details: tuple[Callable[[Rows], Table], ...] = ()

    def runs(self, half: str, seed: int) -> Iterator[Run]:
        yield from self.others(half, seed)
        for name in self.problems():
            if suites.half_of(name) == half:
                problem = suites.load(name)
                constraints = problem.outputs - problem.objectives
                for method, noisy in [(m, False) for m in self.methods] + [(m, True) for m in self.noisy]:
                    if problem.dimension > _MOST_VARIABLES.get(method, problem.dimension):
                        continue
                    if method not in _SLOW_PEERS or (seed == 1 and constraints <= _SLOW_PEERS[method]):
                        yield Run(name, method, self.designs(problem), seed, noisy)


def _with_inequalities() -> list[str]:
    """Noise hides whether an equality holds, so those problems are left out."""
    return [name for name in suites.constrained() if not suites.load(name).equalities]


@cache
def _often_feasible() -> list[str]:
    """Those on which 5 to 95 of a hundred random designs are feasible."""

    def count(problem: Problem) -> int:
        units = np.random.default_rng(0).random((100, problem.dimension))
        return sum(problem.feasible(problem(problem.from_unit(unit))) for unit in units)

    return [name for name in _with_inequalities() if 5 <= count(suites.load(name)) <= 95]


def _bbob(*dimensions: int) -> Callable[[], list[str]]:
    return lambda: suites.coco("bbob", range(1, 25), *dimensions)


def _per_variable(designs: int) -> Callable[[Problem], int]:
    return lambda problem: designs * problem.dimension


def _references(half: str, seed: int) -> Iterator[Run]:
    """Once for each problem, with a seed of their own. BOCoDe's are cheap, but for its trusses."""
    for name in suites.constrained() if seed == 1 else ():
        if suites.half_of(name) == half:
            yield Run(name, LONG_SLSQP, 200 * suites.load(name).dimension, 0)
            if name.startswith("bocode/") and "Truss" not in name:
                yield Run(name, LONG_EVOLUTION, _EVOLUTION_DESIGNS, 0)


def _on_workers(half: str, seed: int) -> Iterator[Run]:
    names = [name for name in suites.constrained() if 6 <= suites.load(name).dimension <= 12]
    for name in suites.some(names, half, _WORKERS_PROBLEMS):
        for workers, designs in WORKERS.items():
            yield Run(name, on_workers(workers), designs * suites.load(name).dimension, seed)


def _variants(half: str, seed: int) -> Iterator[Run]:
    problems = {
        "bbob": _bbob(10),
        "bbob-5": _bbob(5),
        "bbob-unimodal": lambda: suites.coco("bbob", [1, 2, *range(6, 15)], 5),
        "bbob-multimodal": lambda: suites.coco("bbob", [3, 4, *range(15, 25)], 3),
        "constrained": suites.constrained,
        "constrained-roomy": _often_feasible,
        "large": suites.large,
    }
    for title, trial in TRIALS.items():
        if labels := variants_on(title):
            methods = (on_trial(title), *(on_trial(title, label) for label in labels))
            designs = _per_variable(trial.designs)
            yield from Part(title, problems[trial.suite], designs, figures.ablation, methods).runs(half, seed)


def _further_fronts(half: str, seed: int) -> Iterator[Run]:
    """Smaller budgets. The variants get the larger of them, as most fronts are complete at 100 designs."""
    budgets = {designs: designs for designs in FEWER_DESIGNS} | dict.fromkeys(
        front_variants("fronts"), FEWER_DESIGNS[-1]
    )
    for name in suites.real_fronts():
        if suites.half_of(name) == half:
            yield from (Run(name, on_front(label), designs, seed) for label, designs in budgets.items())


def _actuator_variants(half: str, seed: int) -> Iterator[Run]:
    """On those whose best known front is at hand."""
    for name in fronts.BEST_KNOWN:
        if suites.half_of(name) == half:
            yield from (
                Run(name, on_front(label), _ACTUATOR_DESIGNS, seed) for label in front_variants("actuators")
            )


def _biobjective_peers(half: str, seed: int) -> Iterator[Run]:
    """Optuna takes minutes a run, so it has one seed on every other function in 5 variables."""
    for name in suites.coco("bbob-biobj", range(1, 56, 10), 5) if seed == 1 else ():
        if suites.half_of(name) == half:
            yield Run(name, "Optuna GP", 150, seed)


def _only(title: str, runs: Callable[[str, int], Iterable[Run]], table: Callable[[Rows], Table]) -> Part:
    """A part whose budgets depend on the method."""
    return Part(title, list, lambda _: 0, table, (), others=runs)


PARTS = {
    "noise": Part(
        f"Constrained problems with noise, {_NOISY_DESIGNS} designs' worth",
        _with_inequalities,
        lambda _: _NOISY_DESIGNS,
        figures.noise,
        ("auto",),
        (*(method for method, setup in SETUPS.items() if not setup.converged), "qLogNEI"),
    ),
    "noise-unconstrained": Part(
        f"bbob in 5 variables with noise, {_NOISY_DESIGNS} designs",
        _bbob(5),
        lambda _: _NOISY_DESIGNS,
        figures.noise,
        ("auto",),
        ("auto", "auto, `noisy` left out", "PyBADS"),
    ),
    "stopping": Part(
        f"Constrained problems without noise, at most {_NOISY_DESIGNS} designs",
        suites.constrained,
        lambda _: _NOISY_DESIGNS,
        figures.stopping,
        ("auto", "auto, `converged`"),
    ),
    "constrained": Part(
        "Constrained problems, 20 designs a variable",
        suites.constrained,
        _per_variable(20),
        figures.near_best,
        ("auto", RELEASE, *_SCIPY, "random"),
        others=_references,
    ),
    "bbob": Part(
        "bbob in 5, 10 and 20 variables, 30 designs a variable",
        _bbob(5, 10, 20),
        _per_variable(30),
        figures.targets,
        ("auto", "lq-CMA-ES", "SLSQP", "COBYQA", "DYCORS"),
        details=(figures.targets_by_kind,),
    ),
    "bbob-variants": Part(
        "bbob-constrained and bbob-mixint in 5 variables, 30 designs a variable",
        lambda: (
            suites.coco("bbob-constrained", range(1, 55, 4), 5)
            + suites.coco("bbob-mixint", range(1, 25, 2), 5)
        ),
        _per_variable(30),
        figures.ranks,
        ("auto", "COBYQA", "COBYLA", "random"),
    ),
    "large": Part(
        "Constrained problems of 50 to 200 variables, 10 designs a variable",
        suites.large,
        _per_variable(10),
        figures.mean_ranks,
        ("auto", "SLSQP", "COBYQA", "SCBO"),
    ),
    "workers": _only(
        "Speed to within 1 % of the best known value, on a simulated clock", _on_workers, figures.workers
    ),
    "ablation": _only("`auto` with one part switched off at a time", _variants, figures.ablation),
    "fronts": Part(
        "Design problems with several objectives, 100 designs",
        suites.real_fronts,
        lambda _: 100,
        fronts.hypervolumes,
        ("auto", "NSGA-II", "Optuna GP", "qLogNEHVI"),
        others=_further_fronts,
        details=(fronts.designs_needed,),
    ),
    "actuators": Part(
        f"MODAct, {_ACTUATOR_DESIGNS} designs",
        suites.actuators,
        lambda _: _ACTUATOR_DESIGNS,
        fronts.hypervolumes,
        ("auto", "NSGA-II"),
        others=_actuator_variants,
        details=(fronts.by_actuator,),
    ),
    "bbob-biobj": Part(
        "bbob-biobj in 5 and 10 variables, 30 designs a variable",
        lambda: suites.coco("bbob-biobj", range(1, 56, 5), 5, 10),
        _per_variable(30),
        fronts.hypervolumes,
        ("auto", "NSGA-II", "random"),
        others=_biobjective_peers,
    ),
}
