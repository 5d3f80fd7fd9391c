"""The formulas of CEC 2006 g01-g15. x is (D,) or (D, n)."""

import numpy as np

from evaluators.problems.base import Floats
from evaluators.problems.constrained.formula import Terms

_G14_ENERGIES = np.array(
    [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
)


def g01(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13 = x
    f = 5 * (x1 + x2 + x3 + x4) - 5 * (x1**2 + x2**2 + x3**2 + x4**2)
    f = f - (x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13)
    g = [
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        x10 - 8 * x1,
        x11 - 8 * x2,
        x12 - 8 * x3,
        x10 - 2 * x4 - x5,
        x11 - 2 * x6 - x7,
        x12 - 2 * x8 - x9,
    ]
    return f, g, []


def bump(x: Floats) -> Terms:
    """g02, Keane's bump, which CEC 2010 C01 shifts."""
    squared_cosines = np.cos(x) ** 2
    height = (squared_cosines**2).sum(axis=0) - 2 * squared_cosines.prod(axis=0)
    f = -np.abs(height) / np.sqrt(np.arange(1, len(x) + 1) @ x**2)
    return f, [0.75 - x.prod(axis=0), x.sum(axis=0) - 7.5 * len(x)], []


def g03(x: Floats) -> Terms:
    return -(len(x) ** (len(x) / 2)) * x.prod(axis=0), [], [(x**2).sum(axis=0) - 1]


def g04(x: Floats) -> Terms:
    x1, x2, x3, x4, x5 = x
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return f, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


def g05(x: Floats) -> Terms:
    x1, x2, x3, x4 = x
    f = 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3
    h = [
        1000 * np.sin(-x3 - 0.25) + 1000 * np.sin(-x4 - 0.25) + 894.8 - x1,
        1000 * np.sin(x3 - 0.25) + 1000 * np.sin(x3 - x4 - 0.25) + 894.8 - x2,
        1000 * np.sin(x4 - 0.25) + 1000 * np.sin(x4 - x3 - 0.25) + 1294.8,
    ]
    return f, [x3 - x4 - 0.55, x4 - x3 - 0.55], h


def g06(x: Floats) -> Terms:
    x1, x2 = x
    g = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, g, []


def g07(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    f = f + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return f, g, []


def g08(x: Floats) -> Terms:
    x1, x2 = x
    f = -(np.sin(2 * np.pi * x1) ** 3) * np.sin(2 * np.pi * x2) / (x1**3 * (x1 + x2))
    return f, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2], []


def g09(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    f = f + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    g = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return f, g, []


def g10(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    g = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    ]
    return x1 + x2 + x3, g, []


def g11(x: Floats) -> Terms:
    x1, x2 = x
    return x1**2 + (x2 - 1) ** 2, [], [x2 - x1**2]


def g12(x: Floats) -> Terms:
    # Feasible in any of 729 balls centred on {1..9}^3; the nearest centre is found by rounding.
    nearest = np.rint(x).clip(1, 9)
    return (((x - 5) ** 2).sum(axis=0) - 100) / 100, [((x - nearest) ** 2).sum(axis=0) - 0.0625], []


def g13(x: Floats) -> Terms:
    x1, x2, x3, x4, x5 = x
    h = [(x**2).sum(axis=0) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return np.exp(x1 * x2 * x3 * x4 * x5), [], h


def g14(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = _G14_ENERGIES @ x + (x * np.log(x / x.sum(axis=0))).sum(axis=0)
    h = [x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]
    return f, [], h


def g15(x: Floats) -> Terms:
    x1, x2, x3 = x
    f = 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3
    return f, [], [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]
