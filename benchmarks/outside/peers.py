"""The peers that need no PyTorch. Each runs until the meter ends it, and restarts whenever it stops."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution, minimize

from algorithms.arrays import Floats
from benchmarks.outside.meter import Meter, Spent
from benchmarks.outside.problem import NOISE
from benchmarks.outside.scbo import scbo

#: What a peer recommends under noise: a point of the unit cube, its estimated objective, and whether it
#: holds the point to be feasible. Without noise the answer is the best that it measured.
Recommendation = tuple[Floats, float, bool]
Peer = Callable[[Meter], Recommendation | None]

#: These get far larger budgets than the others, and serve only to find the best known value.
LONG_SLSQP, LONG_EVOLUTION = REFERENCES = ("reference SLSQP", "reference DE")

_OPTIONS = {
    "SLSQP": {"maxiter": 10**4, "ftol": 1e-10},
    "COBYQA": {"initial_tr_radius": 0.2},
    "COBYLA": {"rhobeg": 0.2, "tol": 1e-7, "maxiter": 10**5},
}
# SciPy's solvers end a rounding error outside an active constraint, so they aim this share inside it.
_INSET = 1e-7


def _scipy(method: str, meter: Meter) -> None:
    problem = meter.problem
    g, h = slice(1, 1 + problem.inequalities), slice(1 + problem.inequalities, None)
    while True:
        start = meter.start()
        scale = np.abs(meter(start)) + 1e-8
        constraints = []
        if problem.inequalities:
            constraints.append(NonlinearConstraint(lambda u, s=scale: (meter(u) / s)[g], -np.inf, -_INSET))
        if problem.equalities:
            constraints.append(NonlinearConstraint(lambda u, s=scale: (meter(u) / s)[h], 0.0, 0.0))
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            minimize(
                lambda u, s=scale: meter(u)[0] / s[0],
                start,
                method=method,
                bounds=Bounds(0 * start, 0 * start + 1),
                constraints=constraints,
                options=_OPTIONS[method],
            )


def _evolution(meter: Meter) -> None:
    problem = meter.problem
    holds = NonlinearConstraint(lambda u: problem.excess(meter(u)), -np.inf, 0.0)
    box = [(0, 1)] * problem.dimension
    while True:
        differential_evolution(
            lambda u: meter(u)[0], box, popsize=10, tol=1e-4, seed=meter.rng, polish=False, constraints=holds
        )


def _lq_cma_es(meter: Meter) -> None:
    import cma

    options = {"bounds": [0, 1], "seed": meter.seed, "verbose": -9, "verb_log": 0}
    while True:
        cma.fmin_lq_surr2(lambda u: meter(u)[0], lambda: 0.1 + 0.8 * meter.start(), 0.2, options, restarts=9)


def _dycors(meter: Meter) -> None:
    np.int = int  # noqa: NPY001 (pySOT still uses it)
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    dimension = meter.problem.dimension

    class Box(OptimizationProblem):
        def eval(self, unit):
            return meter(unit)[0]

    box = Box()
    box.dim, box.lb, box.ub = dimension, np.zeros(dimension), np.ones(dimension)
    box.int_var, box.cont_var = np.array([], dtype=int), np.arange(dimension)
    np.random.seed(meter.seed)  # noqa: NPY002 (pySOT draws from the global generator)
    controller = SerialController(box.eval)
    sample = SymmetricLatinHypercube(dimension, 2 * (dimension + 1))
    controller.strategy = DYCORSStrategy(
        meter.designs, box, sample, RBFInterpolant(dimension, box.lb, box.ub)
    )
    controller.run()


def _bads(meter: Meter) -> Recommendation:
    from pybads import BADS

    zeros = np.zeros(meter.problem.dimension)
    options = {
        "display": "off",
        "random_seed": meter.seed,
        "max_fun_evals": meter.designs,
        "uncertainty_handling": meter.noisy,
    }
    # Its model cannot hold a large noise, so the objective is scaled.
    scale = float(meter.problem.spread[0])
    if meter.noisy:
        options["noise_size"] = NOISE
    start = 0.1 + 0.8 * meter.start()
    found = BADS(
        lambda u: meter(u.ravel())[0] / scale,
        start,
        zeros,
        zeros + 1,
        zeros + 0.1,
        zeros + 0.9,
        options=options,
    ).optimize()
    return np.ravel(found["x"]), scale * float(found["fval"]), True


def _optuna(meter: Meter) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = meter.problem

    def objective(trial: optuna.Trial) -> list[float]:
        y = meter(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.dimension)]))
        trial.set_user_attr("excess", problem.excess(y).tolist())
        return y[: problem.objectives].tolist()

    constrained = problem.outputs > problem.objectives
    sampler = optuna.samplers.GPSampler(
        seed=meter.seed,
        deterministic_objective=True,
        constraints_func=(lambda trial: trial.user_attrs["excess"]) if constrained else None,
    )
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.objectives)
    study.optimize(objective, n_trials=meter.designs)


def _nsga2(meter: Meter) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize as evolve

    problem = meter.problem

    class Box(ElementwiseProblem):
        def _evaluate(self, unit, out):
            y = meter(unit)
            out["F"], out["G"] = y[: problem.objectives], problem.excess(y)

    constraints = problem.outputs - problem.objectives
    box = Box(n_var=problem.dimension, n_obj=problem.objectives, n_ieq_constr=constraints, xl=0.0, xu=1.0)
    evolve(box, NSGA2(pop_size=min(max(meter.designs // 10, 10), 100)), ("n_gen", 10**6), seed=meter.seed)


def _random(meter: Meter) -> None:
    while True:
        meter(meter.start())


def _botorch(meter: Meter) -> Recommendation | None:
    from benchmarks.outside.botorch_peers import noisy_improvement

    return noisy_improvement(meter)


PEERS: dict[str, Peer] = {
    **{method: partial(_scipy, method) for method in _OPTIONS},
    LONG_SLSQP: partial(_scipy, "SLSQP"),
    LONG_EVOLUTION: _evolution,
    "lq-CMA-ES": _lq_cma_es,
    "DYCORS": _dycors,
    "PyBADS": _bads,
    "Optuna GP": _optuna,
    "NSGA-II": _nsga2,
    "random": _random,
    "qLogNEI": _botorch,
    "qLogNEHVI": _botorch,
    "SCBO": scbo,
}


def run_peer(name: str, meter: Meter) -> Recommendation | None:
    with contextlib.suppress(Spent):
        return PEERS[name](meter)
    return None
