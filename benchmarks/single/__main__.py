"""Runs what is not yet cached, one seed after another, and prints the tables as Markdown."""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.single import store
from benchmarks.single.parts import PARTS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.single", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--seeds", type=int, help="how many; by default each part has its own number")
    parser.add_argument("--methods", nargs="*", help="run only these; with none, just print what is cached")
    parser.add_argument("--picture", type=Path, help="draw the data profiles to this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; the parts are {', '.join(PARTS)}")

    for name in arguments.parts or PARTS:
        part = PARTS[name]
        cells = [cell for seed in range(1, 1 + (arguments.seeds or part.seeds)) for cell in part.cells(seed)]
        for number, cell in enumerate(cells, 1):
            if arguments.methods is None or cell.method in arguments.methods:
                if sys.stderr.isatty():
                    print(f"{name}: run {number} of {len(cells)}", end="\r", file=sys.stderr)
                store.complete(cell)
        results = {cell: trace for cell in cells if (trace := store.stored(cell))}
        head, *rows = part.table(results)
        print(f"\n{part.title}\n")
        for row in (head, ["---"] * len(head), *rows):
            print(f"| {' | '.join(row)} |", flush=True)
        if name == "profiles" and arguments.picture:
            # On use, as Matplotlib is slow to load.
            from benchmarks.single.picture import draw_profiles

            draw_profiles(results, arguments.picture)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
