"""Writes the reference pages that come from the source. `make reference` runs it."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from typer.main import get_command
from typer.testing import CliRunner

from orchestrator.cli.app import app
from orchestrator.study.schema import study_schema

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py: edit the source, then run `make reference`. -->"

#: Each public name, with the members that its entry shows.
API = {
    "Running a study": {
        "orchestrator.optimize": "",
        "orchestrator.resume": "",
        "orchestrator.Study": "",
        "orchestrator.InputError": "",
        "orchestrator.RunError": "",
    },
    "Results": {"orchestrator.open_run": "", "orchestrator.Result": "to_dict to_frame"},
    "Making the calls yourself": {"orchestrator.AskTell": "ask tell fail pending finished result close"},
    "Other tools": {
        "orchestrator.minimize": "",
        "orchestrator.integrations.optuna.AutoSampler": "",
        "orchestrator.integrations.gest.AutoGenerator": "suggest ingest",
    },
    "Writing an algorithm": {
        "algorithms.Algorithm": "ask tell refusal expected",
        "algorithms.Request": "",
        "algorithms.Settings": "",
        "algorithms.History": "x unit y status complete distinct missing affords progress designs_left",
        "algorithms.Status": "",
        "algorithms.Task": "costs owner minimised excess violation feasible best",
        "algorithms.Space": "to_unit from_unit snap uniform latin_hypercube",
        "algorithms.surrogates.gaussian_process.GaussianProcess": "fit predict mean mean_gradient",
    },
    "Benchmarks": {
        "evaluators.problems.get": "",
        "evaluators.problems.names": "",
        "evaluators.problems.Problem": "evaluate",
        **{
            f"orchestrator.bench.indicators.{name}": ""
            for name in ("igd", "igd_plus", "hypervolume", "normalised_hypervolume")
        },
    },
}
# Users are handed these, or subclass them, and do not call their constructors.
NOT_CONSTRUCTED = {
    "Algorithm",
    "History",
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "Settings",
    "Space",
    "Status",
    "Task",
}


def cli_page() -> Iterator[str]:
    yield "# Command line"
    yield "The help of each command. [Stop, resume and steer](../how-to/resume.md) lists the exit statuses."
    yield "`orchestrator --version` shows the release."
    for name in get_command(app).commands:
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="orchestrator", terminal_width=100)
        yield f"## {name}"
        yield f"```\n{shown.output.strip()}\n```"


def python_page() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These names keep working in later releases; every other module is internal and may change. For "
        "examples, see [running from Python](../how-to/python.md), [ask/tell](../how-to/ask-tell.md) and "
        "[your own algorithm](../how-to/own-algorithm.md)."
    )
    yield "In shapes, n counts designs, D variables, K outputs, E evaluators, M objectives and J constraints."
    for section, entries in API.items():
        yield f"## {section}"
        for path, members in entries.items():
            module, _, name = path.rpartition(".")
            thing = getattr(import_module(module), name)
            yield f"### {name}"
            yield f"```\n{path}{'' if name in NOT_CONSTRUCTED else parameters(thing)}\n```"
            yield prose(thing)
            for member in members.split():
                found = inspect.getattr_static(thing, member)
                is_value = isinstance(found, property | cached_property)
                called = "" if is_value else parameters(getattr(thing, member))
                yield f"**`{member}{called}`**: {prose(getattr(thing, member))}"


def parameters(function: Any) -> str:
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(signature.replace(parameters=plain, return_annotation=signature.empty))


def prose(thing: Any) -> str:
    text = inspect.getdoc(thing)
    assert text, f"{thing} has no docstring"
    return text


def study_keys_page() -> Iterator[str]:
    yield "# Every key of a study"
    yield "An index, with each key's default. [The study file](study.md) explains the keys, with examples."
    schema = study_schema()
    sections = [("", schema)]
    for path, section in sections:
        rows = ["| key | default | meaning |", "|---|---|---|"]
        for key, field in section["properties"].items():
            default = "" if field.get("default") in (None, [], {}) else f"`{json.dumps(field['default'])}`"
            meaning = " ".join(field["description"].split()).replace("|", r"\|")
            rows.append(f"| `{key}` | {default} | {meaning} |")
            text = json.dumps(field)
            for name in dict.fromkeys(re.findall(r"#/definitions/(\w+)", text)):
                inner = schema["definitions"][name]
                (keys,) = [form for form in inner.get("anyOf", [inner]) if "properties" in form]
                by_name = ".NAME" if '"additionalProperties": {"$ref"' in text else ""
                sections.append((f"{path}.{key}{by_name}".lstrip("."), keys))
        yield f"## `{path}`" if path else "## The top level"
        yield "\n".join(rows)


def pages() -> dict[Path, str]:
    """The text of each generated file."""
    makers = {"cli": cli_page, "python": python_page, "study-keys": study_keys_page}
    return {
        DOCS / f"reference/{name}.md": "\n\n".join([*make(), NOTICE]) + "\n" for name, make in makers.items()
    }


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text)
