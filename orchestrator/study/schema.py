"""The JSON Schema of a study file, for editors: that of the models, widened by their short forms."""

from typing import Any

from algorithms import registry
from orchestrator.study.problem_spec import STANDS_IN_FOR
from orchestrator.study.study import Study

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_SCALAR: Schema = {"type": ["string", "number", "boolean"]}
_WORDS: Schema = {"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR}]}
_AMOUNT: Schema = {"type": ["number", "string"], "minimum": 0, "pattern": r"^\s*[0-9.]"}
_NUMBER: Schema = {"type": ["number", "string"], "pattern": "^[-+]?[0-9.]+([eE][-+]?[0-9]+)?$"}
_NUMBERS: Schema = {"anyOf": [_NUMBER, {"type": "array", "items": _NUMBER}]}
_GOAL: Schema = {
    "anyOf": [
        {"enum": ["minimize", "maximize"]},
        {"type": "string", "pattern": "^[Mm]([Ii][Nn]|[Aa][Xx])(imi[sz]e)?$"},
    ]
}
_ALGORITHM: Schema = {"anyOf": [{"enum": list(registry.NAMES)}, {"type": "string", "pattern": "[:A-Z_]"}]}
_SOURCE: Schema = {"type": ["string", "object"]}

#: What may stand in place of a whole mapping.
_SHORT_FORMS = {
    "AlgorithmSpec": _ALGORITHM,
    "DakotaSpec": {"anyOf": [{"type": "boolean"}, {"enum": ["standard", "aprepro", "json"]}]},
    "DataSpec": _NUMBERS,
    "DelaySpec": _AMOUNT,
    "Keep": {"anyOf": [{"type": "boolean"}, {"enum": ["failed", "all", "none"]}]},
    "ObjectiveSpec": _GOAL,
    "ProblemSpec": _TEXT,
    "QueueSpec": {"enum": ["slurm", "pbs", "lsf", "local"]},
    "ReaderSpec": {"type": "null"},
    "Tracking": {"type": "boolean"},
}
#: Keys that take more than their model's type says.
_TYPES: dict[str, Schema] = {
    "AlgorithmSpec.name": _ALGORITHM,
    "Budget.time": _AMOUNT,
    **{f"DelaySpec.{key}": _AMOUNT for key in ("mean", "low", "high", "sigma")},
    **{f"EvaluatorSpec.{key}": _WORDS for key in ("command", "files", "needs", "passes", "watch")},
    "EvaluatorSpec.cases": {"type": ["object", "array"], "items": {"type": "object"}},
    "EvaluatorSpec.env": {"type": "object", "additionalProperties": _SCALAR},
    "EvaluatorSpec.exit_codes": {"type": ["integer", "array"], "items": {"type": "integer"}},
    "EvaluatorSpec.failure_values": {
        "anyOf": [_NUMBERS, {"type": "object", "additionalProperties": _NUMBERS}]
    },
    "EvaluatorSpec.outputs": {
        "anyOf": [_WORDS, {"type": "object", "additionalProperties": {"$ref": "#/definitions/ReaderSpec"}}]
    },
    "EvaluatorSpec.python": {"type": "string", "pattern": ":"},
    "EvaluatorSpec.templates": {"anyOf": [_WORDS, {"type": "object", "additionalProperties": _TEXT}]},
    "EvaluatorSpec.timeout": _AMOUNT,
    **{f"Keep.{key}": _AMOUNT for key in ("size", "best", "handover")},
    "ObjectiveSpec.goal": _GOAL,
    "ProblemSpec.name": _TEXT,
    **{f"QueueSpec.{key}": _AMOUNT for key in ("time", "poll", "file_wait")},
    **{f"QueueSpec.{key}": _SCALAR for key in ("partition", "account")},
    "QueueSpec.options": _WORDS,
    "ReaderSpec.column": {"type": ["string", "integer"]},
    "Resources.memory": _AMOUNT,
    "Study.constraints": {
        "type": ["object", "null"],
        "additionalProperties": {"$ref": "#/definitions/ConstraintSpec"},
    },
    "Study.formulas": {"type": ["object", "null"], "additionalProperties": _SCALAR},
    "Study.name": _SCALAR,
    "Study.warm_start": {"anyOf": [_SOURCE, {"type": "array", "items": _SOURCE}]},
    "VariableSpec.choices": {"type": "array", "items": _SCALAR, "minItems": 1, "uniqueItems": True},
    "VariableSpec.type": {"enum": ["real", "int", "float", "integer"]},
}


def study_schema() -> Schema:
    """Draft 7, which editors know best. It checks keys and types; `orchestrator check` checks the rest."""
    root = Study.model_json_schema(ref_template="#/definitions/{model}")
    definitions = root.pop("$defs")
    # Only `problem:` writes these.
    del definitions["ProblemColumns"], definitions["EvaluatorSpec"]["properties"]["problem"]
    definitions["Resources"]["additionalProperties"] = {"type": "number", "minimum": 0}
    for model, schema in (definitions | {"Study": root}).items():
        del schema["title"]
        for key, keys in schema["properties"].items():
            notes = {note: keys[note] for note in ("description", "default") if keys.get(note) is not None}
            schema["properties"][key] = _TYPES.get(f"{model}.{key}", _tidy(keys)) | notes
    for model, short_form in _SHORT_FORMS.items():
        definitions[model] = {"anyOf": [definitions[model], short_form]}
    root |= {
        "description": "An optimisation study.",
        "required": ["budget"],
        "if": {"required": ["problem"]},
        "then": {"not": {"anyOf": [{"required": [key]} for key in STANDS_IN_FOR]}},
        "else": {"required": [key for key in STANDS_IN_FOR if key != "constraints"]},
    }
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "saea-orchestrator study"}
    return heading | root | {"definitions": definitions}


def _tidy(schema: Any) -> Any:
    """Without titles and null defaults, and with the bounds that pydantic leaves under its own names."""
    if isinstance(schema, list):
        return [_tidy(member) for member in schema]
    if not isinstance(schema, dict):
        return schema
    names = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
    tidy: dict[Any, Any] = {
        names.get(key, key): _tidy(value)
        for key, value in schema.items()
        if key != "title" and value is not None
    }
    if tidy.get("type") == "number":
        # A YAML 1.1 reader takes 1e-3 for text.
        tidy |= _NUMBER
    return tidy
