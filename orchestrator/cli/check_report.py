"""Calls each evaluator once, and prints enough to reveal a mistake in a template or a pattern."""

import io
import reprlib
import tempfile
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import chdir, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from textwrap import indent
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from evaluators.call import Evaluator, Outcome
from evaluators.command.recipe import DESIGN_FILE
from evaluators.errors import hint, shorten
from evaluators.folders.retention import file_name
from orchestrator.analysis.formatting import counted, duration, pairs, printable
from orchestrator.cli.check_advice import file_advice, unguarded_variables, unused_variables
from orchestrator.cli.check_fields import narrow_fields
from orchestrator.errors import InputError
from orchestrator.execution.job_plans import check_queues, job_plans
from orchestrator.execution.single_job import call_as_job
from orchestrator.run.warm_start import read_warm_start
from orchestrator.study import Layout, Study, load_study, resolve_algorithm
from orchestrator.study.building import build_evaluators, close_evaluators, unpack
from orchestrator.study.cases import case_label
from orchestrator.study.formula import UNDEFINED

_MOST_INPUT_LINES = 40
_MOST_LOG_LINES = 12
_LOGS = {"traceback": "traceback", "stdout": "end of standard output", "stderr": "end of standard error"}


def check_study(path: Path, overrides: Sequence[str], values: Sequence[str], out: Path | None) -> bool:
    """Print the report; whether every call was done. Raises InputError for whatever `run` would refuse."""
    study = load_study(path, overrides)
    layout = Layout(study)
    resolve_algorithm(study, layout.task)
    read_warm_start(study, layout)
    keys = {key for source in layout.sources for key in source.case}
    of_cases = [given for given in values if given.partition("=")[0].strip() in keys]
    x, chosen = (
        _design(study, layout, [given for given in values if given not in of_cases]),
        _cases(layout, of_cases),
    )
    evaluators = build_evaluators(study, isolate=study.backend == "ray", verbose=True)
    check_queues(study, list(evaluators.values()))
    report = _Report(study, layout, out and _new_folder(out))
    task = layout.task
    _say(
        f"{study.name}: {counted(len(layout.columns), 'variable')}, {counted(len(evaluators), 'evaluator')}, "
        f"{counted(len(task.objectives), 'objective')}, {counted(len(study.constraints), 'constraint')}",
        *study.notes,
        *unused_variables(study),
        *unguarded_variables(study),
        f"Design: {pairs(layout.design(x), 30)}",
    )
    try:
        with chdir(study.folder) if study.backend == "inline" else nullcontext():
            for source in task.with_prerequisites(chosen):
                report.call(source, evaluators[layout.sources[source].name], x)
    finally:
        close_evaluators(evaluators)
    failed = [name for name, source in zip(evaluators, chosen, strict=True) if source not in report.done]
    failed += report.formulas(x)
    _say("", f"Not working: {', '.join(failed)}." if failed else "Every evaluator works.")
    return not failed


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)


def _new_folder(out: Path) -> Path:
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"--out: {out} is not empty")
    except OSError as error:
        raise InputError(f"--out: cannot use {out}: {error.strerror}") from None
    return out.absolute()


def _cases(layout: Layout, values: Sequence[str]) -> list[int]:
    """For each evaluator, the source of its first case that has these `KEY=VALUE`s."""
    wanted = {key.strip(): text.strip() for key, _, text in (given.partition("=") for given in values)}
    chosen: dict[str, int] = {}
    for number, source in enumerate(layout.sources[: layout.outputs.called]):
        if all(_is_value(wanted[key], value) for key, value in source.case.items() if key in wanted):
            chosen.setdefault(source.name, number)
    if lacking := [name for name in layout.evaluator_names if name not in chosen]:
        raise InputError(f"--at: {lacking[0]} has no case with {', '.join(values)}")
    return list(chosen.values())


def _is_value(text: str, value: object) -> bool:
    with suppress(ValueError):
        return text == value or float(text) == value
    return text.lower() == str(value).lower()


