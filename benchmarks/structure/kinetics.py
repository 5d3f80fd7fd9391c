"""Models made of ordinary differential equations, whose rate constants are fitted to exact data."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint

from algorithms.arrays import Floats
from benchmarks.outside.problem import Problem

_TIMES = np.linspace(0, 8, 21)
_BOUNDS = (0.05, 3.0)


def _network(c: Floats, k: Floats) -> list[float]:
    """A <-> B -> C -> D, and A + B -> D."""
    a, b, third = c
    joined = k[4] * a * b
    return [k[1] * b - k[0] * a - joined, k[0] * a - (k[1] + k[2]) * b - joined, k[2] * b - k[3] * third]


def _enzyme(c: Floats, k: Floats) -> list[float]:
    """Michaelis-Menten kinetics, inhibited by a product that decays."""
    rate = k[0] * c[0] / (k[1] + c[0] + k[2] * c[1])
    return [-rate, rate - k[3] * c[1]]


def _epidemic(c: Floats, k: Floats) -> list[float]:
    """Susceptible, exposed and infectious, with immunity that wanes."""
    infected = 2 * k[0] * c[0] * c[2]
    return [0.2 * k[3] * (1 - sum(c)) - infected, infected - k[1] * c[1], k[1] * c[1] - 0.4 * k[2] * c[2]]


def _predators(c: Floats, k: Floats) -> list[float]:
    """Lotka and Volterra's, with a limit on the prey."""
    return [c[0] * (k[0] - k[1] * c[1] - 0.2 * k[4] * c[0]), c[1] * (k[2] * c[0] - k[3])]


def _compartments(c: Floats, k: Floats) -> list[float]:
    """A drug's uptake into the blood, its exchange with two tissues, and its removal."""
    exchange = [k[2] * c[1] - k[3] * c[2], k[4] * c[1] - 0.3 * k[5] * c[3]]
    return [-k[0] * c[0], k[0] * c[0] - k[1] * c[1] - sum(exchange), *exchange]


#: The rates, the number of constants and the initial state.
MODELS: dict[str, tuple[Callable[[Floats, Floats], list[float]], int, list[float]]] = {
    "network": (_network, 5, [2, 0, 0]),
    "enzyme": (_enzyme, 4, [3, 0]),
    "epidemic": (_epidemic, 4, [0.9, 0, 0.1]),
    "predators": (_predators, 5, [1, 0.4]),
    "compartments": (_compartments, 6, [1, 0, 0, 0]),
}


def problem(model: str, rng: np.random.Generator) -> Problem:
    """The true constants and the start are drawn at random."""
    rates, count, state = MODELS[model]

    def curves(k: Floats) -> Floats:
        return odeint(lambda c, _: rates(c, k), state, _TIMES, rtol=1e-10, atol=1e-12)[1:].T.ravel()

    true, start = np.exp(rng.uniform(np.log(0.2), np.log(2), (2, count)))
    data = curves(true)
    lower, upper = (np.full(count, bound) for bound in _BOUNDS)
    return Problem(lower, upper, curves, residuals=lambda k: curves(k) - data, start=start)
