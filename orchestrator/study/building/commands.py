"""Builds the evaluators that run a command, or read what another one left."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from algorithms.arrays import Floats
from evaluators.call import Call, Evaluator, Outcome
from evaluators.command.dakota import Dakota
from evaluators.command.evaluator import Command
from evaluators.command.program_check import ProgramCheck
from evaluators.command.recipe import CALL_NAMES, DESIGN_FILE, OUTPUTS_FILE, DakotaCall, Recipe
from evaluators.errors import CallError, SetupError
from evaluators.folders.bundle import gather, pack
from evaluators.reading.reader import Reader
from orchestrator.study.building.plan import Options, Plan
from orchestrator.study.building.programs import Programs
from orchestrator.study.building.template_sources import TemplateSources
from orchestrator.study.cases import cases_of
from orchestrator.study.layout import Layout
from orchestrator.study.reader_spec import ReaderSpec, is_inside
from orchestrator.study.study import Study
from orchestrator.study.variable_spec import VariableSpec


class CommandPlan(Plan):
    """A command is sent to the nodes with its `files`, its templates, and the study's files that it names."""

    def __init__(self, study: Study, name: str) -> None:
        super().__init__(study, name)
        spec = self.spec
        self._readers = () if spec.dakota else tuple(_reader(*item) for item in spec.outputs.items())
        self._sources = TemplateSources(study.folder)
        self._decks = {target: self._deck(target, source) for target, source in spec.templates.items()}
        self._programs = Programs(study.folder, spec.command or [])
        listed = gather(study.folder, spec.files)
        carried = {**self._programs.named_files, **listed}
        # Leave out old outputs, which could be mistaken for the call's own.
        self._files = {
            name: path
            for name, path in carried.items()
            if spec.command is None or not (self._is_output(name) or name in self._decks)
        }
        for name, path in self._files.items():
            is_essential = name in listed or name in self._programs.scripts
            (self.essential if is_essential else self.guessed).append(path)
        self.essential += self._sources.files

    def build(self, options: Options) -> Evaluator:
        spec = self.spec
        if spec.command is None and not (spec.needs and all(r.file for r in spec.outputs.values())):
            raise SetupError(
                "give `python` or `command`; or, to read what a prerequisite left, `needs` and a `file` "
                "for each output"
            )
        recipe = None if spec.command is None else self.recipe()
        programs = None if recipe is None else self._try(recipe)
        if programs and options.check_programs and (fault := programs.fault()):
            raise SetupError(fault, "command")
        for index, pattern in enumerate(spec.watch):
            if not is_inside(pattern):
                raise SetupError(f"{pattern!r} must be a path inside the call's folder", "watch", index)
        bundle = pack(self._files, self._programs.scripts) if self._files else None
        rules = self.folder_rules(options)
        exit_codes = tuple(spec.exit_codes)
        return Command(
            self.name,
            recipe,
            self._readers,
            bundle,
            spec.timeout,
            exit_codes,
            spec.fail_on,
            rules,
            options.verbose,
            spec.failures,
            tuple(spec.watch),
            # Only a job on several nodes reads files that another machine wrote.
            spec.queue.file_seconds if spec.queue and spec.queue.may_span_nodes else 0.0,
            None if options.check_programs else programs,
        )

    def names_used(self) -> set[str]:
        """The names in the command, its environment and its templates."""
        templates = self.recipe().templates
        return set[str]().union(*map(templates.free_names, templates.sources))

    def _deck(self, target: str, source: str) -> str:
        if not is_inside(target):
            raise SetupError(f"{target!r} must be a path inside the call's folder", "templates", target)
        return self._sources.add_file(source, ("templates", target))

    def _is_output(self, name: str) -> bool:
        patterns = [reader.file for reader in self._readers if reader.file]
        patterns += [self.spec.dakota.results] if self.spec.dakota else [OUTPUTS_FILE]
        path = PurePosixPath("/", name)
        return any(path == PurePosixPath("/", p) or path.match(f"/{p}") for p in [*patterns, DESIGN_FILE])

    def recipe(self) -> Recipe:
        """How a design becomes a run of the command."""
        spec, add = self.spec, self._sources.add_text
        written = self._programs.command
        command: str | tuple[str, ...]
        if isinstance(written, str):
            command = add(written, ("command",))
        else:
            command = tuple(add(word, ("command", index)) for index, word in enumerate(written))
        env = {name: add(value, ("env", name)) for name, value in spec.env.items()}
        dakota = None
        if spec.dakota:
            names = [add(getattr(spec.dakota, key), ("dakota", key)) for key in ("parameters", "results")]
            dakota = DakotaCall(self._dakota(), names[0], names[1], spec.dakota.verbatim)
        reals = frozenset(name for name, variable in self.study.variables.items() if _has_fractions(variable))
        return Recipe(self._sources.templates, command, self._decks, env, spec.resources.cpus, dakota, reals)

    def trial_call(self, layout: Layout, x: Floats) -> Call:
        """A call on which to try the templates: the first case, with 1 for each value of a prerequisite."""
        task, source = (
            layout.task,
            layout.evaluator_of.tolist().index(layout.evaluator_names.index(self.name)),
        )
        needed = {
            layout.sources[e].name: Outcome(
                "done", layout.sources[e].named([1.0] * len(task.evaluators[e].outputs))
            )
            for e in task.with_prerequisites([source])[:-1]
        }
        return replace(layout.call(x, source), needed=needed)

    def _dakota(self) -> Dakota:
        keys, variables = self.spec.dakota, self.study.variables
        assert keys is not None
        for key in ("parameters", "results"):
            if not is_inside(getattr(keys, key)):
                raise SetupError("must be a path inside the call's folder", "dakota", key)
        kinds = {name: _dakota_kind(variable) for name, variable in variables.items()}
        order = (*sorted(variables, key=kinds.__getitem__), *cases_of(self.study)[self.name][0])
        words = self._programs.command
        driver = (words.split() if isinstance(words, str) else words)[0]
        continuous = list(kinds.values()).count(0)
        outputs = self.spec.output_names
        return Dakota(order, continuous, outputs, driver, tuple(keys.components), keys.format)

    def _try(self, recipe: Recipe) -> ProgramCheck | None:
        """Check the names in the templates, render them for one design, and list the programs."""
        specs = self.study.evaluators
        layout = Layout(self.study)
        call = self.trial_call(layout, layout.task.space.from_unit(np.full(len(layout.columns), 0.5)))
        measured = [name for outcome in call.needed.values() for name in outcome.outputs]
        elsewhere = {
            output: f"to use that output, add `needs: [{name}]`"
            for name, spec in specs.items()
            for output in spec.output_names
        }
        advice = "a template can use a formula of variables and data alone"
        elsewhere |= dict.fromkeys([*self.study.formulas, *self.study.data], advice)
        formulas = layout.outputs.formulas_of_variables
        self._sources.check_names([*call.design, *formulas, *measured, *CALL_NAMES], elsewhere)
        try:
            # A formula that is undefined for this one design must not stop the checks.
            sizes = {name: layout.outputs.by_name[name] for name in formulas}
            ones = {name: output.value(np.ones(len(layout.output_names))) for name, output in sizes.items()}
            call = replace(call, formulas=ones | dict(call.formulas))
            launch = recipe.launch(call)
        except CallError as error:
            # A division by zero, or a number too wide for its field, may be this one design's fault.
            cause = error.__cause__
            if isinstance(cause, ArithmeticError) or re.search("math domain|does not fit", str(cause)):
                return None
            raise SetupError(str(error), *self._sources.keys_of(str(error))) from None
        required = self._programs.required(
            launch, {*self._files, *self._decks}, others_may_come=bool(call.needed)
        )
        return ProgramCheck(recipe, call, tuple(required))


def _reader(name: str, spec: ReaderSpec) -> Reader:
    keys = spec.model_dump(by_alias=False)
    by_name = spec.regex is None and spec.json_path is None and spec.column is None
    keys["file"] = spec.file or (OUTPUTS_FILE if by_name else None)
    return Reader(name, **keys)


def _has_fractions(variable: VariableSpec) -> bool:
    return variable.type == "real" and any(isinstance(choice, float) for choice in variable.choices or ())


def _dakota_kind(variable: VariableSpec) -> int:
    """Dakota lists continuous variables, integer ranges, then sets of integers, strings and reals."""
    if not variable.allowed:
        return int(variable.type == "int")
    if variable.is_label:
        return 3
    return 2 if all(isinstance(choice, int) for choice in variable.allowed) else 4
