"""CEC 2006 g01-g24 (Liang et al., 2006), with pygmo's bounds, constraint order and optima."""

from collections.abc import Callable, Sequence

from evaluators.problems.base import Floats, Problem
from evaluators.problems.constrained import cec2006_first as first
from evaluators.problems.constrained import cec2006_last as last
from evaluators.problems.constrained.formula import Terms, formula_problem

# Formula, lower bounds, upper bounds, and the best known f, which uses the tolerance of the equalities.
# fmt: off
_PROBLEMS: dict[str, tuple[Callable[[Floats], Terms], Sequence[float], Sequence[float], float | None]] = {
    "g01": (first.g01, [0] * 13, [1] * 9 + [100, 100, 100, 1], -15.0),
    "g02": (first.bump, [0] * 20, [10] * 20, -0.8036191041255873),
    "g03": (first.g03, [0] * 10, [1] * 10, -1.0005001000100013),
    "g04": (first.g04, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], -30665.538671783317),
    "g05": (first.g05, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55], 5126.4967140071),
    "g06": (first.g06, [13, 0], [100, 100], -6961.813875580138),
    "g07": (first.g07, [-10] * 10, [10] * 10, 24.30620906817991),
    "g08": (first.g08, [0, 0], [10, 10], -0.09582504141803586),
    "g09": (first.g09, [-10] * 7, [10] * 7, 680.630057374402),
    "g10": (first.g10, [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5, 7049.248020528668),
    "g11": (first.g11, [-1, -1], [1, 1], 0.7499),
    "g12": (first.g12, [0] * 3, [10] * 3, -1.0),
    "g13": (first.g13, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3, 0.05394151404189802),
    "g14": (first.g14, [0] * 10, [10] * 10, -47.764888459491466),
    "g15": (first.g15, [0] * 3, [10] * 3, 961.7150222899609),
    "g16": (
        last.g16, [704.4148, 68.6, 0, 193, 25], [906.3855, 288.88, 134.75, 287.0966, 84.1988],
        -1.9051552585347862,
    ),
    "g17": (last.g17, [0, 0, 340, 340, -1000, 0], [400, 1000, 420, 420, 1000, 0.5236], 8853.539674806483),
    "g18": (last.g18, [-10] * 8 + [0], [10] * 8 + [20], -0.8660254037844387),
    "g19": (last.g19, [0] * 15, [10] * 15, 32.65559295024632),
    "g20": (last.g20, [0] * 24, [10] * 24, None),
    "g21": (last.g21, [0, 0, 0, 100, 6.3, 5.9, 4.5], [1000, 40, 40, 300, 6.7, 6.4, 6.25], 193.72451007003497),
    "g22": (
        last.g22,
        [0] * 7 + [100, 100, 100.01, 100, 100, 0, 0, 0, 0.01, 0.01] + [-4.7] * 5,
        [2e4] + [1e6] * 3 + [4e7] * 3 + [299.99, 399.99, 300, 400, 600, 500, 500, 500, 300, 400] + [6.25] * 5,
        236.43097550400105,
    ),
    "g23": (last.g23, [0] * 8 + [0.01], [300, 300, 100, 200, 100, 300, 100, 200, 0.03], -400.0550999999997),
    "g24": (last.g24, [0, 0], [3, 4], -5.50801327159536),
}
# fmt: on
NAMES = tuple(_PROBLEMS)


def build(name: str) -> Problem:
    """One of `NAMES`."""
    note = "no feasible design of g20 is known" if name == "g20" else None
    return formula_problem(name, *_PROBLEMS[name], note=note)
