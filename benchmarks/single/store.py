"""Finished runs on disk, so that the benchmark can be stopped and taken up again."""

import ast
import hashlib
import json
from dataclasses import asdict, astuple
from functools import cache
from pathlib import Path

from benchmarks.single import cells, peers
from benchmarks.single.cells import Cell, Trace

_ROOT = Path(__file__).parents[2]
_FOLDER = _ROOT / "benchmarks" / ".cache" / "single"
_AUTO = (
    "auto/[mprw]*.py",
    "auto/single/*.py",
    *(f"surrogates/{name}.py" for name in ("additive", "layered", "stack", "warp")),
)


def stored(cell: Cell) -> Trace | None:
    """The cell's result, if it has run. An edit to `auto` makes its results lapse."""
    path = _path(cell)
    return Trace(**json.loads(path.read_text())) if path.exists() else None


def complete(cell: Cell) -> None:
    """Run the cell unless it has run."""
    if stored(cell) is None:
        trace = (peers if cell.method in (*peers.SCIPY, peers.OPTUNA) else cells).run(cell)
        _FOLDER.mkdir(parents=True, exist_ok=True)
        partial = _path(cell).with_suffix(".partial")
        partial.write_text(json.dumps(asdict(trace)))
        partial.replace(_path(cell))


def _path(cell: Cell) -> Path:
    version = _code_digest() if cell.method.startswith("auto") else "peer"
    return _FOLDER / f"{'-'.join(map(str, astuple(cell)))}-{version}.json".replace(" ", "_")


@cache
def _code_digest() -> str:
    files = sorted(path for pattern in _AUTO for path in (_ROOT / "algorithms").glob(pattern))
    return hashlib.sha256(
        "".join(ast.dump(ast.parse(path.read_text())) for path in files).encode()
    ).hexdigest()[:10]
