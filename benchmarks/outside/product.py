"""Runs the product on a problem, through `optimize` and its result alone."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np

import orchestrator
from algorithms.arrays import Floats
from benchmarks.outside.problem import NOISE, Problem


@dataclass(frozen=True)
class Setup:
    """How the study is written. With `separate`, each output has its own evaluator, at an equal cost."""

    separate: bool = False
    declares_noise: bool = True
    converged: bool = False


SETUPS = {
    "auto": Setup(),
    "auto, separate calls": Setup(separate=True),
    "auto, `noisy` left out": Setup(declares_noise=False),
    "auto, separate calls, `noisy` left out": Setup(separate=True, declares_noise=False),
    "auto, `converged`": Setup(converged=True),
    "auto, separate calls, `converged`": Setup(separate=True, converged=True),
}


@dataclass(frozen=True)
class Answer:
    """Designs (B, D), their reported objectives (B, M), what was paid, in designs, and the simulated time."""

    x: Floats
    reported: Floats
    claimed: bool
    cost: float
    repeated: float = 0.0
    clock: float | None = None


def run_product(
    setup: Setup, problem: Problem, designs: int, seed: int, noisy: bool, product: ModuleType = orchestrator
) -> Answer:
    groups = [[k] for k in range(problem.outputs)] if setup.separate else [list(range(problem.outputs))]
    calls: list[tuple[int, bytes]] = []
    sigma = NOISE * problem.spread if noisy else np.zeros(problem.outputs)

    @cache
    def true_outputs(x: bytes) -> Floats:
        return problem(np.frombuffer(x))

    def evaluator(outputs: list[int]) -> Callable[..., dict[str, float]]:
        def measure(design: dict[str, float], seed: int) -> dict[str, float]:
            x = np.array(list(design.values()), dtype=float)
            calls.append((outputs[0], x.tobytes()))
            y = true_outputs(x.tobytes()) + sigma * np.random.default_rng(seed).standard_normal(len(sigma))
            return {f"y{k}": float(y[k]) for k in outputs}

        # The release gives its evaluators no seed.
        return measure if noisy else lambda design: measure(design, 0)

    declared = {"noisy": True} if noisy and setup.declares_noise else {}
    equalities = problem.outputs - problem.equalities
    study = {
        "variables": {
            f"x{i}": {"low": low, "high": high, "type": "int" if i < problem.integers else "real"}
            for i, (low, high) in enumerate(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
        },
        "evaluators": {
            f"e{group[0]}": {"python": evaluator(group), "outputs": [f"y{k}" for k in group], **declared}
            for group in groups
        },
        "objectives": {f"y{k}": "minimize" for k in range(problem.objectives)},
        "constraints": {
            f"y{k}": {"max" if k < equalities else "equals": 0}
            for k in range(problem.objectives, problem.outputs)
        },
        "budget": {"calls": designs * len(groups)},
        "seed": seed,
        "backend": "inline",
        "tracking": False,
    } | ({"stop": {"converged": True}} if setup.converged else {})
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = product.optimize(study, folder, progress=False)
        except product.RunError:
            result = product.open_run(folder)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return Answer(
        x=np.array([list(best.variables.values()) for best in result.best], dtype=float),
        reported=np.array([[best.outputs[name] for name in study["objectives"]] for best in result.best]),
        claimed=result.feasible,
        cost=len(calls) / len(groups),
        repeated=(len(calls) - len(set(calls))) / len(groups),
    )
