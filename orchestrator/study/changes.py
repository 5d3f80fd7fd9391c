"""Finds the changes to a study that bear on its run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.study.reading.error_messages import Keys, dotted, shown
from orchestrator.study.study import Study

_HOW_CALLS_RUN = {"timeout", "retries", "resources", "max_parallel", "queue", "keep", "delay", "noisy"}
# A resume checks this against what was measured, and not against the earlier study.
_MAY_CHANGE = {*_HOW_CALLS_RUN, "failure_values"}
_NAMED_PARTS = ("variables", "evaluators", "formulas", "data", "objectives", "constraints")
_MOST_LISTED = 12


class Change(NamedTuple):
    """A difference between two studies: where it is, and a line about it."""

    keys: Keys
    line: str

    @property
    def key(self) -> str:
        """As `--set` names it."""
        return ".".join(map(str, self.keys))

    def is_set_by(self, key: str) -> bool:
        """Whether an override of this key reaches it."""
        return f"{key}.".startswith(f"{self.key}.") or self.key.startswith(f"{key}.")


def changes_between(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[Change]:
    """Each difference between two stored studies that bears on the results or the search.

    Budget, stop rules, workers, backend, tracking and how calls are run do not, and a seed may be left out.
    """
    old, new = _essentials(before), _essentials(now)
    if new["seed"] is None:
        new["seed"] = old["seed"]
    if old["mode"] != "batch" or new["mode"] != "batch":
        new["batch_size"] = old["batch_size"]
    return [change for key in old for change in _compare(old[key], new[key], (key,))]


def differences(before: Mapping[str, Any], now: Mapping[str, Any], only: Keys = ()) -> list[str]:
    """The lines of `changes_between`, or of those under the top-level keys `only`."""
    return listed([change for change in changes_between(before, now) if not only or change.keys[0] in only])


def listed(changes: Sequence[Change]) -> list[str]:
    """Their lines, cut to a readable number."""
    lines = [change.line for change in changes]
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


def _compare(old: Any, new: Any, keys: Keys) -> Iterator[Change]:
    if not isinstance(old, dict) or not isinstance(new, dict):
        if old != new:
            yield Change(keys, f"{dotted(keys)} was {_value(old)} and is now {_value(new)}")
        return
    # The order of these is the order of the journal's columns.
    is_named = keys[-1:] == ("outputs",) if len(keys) == 3 else len(keys) == 1 and keys[0] in _NAMED_PARTS
    if is_named and old.keys() == new.keys() and list(old) != list(new):
        yield Change(keys, f"{dotted(keys)} are in another order; it was {shown(list(old))}")
    for key in old | new:
        if is_named and (key not in old or key not in new):
            yield Change((*keys, key), f"{dotted((*keys, key))} was {'removed' if key in old else 'added'}")
        else:
            yield from _compare(old.get(key), new.get(key), (*keys, key))


def _value(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    is_short = isinstance(value, str | list) and len(repr(value)) < 2_000
    return "not given" if value is None else repr(value) if is_short else shown(value)
