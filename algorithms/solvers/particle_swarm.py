"""The particle swarm that ADSAPSO runs on its models. Objectives f (n, M) are minimised."""

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.operators.pareto import non_dominated, normalised, shifted_distances
from algorithms.surrogates.rbf import Rbf


def leaders(f: Floats) -> Ints:
    """The best tenth of the non-dominated rows by Cd + Cv, on objectives scaled to [0, 1] over those rows.

    Cv = 1 - |f|, and Cd is the nearest shifted distance, scaled to [0, 1].
    """
    front = non_dominated(f)
    if len(front) == 1:
        return front
    scaled = normalised(f[front])
    score = normalised(shifted_distances(scaled).min(axis=1)) + 1 - np.linalg.norm(scaled, axis=1)
    return front[np.argsort(-score, kind="stable")[: -(-len(front) // 10)]]


def run_swarm(
    x: Floats, f: Floats, model: Rbf, generations: int, inertia: float, rng: Rng, redraw_leaders: bool = True
) -> Floats:
    """The positions (n, d) that particles reach from rest at x, whose measured objectives are f.

    v <- inertia v + U1 (personal best - x) + U2 (leader - x), with no bounds. A position becomes the
    personal best when it is predicted to be better in any objective. The K leaders stay in place, and a
    particle draws one of them in each generation, or only once.

    U1 and U2 are scalars, so a particle is always a weighted mean of its start and the leaders. The swarm
    moves these weights (n, 1 + K), at a cost that does not grow with d.
    """
    leading = x[leaders(f)]
    predict = model.predictor_of_means(x, leading)
    corners = np.eye(1 + len(leading))
    weights = np.tile(corners[0], (len(x), 1))
    best_weights, best_f, velocity = weights.copy(), f.copy(), np.zeros_like(weights)
    drawn = rng.choice(np.arange(1, len(corners)), (generations if redraw_leaders else 1, len(x)))
    for followed in np.broadcast_to(drawn, (generations, len(x))):
        own, social = rng.random((2, len(x), 1))
        velocity *= inertia
        velocity += own * (best_weights - weights) + social * (corners.take(followed, axis=0) - weights)
        weights += velocity
        f = predict(weights)
        improved = (f < best_f).any(axis=1, keepdims=True)
        np.copyto(best_weights, weights, where=improved)
        np.copyto(best_f, f, where=improved)
    positions: Floats = weights[:, :1] * x + weights[:, 1:] @ leading
    return positions
