"""Four engineering designs, in their usual published models. x is (D,) or (D, n)."""

import numpy as np

from evaluators.problems.base import Floats, Problem
from evaluators.problems.constrained.formula import Terms, formula_problem

NAMES = ("belleville_spring", "bulk_carrier", "car_side_impact", "helical_spring")

# fmt: off
_HEIGHT_RATIOS = np.linspace(1.4, 2.8, 15)
_DEFLECTION_SHARES = np.array([1, .85, .77, .71, .66, .63, .60, .58, .56, .55, .53, .52, .51, .51, .50])
_WIRE_DIAMETERS = (
    .009, .0095, .0104, .0118, .0128, .0132, .014, .015, .0162, .0173, .018, .02, .023, .025,
    .028, .032, .035, .041, .047, .054, .063, .072, .08, .092, .105, .12, .135, .148,
    .162, .177, .192, .207, .225, .244, .263, .283, .307, .331, .362, .394, .4375, .5,
)
# fmt: on
_STEELS = (0.192, 0.345)


def build(name: str) -> Problem:
    """One of `NAMES`."""
    if name == "belleville_spring":
        return formula_problem(name, _belleville_spring, [0.01, 0.05, 5, 5], [6, 0.5, 15, 15], 1.9796748)
    if name == "bulk_carrier":
        lower, upper = [150, 20, 13, 10, 14, 0.63], [274.32, 32.31, 25, 11.71, 18, 0.75]
        return formula_problem(name, _bulk_carrier, lower, upper, 8.376894)
    if name == "car_side_impact":
        lower, upper = [0.5] * 7 + [0.192, 0.192, -30, -30], [1.5] * 7 + [0.345, 0.345, 30, 30]
        return formula_problem(
            name, _car_side_impact, lower, upper, 22.842969, choices={7: _STEELS, 8: _STEELS}
        )
    lower, upper = [1, 0.6, 0.009], [70, 3, 0.5]
    return formula_problem(
        name, _helical_spring, lower, upper, 2.658559166, integers=(0,), choices={2: _WIRE_DIAMETERS}
    )


def _belleville_spring(x: Floats) -> Terms:
    """The weight of a disc spring (Coello, 2000)."""
    thickness, height, inner, outer = x
    ratio = outer / inner
    factor = 6 / (np.pi * np.log(ratio))
    alpha = factor * ((ratio - 1) / ratio) ** 2
    beta = factor * ((ratio - 1) / np.log(ratio) - 1)
    gamma = factor * (ratio - 1) / 2
    stiffness = 4 * 30e6 * 0.2 / ((1 - 0.3**2) * alpha * outer**2)
    g = [
        stiffness * (beta * (height - 0.1) + gamma * thickness) - 200000,
        5400 - stiffness * ((height - 0.1) * (height - 0.2) * thickness + thickness**3),
        0.2 - np.interp(height / thickness, _HEIGHT_RATIOS, _DEFLECTION_SHARES) * height,
        height + thickness - 2,
        outer - 12.01,
        inner - outer,
        height / (outer - inner) - 0.3,
    ]
    return 0.07075 * np.pi * (outer**2 - inner**2) * thickness, g, []


def _bulk_carrier(x: Floats) -> Terms:
    """The transport cost of a tonne, within the Panamax limits (Parsons and Scott, 2004)."""
    length, beam, depth, draught, speed, block = x
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * speed / np.sqrt(9.8065 * length)
    admiralty = 4977.06 * block**2 - 8105.61 * block + 4456.51
    admiralty = admiralty + froude * (-10847.2 * block**2 + 12817 * block - 6960.32)
    power = displacement ** (2 / 3) * speed**3 / admiralty
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    deadweight = displacement - steel - outfit - 0.17 * power**0.9
    sea_days = 5000 / (24 * speed)
    daily_fuel = 0.19 * 24 * power / 1000 + 0.2
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * np.sqrt(deadweight)
    trips = 350 / (sea_days + 2 * (cargo / 8000 + 0.5))
    capital = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    voyages = trips * (105 * daily_fuel * sea_days + 6.3 * deadweight**0.8)
    metacentre = 0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block) - 1 - 0.52 * depth
    g = [
        6 - length / beam,
        length / depth - 15,
        length / draught - 19,
        draught - 0.45 * deadweight**0.31,
        draught - 0.7 * depth - 0.7,
        deadweight - 500000,
        3000 - deadweight,
        froude - 0.32,
        0.07 * beam - metacentre,
    ]
    return (capital + 40000 * deadweight**0.3 + voyages) / (cargo * trips), g, []


def _car_side_impact(x: Floats) -> Terms:
    """The weight of a car's side under ten crash limits (Gu et al., 2001)."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = x
    weight = 1.98 + 4.90 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 2.73 * x7
    # fmt: off
    abdomen = 1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10
    upper_chest = (
        0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5
        + 0.0008757 * x5 * x10 + 0.08045 * x6 * x9 + 0.00139 * x8 * x11 + 0.00001575 * x10 * x11
    )
    middle_chest = (
        0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6 - 0.018 * x2 * x7
        + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6 + 0.0007715 * x5 * x10
        - 0.0005354 * x6 * x10 + 0.00121 * x8 * x11 + 0.00184 * x9 * x10 - 0.02 * x2**2
    )
    lower_chest = 0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2
    upper_rib = (
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.7 * x7 * x8
        + 0.32 * x9 * x10
    )
    middle_rib = (
        33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * x10
        - 9.98 * x7 * x8 + 22 * x8 * x9
    )
    lower_rib = 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10
    pubis = 4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2
    pillar = (
        10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10 + 0.028 * x6 * x10
    )
    door = (
        16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11 - 0.000786 * x11**2
    )
    g = [
        abdomen - 1, upper_chest - 0.32, middle_chest - 0.32, lower_chest - 0.32,
        upper_rib - 32, middle_rib - 32, lower_rib - 32, pubis - 4, pillar - 9.9, door - 15.7,
    ]
    # fmt: on
    return weight, g, []


def _helical_spring(x: Floats) -> Terms:
    """The wire volume of a compression spring (Sandgren, 1990), with a ninth limit on its outer diameter."""
    coils, diameter, wire = x
    index = diameter / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * coils * diameter**3)
    g = [
        8000 * wahl * diameter / (np.pi * wire**3) - 189000,
        1000 / stiffness + 1.05 * (coils + 2) * wire - 14,
        0.2 - wire,
        diameter - 3,
        3 - index,
        300 / stiffness - 6,
        # Published as terms that cancel; an exact 0 keeps rounding from making a design infeasible.
        0 * coils,
        1.25 - 700 / stiffness,
        diameter + wire - 3,
    ]
    return np.pi**2 * diameter * wire**2 * (coils + 2) / 4, g, []
