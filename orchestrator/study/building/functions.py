"""Builds the evaluators that are Python functions or problems."""

import inspect
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from evaluators.call import Evaluator
from evaluators.errors import SetupError
from evaluators.folders.bundle import MOST_BYTES, gather, normal, pack
from evaluators.python.calling import UserFunction
from evaluators.python.in_process import InProcess
from evaluators.python.isolated import Isolated
from evaluators.python.loading import import_root, source_file
from evaluators.python.problem_function import FromProblem, ProblemFunction
from evaluators.python.serialisation import SerialisedFunction, StudyFiles, pickle_by_value
from evaluators.python.sources import is_installed, local_imports, named_files, parse
from orchestrator.study.building.plan import Options, Plan, at_keys
from orchestrator.study.study import Study


class FunctionPlan(Plan):
    """A function is sent to the nodes with its file, the local modules it imports and the data it names."""

    def __init__(self, study: Study, name: str) -> None:
        super().__init__(study, name)
        problem, folder = self.spec.problem, study.folder
        self._target: Any = problem.name if problem else self.spec.python
        self._is_benchmark = False
        if problem:
            from orchestrator.study.problem_loading import is_users_own

            self._is_benchmark = not is_users_own(problem.name)
        self._file: Path | None = None
        if self._is_benchmark:
            return
        self.essential += gather(folder, self.spec.files).values()
        if isinstance(self._target, str):
            with at_keys("python"):
                self._file = source_file(self._target, folder)
        if self._file:
            sources = local_imports(self._file, [folder, import_root(self._file)])
            self.essential += sources
            self.guessed += named_files([path for path in sources if path.suffix == ".py"], folder)
        elif home := _home_of(self._target, folder):
            sources = [path for path in local_imports(home, [folder]) if path.is_relative_to(folder)]
            self.guessed += sources + named_files(sources, folder)

    def build(self, options: Options) -> Evaluator:
        spec, outputs = self.spec, self.spec.output_names
        columns = dict(zip(outputs, spec.problem.columns, strict=True)) if spec.problem else {}
        if spec.problem and self._is_benchmark:
            from orchestrator.study.problem_loading import load_problem

            problem = load_problem(spec.problem.name, spec.problem.params, self.study.folder)
            return InProcess(UserFunction(ProblemFunction(problem, columns), outputs), failures=spec.failures)
        adapt = FromProblem(columns, spec.problem.params) if spec.problem else None
        sizes = {name: output.size for name, output in spec.outputs.items() if output.size}
        # Only a process can be timed out, or be given an environment of its own.
        isolated = options.isolate or spec.timeout is not None or bool(spec.env)
        is_reference = isinstance(self._target, str)
        # An import may take a GPU, or rely on `env` or on what only the nodes have installed.
        loads_elsewhere = (
            is_reference and isolated and (spec.resources.gpus or spec.env or not options.check_programs)
        )
        with at_keys("python"):
            if loads_elsewhere:
                self._check_syntax()
            elif is_reference:
                loaded = SerialisedFunction(self._target, adapt).load(self.study.folder)
                function = UserFunction(loaded, outputs, bool(spec.needs), sizes)
            else:
                function = UserFunction(
                    adapt(self._target) if adapt else self._target, outputs, bool(spec.needs), sizes
                )
            if not isolated:
                return InProcess(function, self.folder_rules(options), spec.failures)
            target = self._reference() if is_reference else pickle_by_value(self._target, [self.study.folder])
        evaluator = Isolated(
            name=self.name,
            run=options.run,
            function=SerialisedFunction(target, adapt),
            files=self._files(),
            outputs=outputs,
            has_needs=bool(spec.needs),
            sizes=sizes,
            search_path=tuple(str(Path(entry).absolute()) for entry in sys.path),
            cpus=spec.resources.cpus,
            env=spec.env,
            timeout=spec.timeout,
            rules=self.folder_rules(options),
            verbose=options.verbose,
            uses_gpu=bool(spec.resources.gpus),
            failures=spec.failures,
        )
        if loads_elsewhere and options.check_programs:
            with at_keys("python"):
                evaluator.check()
        return evaluator

    def _check_syntax(self) -> None:
        try:
            if self._file:
                parse(self._file)
        except (SyntaxError, ValueError) as error:
            raise SetupError(f"cannot import {self._target.rpartition(':')[0]}: {error}") from None

    def _reference(self) -> str:
        """The target, relative to the study's folder, so that it also finds the file in a copy."""
        if self._file is None:
            return str(self._target)
        return f"./{os.path.relpath(self._file, self.study.folder)}:{self._target.rpartition(':')[2]}"

    def _files(self) -> StudyFiles:
        folder = self.study.folder
        room = MOST_BYTES - sum(path.stat().st_size for path in set(self.essential))
        paths = set(self.essential)
        for path in sorted(set(self.guessed) - paths, key=lambda path: path.stat().st_size):
            room -= path.stat().st_size
            if room >= 0:
                paths.add(path)
        root = Path(os.path.commonpath([folder, *(path.parent for path in paths)]))
        names = {path: path.relative_to(root).as_posix() + ("/" if path.is_dir() else "") for path in paths}
        essential = tuple(names[path] for path in self.essential if path.is_file())
        return StudyFiles(root, folder, pack({name: path for path, name in names.items()}), essential)


def _home_of(function: Any, folder: Path) -> Path | None:
    """The file under `folder` that defines a function or an object's class."""
    inner = getattr(function, "func", function)
    with suppress(TypeError, OSError, ValueError):
        named = inner if inspect.isroutine(inner) or inspect.isclass(inner) else type(inner)
        home = normal(Path.cwd(), inspect.getfile(named))
        if home.is_file() and home.is_relative_to(folder) and not is_installed(str(home)):
            return home
    return None
