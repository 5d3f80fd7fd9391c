"""The formulas of CEC 2006 g16-g24. x is (D,) or (D, n); one-letter names are those of the report."""

import numpy as np

from evaluators.problems.base import Floats
from evaluators.problems.constrained.formula import Terms

# fmt: off
_G16_RANGES = (
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463),
    (0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105),
    (926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086), (0.063, 0.386),
    (71084.33, 140000), (2802713, 12146108),
)
_G19_A = np.array([
    [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
    [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
    [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
    [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
    [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
])
_G19_B = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
_G19_C = np.array([
    [30.0, -20, -10, 32, -10],
    [-20, 39, -6, -31, 32],
    [-10, -6, 10, -6, -10],
    [32, -31, -6, 39, -20],
    [-10, 32, -10, -20, 30],
])
_G19_D = np.array([4.0, 8, 10, 6, 2])
_G19_E = np.array([-15.0, -27, -36, -18, -12])
_G20_A = np.array([0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09])
_G20_B = np.array([44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097])
_G20_C = np.array([123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64])
_G20_D = np.array([31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1])
_G20_E = {0: 0.1, 1: 0.3, 2: 0.4, 6: 0.3, 7: 0.6, 8: 0.3}
# fmt: on


def g16(x: Floats) -> Terms:
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = (0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1) / (0.052 * x1 + 78 + 0.002377 * y2 * x1)
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    y5 = (x1 - y3 - y4) * (0.95 - c4 / (100 * x2))
    y6 = x1 - y5 - y4 - y3
    c8 = 0.995 * (y5 + y4)
    y7, y8 = c8 / y1, c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12 = 12.3 / 752.3 * x1 + 1.75 * y2 * 0.995 * x1 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    f = 0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12 + 0.004324 * y5
    f = f + 0.0001 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12 - 0.0000005843 * y17
    g = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / (y9 + x5)]
    states = (y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17)
    for state, (low, high) in zip(states, _G16_RANGES, strict=True):
        g += [low - state, state - high]
    return f, g, []


def g17(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6 = x
    mutual, own3, own4 = x3 * x4 / 131.078, 0.90798 * x3**2 / 131.078, 0.90798 * x4**2 / 131.078
    power1 = 300 - mutual * np.cos(1.48477 - x6) + own3 * np.cos(1.47588)
    power2 = -mutual * np.cos(1.48477 + x6) + own4 * np.cos(1.47588)
    h3 = -x5 - mutual * np.sin(1.48477 + x6) + own4 * np.sin(1.47588)
    h4 = 200 - mutual * np.sin(1.48477 - x6) + own3 * np.sin(1.47588)
    # The prices apply to the powers that x1 and x2 must equal, as in pygmo, and not to x1 and x2.
    f = (30 + (x1 >= 300)) * power1 + (28 + (x2 >= 100) + (x2 >= 200)) * power2
    return f, [], [power1 - x1, power2 - x2, h3, h4]


def g18(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    f = -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)
    g = [
        x3**2 + x4**2 - 1,
        x9**2 - 1,
        x5**2 + x6**2 - 1,
        x1**2 + (x2 - x9) ** 2 - 1,
        (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
        (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
        (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
        (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
        x7**2 + (x8 - x9) ** 2 - 1,
        x2 * x3 - x1 * x4,
        -x3 * x9,
        x5 * x9,
        x6 * x7 - x5 * x8,
    ]
    return f, g, []


def g19(x: Floats) -> Terms:
    u, v = x[:10].T, x[10:].T
    coupled = v @ _G19_C
    f = (v * coupled).sum(axis=-1) + 2 * v**3 @ _G19_D - u @ _G19_B
    return f, list((u @ _G19_A.T - 2 * coupled - 3 * _G19_D * v**2 - _G19_E).T), []


def g20(x: Floats) -> Terms:
    liquid, vapour, total = x[:12].T, x[12:].T, x.sum(axis=0)
    liquid_moles, vapour_moles = liquid / _G20_B, vapour / _G20_B
    balance = vapour_moles / vapour_moles.sum(axis=-1, keepdims=True)
    balance = balance - _G20_C * liquid_moles / (40 * liquid_moles.sum(axis=-1, keepdims=True))
    volume = (liquid / _G20_D).sum(axis=-1) + 0.7302 * 530 * 14.7 / 40 * vapour_moles.sum(axis=-1)
    g = [(x[i] + x[i + 12]) / (total + e) for i, e in _G20_E.items()]
    return (liquid + vapour) @ _G20_A, g, [*balance.T, total - 1, volume - 1.671]


def g21(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7 = x
    h = [
        -300 * x3 + 7500 * x5 - 7500 * x6 - 25 * x4 * x5 + 25 * x4 * x6 + x3 * x4,
        100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
        np.log(900 - x4) - x5,
        np.log(x4 + 300) - x6,
        np.log(700 - 2 * x4) - x7,
    ]
    return x1, [35 * x2**0.6 + 35 * x3**0.6 - x1], h


def g22(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = x
    h = [
        x5 - 1e5 * x8 + 1e7,
        x6 + 1e5 * x8 - 1e5 * x9,
        x7 + 1e5 * x9 - 5e7,
        x5 + 1e5 * x10 - 3.3e7,
        x6 + 1e5 * x11 - 4.4e7,
        x7 + 1e5 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        np.log(x10 - 100) - x18,
        np.log(300 - x8) - x19,
        np.log(x16) - x20,
        np.log(400 - x9) - x21,
        np.log(x17) - x22,
        -x8 - x10 + x13 * x18 - x13 * x19 + 400,
        x8 - x9 - x11 + x14 * x20 - x14 * x21 + 400,
        x9 - x12 - 4.60517 * x15 + x15 * x22 + 100,
    ]
    return x1, [x2**0.6 + x3**0.6 + x4**0.6 - x1], h


def g23(x: Floats) -> Terms:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    g = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    h = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return -9 * x5 - 15 * x8 + 6 * x1 + 16 * x2 + 10 * (x6 + x7), g, h


def g24(x: Floats) -> Terms:
    x1, x2 = x
    g = [
        -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2,
        -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36,
    ]
    return -x1 - x2, g, []
