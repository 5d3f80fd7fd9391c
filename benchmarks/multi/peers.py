"""Optuna as a peer."""

import numpy as np

from evaluators.problems.base import Floats, Problem


def optuna_gp(problem: Problem, designs: int, seed: int) -> Floats:
    """Optuna's GP sampler, told the constraints and that the functions have no noise.

    Gives the objectives (n, M) of the feasible designs.
    """
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    feasible = []

    def objective(trial):
        x = [
            trial.suggest_int(f"x{i}", int(low), int(high))
            if i in problem.integers
            else trial.suggest_float(f"x{i}", low, high)
            for i, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True))
        ]
        f, g, _ = problem.evaluate(x)
        for index, value in enumerate(np.nan_to_num(g, nan=1e6, posinf=1e6).tolist()):
            trial.set_constraint(f"g{index}", value)
        if (g <= 0).all():
            feasible.append(f)
        return f.tolist()

    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler).optimize(objective, designs)
    return np.array(feasible).reshape(-1, problem.n_obj)
