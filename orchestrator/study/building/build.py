"""Builds each evaluator, and finds what is wrong with it before any budget is spent."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from evaluators.call import Evaluator
from evaluators.delay import Delay, Delayed
from evaluators.errors import SetupError
from evaluators.folders.bundle import normal
from orchestrator.study.building.commands import CommandPlan
from orchestrator.study.building.functions import FunctionPlan
from orchestrator.study.building.plan import Options, Plan
from orchestrator.study.study import Study


def build_evaluators(
    study: Study, *, isolate: bool, check_programs: bool = True, verbose: bool = False
) -> dict[str, Evaluator]:
    """The evaluators by name. Raises InputError with the place and the cause.

    `isolate` runs Python functions in a child process. Without `check_programs`, programs are not looked for
    and Python files are not imported, because the calls run on other machines. `verbose` has every call
    return its folder and what it printed. A function with a `queue` is always isolated.
    """
    options = Options(uuid.uuid4().hex, isolate, check_programs, verbose)
    evaluators = {}
    for name, spec in study.evaluators.items():
        with _locating_errors(study, name):
            own = replace(options, isolate=True) if spec.queue else options
            evaluators[name] = _plan(study, name).build(own)
        if spec.delay is not None:
            delay = Delay(spec.delay.distribution, spec.delay.parameters)
            evaluators[name] = Delayed(evaluators[name], delay, spec.timeout)
    return evaluators


def close_evaluators(evaluators: Mapping[str, Evaluator]) -> None:
    """From any thread: kill every running call, and end the processes that wait for the next."""
    for evaluator in evaluators.values():
        evaluator.close()


def study_files(study: Study, *, guessed: bool = True) -> list[Path]:
    """The files under the study's folder that its evaluators need.

    `guessed` adds those that are merely named in a function or a command, which may be logs that it writes.
    """
    files = {normal(study.folder, spec.file) for spec in study.data.values() if spec.file}
    for name in study.evaluators:
        with _locating_errors(study, name):
            plan = _plan(study, name)
            files.update(plan.essential, plan.guessed if guessed else ())
    return sorted(path for path in files if path.is_relative_to(study.folder) and path.is_file())


def template_names(study: Study) -> set[str]:
    """The names that the study's commands and templates use."""
    names: set[str] = set()
    for name in (name for name, spec in study.evaluators.items() if spec.command is not None):
        with _locating_errors(study, name):
            names |= CommandPlan(study, name).names_used()
    return names


def _plan(study: Study, name: str) -> Plan:
    spec = study.evaluators[name]
    is_function = spec.python is not None or spec.problem is not None
    return FunctionPlan(study, name) if is_function else CommandPlan(study, name)


@contextmanager
def _locating_errors(study: Study, name: str) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        keys = ("problem",) if study.problem is not None else ("evaluators", name, *error.keys)
        raise study.fail(keys, str(error)) from None
    except OSError as error:
        raise study.fail(("evaluators", name), f"cannot read {error.filename}: {error.strerror}") from None
