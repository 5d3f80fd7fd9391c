"""A batch reactor in which A <-> B -> C -> D, and A + B -> D. Only B is measured."""

import numpy as np
from scipy.integrate import odeint

MINUTES = np.arange(0, 12.5, 0.5)


def run(design: dict[str, float]) -> dict[str, np.ndarray]:
    """The concentration of B, in mol/l, at each time but the first."""

    def rates(concentrations: np.ndarray, _: float) -> list[float]:
        a, b, c = concentrations
        net, joined = design["forward"] * a - design["back"] * b, design["joining"] * a * b
        return [
            -net - joined,
            net - design["onward"] * b - joined,
            design["onward"] * b - design["decay"] * c,
        ]

    return {"curve": odeint(rates, [2.0, 0.0, 0.0], MINUTES, rtol=1e-9)[1:, 1]}
