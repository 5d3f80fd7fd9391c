"""Checks across the parts of a study: every name that is used exists, and none is used twice."""

import math
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from orchestrator.study.fields import MOST_LIMITED_ENTRIES, MOST_OUTPUTS, MOST_VARIABLES, check_name
from orchestrator.study.layout import Layout
from orchestrator.study.outputs import Outputs
from orchestrator.study.reading.error_messages import suggest
from orchestrator.study.stand_ins import check_stand_ins, inherit_failure_values

if TYPE_CHECKING:
    from orchestrator.study.study import Study

_PATIENT_DESIGNS = 5
_STAND_IN = "; if one is a cheaper stand-in for the other, give it `approximates`"


def check_references(study: "Study") -> list[str]:
    """Raise InputError at the first fault; return notes on what is allowed but may not be meant."""
    columns = _columns(study)
    _check_needs(study)
    if study.front_size is not None and len(study.objectives) == 1:
        raise study.fail(("front_size",), "it needs several objectives; with one, the answer is one design")
    check_stand_ins(study)
    inherit_failure_values(study)
    owners = _owners(study, columns)
    _check_failure_values(study)
    _check_conditions(study)
    _check_other_names(study, columns, owners)
    for section, names in (("objectives", study.objectives), ("constraints", study.constraints)):
        for name in names:
            if name not in owners and name not in study.formulas:
                raise study.fail((section, name), _no_such_output(study, name, [*owners, *study.formulas]))
    _check_target(study)
    outputs = Outputs(study)
    twice, count = Counter([*columns, *outputs.names]).most_common(1)[0]
    if count > 1:
        cause = f"{twice!r} is the name of an entry of a vector, of a case or of a stand-in's output too"
        raise study.fail(("evaluators",), cause)
    _check_limited_entries(study, outputs)
    layout = Layout(study, outputs)
    task, design = layout.task, _design_cost(study, layout)
    used = {layout.sources[e].name for e in task.useful}
    notes = [
        f"evaluator {name} is never called: no objective, constraint or `needs` uses it"
        for name in study.evaluators
        if name not in used
    ]
    if set(task.stand_ins) - set(task.required) and study.algorithm.name.lower() != "auto":
        notes.append("stand-ins are called only by `auto`, so not in this run")
    if study.stop.patience and study.stop.patience < _PATIENT_DESIGNS * design:
        notes.append(
            f"stop.patience is a cost, and one design costs {design:g}, so the run may end very early"
        )
    return notes


def _check_limited_entries(study: "Study", outputs: Outputs) -> None:
    limits = {name: outputs.by_name[name].columns.size for name in study.constraints}
    if sum(size for size in limits.values() if size > 1) > MOST_LIMITED_ENTRIES:
        name = max(limits, key=limits.__getitem__)
        raise study.fail(
            ("constraints", name),
            f"the constraints have {sum(limits.values()):,} cases and entries, past the limit of "
            f"{MOST_LIMITED_ENTRIES:,}: limit a formula such as max({name})",
        )


def _design_cost(study: "Study", layout: Layout) -> float:
    """What one complete design costs. Raises InputError if the budget could not buy one, or never end."""
    task, required = layout.task, list(layout.task.required)
    if task.is_formula[required].all() and study.budget.time is None:
        raise study.fail(("objectives",), "no objective or constraint uses the output of an evaluator")
    costs = task.costs[required]
    for key, needed_for_one in (("calls", (costs > 0).sum()), ("cost", costs.sum())):
        is_short = (getattr(study.budget, key) or math.inf) < needed_for_one * (1 - 1e-9)
        if is_short and layout.outputs.cases and not study.warm_start:
            raise study.fail(
                ("budget", key), f"too small for one design in every case, which takes {needed_for_one:g}"
            )
    if study.budget.time is None and not costs.any():
        raise study.fail(("budget",), "calls of cost 0 are not counted, and there are no others: give `time`")
    if study.stop.patience and not costs.any():
        raise study.fail(("stop", "patience"), "this is a cost, and every evaluator has cost 0")
    return float(costs.sum())


def _check_target(study: "Study") -> None:
    target, keys = study.stop.target, ("stop", "target")
    if isinstance(target, dict):
        for name in target:
            if name not in study.objectives:
                raise study.fail(
                    (*keys, name), f"no objective has this name{suggest(name, study.objectives)}"
                )
        if missing := [name for name in study.objectives if name not in target]:
            raise study.fail(keys, f"give a value for each objective; {missing[0]} has none")
    elif target is not None and len(study.objectives) > 1:
        example = ", ".join(f"{name}: ..." for name in list(study.objectives)[:3])
        raise study.fail(keys, f"with several objectives, give a value for each by name: {{{example}}}")


