"""The shell mesh of a tapered I-section cantilever, in mm. It runs along x, with its web upright along z."""

from itertools import product
from pathlib import Path

LENGTH = 2000
DENSITY = 2.7e-6  # kg/mm^3
ELEMENTS_ALONG = 8
# An eight-node shell's corners and then its mid-sides, on a grid of half elements.
NODE_ORDER = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
# The five points across each plate, as shares of the width and of the height.
SHARES = [-0.5, -0.25, 0.0, 0.25, 0.5]
PLATES = [
    ("WEB", [(0.0, share) for share in SHARES]),
    ("FLANGES", [(share, 0.5) for share in SHARES]),
    ("FLANGES", [(share, -0.5) for share in SHARES]),
]


def mesh(design: dict[str, float], folder: Path) -> dict[str, float]:
    """Write mesh.inp for the analyses that need it, and return the mass."""
    last = 2 * ELEMENTS_ALONG
    numbers: dict[tuple[int, float, float], int] = {}
    elements = []
    for (name, points), along, across in product(PLATES, range(0, last, 2), (0, 2)):
        places = [(along + i, *points[across + j]) for i, j in NODE_ORDER]
        elements.append((name, [numbers.setdefault(place, len(numbers) + 1) for place in places]))

    def size(name: str, share: float) -> float:
        return (1 - share) * design[f"root_{name}"] + share * design[f"tip_{name}"]

    lines = ["*NODE, NSET=NALL"]
    for (station, y, z), number in numbers.items():
        share = station / last
        position = (share * LENGTH, y * size("width", share), z * size("height", share))
        lines.append(f"{number}, " + ", ".join(f"{coordinate:.12g}" for coordinate in position))
    for number, (name, nodes) in enumerate(elements, 1):
        lines += [f"*ELEMENT, TYPE=S8R, ELSET={name}", ", ".join(map(str, [number, *nodes]))]
    lines += ["*NSET, NSET=ROOT", *(f"{n}," for (station, _, _), n in numbers.items() if station == 0)]
    lines += ["*NSET, NSET=TIP", *(f"{numbers[last, 0.0, z]}," for z in SHARES)]
    (folder / "mesh.inp").write_text("\n".join(lines) + "\n")

    area = size("height", 0.5) * design["web"] + 2 * size("width", 0.5) * design["flange"]
    return {"mass": DENSITY * LENGTH * area}
