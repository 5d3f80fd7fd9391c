"""Reads an evaluator's templates, and checks their syntax and the names in them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import jinja2

from evaluators.command.templates import Templates
from evaluators.errors import SetupError, hint
from evaluators.folders.bundle import missing, normal
from evaluators.reading.text import sniff

MOST_TEMPLATE_BYTES = 20 * 10**6
Keys = tuple[str | int, ...]


class TemplateSources:
    """Collects `templates`, and remembers which key of the evaluator each came from."""

    def __init__(self, folder: Path) -> None:
        self.templates = Templates({})
        self.files: list[Path] = []
        self._folder = folder
        self._keys: dict[str, Keys] = {}
        self._included: set[str] = set()

    def add_text(self, text: str, keys: Keys) -> str:
        """Add a template that stands in the study, and return its name."""
        name = f"`{'.'.join(map(str, keys))}`"
        self.templates.sources[name], self._keys[name] = text, keys
        return name

    def add_file(self, written: str, keys: Keys, beside: Path | None = None) -> str:
        """Add a file and those that it includes, and return its name."""
        if written in self._keys:
            return written
        path = normal(self._folder, written)
        if beside is not None and normal(beside, written).is_file():
            path = normal(beside, written)
        if not path.is_file():
            swapped = "; write TARGET: TEMPLATE" if normal(self._folder, str(keys[-1])).is_file() else ""
            raise SetupError(missing(path, written) + swapped, *keys)
        if path.stat().st_size > MOST_TEMPLATE_BYTES:
            limit = f"a template has at most {MOST_TEMPLATE_BYTES // 10**6} MB"
            raise SetupError(f"{limit}: move the part of {written} that never changes to `files`", *keys)
        self.templates.sources[written], self._keys[written] = _decode(path.read_bytes()), keys
        self.files.append(path)
        with self._syntax_of(written):
            included = self.templates.included_by(written)
        for other in included:
            if other is None:
                raise SetupError(f"{written} must spell out what it includes; choose with {{% if %}}", *keys)
            self._included.add(self.add_file(other, keys, path.parent))
        return written

    def check_names(self, known: Sequence[str], others_advice: Mapping[str, str]) -> None:
        """Refuse a name that is not `known`. `others_advice` is for the study's other names."""
        for name, text in self.templates.sources.items():
            with self._syntax_of(name):
                unknown = self.templates.free_names(name) - set(known)
            if name in self._included:
                # An included file sees the loop variables and settings of the one that includes it.
                statements = [s for t in self.templates.sources.values() for s in re.findall(r"\{%.*?%\}", t)]
                defining = [
                    s for s in statements if re.match(r"\{%[-+]?\s*(set|for|with|macro|import|from)", s)
                ]
                others = " ".join(s for s in defining if s not in text)
                unknown -= set(re.findall(r"\w+", others))
            for word in sorted(unknown):
                use = re.search(rf"\{{[{{%][^}}]*?\b{re.escape(word)}\b", text)
                line = text.count("\n", 0, use.end() if use else 0) + 1
                advice = hint(word, known, "there are")
                if word in others_advice:
                    advice = f"; {others_advice[word]}"
                elif odd := [k for k in known if not k.isidentifier() and word in re.findall(r"\w+", k)]:
                    advice = f"; write design[{odd[0]!r}] for that variable"
                raise SetupError(
                    f"{self._place(name, line)}{word!r} is not a variable{advice}", *self._keys[name]
                )

    def keys_of(self, message: str) -> Keys:
        """The keys of the template with whose name an error message starts."""
        return next((keys for name, keys in self._keys.items() if message.startswith(f"{name},")), ())

    def _place(self, name: str, line: int) -> str:
        return "" if name.startswith("`") else f"{name}, line {line}: "

    @contextmanager
    def _syntax_of(self, name: str) -> Iterator[None]:
        try:
            yield
        except jinja2.TemplateSyntaxError as error:
            advice = ""
            if "filter" not in str(error):
                advice = "; put {% raw %} and {% endraw %} round braces that are meant for the program"
            message = f"{self._place(name, error.lineno)}{str(error.message).rstrip('.')}{advice}"
            raise SetupError(message, *self._keys[name]) from None


def _decode(data: bytes) -> str:
    """Bytes that are not UTF-8 come out of the template as they went in."""
    encoding, mark = sniff(data[:4096])
    text = data[mark:].decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    return re.sub(r"\r\n?", "\n", text)