def _columns(study: "Study") -> set[str]:
    count = sum(spec.size or 1 for spec in study.variables.values())
    if count > MOST_VARIABLES:
        raise study.fail(("variables",), f"{count:,} values a design, past the limit of {MOST_VARIABLES:,}")
    columns = set(study.variables)
    for name, spec in study.variables.items():
        for entry in spec.columns(name) if spec.size else ():
            if entry in columns:
                raise study.fail(("variables", entry), f"an entry of the vector {name} has this name too")
            columns.add(entry)
    return columns


def _owners(study: "Study", columns: set[str]) -> dict[str, str]:
    """The evaluator of each output."""
    owners: dict[str, str] = {}
    needed = {need for spec in study.evaluators.values() for need in spec.needs}
    for name, spec in study.evaluators.items():
        if not spec.output_names and name not in needed:
            raise study.fail(
                ("evaluators", name), "give `outputs`, or list it in another evaluator's `needs`"
            )
        for output in () if spec.approximates else spec.output_names:
            keys = ("evaluators", name, "outputs")
            try:
                check_name(output)
            except ValueError as error:
                raise study.fail(keys, str(error)) from None
            if output in owners:
                raise study.fail(keys, f"{output!r} is an output of {owners[output]} too{_STAND_IN}")
            if output in columns:
                raise study.fail(keys, f"{output!r} is the name of a variable too; rename one of them")
            owners[output] = name
    if len(owners) > MOST_OUTPUTS:
        raise study.fail(("evaluators",), f"{len(owners):,} outputs, past the limit of {MOST_OUTPUTS:,}")
    return owners


def _check_other_names(study: "Study", columns: set[str], owners: dict[str, str]) -> None:
    """Formulas, data and the keys of cases share one set of names with the variables and outputs."""
    taken = dict.fromkeys(columns, "a variable") | dict.fromkeys(owners, "an output")
    for section, kind in (("data", "data"), ("formulas", "a formula")):
        for name in getattr(study, section):
            if name in taken:
                raise study.fail(
                    (section, name), f"this is the name of {taken[name]} too; rename one of them"
                )
            taken[name] = kind
    for name, spec in study.evaluators.items():
        for key in spec.cases[0] if spec.cases else ():
            if key in taken:
                cause = f"{key!r} is the name of {taken[key]} too; rename one of them"
                raise study.fail(("evaluators", name, "cases"), cause)


def _check_needs(study: "Study") -> None:
    for name, spec in study.evaluators.items():
        for need in spec.needs:
            if need not in study.evaluators:
                hint = suggest(need, (other for other in study.evaluators if other != name))
                raise study.fail(("evaluators", name, "needs"), f"no evaluator is named {need!r}{hint}")
    try:
        TopologicalSorter({name: spec.needs for name, spec in study.evaluators.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise study.fail(("evaluators", cycle[0], "needs"), f"a cycle: {' needs '.join(cycle)}") from None


def _check_conditions(study: "Study") -> None:
    drivers = [name for name, spec in study.evaluators.items() if spec.dakota or spec.problem]
    for name in (name for name, spec in study.variables.items() if spec.when and drivers):
        raise study.fail(("variables", name, "when"), f"{drivers[0]} needs a value for every variable")


def _check_failure_values(study: "Study") -> None:
    for name, spec in study.evaluators.items():
        keys = ("evaluators", name, "failure_values")
        if spec.failure_values and not spec.outputs:
            raise study.fail(keys, "this evaluator has no outputs")
        for output in spec.failure_values if isinstance(spec.failure_values, dict) else ():
            if output not in spec.outputs:
                hint = suggest(output, spec.outputs)
                raise study.fail((*keys, output), f"this evaluator has no such output{hint}")


def _no_such_output(study: "Study", name: str, outputs: list[str]) -> str:
    if name in study.variables:
        return "this is a variable, not an output; give it another name under `formulas`"
    if name in study.evaluators:
        return f"this is an evaluator, not an output{suggest(name, study.evaluators[name].output_names)}"
    if re.search(r"[\[(*/+]", name):
        return "no output has this name; to compute it, give it a name under `formulas`"
    return f"no evaluator has this output{suggest(name, outputs)}"
