"""Packs a folder into an in-memory ZIP archive that keeps permissions and links, and unpacks it."""

import io
import os
import shutil
import stat
import zipfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from types import TracebackType
from typing import Self

_PASSED = b"passed"


def walk(folder: Path, prefix: str = "") -> Iterator[tuple[str, os.stat_result]]:
    """The relative name and status of each file, link and empty folder. Links are not followed."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except (FileNotFoundError, PermissionError):
        return
    if prefix and not entries:
        yield prefix, folder.stat()
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from walk(Path(entry.path), f"{prefix}{entry.name}/")
        elif entry.is_symlink() or entry.is_file():
            yield prefix + entry.name, entry.stat(follow_symlinks=False)


class ArchiveWriter:
    """Builds an archive. Members marked `passed` are those that later evaluators receive."""

    def __init__(self, *, compress: bool) -> None:
        self._buffer = io.BytesIO()
        self._method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        self._zip = zipfile.ZipFile(self._buffer, "w")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._zip.close()

    def add_bytes(
        self, name: str, data: bytes, mode: int = stat.S_IFREG | 0o644, passed: bool = False
    ) -> None:
        """Add a member. A name that ends in `/` is an empty folder."""
        member = zipfile.ZipInfo(name.encode(errors="replace").decode())
        member.external_attr = mode << 16
        member.comment = _PASSED if passed else b""
        self._zip.writestr(member, data, self._method, compresslevel=1)

    def add(self, folder: Path, name: str, status: os.stat_result, passed: bool = False) -> None:
        """Add what `walk` found."""
        path = folder / name
        if stat.S_ISLNK(status.st_mode):
            target = path.readlink()
            # The folder will be somewhere else when the link is next used.
            inside = target.is_absolute() and target.is_relative_to(folder)
            data = os.fsencode(os.path.relpath(target, path.parent) if inside else target)
        else:
            data = b"" if name.endswith("/") else path.read_bytes()
        self.add_bytes(name, data, status.st_mode, passed)

    def finish(self) -> bytes:
        """The archive."""
        self._zip.close()
        return self._buffer.getvalue()


def unpacked_size(files: bytes) -> int:
    """The bytes that an archive takes once unpacked."""
    with zipfile.ZipFile(io.BytesIO(files)) as archive:
        return sum(member.file_size for member in archive.infolist())


def passed_part(files: bytes) -> bytes:
    """The archive without the members that later evaluators do not receive."""
    with zipfile.ZipFile(io.BytesIO(files)) as archive:
        passed = [member for member in archive.infolist() if member.comment == _PASSED]
        if len(passed) == len(archive.infolist()):
            return files
        with ArchiveWriter(compress=True) as writer:
            for member in passed:
                writer.add_bytes(
                    member.filename, archive.read(member), member.external_attr >> 16, passed=True
                )
            return writer.finish()


def unpack(files: bytes, folder: Path, *, only_passed: bool = False) -> None:
    """Write an archive into `folder`, over what is there. Raises ValueError rather than write outside it."""
    folder.mkdir(parents=True, exist_ok=True)
    folder = folder.resolve()
    with zipfile.ZipFile(io.BytesIO(files)) as archive:
        for member in archive.infolist():
            if only_passed and member.comment != _PASSED:
                continue
            path = make_room(folder, member.filename)
            mode = member.external_attr >> 16
            if member.is_dir():
                path.mkdir(exist_ok=True)
            elif stat.S_ISLNK(mode):
                path.symlink_to(os.fsdecode(archive.read(member)))
            else:
                with archive.open(member) as source, path.open("wb") as target:
                    shutil.copyfileobj(source, target)
                if mode & stat.S_IXUSR:
                    path.chmod(0o755)


def make_room(folder: Path, name: str) -> Path:
    """The path for a new file in a resolved folder, such that writing it goes through no link."""
    path = folder / name
    either_slash = PureWindowsPath(name)
    if path == folder or either_slash.root or ".." in either_slash.parts:
        raise ValueError(f"{name!r} is not a path inside the folder")
    if path.parent != folder:
        if not path.parent.resolve().is_relative_to(folder):
            raise ValueError(f"{name!r} leads out of the folder through a link")
        path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_symlink() or path.is_file():
        path.unlink()
    return path
