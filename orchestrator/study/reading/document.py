"""Settings from a YAML file or a dict, which remember where each value came from."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from evaluators.errors import SetupError
from evaluators.reading.whole_text import read_text
from orchestrator.errors import InputError
from orchestrator.study.reading.error_messages import Keys, dotted, explain, shown
from orchestrator.study.reading.yaml_values import MOST_DEPTH, MOST_VALUES, Parsed, YamlError, parse_yaml

MOST_MEGABYTES = 5
_MOST_REPORTED = 8

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    """`lines` and `typed` are those of `Parsed`; `assigned` has the `--set` behind each overridden value."""

    data: dict[str, Any]
    path: Path | None = None
    lines: dict[Keys, int] = field(default_factory=dict)
    typed: dict[Keys, str] = field(default_factory=dict)
    assigned: dict[Keys, str] = field(default_factory=dict)

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> "Document":
        """The top-level mapping of a YAML or JSON file."""
        path = Path(file).expanduser()
        try:
            parsed = parse_yaml(read_text(path, MOST_MEGABYTES))
        except SetupError as error:
            raise InputError(str(error)) from None
        except YamlError as error:
            raise InputError(f"{path}, line {error.line}: {error}") from None
        if parsed.value is None:
            raise InputError(f"{path}: the file is empty")
        if not isinstance(parsed.value, dict):
            raise InputError(f"{path}: must be a mapping of `key: value`, not {shown(parsed.value)}")
        del parsed.lines[()]
        return cls(parsed.value, path, parsed.lines, parsed.typed)

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> "Document":
        """A copy of a mapping made in Python, with NumPy values and ranges as plain ones."""
        room = 10 * MOST_VALUES

        def copy(value: Any, depth: int) -> Any:
            nonlocal room
            room -= 1
            if room < 0 or depth > MOST_DEPTH:
                raise InputError(f"past the limit of {10 * MOST_VALUES:,} values or of {MOST_DEPTH} levels")
            if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
                value = value.tolist()
            if isinstance(value, Mapping):
                return {key: copy(item, depth + 1) for key, item in value.items()}
            if isinstance(value, list | tuple | range):
                return [copy(item, depth + 1) for item in value]
            return os.fspath(value) if isinstance(value, os.PathLike) else value

        return cls(copy(data, 0))

    def fail(self, keys: Keys, message: str) -> InputError:
        """An error about the value at `keys`, with its file and line."""
        return InputError(": ".join(filter(None, (self._place(keys), dotted(keys), message))))

    def validate(self, model: type[Model], keys: Keys = (), context: object = None) -> Model:
        """The value at `keys` as a model. A number is read as it was typed where the model wants text."""
        while True:
            value = self.get(keys)
            try:
                return model.model_validate(value, context=context)
            except ValidationError as error:
                causes = {(*keys, *at): cause for at, cause in explain(error, model, value).items()}
            meant_as_text = [at for at, cause in causes.items() if _wants_text(cause) and self.typed.get(at)]
            if not meant_as_text:
                raise self.refusal(causes)
            for at in meant_as_text:
                self.keep_as_typed(at)

    def refusal(self, causes: Mapping[Keys, str]) -> InputError:
        """One error with a line for each cause."""
        reported = [str(self.fail(at, cause)) for at, cause in list(causes.items())[:_MOST_REPORTED]]
        return InputError("\n".join(reported + ["... and more"] * (len(causes) > _MOST_REPORTED)))

    def get(self, keys: Keys) -> Any:
        """The value at `keys`, or None."""
        value: Any = self.data
        try:
            for key in keys:
                value = value[key]
        except (LookupError, TypeError):
            return None
        return value

    def keep_as_typed(self, keys: Keys) -> None:
        """Turn a number, boolean or null back into the text that stood in the file."""
        if self.typed.get(keys):
            self.get(keys[:-1])[keys[-1]] = self.typed.pop(keys)

    def override(self, assignments: Iterable[str], short_forms: Mapping[str, str] | None = None) -> None:
        """Apply `KEY=VALUE` strings with dotted keys; `null` removes a key.

        `short_forms` names the entry that a lone value stands for, under a top-level key or an evaluator's.
        """
        for assignment in assignments:
            key, equals, text = (part.strip() for part in assignment.partition("="))
            if not equals or not all(key.split(".")) or key.count(".") >= MOST_DEPTH:
                raise InputError(f"--set {assignment}: write KEY=VALUE, such as budget.calls=900")
            keys = self._create_parents(key.split("."), short_forms or {}, assignment)
            parsed = _override_value(text, assignment)
            holder = self.get(keys[:-1])
            if parsed.value is not None:
                holder[keys[-1]] = parsed.value
            elif isinstance(holder, dict) and keys[-1] not in holder:
                holder[keys[-1]] = None  # Left for validation, so that a misspelt key is noticed.
            else:
                del holder[keys[-1]]
            self.typed = {at: typed for at, typed in self.typed.items() if at[: len(keys)] != keys}
            if parsed.value is not None:
                self.typed |= {(*keys, *at): typed for at, typed in parsed.typed.items()}
            self.assigned[keys] = assignment

    def _create_parents(self, parts: list[str], short_forms: Mapping[str, str], assignment: str) -> Keys:
        """The keys that dotted parts name, with every mapping on the way there created."""
        keys: Keys = ()
        holder: Any = self.data
        while True:
            key: str | int
            if isinstance(holder, list):
                if not parts[0].isdecimal() or int(parts[0]) >= len(holder):
                    raise InputError(f"--set {assignment}: {dotted(keys)} is a list of {len(holder)}")
                key, used = int(parts[0]), 1
            else:
                # A name may hold dots itself.
                used = next((n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in holder), 1)
                key = ".".join(parts[:used])
            keys, parts = (*keys, key), parts[used:]
            if not parts:
                return keys
            inner = self.get(keys)
            if inner is None:
                self.assigned[keys] = assignment
            if not isinstance(inner, dict | list):
                entry = short_forms.get(
                    str(keys[2] if keys[0] == "evaluators" and len(keys) == 3 else keys[0])
                )
                holder[key] = {entry: inner} if entry and inner is not None else {}
                self.typed.pop(keys, None)
            holder = holder[key]

    def _place(self, keys: Keys) -> str:
        starts = [keys[:length] for length in range(len(keys), 0, -1)]
        if assignment := next((self.assigned[at] for at in starts if at in self.assigned), None):
            return f"--set {assignment}"
        line = next((self.lines[at] for at in starts if at in self.lines), None)
        return f"{self.path}, line {line}" if line else str(self.path or "")


def _wants_text(cause: str) -> bool:
    return cause.startswith("must be") and "text" in cause.partition(", not ")[0].split()


def _override_value(text: str, assignment: str) -> Parsed:
    """YAML for a list, a mapping or quoted text. Anything else is one value, whatever signs it holds."""
    structured = text.startswith(("[", "{", "'", '"'))
    try:
        parsed = parse_yaml(text)
    except YamlError as error:
        if structured:
            raise InputError(f"--set {assignment}: {error}") from None
        return Parsed(text)
    return parsed if structured or not text or parsed.typed.get(()) == text else Parsed(text)
