"""Finds the changes to a study that prevent its run from being resumed."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrator.study.reading.error_messages import Keys, dotted, shown
from orchestrator.study.study import Study

_HOW_CALLS_RUN = {"timeout", "retries", "resources", "max_parallel", "keep", "delay", "noisy"}
# A resume checks this against what was measured, and not against the earlier study.
_MAY_CHANGE = {*_HOW_CALLS_RUN, "failure_values"}
_NAMED_PARTS = ("variables", "evaluators", "formulas", "data", "objectives", "constraints")
_MOST_LISTED = 12


def differences(before: Mapping[str, Any], now: Mapping[str, Any], only: Keys = ()) -> list[str]:
    """A line for each difference between two stored studies that invalidates results or the search.

    Budget, stop rules, workers, backend, tracking and how calls are run may change, and a seed may be left
    out. `only` limits the comparison to these top-level keys.
    """
    old, new = _essentials(before), _essentials(now)
    if new["seed"] is None:
        new["seed"] = old["seed"]
    if old["mode"] != "batch" or new["mode"] != "batch":
        new["batch_size"] = old["batch_size"]
    lines = [line for key in old if key in (only or old) for line in _compare(old[key], new[key], (key,))]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED - 1 :] = [f"and {len(lines) - _MOST_LISTED + 1} more differences"]
    return lines


def _essentials(stored: Mapping[str, Any]) -> dict[str, Any]:
    # Reading it again fills in the keys that were added since it was stored.
    study = Study.from_stored(stored, Path())
    keys = study.stored()
    keys["variables"] = {name: spec.model_dump() for name, spec in study.variables.items()}
    for name, spec in study.evaluators.items():
        evaluator = {key: value for key, value in keys["evaluators"][name].items() if key not in _MAY_CHANGE}
        evaluator["outputs"] = {output: reader.model_dump() for output, reader in spec.outputs.items()}
        evaluator["files"] = sorted(evaluator["files"])
        if spec.problem and ":" not in spec.problem.name:
            evaluator["problem"]["name"] = spec.problem.name.lower()
        keys["evaluators"][name] = evaluator
    return {key: keys[key] for key in (*_NAMED_PARTS, "algorithm", "mode", "batch_size", "seed")}


def _compare(old: Any, new: Any, keys: Keys) -> Iterator[str]:
    if not isinstance(old, dict) or not isinstance(new, dict):
        if old != new:
            yield f"{dotted(keys)} was {_value(old)} and is now {_value(new)}"
        return
    # The order of these is the order of the journal's columns.
    is_named = keys[-1:] == ("outputs",) if len(keys) == 3 else len(keys) == 1 and keys[0] in _NAMED_PARTS
    if is_named and old.keys() == new.keys() and list(old) != list(new):
        yield f"{dotted(keys)} are in another order; it was {shown(list(old))}"
    for key in old | new:
        if is_named and (key not in old or key not in new):
            yield f"{dotted((*keys, key))} was {'removed' if key in old else 'added'}"
        else:
            yield from _compare(old.get(key), new.get(key), (*keys, key))


def _value(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    is_short = isinstance(value, str | list) and len(repr(value)) < 2_000
    return "not given" if value is None else repr(value) if is_short else shown(value)