def _design(study: Study, layout: Layout, values: Sequence[str]) -> Floats:
    space = layout.task.space
    x = space.from_unit(np.full(space.dimension, 0.5))
    for given in values:
        name, has_value, text = (part.strip() for part in given.partition("="))
        if not has_value:
            raise InputError(f"--at {given}: write NAME=VALUE")
        named = study.variables[name].columns(name) if name in study.variables else [name]
        if named[0] not in layout.columns:
            raise InputError(f"--at: no variable is named {name!r}{hint(name, study.variables, 'there are')}")
        for column in map(layout.columns.index, named):
            value: Any = text
            with suppress(ValueError):
                value = float(text)
            for choice in layout.choices(column):
                if text == choice or (isinstance(choice, bool) and text.lower() == str(choice).lower()):
                    value = choice
            try:
                x[column] = layout.coordinate(column, value)
            except InputError as error:
                raise InputError(f"--at {error}") from None
    return x


class _Report:
    """Makes the calls. Folders go to `out`; without it, those of failed calls go to a temporary folder."""

    def __init__(self, study: Study, layout: Layout, out: Path | None) -> None:
        self._study, self._layout, self._out = study, layout, out
        self._failures: Path | None = None
        self.done: dict[int, Outcome] = {}
        self._y = np.full(len(layout.output_names), np.nan)

    def call(self, source: int, evaluator: Evaluator, x: Floats) -> None:
        sources, needs = self._layout.sources, self._layout.task.with_prerequisites([source])[:-1]
        name = sources[source].name
        if lacking := [sources[need].name for need in needs if need not in self.done]:
            _say("", f"{name}: not called, as it needs {', '.join(lacking)}")
            return
        _say("", f"{name} (cost {self._study.evaluators[name].cost:g})")
        if case := sources[source].case:
            count = sum(other.name == name and bool(other.case) for other in sources)
            _say(f"  case {sources[source].row + 1} of {count}: {case_label(case)} (--at chooses another)")
        started, needed = time.perf_counter(), {sources[need].name: self.done[need] for need in needs}
        call = replace(self._layout.call(x, source), needed=needed)
        if plan := job_plans(self._study).get(self._layout.evaluator_of[source]):
            _say(f"  waiting for its {plan.scheduler} job; Ctrl-C cancels it")
            outcome = call_as_job(plan, evaluator, call, _say)
        else:
            outcome = evaluator(call)
        ending = "done in" if outcome.status == "done" else f"{outcome.status.upper()} after"
        seconds = time.perf_counter() - started
        taken = f"{seconds * 1000:.0f} ms" if seconds < 1 else duration(seconds)
        if self._study.evaluators[name].python is not None and self._study.backend == "ray":
            taken += ", with the start of its process"
        lines = [
            *self._inputs(name, outcome),
            *self._values(outcome),
            f"{ending} {taken}",
            *_failure_lines(outcome),
            *file_advice(self._study, name, outcome),
            *narrow_fields(self._study, self._layout, name),
        ]
        if folder := self._keep(name, outcome):
            lines.append(f"folder: {folder}")
        _say(*(indent(line, "  ") for line in lines))
        if outcome.status == "done":
            self.done[source] = outcome
            self._y[list(self._layout.task.evaluators[source].outputs)] = sources[source].flat(
                outcome.outputs
            )

    def formulas(self, x: Floats) -> list[str]:
        """Print the formulas that the calls so far are enough for, and return those that are undefined."""
        layout, lines, undefined = self._layout, [], []
        y = layout.outputs.with_formulas(x[None], self._y[None])[0]
        for name in self._study.formulas:
            output = layout.outputs.by_name[name]
            needs = (set(layout.task.evaluators[source].needs) for source in output.sources)
            row = next((row for row, own in enumerate(needs) if own <= set(self.done)), None)
            values = y[output.columns[row or 0]].tolist()
            if row is None:
                lines.append(f"{name}: not computed, as it needs further calls")
            elif np.isnan(values).any():
                lines.append(f"{name}: for this design it is {UNDEFINED}")
                undefined.append(name)
            else:
                lines.append(self._value(name, values if output.is_vector else values[0]))
        _say(*["", "formulas"] * bool(lines), *(indent(line, "  ") for line in lines))
        return undefined

    def _inputs(self, name: str, outcome: Outcome) -> Iterator[str]:
        spec = self._study.evaluators[name]
        if "command" not in outcome.details or outcome.files is None:
            return
        with zipfile.ZipFile(io.BytesIO(outcome.files)) as archive:
            present = set(archive.namelist())
            inputs = {Path(target).as_posix(): source for target, source in spec.templates.items()}
            if spec.dakota:
                start = spec.dakota.parameters.partition("{")[0]
                inputs |= {member: "" for member in sorted(present) if start and member.startswith(start)}
            for target, source in (inputs or {DESIGN_FILE: ""}).items():
                if target in present:
                    template = (self._study.folder / source).expanduser()
                    fixed = template.read_text(errors="replace") if template.is_file() else ""
                    yield from _listing(target, archive.read(target).decode(errors="replace"), fixed)
        yield f"command: {outcome.details['command']}"

    def _values(self, outcome: Outcome) -> Iterator[str]:
        read: Any = outcome.outputs or outcome.details.get("read", {})
        sources: Any = outcome.details.get("sources", {})
        for name, value in read.items():
            yield self._value(name, value)
            yield from (f"    {line}" for line in sources.get(name, ()))

    def _value(self, name: str, value: Any) -> str:
        roles: list[str] = [self._study.objectives[name].goal] if name in self._study.objectives else []
        if (spec := self._study.constraints.get(name)) and not isinstance(value, str):
            stated = ", ".join(
                f"{key} {limit:g}" for key, limit in spec.model_dump(exclude_none=True).items()
            )
            limits = spec.on(0)
            holds = limits.low <= np.min(value) <= np.max(value) <= limits.high
            roles.append(f"{stated}: {'met' if holds else 'not met'}")
        text = (
            f"{counted(len(value), 'value')}, {reprlib.repr(value)}"
            if isinstance(value, list)
            else repr(value)
        )
        text = value if isinstance(value, str) else text
        return f"{name} = {text}" + (f"  ({'; '.join(roles)})" if roles else "")

    def _keep(self, name: str, outcome: Outcome) -> Path | None:
        if outcome.files is None or (self._out is None and outcome.status == "done"):
            return None
        self._failures = self._out or self._failures or Path(tempfile.mkdtemp(prefix="orchestrator-check-"))
        unpack(outcome.files, self._failures / file_name(name))
        return self._failures / file_name(name)


def _listing(name: str, text: str, template: str) -> Iterator[str]:
    """The numbered lines of an input; of a long one, those that do not stand in the template as they are."""
    lines = list(enumerate(text.splitlines(), 1))
    if len(lines) <= _MOST_INPUT_LINES:
        yield f"{name}:"
    else:
        fixed = set(template.splitlines())
        shown = [(number, line) for number, line in lines if line not in fixed][:_MOST_INPUT_LINES]
        yield f"{name}, {len(shown)} filled-in lines of its {len(lines):,} (--out keeps it whole):"
        lines = shown
    yield from (f"{number:6} | {shorten(line)}" for number, line in lines)


def _failure_lines(outcome: Outcome) -> Iterator[str]:
    if outcome.error:
        yield indent(outcome.error, "  ")
    nearest: Any = outcome.details.get("nearest", {})
    for name, lines in nearest.items():
        yield f"nearest lines, for {name}:"
        yield from (f"       | {line}" for line in lines)
    for key, title in _LOGS.items():
        if text := str(outcome.details.get(key, "")):
            yield f"{title}:"
            yield from (f"       | {shorten(line)}" for line in text.splitlines()[-_MOST_LOG_LINES:])
