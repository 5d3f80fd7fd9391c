"""Finds the programs and files that a command names: which are sent to the nodes, and whether they exist."""

import os
import re
import shlex
from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path

from evaluators.command.program_check import Required
from evaluators.command.recipe import Launch
from evaluators.command.shell import is_shell, simple_commands
from evaluators.errors import SetupError
from evaluators.folders.bundle import missing, normal
from evaluators.python.sources import local_imports, small_file
from evaluators.reading.text import open_text

_INTERPRETER = re.compile(
    r"(?:.*/)?(?:python[\d.]*|sh|bash|dash|ksh|zsh|perl|ruby|node|julia|Rscript|octave)"
)
_SCRIPT_ENDINGS = (".py", ".sh", ".bash", ".pl", ".rb", ".js", ".jl", ".R", ".m")
_HARMLESS_BUILTIN = re.compile(
    r"echo|printf|test|\[|true|false|:|exit|set|umask|ulimit|wait|trap|read|kill|pwd"
)
# After one of these words, there is no telling which programs the shell will find.
_OPAQUE_WORD = re.compile(
    r"[.!]|\{.*|source|module|ml|export|cd|eval|exec|command|time|alias|unset|conda|spack|if|for|while|until|case"
    r"|function|readonly|type|hash|\[\[|shopt|declare|typeset|let|pushd|mapfile|readarray|builtin|.*[$*?].*"
)
_OUTPUT_OPTION = re.compile(r"-o|--?(out|log|result)[\w-]*|tee")
_SETTING = re.compile(r"\w+=")


class Programs:
    """`named_files` are those beside the study, by their name in a call; `scripts` are the ones that run."""

    def __init__(self, folder: Path, command: str | list[str]) -> None:
        self.command = command
        self.named_files: dict[str, Path] = {}
        self.scripts: set[str] = set()
        self._folder = folder
        for words in _commands(command):
            words = _without_settings(words)
            for before, word in pairwise(["", *words]):
                if not _OUTPUT_OPTION.fullmatch(before) and not _OUTPUT_OPTION.fullmatch(
                    word.partition("=")[0]
                ):
                    self._bundle(word, is_run=word == words[0] or word == _script(words))

    def required(
        self, launch: Launch, in_folder: Collection[str], *, others_may_come: bool
    ) -> Iterator[Required]:
        """What a node must have installed. Raises SetupError for a script that is not `in_folder`."""
        for words in _commands(launch.shown if isinstance(self.command, str) else launch.argv):
            if any(word.startswith("PATH=") for word in words):
                return
            words = _without_settings(words)
            if words and _OPAQUE_WORD.fullmatch(words[0]):
                return
            if not words or _HARMLESS_BUILTIN.fullmatch(words[0]):
                others_may_come |= bool(words)
                continue
            program, script = words[0], _script(words)
            if "/" in program:
                yield from self._require(program, in_folder, others_may_come)
            elif program not in in_folder:
                yield Required(program)
            if os.path.normpath(program) in self.scripts and not others_may_come:
                yield from _interpreter(self.named_files[os.path.normpath(program)])
            if script:
                yield from self._require(script, in_folder, others_may_come)
            others_may_come = True

    def _bundle(self, word: str, *, is_run: bool) -> None:
        if not word or Path(word).is_absolute() or word.startswith("~") or len(word) > 1000:
            return
        path = normal(self._folder, word)
        if word.startswith("../") and path.exists():
            # Use its absolute path: it cannot be copied above the call's folder, and a program may need the
            # files beside it.
            self._replace(word, str(path))
        elif is_run and os.path.isfile(path) and path.is_relative_to(self._folder):  # noqa: PTH113
            imported = local_imports(path, [path.parent]) if path.suffix == ".py" else [path]
            names = {self._name(file): file for file in imported if file.is_relative_to(self._folder)}
            self.named_files |= names
            self.scripts |= set(names)
        elif small := small_file(self._folder, re.sub(r"^-*\w+=", "", word), self._folder):
            # A file named twice may be written by one step for the next, so the existing copy may be an old
            # result.
            text = self.command if isinstance(self.command, str) else " ".join(self.command)
            if len(re.findall(rf"(?<![\w.-]){re.escape(small.name)}(?![\w.-])", text)) < 2:
                self.named_files[self._name(small)] = small

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def _replace(self, word: str, absolute: str) -> None:
        if isinstance(self.command, str):
            spelt = rf"""(?<![^\s;|&<])(["']?){re.escape(word)}\1(?![^\s;|&>])"""
            self.command = re.sub(spelt, lambda _: shlex.quote(absolute), self.command)
        else:
            self.command = [absolute if other == word else other for other in self.command]

    def _require(self, word: str, in_folder: Collection[str], others_may_come: bool) -> Iterator[Required]:
        path = normal(self._folder, word)
        if re.search(r"[$*?]", word):
            return
        if Path(word).is_absolute() or word.startswith("~"):
            yield Required(word)
        elif os.path.normpath(word) not in in_folder and not others_may_come:
            there = f"{word!r} is not among the call's files: list it under `files`"
            raise SetupError(there if path.is_file() else missing(path, word), "command")


def _commands(command: str | list[str]) -> list[list[str]]:
    if isinstance(command, str):
        return simple_commands(command)
    if len(command) > 2 and is_shell(command[0]) and command[1] == "-c":
        # Other shells have built-in commands of their own, so only their scripts' files matter.
        opaque = [] if command[0].rpartition("/")[2] == "sh" else [["eval"]]
        return [command[:1], *opaque, *simple_commands(command[2])]
    return [command] if command else []


def _without_settings(words: list[str]) -> list[str]:
    while words and _SETTING.match(words[0]):
        words = words[1:]
    return words


def _script(words: list[str]) -> str | None:
    """The script that an interpreter is given."""
    if not _INTERPRETER.fullmatch(words[0]) or {"-c", "-m", "-e"} & set(words[1:3]):
        return None
    first = next((word for word in words[1:] if not word.startswith("-")), "")
    return first if first.endswith(_SCRIPT_ENDINGS) else None


def _interpreter(script: Path) -> Iterator[Required]:
    with open_text(script) as file:
        if first := re.match(r"#!\s*(?:\S*/env\s+(?=\w[\w.+-]*\s*$))?(\S+)", file.readline(1000)):
            yield Required(first[1], script.name)
