"""From a design to the files, the arguments and the environment of one run of a program."""

import json
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from evaluators.call import Call, Measured
from evaluators.command import shell
from evaluators.command.dakota import Dakota
from evaluators.command.number_formats import WholeReal
from evaluators.command.templates import Templates
from evaluators.processes.environment import expand, thread_count

DESIGN_FILE, NEEDED_FILE, OUTPUTS_FILE = "design.json", "needed.json", "outputs.json"
#: The names that every template has, unless a variable takes them.
CALL_NAMES = ("design", "needed", "cpus", "seed", "call")


@dataclass(frozen=True)
class Launch:
    """`shown` is the command as one would type it, and `results` a Dakota driver's results file."""

    argv: list[str]
    shown: str
    env: dict[str, str]
    inputs: dict[str, bytes]
    results: str | None = None


@dataclass(frozen=True)
class DakotaCall:
    """The format, and the names in `Templates` of the two file names."""

    format: Dakota
    parameters: str
    results: str
    verbatim: bool = False


@dataclass(frozen=True)
class Recipe:
    """Texts are named by their source in `templates`. `command` is one for the shell, or one a word.

    `reals` names the variables that are real numbers even where a choice is written as a whole one.
    """

    templates: Templates
    command: str | tuple[str, ...]
    decks: Mapping[str, str] = field(default_factory=dict)
    env: Mapping[str, str] = field(default_factory=dict)
    cpus: float = 1
    dakota: DakotaCall | None = None
    reals: frozenset[str] = frozenset()

    def launch(self, call: Call) -> Launch:
        """Raises CallError if a template cannot be rendered for this design."""
        values = self._values(call)
        inputs = {DESIGN_FILE: json.dumps(call.design, indent=1) + "\n"}
        if call.needed:
            inputs[NEEDED_FILE] = json.dumps(_needed(call), indent=1) + "\n"
        inputs |= {target: self._deck(target, source, values) for target, source in self.decks.items()}
        env = {name: self._setting(source, values) for name, source in self.env.items()}
        words, results = self._words(values), None
        if self.dakota:
            parameters, results = (
                self.templates.render(name, values) for name in (self.dakota.parameters, self.dakota.results)
            )
            inputs[parameters] = self.dakota.format.parameters(call)
            env |= {"DAKOTA_PARAMETERS_FILE": parameters, "DAKOTA_RESULTS_FILE": results}
            words = [word.replace("{PARAMETERS}", parameters).replace("{RESULTS}", results) for word in words]
            if not self.dakota.verbatim and isinstance(self.command, str):
                words = [f"{words[0].rstrip()} {shlex.join([parameters, results])}"]
            elif not self.dakota.verbatim:
                words += [parameters, results]
        encoded = {name: text.encode(errors="surrogateescape") for name, text in inputs.items()}
        if isinstance(self.command, str):
            return Launch([*_shell(), words[0]], words[0].strip(), env, encoded, results)
        return Launch(words, shlex.join(words), env, encoded, results)

    def _values(self, call: Call) -> dict[str, Any]:
        design = {name: _for_templates(value, name in self.reals) for name, value in call.design.items()}
        needed = _needed(call)
        measured = {name: value for outputs in needed.values() for name, value in outputs.items()}
        own = dict(
            zip(CALL_NAMES, (design, needed, thread_count(self.cpus), call.seed, call.number), strict=True)
        )
        return own | measured | dict(call.formulas) | design

    def _deck(self, target: str, source: str, values: Mapping[str, Any]) -> str:
        if shell.is_script(target, self.templates.sources[source]):
            return shell.with_variables(*self.templates.render_marked(source, values))
        return self.templates.render(source, values)

    def _setting(self, source: str, values: Mapping[str, Any]) -> str:
        text, held = self.templates.render_marked(source, values)
        return shell.with_values(expand(text), held)

    def _words(self, values: Mapping[str, Any]) -> list[str]:
        if isinstance(self.command, str):
            return [shell.with_variables(*self.templates.render_marked(self.command, values))]
        words: list[str] = []
        for source in self.command:
            # The word after `sh -c` is a script too.
            if any(map(shell.is_shell, words)) and words[-1].startswith("-") and words[-1].endswith("c"):
                words.append(shell.with_variables(*self.templates.render_marked(source, values)))
            else:
                words.append(self.templates.render(source, values))
        return words


def _for_templates(value: Any, is_real: bool) -> Any:
    if isinstance(value, list):
        return [_for_templates(entry, is_real) for entry in value]
    return WholeReal(value) if is_real and type(value) is int else value


def _needed(call: Call) -> dict[str, dict[str, Measured]]:
    return {name: dict(outcome.outputs) for name, outcome in call.needed.items()}


@cache
def _shell() -> tuple[str, ...]:
    # People try a command in Bash first, and a solver's set-up script often needs `source` or `module`.
    return (bash, "--norc", "-c") if (bash := shutil.which("bash")) else ("/bin/sh", "-c")
