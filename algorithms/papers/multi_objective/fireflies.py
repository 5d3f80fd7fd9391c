"""The firefly move of SMaOFA, for all n fireflies at once. Objectives f (n, M) are minimised."""

import math

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.operators.pareto import normalised


def adjustment(elapsed: float) -> float:
    """The adjustment factor k = 0.5 + 0.5 exp(-2 t / T), where `elapsed` is t / T."""
    return 0.5 + 0.5 * math.exp(-2 * elapsed)


def fuzzily_dominated(f: Floats, k: float) -> Mask:
    """[i, j]: whether j is better than i in b objectives and worse in w, with b > w and b >= k (b + w)."""
    better = np.zeros((len(f), len(f)), dtype=int)
    for column in f.T:
        better += column < column[:, None]
    beaten: Mask = (better > better.T) & (better >= k * (better + better.T))
    return beaten


def attractions(x: Floats, f: Floats, k: float, absorption: float) -> tuple[Mask, Floats]:
    """[i, j]: whether j attracts i, and k exp(-gamma r_ij^2) where it does, for positions x (n, D).

    It does if it dominates i fuzzily and is within i's mean distance to all the others.
    """
    # As one matrix product, faster than `pdist` with many variables. Centring limits cancellation.
    centred = x - x.mean(axis=0)
    products = centred @ centred.T
    distances = np.sqrt(np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0))
    radius = distances.sum(axis=1, keepdims=True) / max(1, len(x) - 1)
    attracts = (distances <= radius) & fuzzily_dominated(f, k)
    return attracts, attracts * k * np.exp(-absorption * np.square(distances))


def move(
    values: Floats, on: Mask, f: Floats, attracts: Mask, pulls: Floats, k: float, step: float, rng: Rng
) -> Floats:
    """The new values (n, D), within the unit cube. `step` is alpha, and eps is uniform in [-1/2, 1/2].

    For each j that attracts i, in turn:  v_i += pulls[i, j] (v_j - v_i) + alpha eps.
    If none does:  v_i = g* + k alpha eps, where g* has the least of a randomly weighted sum of objectives.
    A firefly attracts others only in the variables that it has `on` (n, D): the rest do not affect its f.
    """
    # Each move keeps the share 1 - pull of the position, so the whole sequence is one matrix product.
    kept = np.cumprod(1 - pulls[:, ::-1], axis=1)[:, ::-1]
    kept_after = np.column_stack([kept[:, 1:], np.ones(len(values))])
    shares = pulls * kept_after
    # One random draw, with the total variance of the sequence's draws.
    noise = np.linalg.norm(attracts * kept_after, axis=1)

    alone = ~attracts.any(axis=1)
    weights = rng.random((np.count_nonzero(alone), f.shape[1]))
    shares[alone, (weights @ normalised(f).T).argmin(axis=1)], noise[alone] = 1.0, k
    moved: Floats = values + shares @ (on * values) - (shares @ on) * values
    moved += step * noise[:, None] * (rng.random(values.shape) - 0.5)
    return moved.clip(0.0, 1.0)
