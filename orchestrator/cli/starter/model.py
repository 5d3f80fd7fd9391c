from typing import Any

DENSITY = {"steel": 7.85e-6, "aluminium": 2.70e-6}  # kg/mm^3
LENGTH = 1000  # mm


def mass(design: dict[str, Any]) -> float:
    """In kg. For several outputs, return a dict and list its keys under `outputs`."""
    return float(DENSITY[design["material"]] * LENGTH * design["width"] * design["height"])
