"""Stands in for your solver: it reads an input deck and prints a log."""

import sys
from pathlib import Path

deck = {name: float(value) for name, value in map(str.split, Path(sys.argv[1]).read_text().splitlines())}
inertia = deck["width"] * deck["height"] ** 3 / 12
moment = deck["load"] * deck["length"]

print("BEAM SOLVER: linear statics")
print(f"peak stress    = {moment * deck['height'] / 2 / inertia:.6E} MPa")
print(f"tip deflection = {moment * deck['length'] ** 2 / (3 * deck['modulus'] * inertia):.6E} mm")
