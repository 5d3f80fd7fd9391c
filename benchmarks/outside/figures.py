"""Tables from rows. Each figure has a 95 % interval, from resampling the problems."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from algorithms.arrays import Floats
from benchmarks.outside.peers import REFERENCES
from benchmarks.outside.problem import goal_of
from benchmarks.outside.release import RELEASE
from benchmarks.outside.rows import Row, Rows, Run
from benchmarks.outside.simulated import TRIALS, VARIANTS, WORKERS, Trial, on_trial, on_workers, variants_on
from benchmarks.tables import Table

_RESAMPLES = 2_000
_ROOM = 0.5
_COCO_TARGETS = 10 ** np.linspace(2, -2, 21)
_COCO_GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal": range(15, 20),
    "weakly structured": range(20, 25),
}
_BEST_PEER = "the best peer for each problem"


def interval(
    samples: Iterable[tuple[str, ArrayLike]], form: str = "{:.0%}", statistic: Callable = np.mean
) -> str:
    """The statistic and its interval. Runs on one problem are alike, so they are resampled together."""
    by_problem = defaultdict(list)
    for problem, value in samples:
        by_problem[problem].append(value)
    if not by_problem:
        return ""
    groups = [np.array(values, dtype=float) for values in by_problem.values()]
    draws = np.random.default_rng(0).integers(len(groups), size=(_RESAMPLES, len(groups)))
    resampled = [statistic(np.concatenate([groups[i] for i in draw])) for draw in draws]
    low, high = np.quantile(resampled, [0.025, 0.975], method="nearest")
    middle, low, high = (form.format(value) for value in (statistic(np.concatenate(groups)), low, high))
    return f"{middle} ({low} to {high})".replace("%", " %")


def noise(rows: Rows) -> Table:
    """Judged by true values, beside the noise-free run of the same problem and seed."""
    roomy = {run.problem for run, row in rows.items() if (row.room or 0) >= _ROOM}
    peers = sorted({run.method for run in rows if not run.method.startswith("auto")})
    table = [
        [
            *(
                "method",
                "runs",
                "claims of feasibility that are true",
                "runs that end with a true claim",
                "those with room",
            ),
            *("bias, in sigma", "median loss of those, in sigma", "runs with a true claim within 3 sigma"),
            *(f"better than {peer}" for peer in peers),
        ]
    ]
    for method in _methods(run for run in rows if run.noisy):
        own = {run: row for run, row in rows.items() if run.noisy and run.method == method}
        exact = {run: rows.get(run._replace(method="auto", noisy=False)) for run in own}
        solvable = {run: row for run, row in own.items() if exact[run] and exact[run].values}
        scaled = {run: row for run, row in solvable.items() if row.sigma and row.claimed}
        losses = [
            (run.problem, (row.value - exact[run].value) / row.sigma)
            for run, row in scaled.items()
            if row.values
        ]
        wins = [
            interval(
                (run.problem, (1 + np.sign(_order(other) - _order(row))) / 2)
                for run, row in own.items()
                if method != peer and (other := rows.get(run._replace(method=peer)))
            )
            for peer in peers
        ]
        table.append(
            [
                *(method, str(len(own))),
                interval((run.problem, bool(row.values)) for run, row in own.items() if row.claimed),
                interval((run.problem, row.claimed and bool(row.values)) for run, row in solvable.items()),
                interval(
                    (run.problem, row.claimed and bool(row.values))
                    for run, row in solvable.items()
                    if run.problem in roomy
                ),
                interval(((run.problem, row.flattered / row.sigma) for run, row in scaled.items()), "{:.2f}"),
                interval(losses, "{:.2f}", np.median),
                interval(
                    (run.problem, _order(row) - exact[run].value < 3 * row.sigma)
                    for run, row in solvable.items()
                    if row.sigma
                ),
                *wins,
            ]
        )
    return table


def _order(row: Row) -> float:
    """Lower is better, and every answer that is not a true claim ties for last."""
    return row.value if row.claimed and row.values else np.finfo(float).max / 4


def stopping(rows: Rows) -> Table:
    table = [
        [
            "method",
            "runs",
            "budget saved",
            "more than 1 % worse than with the full budget",
            "spent on repeats",
        ]
    ]
    for method in _methods(rows):
        own = {run: row for run, row in rows.items() if run.method == method}
        full = {run: rows.get(run._replace(method="auto")) for run in own}
        table.append(
            [
                *(method, str(len(own))),
                interval(
                    (run.problem, 1 - row.cost / full[run].cost) for run, row in own.items() if full[run]
                ),
                interval(
                    (run.problem, not _near(row.value, full[run].value))
                    for run, row in own.items()
                    if full[run]
                ),
                interval(((run.problem, row.repeated / row.cost) for run, row in own.items()), "{:.2%}"),
            ]
        )
    return table


def near_best(rows: Rows) -> Table:
    """The best known value is the best of all rows. Those of the references serve for nothing else."""
    best = {problem: min(row.value for row in group.values()) for problem, group in _by_problem(rows).items()}
    scores = {
        run: _near(row.value, best[run.problem])
        for run, row in rows.items()
        if best[run.problem] < np.inf and run.method not in REFERENCES
    }
    table = _scores(scores, "within 1 % of the best known value")
    misses = {
        method: sum(not scores[run] for run in scores if run.method == method) for method in _methods(scores)
    }
    seeds = len({run.seed for run in scores})
    misses[_BEST_PEER] = sum(seeds * (1 - share) for share in _best_peer(scores).values())
    return [[*table[0], "runs that miss"], *([*line, f"{misses[line[0]]:.0f}"] for line in table[1:])]


def targets(rows: Rows) -> Table:
    scores = {run: _targets_reached(row) for run, row in rows.items()}
    return _scores(scores, "share of COCO's targets reached", "{:.2f}")


def targets_by_kind(rows: Rows) -> Table:
    """For COCO's groups of functions and each number of variables. The ratio is of problems that both ran."""
    scores = {run: _targets_reached(row) for run, row in rows.items()}
    means = {method: _means(scores, method) for method in _methods(scores)} | {_BEST_PEER: _best_peer(scores)}
    numbers = {run.problem: [int(part[1:]) for part in run.problem.split("/")[1].split("-")] for run in rows}
    kinds = {
        f"f{group[0]} to f{group[-1]}, {name}": [p for p, (f, _, _) in numbers.items() if f in group]
        for name, group in _COCO_GROUPS.items()
    }
    for dimension in sorted({d for _, d, _ in numbers.values()}):
        kinds[f"{dimension} variables"] = [p for p, (_, d, _) in numbers.items() if d == dimension]
    own, best = means.get("auto", {}), means[_BEST_PEER]
    table = [["problems", *means, "auto over that best peer"]]
    for kind, problems in (kinds | {"all": list(numbers)}).items():
        shares = ([mean[p] for p in problems if p in mean] for mean in means.values())
        pairs = ((p, (own[p], best[p])) for p in problems if p in own and p in best)
        ratio = interval(pairs, "{:.2f}", lambda pairs: pairs[:, 0].sum() / max(pairs[:, 1].sum(), 1e-9))
        table.append([kind, *(f"{np.mean(share):.2f}" if share else "" for share in shares), ratio])
    return table


