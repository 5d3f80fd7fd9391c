"""Runs the product beside its peers on outside problems, and prints each part's table as Markdown.

Each finished run is kept as a row, so the command goes on where it stopped. The product's rows are made
again once its search has changed.
"""

import argparse
import re
import sys
import zlib

from threadpoolctl import threadpool_limits

from benchmarks.outside import rows
from benchmarks.outside.parts import PARTS
from benchmarks.outside.simulated import simulated_methods
from benchmarks.outside.suites import load
from benchmarks.tables import print_table


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--half", choices=["test", "tuning"], default="test")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="+", help="run only these")
    parser.add_argument("--shard", type=_shard, default="0/1", help="I/N: run share I of N, counted from 0")
    parser.add_argument("--tables", action="store_true", help="run nothing, and print from the kept rows")
    arguments = parser.parse_args(words)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; the parts are {', '.join(PARTS)}")

    for name in arguments.parts or PARTS:
        if not arguments.tables:
            _run_missing(name, arguments.half, arguments.seeds, arguments.methods, arguments.shard)
        if kept := rows.read(rows.file_of(arguments.half, name)):
            print(f"{PARTS[name].title}\n")
            print_table(PARTS[name].table(kept))
            for table in PARTS[name].details:
                print_table(table(kept))


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(f"{text} is not I/N with I less than N, such as 0/2 or 1/2")
    return int(match[1]), int(match[2])


def _run_missing(part: str, half: str, seeds: int, methods: list[str] | None, shard: tuple[int, int]) -> None:
    path = rows.file_of(half, part)
    # Parts share some runs.
    known = {run: row for name in (*PARTS, part) for run, row in rows.read(rows.file_of(half, name)).items()}
    own, best_known, left_out = rows.read(path), rows.best_known(half), set()
    for seed in range(1, seeds + 1):
        for run in PARTS[part].runs(half, seed):
            if (methods and run.method not in methods) or zlib.crc32(repr(run).encode()) % shard[1] != shard[
                0
            ]:
                continue
            row, best = known.get(run), best_known.get(run.problem)
            is_scored_by_best = run.method in simulated_methods() and load(run.problem).objectives == 1
            if best is None and is_scored_by_best and load(run.problem).optimum is None:
                left_out.add(run.problem)
                continue
            if row is None or row.version != rows.version_of(run, best):
                print(part, *run[:4], sep="  ", file=sys.stderr)
                row = known[run] = rows.measure(run, best)
            if row != own.get(run):
                rows.append(path, run, row)
                own[run] = row
    if left_out:
        message = "the parts `constrained` and `large` have found no feasible design for them yet"
        print(f"{part} leaves out {len(left_out)} of its problems: {message}", file=sys.stderr)
    if path.exists():
        rows.tidy(path)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
