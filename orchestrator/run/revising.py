"""Decides which changes to its study a resumed run takes, and refuses the others."""

import shlex
import time
from collections.abc import Sequence

import numpy as np

from orchestrator.errors import InputError
from orchestrator.storage.format import Revision
from orchestrator.storage.reader import RunRecord
from orchestrator.study import Study
from orchestrator.study.building import template_names
from orchestrator.study.changes import Change, changes_between, listed
from orchestrator.study.formula import Formula


def revision_of(before: RunRecord, study: Study, overrides: Sequence[str]) -> Revision | None:
    """What the `overrides` change about the search, if anything. Raises InputError for any other change.

    The same change in the study's file is refused, as that file may have been edited for another run.
    """
    keys, stored = [override.partition("=")[0].strip() for override in overrides], study.stored()
    if "warm_start" in keys and stored["warm_start"] != before.setup["study"].get("warm_start"):
        command = shlex.join(["orchestrator", "add", str(before.folder), "FILE"])
        raise InputError(f"`warm_start` is read only when a run begins. To hand it designs now: `{command}`")
    changes = changes_between(before.setup["study"], stored)
    if not changes:
        return None
    inputs = _inputs_of_calls(study) if any(c.keys[0] in ("formulas", "data") for c in changes) else set()
    fixed = [change for change in changes if not _keeps_measurements(change, inputs)]
    if refused := fixed or [change for change in changes if not any(map(change.is_set_by, keys))]:
        carried = "; `warm_start` takes over what still holds" if np.isfinite(before.y).any() else ""
        advice = f"Undo the change, or start a run in another folder{carried}."
        if not fixed:
            advice = _how_to_state(refused[0], before, study)
        lines = "".join(f"\n  {line}" for line in listed(refused))
        raise InputError(
            f"{before.folder} holds a run of a different study, and was left as it is:{lines}\n{advice}"
        )
    return Revision(time.time(), len(before.x), len(before.asks()), len(before.calls), listed(changes))


def _how_to_state(change: Change, before: RunRecord, study: Study) -> str:
    if study.path is None:
        return f"To go on with such a change, state it: `overrides=[{change.key + '=...'!r}]`. Or undo it."
    command = shlex.join(["orchestrator", "resume", str(before.folder)])
    if any(change.is_set_by(earlier.partition("=")[0].strip()) for earlier in before.setup["overrides"]):
        return f"That came from an earlier --set. Repeat it, or use `{command}`, which keeps it."
    return (
        f"To go on with such a change, state it: `{command} --set {shlex.quote(change.key)}=...`. Or undo it."
    )


def _keeps_measurements(change: Change, inputs: set[str]) -> bool:
    match change.keys:
        case ("variables", _, "low" | "high") | ("objectives" | "constraints" | "algorithm", *_):
            return True
        case ("formulas" | "data", *name):
            return not inputs.intersection(name)
    return False


def _inputs_of_calls(study: Study) -> set[str]:
    """The names whose values reach an evaluator, through a template or a `when`."""
    names = template_names(study)
    names.update(*(Formula(spec.when).names for spec in study.variables.values() if spec.when))
    unread = set(study.formulas)
    while used := unread & names:
        unread -= used
        names.update(*(Formula(study.formulas[name]).names for name in used))
    return names
