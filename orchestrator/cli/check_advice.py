"""Detects common mistakes in a command's set-up. Each may be intended, so `check` only warns."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from evaluators.call import Outcome
from evaluators.command.recipe import DESIGN_FILE, OUTPUTS_FILE
from evaluators.errors import shorten
from evaluators.folders.bundle import normal
from evaluators.folders.call_folder import matches
from evaluators.folders.retention import file_name
from evaluators.reading.text import open_text
from orchestrator.study import Study
from orchestrator.study.building import study_files
from orchestrator.study.formula import Formula

_MOST_CHARACTERS = 10**6
_CALL_FOLDER = re.compile(r"[\w./-]*/call-\d+-\w+/")
_TAG = re.compile(r"\{[{%](.{1,1000}?)[%}]\}", re.DOTALL)


def unused_variables(study: Study) -> Iterator[str]:
    """In a study whose programs take the design from templates, the variables that are in none."""
    specs = study.evaluators.values()
    if any(spec.python is not None or spec.problem or spec.dakota for spec in specs):
        return
    texts = [_start_of(path) for path in study_files(study)]
    texts += [_start_of(normal(study.folder, file)) for spec in specs for file in spec.templates.values()]
    texts += [f"{spec.command} {spec.env}" for spec in specs]
    formulas = [*study.formulas.values(), *(spec.when for spec in study.variables.values() if spec.when)]
    named = set().union(*map(_names_in_tags, texts), *(Formula(text).names for text in formulas))
    if "design" in named or any(DESIGN_FILE in text or len(text) == _MOST_CHARACTERS for text in texts):
        return
    unused = [name for name in study.variables if name not in named]
    if unused and (len(unused) < len(study.variables) or any(spec.templates for spec in specs)):
        yield f"In no template or command, and so only in {DESIGN_FILE}: {shorten(', '.join(unused))}"


def unguarded_variables(study: Study) -> Iterator[str]:
    """The variables with a `when` that a template writes although it tests nothing."""
    conditional = {name for name, spec in study.variables.items() if spec.when}
    for spec in study.evaluators.values() if conditional else ():
        for file in spec.templates.values():
            text = _start_of(normal(study.folder, file))
            if not any(re.search(r"\b(if|or|default)\b", tag) for tag in _TAG.findall(text)):
                for name in sorted(conditional.intersection(_names_in_tags(text))):
                    guard = f"{{% if {name} is not none %}}"
                    yield f"{file} writes None where {name} does not apply: put {guard} round it"


def file_advice(study: Study, name: str, outcome: Outcome) -> Iterator[str]:
    """What the folder of a command's call shows about the files that it got and those that it wrote."""
    if outcome.files is None or "command" not in outcome.details:
        return
    with zipfile.ZipFile(io.BytesIO(outcome.files)) as archive:
        members = set(archive.namelist())
        yield from _not_filled_in(study, name, members)
        for pattern in study.evaluators[name].watch:
            # Of a large file, only the ends are kept.
            if not any(matches(member.removesuffix(".ends"), pattern) for member in members):
                yield f"`watch` has {pattern}, and the call left no such file"
        if outcome.status != "done":
            yield from _left_behind(study, name, outcome, members)
        if (outcome.error or "").startswith("cannot read"):
            yield from _written_elsewhere(study, name, outcome, archive)


def _not_filled_in(study: Study, name: str, members: set[str]) -> Iterator[str]:
    templates = study.evaluators[name].templates
    meant = {normal(study.folder, path) for path in [*templates, *templates.values()]}
    for member in sorted(members):
        path = study.folder / member
        is_deck = path.is_file() and path not in meant and path.suffix not in (".j2", ".yaml", ".yml")
        if is_deck and (names := _names_in_tags(_start_of(path)) & set(study.variables)):
            yield f"{member} was copied with {{{{ {min(names)} }}}} not filled in: list it under `templates`"


def _left_behind(study: Study, name: str, outcome: Outcome, members: set[str]) -> Iterator[str]:
    """Advise on files that were not copied into the call. A program usually names a file that it lacks."""
    said = " ".join(str(outcome.details.get(key, "")) for key in ("command", "stdout", "stderr"))
    words = set(re.findall(r"\w[\w./-]{0,200}\w", _CALL_FOLDER.sub(" ", said)))
    for word in sorted(words - members - {reader.file for reader in study.evaluators[name].outputs.values()}):
        path = normal(study.folder, word)
        is_there = any(member.startswith(f"{word}/") for member in members)
        if path.is_relative_to(study.folder) and path.exists() and not is_there:
            yield f"{word} is beside the study but not in the call's folder: list it under `files`"


def _written_elsewhere(study: Study, name: str, outcome: Outcome, archive: zipfile.ZipFile) -> Iterator[str]:
    spec, stdout = study.evaluators[name], f"{file_name(name)}.stdout"
    read: Any = outcome.details.get("read", {})
    unread = {output: reader for output, reader in spec.outputs.items() if output not in read}
    has_only_printed = "stdout" in outcome.details and OUTPUTS_FILE not in archive.namelist()
    if has_only_printed and not spec.dakota and any(not reader.reads_a_file for reader in unread.values()):
        yield "to read what it printed, give each output a `regex`, a `column` or a `json` path"
    texts = {member: archive.read(member).decode(errors="replace") for member in archive.namelist()}
    inputs = {*spec.templates, DESIGN_FILE}
    for output, reader in list(unread.items())[:10]:
        pattern = reader.regex and re.compile(reader.regex, re.MULTILINE)
        found = [m for m, text in texts.items() if pattern and m not in inputs and pattern.search(text)]
        if found and not any(matches(member, reader.file or stdout) for member in found):
            yield f"the pattern of {output} matches in {found[0]}: give it `file: {found[0]}`"


def _start_of(path: Path) -> str:
    with open_text(path) as file:
        return file.read(_MOST_CHARACTERS)


def _names_in_tags(text: str) -> set[str]:
    return set(re.findall(r"\w+", " ".join(_TAG.findall(text))))
