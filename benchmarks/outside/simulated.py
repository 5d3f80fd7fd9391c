"""Runs `auto` and its variants on a simulated clock, without a journal."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from algorithms.arrays import Floats
from algorithms.auto.options import Options
from algorithms.auto.search import Auto
from algorithms.base import Algorithm
from algorithms.history import Allowance, History
from algorithms.space import Space, Variable
from algorithms.task import Constraint, Objective, Source, Task
from benchmarks.outside.problem import EQUALITY_TOLERANCE, Problem
from benchmarks.outside.product import Answer
from orchestrator.bench.simulation import simulate

# Small problems are quick, and give several seeds where a part's worth is in doubt.
_WIDELY = ["bbob", "bbob in 5 variables", "constrained"]
#: The ablation: for each label, the fields of `Options` that it changes. The key "on" lists the `TRIALS`
#: that measure the variant, if those are not bbob and the constrained problems.
VARIANTS: dict[str, dict[str, object]] = {
    "no learnt rotation": {"rotation": False},
    "a ball for a region": {"shaped": False, "on": _WIDELY},
    "no optimism": {"optimism": 0.0},
    "no output warps": {"warps": False, "on": [*_WIDELY, "long tails"]},
    "no regression": {"regression": False, "on": [*_WIDELY, "ripples"]},
    "no global probes": {"probe_share": 0.0, "on": [*_WIDELY, "many optima"]},
    "no restarts": {"restarts": False, "on": [*_WIDELY, "many optima"]},
    "a random first design": {"first_spread": 1.0},
    "no logarithms of variables": {"log_inputs": False, "log_share": 0.0, "on": ["constrained"]},
    "failure as yes or no": {"failure_by_distance": False, "on": ["hidden constraints"]},
    "running calls ignored": {"expects_pending": False, "on": ["8 workers", "bbob on 16 workers"]},
    "light effort": {"usual": Options().light, "on": ["constrained"]},
    "thorough effort": {"usual": Options().thorough, "on": ["bbob"]},
}
#: The ablation with several objectives. "on" lists the parts of the yardstick, and the trials of
#: `python -m benchmarks.multi ablation`, that measure the variant.
FRONT_VARIANTS: dict[str, dict[str, object]] = {
    "no descent": {"descent_share": 0.0, "on": ["actuators"]},
    "no optimised design": {"optimised": False, "on": ["fronts"]},
    "no steps on the models": {"without_moves": ("STEP",), "on": ["fronts"]},
    "no mutation": {"without_moves": ("MUTATE",), "on": ["sparse"]},
    "no crossover or differential steps": {
        "without_moves": ("CROSSOVER", "DIFFERENTIAL_STEP"),
        "on": ["trade-offs"],
    },
    "no random resets": {"without_moves": ("RANDOM_RESET",), "on": ["shifted"]},
    "no probes": {"probing_shares": (0.0, 0.0), "on": ["shifted"]},
    "no moves of position variables": {"without_moves": ("MUTATE_POSITION", "TRANSFER"), "on": ["shifted"]},
    "no separable model": {"without_moves": ("WEIGHTED_SUM_STEP",), "on": ["trade-offs"]},
}
#: Budgets below the 100 designs of the part `fronts`.
FEWER_DESIGNS = (25, 50)
#: For each number of workers in the part `workers`, the most designs a variable.
WORKERS = {1: 40, 8: 80, 64: 240}
_DURATIONS = (0.8, 1.2)


@dataclass(frozen=True)
class Simulated:
    """With `stops`, the run ends once it is within 1 % of the best known value."""

    workers: int = 1
    separate: bool = False
    stops: bool = True
    options: dict[str, object] = field(default_factory=dict)
    distortion: str = ""


#: What the search sees of a problem's true outputs at a design. It is judged by the true ones.
DISTORTIONS: dict[str, Callable[[Problem, bytes, Floats], Floats]] = {
    "": lambda problem, x, y: y,
    "ripples": lambda problem, x, y: y + 0.3 * (zlib.crc32(x) / 2**31 - 1),
    "long tails": lambda problem, x, y: (1 + y - problem.optimum) ** 3,
    "hidden constraints": lambda problem, x, y: (
        np.append(y[0], -np.ones(len(y) - 1)) * (1.0 if problem.feasible(y) else np.nan)
    ),
}


@dataclass(frozen=True)
class Trial:
    """One way to measure a variant. `designs` is the budget for each variable."""

    suite: str
    designs: int
    workers: int = 1
    separate: bool = False
    distortion: str = ""


TRIALS = {
    "bbob": Trial("bbob", 30),
    "bbob in 5 variables": Trial("bbob-5", 30),
    "many optima": Trial("bbob-multimodal", 70),
    "ripples": Trial("bbob-unimodal", 30, distortion="ripples"),
    "long tails": Trial("bbob-unimodal", 30, distortion="long tails"),
    "hidden constraints": Trial("constrained-roomy", 20, distortion="hidden constraints"),
    "bbob on 16 workers": Trial("bbob-unimodal", 50, workers=16),
    "constrained": Trial("constrained", 20),
    "separate calls": Trial("constrained", 20, separate=True),
    "8 workers": Trial("constrained", 40, workers=8),
    "large": Trial("large", 10),
}


def on_workers(workers: int) -> str:
    """The name of a method of the part `workers`."""
    return f"auto, workers: {workers}"


def on_trial(trial: str, label: str = "full") -> str:
    """The name of a method of the part `ablation`."""
    return f"auto, {trial}: {label}"


def on_front(label: str | int) -> str:
    """The name of a variant with several objectives, or of the full method with so many designs."""
    return f"auto, {label}" + " designs" * isinstance(label, int)


def front_variants(part: str) -> dict[str, dict[str, object]]:
    """The options of each variant that the part measures."""
    return {label: _options(variant) for label, variant in FRONT_VARIANTS.items() if part in variant["on"]}


def _options(variant: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in variant.items() if key != "on"}


def variants_on(trial: str) -> list[str]:
    """The labels of the variants that the trial measures."""
    trials = {label: variant.get("on", ("bbob", "constrained")) for label, variant in VARIANTS.items()}
    if unknown := {name for names in trials.values() for name in names} - set(TRIALS):
        raise ValueError(f'"on" must be a list of {list(TRIALS)}, but holds {sorted(unknown)}')
    return [label for label, names in trials.items() if trial in names]


def simulated_methods() -> dict[str, Simulated]:
    methods = {on_workers(workers): Simulated(workers) for workers in WORKERS}
    for name, trial in TRIALS.items():
        for label in ("full", *variants_on(name)):
            options = _options(VARIANTS.get(label, {}))
            stops = trial.suite.startswith("constrained")
            setup = Simulated(trial.workers, trial.separate, stops, options, trial.distortion)
            methods[on_trial(name, label)] = setup
    for label in (*FRONT_VARIANTS, *FEWER_DESIGNS):
        methods[on_front(label)] = Simulated(stops=False, options=_options(FRONT_VARIANTS.get(label, {})))
    return methods


def run_simulated(setup: Simulated, problem: Problem, designs: int, seed: int, goal: float) -> Answer:
    """It ends at a feasible value of `goal` or less. The calls that are then running count as paid."""
    task, rng = _task(problem, setup.separate), np.random.default_rng([seed, 2])

    @lru_cache(1024)
    def seen_outputs(x: bytes) -> Floats:
        return DISTORTIONS[setup.distortion](problem, x, problem(np.frombuffer(x)))

    def reached(history: History, design: int) -> bool:
        return bool(task.feasible(history.y[design]) and history.y[design, 0] <= goal)

    run = simulate(
        task,
        lambda x: seen_outputs(x.tobytes()),
        variant_of(setup.options) if setup.options else "auto",
        Allowance(calls=designs * len(task.evaluators), workers=setup.workers),
        seed=seed,
        duration=lambda _: rng.uniform(*_DURATIONS),
        until=reached,
    )
    x, y = run.history.x, run.history.y
    best, cost = task.best(y), run.history.spent_calls / len(task.evaluators)
    return Answer(
        x[best], y[best, : problem.objectives], bool(task.feasible(y).any()), cost, clock=run.calls[-1][3]
    )


def variant_of(options: dict[str, object]) -> type[Algorithm]:
    """`auto` with these fields of its options changed."""
    return type("Variant", (Auto,), {"options": Options(**options)})


def _task(problem: Problem, separate: bool) -> Task:
    outputs, first_equality = range(problem.outputs), problem.outputs - problem.equalities
    bounds = enumerate(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
    space = Space(
        [Variable(low, high, "int" if i < problem.integers else "real") for i, (low, high) in bounds]
    )
    sources = tuple(Source((k,)) for k in outputs) if separate else (Source(tuple(outputs)),)
    constraints = (
        *(Constraint(k, high=0.0) for k in outputs[problem.objectives : first_equality]),
        *(Constraint(k, -EQUALITY_TOLERANCE, EQUALITY_TOLERANCE, True) for k in outputs[first_equality:]),
    )
    return Task(space, sources, tuple(map(Objective, range(problem.objectives))), constraints)