def _targets_reached(row: Row) -> float:
    return (row.value - row.optimum <= _COCO_TARGETS).mean()


def mean_ranks(rows: Rows) -> Table:
    """1 is best. Some problems lack a method, so each column ranks a set of methods where all of them ran."""
    contests: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
    for run, row in rows.items():
        contests[run.problem, run.seed][run.method] = float(f"{row.value:.6g}")
    columns = {}
    for field in sorted({tuple(sorted(values)) for values in contests.values()}, key=lambda f: (-len(f), f)):
        places = [
            (problem, dict(zip(field, rankdata([values[method] for method in field]), strict=True)))
            for (problem, _), values in contests.items()
            if set(field) <= set(values)
        ]
        title = f"mean rank among {len(field)}, on {len(dict(places))} problems ({len(places)} runs each)"
        columns[field] = title, {m: interval(((p, place[m]) for p, place in places), "{:.2f}") for m in field}
    table = [["method", "runs", "runs that end feasible", *(title for title, _ in columns.values())]]
    for method in _methods(rows):
        feasible = [bool(row.values) for run, row in rows.items() if run.method == method]
        cells = (column.get(method, "left out") for _, column in columns.values())
        table.append([method, str(len(feasible)), str(sum(feasible)), *cells])
    return table


def workers(rows: Rows) -> Table:
    """Geometric means of ratios to the run on one worker.

    Where only one worker fails, its time is that of its last design, which understates the gain. Where the
    many fail, their speed counts as 1, or as less if they took longer.
    """
    table = [
        [
            *("workers", "runs", "unsolved", "unsolved on one worker", "speed over one worker's"),
            *("the same, where both solved it", "designs paid over one worker's"),
        ]
    ]
    for count in list(WORKERS)[1:]:
        pairs = _pairs(rows, on_workers(1), on_workers(count))
        speeds = [
            (p, min(one.clock / many.clock, np.inf if _solved(many) else 1)) for p, _, one, many in pairs
        ]
        both = [(p, one.clock / many.clock) for p, _, one, many in pairs if _solved(one) and _solved(many)]
        paid = [(p, many.cost / one.cost) for p, _, one, many in pairs]
        table.append(
            [
                *(str(count), str(len(pairs))),
                str(sum(not _solved(many) for *_, many in pairs)),
                str(sum(not _solved(one) for *_, one, _ in pairs)),
                *(interval(ratios, "{:.1f}", _geometric_mean) for ratios in (speeds, both, paid)),
            ]
        )
    return table


