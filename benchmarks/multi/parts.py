"""The comparisons: which cells `auto` runs for a seed, and what its score is divided by."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import yaml

from benchmarks.cache import cached, search_version
from benchmarks.multi import convex, engineering, peers, skipping
from benchmarks.multi.cells import Cell, measure
from benchmarks.outside.figures import interval
from benchmarks.outside.simulated import front_variants

PROTOCOLS = Path(__file__).parents[1] / "protocols"
DTLZ = tuple(f"DTLZ{number}" for number in range(1, 8))
SKIPPING_BUDGET = 25
_UNTUNED_SEEDS = 100


@dataclass(frozen=True)
class Ratio:
    """One run's entry in a row of the table. Below 1, the numerator is the better."""

    row: str
    cell: Cell
    value: float


def _in_turn(names: Sequence[str], sizes: Sequence[int], seed: int) -> list[tuple[str, int]]:
    """Each problem at one size; as many seeds as sizes cover them all."""
    return [(name, sizes[(index + seed) % len(sizes)]) for index, name in enumerate(names)]


def _small_budget(name: str, n_obj: int, n_var: int, variant: str = "") -> Cell:
    """A cell with the CDNNEA paper's budget."""
    return Cell(name, 11 * n_var + 119, "igd", n_obj, n_var, variant)


def _against(peer: str, row: str, cell: Cell, seed: int) -> Ratio:
    return Ratio(row, cell, measure(cell, "auto", seed)["score"] / measure(cell, peer, seed)["score"])


def _against_nsga(label: str, cells: Sequence[Cell], seed: int) -> Iterator[Ratio]:
    for cell in cells:
        yield _against("nsga2", f"IGD / NSGA-II's, {label}", cell, seed)
        yield _against("nsga3", f"IGD / NSGA-III's, {label}", cell, seed)


def _published_smaofa() -> Iterator[tuple[str, int, float]]:
    """The problem, budget and published mean of each row with 5 objectives and 100 variables."""
    for entry in yaml.safe_load((PROTOCOLS / "smaofa.yaml").read_text(encoding="utf-8"))["problems"]:
        if (entry["n_obj"], entry["n_var"]) == (5, 100):
            for name, mean in zip(entry["name"], entry["published"], strict=True):
                yield name, entry["budget"]["calls"], float(mean)


def variants(seed: int) -> Iterator[Ratio]:
    for variant in ("shifted", "coupled"):
        cells = [_small_budget(name, 3, size, variant) for name, size in _in_turn(DTLZ, (20, 40, 100), seed)]
        yield from _against_nsga(f"{variant} variants", cells, seed)


def smaofa(seed: int) -> Iterator[Ratio]:
    for name, calls, mean in _published_smaofa():
        cell = Cell(name, calls // 5, "igd", 5, 100, keep=100)
        result = measure(cell, "auto", seed)
        yield Ratio("IGD / SMaOFA's published, whole front", cell, result["whole"] / mean)
        yield Ratio("IGD / SMaOFA's published, 100 designs", cell, result["score"] / mean)


def tradeoffs(seed: int) -> Iterator[Ratio]:
    cells = [_small_budget(name, 2, size) for name, size in _in_turn(convex.NAMES, (60, 100), seed)]
    yield from _against_nsga("every variable is a trade-off", [*cells, _small_budget("bowls", 3, 100)], seed)


def unseen(seed: int) -> Iterator[Ratio]:
    cells = [_small_budget(name, n_obj, 24) for name, n_obj in _in_turn(peers.CONCAVE_WFG, (2, 3), seed)]
    yield from _against_nsga("WFG4-9 (held out)", cells, seed)


def ablation(seed: int) -> Iterator[Ratio]:
    """The parts that serve many variables. The constants were chosen on other seeds, and so other shifts."""
    seed += _UNTUNED_SEEDS
    trials = {
        "shifted": [_small_budget(name, 3, 20, "shifted") for name in DTLZ],
        "trade-offs": [_small_budget(name, 2, 60) for name in convex.NAMES],
        "sparse": [Cell(name, 1000, "igd", 3, 100) for name in ("SMOP2", "SMOP3", "SMOP8")],
    }
    for trial, cells in trials.items():
        for label, cell in product(front_variants(trial), cells):
            ratio = measure(cell, label, seed)["score"] / measure(cell, "auto", seed)["score"]
            yield Ratio(f"IGD with {label} / the full method's, {trial}", cell, ratio)


def _skipping(seed: int, *, spread: bool) -> Iterator[Ratio]:
    costs = "costs 1 to 100" if spread else "equal costs"
    for name in (*engineering.TUNED, *engineering.HELD_OUT):
        if engineering.get(name).n_ieq:
            cell = Cell(name, SKIPPING_BUDGET, "hv")
            key = ("skipping", search_version(), *astuple(cell), spread, seed)
            ratio = cached("multi", key, lambda cell=cell: skipping.cost_ratio(cell, seed, spread=spread))
            yield Ratio(f"cost / calling everything, {costs}", cell, ratio)


PARTS: dict[str, Callable[[int], Iterator[Ratio]]] = {
    **{part.__name__: part for part in (variants, smaofa, tradeoffs, unseen, ablation)},
    "skipping": lambda seed: _skipping(seed, spread=False),
    "costs": lambda seed: _skipping(seed, spread=True),
}


def table(ratios: Sequence[Ratio], *, by_cell: bool = False) -> list[list[str]]:
    """For each row the geometric mean over its cells, with its interval. A cell is the mean of its seeds."""
    rows: dict[str, dict[Cell, list[float]]] = {}
    for ratio in ratios:
        rows.setdefault(ratio.row, {}).setdefault(ratio.cell, []).append(max(ratio.value, 1e-9))
    lines = [["measure", "ratio", "cells", "runs", "cells above 1", "highest cell"]]
    for row, runs in rows.items():
        means = {cell: geometric_mean(values) for cell, values in runs.items()}
        worst = max(means, key=means.__getitem__)
        lost = sum(mean > 1 for mean in means.values())
        counts = map(str, (len(runs), sum(map(len, runs.values())), lost))
        figure = interval(((str(cell), mean) for cell, mean in means.items()), "{:.3g}", geometric_mean)
        lines.append([row, figure, *counts, f"{worst}: {means[worst]:.3g}"])
        if by_cell:
            lines += [[f"- {cell}", f"{means[cell]:.3g}", "", str(len(runs[cell])), "", ""] for cell in runs]
    return lines
