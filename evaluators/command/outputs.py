"""The outputs of a call, out of the files in its folder."""

import re
from collections.abc import Sequence
from pathlib import Path

from evaluators.call import Measured, Outcome
from evaluators.errors import CallError, hint
from evaluators.folders.archive import walk
from evaluators.folders.call_folder import CallFolder
from evaluators.reading.picking import counted
from evaluators.reading.provenance import provenance
from evaluators.reading.reader import Reader

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[+-]?\d+)?")


def find_output(folder: CallFolder, pattern: str, *, must_be_new: bool, latest: bool = False) -> Path:
    """The one file that a name or a pattern such as `post/*/forces.dat` means, or the `latest` by number."""
    literal = folder.path / pattern
    paths = [literal] if literal.is_file() else [path for path in folder.path.glob(pattern) if path.is_file()]
    names = sorted(path.relative_to(folder.path).as_posix() for path in paths)
    usable = [name for name in names if not must_be_new or folder.is_new(name)]
    if latest and usable:
        highest = max(map(_numbers_in, usable))
        usable = [name for name in usable if _numbers_in(name) == highest]
    if len(usable) > 1:
        advice = "their numbers are the same" if latest else "`latest: true` takes the highest number"
        raise CallError(f"it matches several files: {', '.join(usable[:4])}; {advice}")
    if usable:
        return folder.path / usable[0]
    if names:
        raise CallError("it was there before the command ran, and the command did not write it")
    others = [name for name, _ in walk(folder.path) if not must_be_new or folder.is_new(name)]
    others = [name for name in others if not name.endswith((".stdout", ".stderr"))]
    raise CallError(f"no such file was written{hint(pattern, others, 'there are')}")


def _numbers_in(name: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(name)]


def read_outputs(
    readers: Sequence[Reader], folder: CallFolder, stdout: Path | None, *, verbose: bool = False
) -> Outcome:
    """Every output, or a failure that names each one not found. `stdout` is None if no command ran.

    `verbose` adds `sources` to the details: for each output, lines that say where it came from.
    """
    sources: dict[str, list[str]] = {}
    values: dict[str, Measured] = {}
    errors: dict[str, list[str]] = {}
    nearest: dict[str, list[str]] = {}
    for reader in readers:
        try:
            path = stdout
            if reader.file is not None:
                path = find_output(folder, reader.file, must_be_new=bool(stdout), latest=reader.latest)
            assert path is not None
            reading = reader.find(path, is_only_output=len(readers) == 1)
            values[reader.name] = reading.value
            if verbose:
                shown_as = path.relative_to(folder.path).as_posix() if reader.file else "standard output"
                sources[reader.name] = list(provenance(reader, path, shown_as, reading))
        except (CallError, OSError, UnicodeError) as error:
            errors.setdefault(f"{reader.file or 'standard output'}: {error}", []).append(reader.name)
            if lines := getattr(error, "nearest", None):
                nearest[reader.name] = lines
    if not errors:
        return Outcome("done", values, details={"sources": sources} if sources else {})
    reasons = [f"cannot read {', '.join(names[:5])} from {error}" for error, names in errors.items()]
    # The details go into the journal, which a vector's entries would swell.
    read = {name: counted(len(v)) if isinstance(v, list) else v for name, v in list(values.items())[:50]}
    details = {
        "read": read,
        "nearest": dict(list(nearest.items())[:10]),
        "sources": sources,
    }
    more = f"\nand {len(reasons) - 10} more" if len(reasons) > 10 else ""
    return Outcome(
        "failed", error="\n".join(reasons[:10]) + more, details={k: v for k, v in details.items() if v}
    )
