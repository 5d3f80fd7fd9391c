"""Differential evolution in the unit cube.

Each operator breeds one trial (m, D) for each entry of `parents` (m,), which are rows of `population` (n, D).
r1 to r4 are distinct random members other than the parent i. F is `scale` and CR is `rate`: numbers, or
arrays (m, 1).
"""

import numpy as np

from algorithms.arrays import Floats, Ints, Rng

#: A parent and four others.
LEAST_POPULATION = 5


def others(size: int, parents: Ints, count: int, rng: Rng) -> Ints:
    """Rows (count, m) of a population of `size`; each column is distinct and leaves out its parent."""
    # Each draw counts among the members that are left. Going back, it steps over each earlier choice.
    draws = rng.random((count, len(parents))) * (size - 1 - np.arange(count))[:, None]
    chosen = np.vstack([parents, draws.astype(int)])
    for earlier in reversed(range(count)):
        chosen[earlier + 1 :] += chosen[earlier + 1 :] >= chosen[earlier]
    return chosen[1:]


def reflect(unit: Floats) -> Floats:
    """Mirror values at the bound that they cross, and clip any that then cross the other."""
    mirrored: Floats = np.clip(np.where(unit > 1, 2 - unit, np.abs(unit)), 0.0, 1.0)
    return mirrored


def binomial_crossover(parents: Floats, mutants: Floats, rate: float | Floats, rng: Rng) -> Floats:
    """Take each gene from the mutant with probability CR, and one gene always."""
    taken = rng.random(parents.shape) < rate
    taken[np.arange(len(parents)), rng.integers(parents.shape[1], size=len(parents))] = True
    return np.where(taken, mutants, parents)


def best_1(population: Floats, parents: Ints, best: int, scale: float, rate: float, rng: Rng) -> Floats:
    """v = x_best + F (x_r1 - x_r2), then crossover."""
    r1, r2 = population[others(len(population), parents, 2, rng)]
    return binomial_crossover(population[parents], reflect(population[best] + scale * (r1 - r2)), rate, rng)


def current_to_rand(population: Floats, parents: Ints, scale: float | Floats, rng: Rng) -> Floats:
    """u = x_i + U (x_r1 - x_i) + F (x_r2 - x_r3), with one uniform U a trial and no crossover."""
    r1, r2, r3 = population[others(len(population), parents, 3, rng)]
    current = population[parents]
    return reflect(current + rng.random((len(parents), 1)) * (r1 - current) + scale * (r2 - r3))


def rand_to_best(
    population: Floats, parents: Ints, guides: Ints, scale: float | Floats, rate: float | Floats, rng: Rng
) -> Floats:
    """v = x_r1 + F (x_guide - x_r2) + F (x_r3 - x_r4), then crossover; `guides` is (m,)."""
    r1, r2, r3, r4 = population[others(len(population), parents, 4, rng)]
    mutants = r1 + scale * (population[guides] - r2 + r3 - r4)
    return binomial_crossover(population[parents], reflect(mutants), rate, rng)


def current_to_best(
    population: Floats, parents: Ints, best: int, scale: float | Floats, rate: float | Floats, rng: Rng
) -> Floats:
    """v = x_i + F (x_best - x_i) + F (x_r1 - x_r2), then crossover."""
    r1, r2 = population[others(len(population), parents, 2, rng)]
    current = population[parents]
    mutants = current + scale * (population[best] - current + r1 - r2)
    return binomial_crossover(current, reflect(mutants), rate, rng)


def composite(
    population: Floats,
    parents: Ints,
    objective: Floats,
    violation: Floats,
    scales: tuple[float, ...],
    rates: tuple[float, ...],
    rng: Rng,
) -> Floats:
    """C2oDE's three trials for each parent, (m, 3, D); each draws its own F and CR from the given ones.

    The first explores. The second is guided by a random feasible member, or the least violating if there is
    none, and the third by the lowest objective, feasible or not. `objective` and `violation` are (n,).
    """
    count = len(parents)
    scale = np.array(scales)[rng.integers(len(scales), size=(3, count, 1))]
    rate = np.array(rates)[rng.integers(len(rates), size=(2, count, 1))]
    least_violating = np.flatnonzero(violation == violation.min())
    guides = least_violating[rng.integers(len(least_violating), size=count)]
    trials = [
        current_to_rand(population, parents, scale[0], rng),
        rand_to_best(population, parents, guides, scale[1], rate[0], rng),
        current_to_best(population, parents, int(objective.argmin()), scale[2], rate[1], rng),
    ]
    return np.stack(trials, axis=1)
