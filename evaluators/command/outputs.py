"""The outputs of a call, out of the files in its folder."""

from collections.abc import Sequence
from pathlib import Path

from evaluators.call import Outcome
from evaluators.errors import CallError, hint
from evaluators.folders.archive import walk
from evaluators.folders.call_folder import CallFolder
from evaluators.reading.reader import Reader


def find_output(folder: CallFolder, pattern: str, *, must_be_new: bool) -> Path:
    """The one file that a name or a pattern such as `post/*/forces.dat` means."""
    literal = folder.path / pattern
    paths = [literal] if literal.is_file() else [path for path in folder.path.glob(pattern) if path.is_file()]
    names = sorted(path.relative_to(folder.path).as_posix() for path in paths)
    usable = [name for name in names if not must_be_new or folder.is_new(name)]
    if len(usable) > 1:
        raise CallError(f"it matches several files: {', '.join(usable[:4])}")
    if usable:
        return folder.path / usable[0]
    if names:
        raise CallError("it was there before the command ran, and the command did not write it")
    others = [name for name, _ in walk(folder.path) if not must_be_new or folder.is_new(name)]
    others = [name for name in others if not name.endswith((".stdout", ".stderr"))]
    raise CallError(f"no such file was written{hint(pattern, others, 'there are')}")


def read_outputs(readers: Sequence[Reader], folder: CallFolder, stdout: Path | None) -> Outcome:
    """Every output, or a failure that names each one not found. `stdout` is None if no command ran."""
    values: dict[str, float] = {}
    errors: dict[str, list[str]] = {}
    nearest: dict[str, list[str]] = {}
    for reader in readers:
        try:
            path = (
                stdout if reader.file is None else find_output(folder, reader.file, must_be_new=bool(stdout))
            )
            assert path is not None
            values[reader.name] = reader.read(path, is_only_output=len(readers) == 1)
        except (CallError, OSError, UnicodeError) as error:
            errors.setdefault(f"{reader.file or 'standard output'}: {error}", []).append(reader.name)
            if lines := getattr(error, "nearest", None):
                nearest[reader.name] = lines
    if not errors:
        return Outcome("done", values)
    reasons = [f"cannot read {', '.join(names[:5])} from {error}" for error, names in errors.items()]
    details = {"read": dict(list(values.items())[:50]), "nearest": dict(list(nearest.items())[:10])}
    more = f"\nand {len(reasons) - 10} more" if len(reasons) > 10 else ""
    return Outcome(
        "failed", error="\n".join(reasons[:10]) + more, details={k: v for k, v in details.items() if v}
    )
