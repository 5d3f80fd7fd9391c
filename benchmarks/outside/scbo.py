"""SCBO (Eriksson and Poloczek, 2021): Thompson sampling in a box that follows the best design.

The paper fits a Gaussian process to each output, which takes hours with 200 of them. Here the outputs share
the length scales and the noise, and each has its own mean and variance.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc, rankdata

from algorithms.arrays import Floats
from benchmarks.outside.meter import Meter

_BATCH, _CANDIDATES, _MOVED = 10, 2_000, 20
_FIRST_SIDE, _LEAST_SIDE, _MOST_SIDE, _SUCCESSES = 0.8, 2**-7, 1.6, 3
# Hyperparameters are fitted to the designs nearest to the best one, at every so many batches.
_MOST_FITTED, _REFIT_EVERY = 500, 4


def scbo(meter: Meter) -> None:
    while True:
        _one_region(meter)


def _one_region(meter: Meter) -> None:
    problem, rng, first = meter.problem, meter.rng, len(meter.units)
    dimension = problem.dimension
    for unit in qmc.LatinHypercube(dimension, seed=rng).random(dimension):
        meter(unit)
    logs = np.log([0.5 * dimension**0.5] * dimension + [1e-3])
    side, streak, last, batches = _FIRST_SIDE, 0, None, 0
    while side >= _LEAST_SIDE:
        x = np.array(meter.units[first:])
        measured = np.array([meter(unit) for unit in x])
        # The paper's transforms: a Gaussian copula for the objective, and bilog for the constraints.
        excess = problem.excess(measured)
        copula = ndtri(rankdata(measured[:, 0]) / (len(x) + 1))
        y = np.column_stack([copula, np.sign(excess) * np.log1p(np.abs(excess))])
        best = _best(y)
        if last is not None:
            streak = max(streak, 0) + 1 if best != last else min(streak, 0) - 1
            if streak >= _SUCCESSES or -streak * _BATCH >= dimension:
                side, streak = min(2 * side, _MOST_SIDE) if streak > 0 else side / 2, 0
        last, mean, scale = best, y.mean(axis=0), y.std(axis=0) + 1e-12
        y = (y - mean) / scale
        if batches % _REFIT_EVERY == 0:
            near = np.linalg.norm(x - x[best], axis=1).argsort()[:_MOST_FITTED]
            logs = _fitted(logs, x[near], y[near])
        batches += 1
        low, high = np.clip([x[best] - side / 2, x[best] + side / 2], 0, 1)
        moved = rng.random((_CANDIDATES, dimension)) < _MOVED / dimension
        pool = np.where(moved, rng.uniform(low, high, moved.shape), x[best])
        free = np.arange(_CANDIDATES)
        for draw in _draws(logs, x, y, pool, rng):
            chosen = free[_best(mean + scale * draw[free])]
            meter(pool[chosen])
            free = free[free != chosen]


def _best(y: Floats) -> int:
    return int(np.lexsort((y[:, 0], y[:, 1:].clip(0).sum(axis=1)))[0])


def _matern(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The Matérn 5/2 kernel of scaled points, and the distances times the root of 5."""
    r = np.sqrt(5 * ((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T).clip(0))
    return (1 + r + r**2 / 3) * np.exp(-r), r


def _fitted(logs: Floats, x: Floats, y: Floats) -> Floats:
    """The logarithms of the length scales and of the noise that make all outputs together most likely."""
    (count, dimension), outputs = x.shape, y.shape[1]

    def loss(logs: Floats) -> tuple[float, Floats]:
        z, noise = x / np.exp(logs[:-1]), np.exp(logs[-1])
        kernel, r = _matern(z, z)
        root = cholesky(kernel + noise * np.eye(count), lower=True)
        inverse = cho_solve((root, True), np.eye(count))
        weights = inverse @ y
        variance = (y * weights).mean(axis=0) + 1e-12
        slope = inverse - (weights / variance) @ weights.T / outputs
        pull = slope * 5 / 3 * (1 + r) * np.exp(-r)
        lengths = 2 * (pull.sum(axis=1) @ z**2 - (z * (pull @ z)).sum(axis=0))
        value = count * np.log(variance).mean() + 2 * np.log(root.diagonal()).sum()
        return value, np.append(lengths, noise * slope.trace())

    bounds = np.log([(0.05, 4 * dimension**0.5)] * dimension + [(1e-6, 0.2)])
    return minimize(loss, logs, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 20}).x


def _draws(logs: Floats, x: Floats, y: Floats, pool: Floats, rng: np.random.Generator) -> Floats:
    """A batch of joint draws from the posterior at the candidates, (batch, candidates, K)."""
    z, candidates = x / np.exp(logs[:-1]), pool / np.exp(logs[:-1])
    root = cholesky(_matern(z, z)[0] + np.exp(logs[-1]) * np.eye(len(z)), lower=True)
    whitened = solve_triangular(root, y, lower=True)
    cross = solve_triangular(root, _matern(z, candidates)[0], lower=True)
    covariance = _matern(candidates, candidates)[0] - cross.T @ cross
    spread = cholesky(covariance + 1e-9 * np.eye(len(pool)), lower=True)
    draws = spread @ rng.standard_normal((_BATCH, len(pool), y.shape[1]))
    return cross.T @ whitened + np.sqrt((whitened**2).mean(axis=0)) * draws
