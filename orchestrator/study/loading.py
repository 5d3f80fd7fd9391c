"""Loads a study from a file, a dict or another study, and applies `--set` overrides."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.study.plain import as_given
from orchestrator.study.problem_spec import STANDS_IN_FOR
from orchestrator.study.reading.document import Document
from orchestrator.study.reading.error_messages import shown
from orchestrator.study.study import Study

_SHORT_FORMS = {"algorithm": "name", "problem": "name", "objectives": "goal", "queue": "scheduler"}
_TEXT_KEYS = {"command", "env", "files", "templates", "needs", "passes", "fail_on", "watch"}
_READER_TEXT_KEYS = {"file", "regex", "json", "after", "until"}


def load_study(
    source: str | os.PathLike[str] | Mapping[str, Any] | Study, overrides: Sequence[str] = ()
) -> Study:
    """Read and check a study, or raise InputError with the file, line and cause.

    `overrides` are `KEY=VALUE` strings with dotted keys. A `Study` is left as it is, and a new one returned.
    """
    if isinstance(source, Study):
        return _revised(source, overrides)
    if isinstance(source, Mapping):
        document, folder = Document.of(source), Path.cwd()
    elif isinstance(source, str | os.PathLike):
        document = Document.read(source)
        assert document.path is not None
        folder = document.path.parent.resolve()
        if document.data.get("name") is None:
            document.data["name"] = document.path.stem.strip()[:100] or None
    else:
        raise InputError(f"a study is a path, a dict or a Study, not {shown(source)}")
    document.override(overrides, _SHORT_FORMS)
    _keep_text_as_typed(document)
    return Study.from_document(document, folder)


def _revised(study: Study, overrides: Sequence[str]) -> Study:
    before = study._document
    document = Document.of(as_given(study))
    document.path, document.lines = before.path, dict(before.lines)
    document.override(overrides, _SHORT_FORMS)
    expanded = not any(keys[0] == "problem" for keys in document.assigned)
    if not expanded and study.problem is not None:
        document.data = {key: value for key, value in document.data.items() if key not in STANDS_IN_FOR}
    document.assigned = before.assigned | document.assigned
    _keep_text_as_typed(document)
    revised = Study.from_document(document, study.folder, expanded)
    if expanded:
        revised._problem_note = study._problem_note
    return revised


def _keep_text_as_typed(document: Document) -> None:
    """Where text is expected, `1.50`, `1e-3` and `null` stay as they were typed."""
    for keys, typed in list(document.typed.items()):
        match keys:
            case ("evaluators", _, key, *inner) if key in _TEXT_KEYS:
                is_text = bool(inner) or document.get(keys) is not None
            case ("evaluators", _, "queue", "account" | "partition"):
                is_text = document.get(keys) is not None
            case ("evaluators", _, "outputs", int()) | ("evaluators", _, "queue", "options", int()):
                is_text = True
            case ("evaluators", _, "outputs", _, key):
                is_text = key in _READER_TEXT_KEYS and document.get(keys) is not None
            case ("variables", _, "choices", int()):
                # Beside 01 and 02, 10 is a label too.
                beside = document.get(keys[:-1])[:1000]
                padded = any(isinstance(other, str) and re.fullmatch(r"0\d+", other) for other in beside)
                is_text = document.get(keys) is None or (padded and typed.isdecimal())
            case _:
                is_text = False
        if is_text:
            document.keep_as_typed(keys)