def ablation(rows: Rows) -> Table:
    """Each variant beside the full method on the same problems and seeds."""
    table = [["variant", "trial", "runs", "measure", "full method", "variant", "difference, or ratio"]]
    for label, name in ((label, name) for label in VARIANTS for name in TRIALS if label in variants_on(name)):
        pairs = _pairs(rows, on_trial(name), on_trial(name, label))
        for measure, (score, is_ratio) in _measures(TRIALS[name]).items() if pairs else ():
            full, own = np.array(
                [[score(row, designs) for row in two] for _, designs, *two in pairs], float
            ).T
            mean, form = (_geometric_mean, "x{:.2f}") if is_ratio else (np.mean, "{:+.3f}")
            changes = zip(
                (problem for problem, *_ in pairs), own / full if is_ratio else own - full, strict=True
            )
            means = (f"{mean(scores):.{1 if is_ratio else 3}f}" for scores in (full, own))
            table.append([label, name, str(len(pairs)), measure, *means, interval(changes, form, mean)])
    return table


def _measures(trial: Trial) -> dict[str, tuple[Callable[[Row, int], float], bool]]:
    """For each measure, its score from a row and the budget, and whether scores are compared by ratio."""
    if trial.suite.startswith("bbob"):
        return {"share of targets": (lambda row, _: _targets_reached(row), False)}
    measures = {"share within 1 %": (lambda row, _: _solved(row), False)}
    if trial.suite in ("large", "constrained-roomy"):
        return measures | {"gap to the best known, at most 1": (lambda row, _: _gap(row), False)}

    def needed(row: Row, designs: int) -> float:
        if not _solved(row):
            return 2 * designs / trial.workers
        return row.cost if trial.workers == 1 else row.clock

    return measures | {f"{'designs' if trial.workers == 1 else 'time'} to get there": (needed, True)}


def _pairs(rows: Rows, first: str, second: str) -> list[tuple[str, int, Row, Row]]:
    """The problem, the first's budget and both rows, where both ran with the same seed and search code."""

    def key(run: Run, row: Row) -> tuple[str, int, str]:
        return run.problem, run.seed, row.version.split()[0]

    others = {key(run, row): row for run, row in rows.items() if run.method == second}
    return [
        (run.problem, run.designs, row, others[key(run, row)])
        for run, row in rows.items()
        if run.method == first and key(run, row) in others
    ]


def _solved(row: Row) -> bool:
    return _near(row.value, row.optimum)


def _gap(row: Row) -> float:
    return min((row.value - row.optimum) / abs(row.optimum), 1.0)


def _geometric_mean(values: Floats) -> float:
    return np.exp(np.log(values).mean())


def ranks(rows: Rows) -> Table:
    """1 for the best value among the methods on a problem and seed, and 0 for the worst."""
    scores = {}
    for group in _by_problem(rows).values():
        for seed in {run.seed for run in group}:
            runs = [run for run in group if run.seed == seed]
            places = rankdata([float(f"{group[run].value:.6g}") for run in runs])
            if len(runs) > 1:
                scores |= dict(zip(runs, (len(runs) - places) / (len(runs) - 1), strict=True))
    return _scores(scores, "share of the other methods beaten", "{:.2f}")


def _scores(scores: dict[Run, float], measure: str, form: str = "{:.0%}") -> Table:
    table = [["method", "problems", "runs", measure]]
    for method in _methods(scores):
        own = [run for run in scores if run.method == method]
        problems = {run.problem for run in own}
        table.append(
            [
                *(method, str(len(problems)), str(len(own))),
                interval(((run.problem, scores[run]) for run in own), form),
            ]
        )
    if best := _best_peer(scores):
        table.append([_BEST_PEER, str(len(best)), "", interval(sorted(best.items()), form)])
    return table


def _means(scores: dict[Run, float], method: str) -> dict[str, float]:
    """The method's mean score on each problem."""
    own = {run: score for run, score in scores.items() if run.method == method}
    return {problem: np.mean(list(group.values())) for problem, group in _by_problem(own).items()}


def _best_peer(scores: dict[Run, float]) -> dict[str, float]:
    """For each problem, the highest mean score of a peer."""
    best: dict[str, float] = {}
    for method in _methods(scores):
        if not _is_product(method):
            best |= {p: max(mean, best.get(p, mean)) for p, mean in _means(scores, method).items()}
    return best


def _near(value: float, best: float) -> bool:
    return value <= goal_of(best)


def _is_product(method: str) -> bool:
    return method.startswith("auto") or method == RELEASE


def _methods(runs: Iterable[Run]) -> list[str]:
    return sorted({run.method for run in runs}, key=lambda method: (not _is_product(method), method))


def _by_problem(rows: Rows) -> dict[str, Rows]:
    groups: dict[str, Rows] = defaultdict(dict)
    for run, row in rows.items():
        groups[run.problem][run] = row
    return groups
