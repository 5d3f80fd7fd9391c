"""Evaluators that are cheaper stand-ins for others, by the key `approximates`."""

from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

from orchestrator.study.reading.error_messages import suggest

if TYPE_CHECKING:
    from orchestrator.study.study import Study


def finest(study: "Study", name: str) -> str:
    """The evaluator that this one stands in for, through all levels; itself if it is no stand-in."""
    while finer := study.evaluators[name].approximates:
        name = finer
    return name


def check_stand_ins(study: "Study") -> None:
    """Raise InputError unless each stand-in is cheaper than the evaluator it names, and has its outputs."""
    specs, needed = study.evaluators, dict[str, set[str]]()
    for name in TopologicalSorter({name: spec.needs for name, spec in specs.items()}).static_order():
        needed[name] = set(specs[name].needs).union(*(needed[need] for need in specs[name].needs))
    for name, spec in specs.items():
        if spec.approximates is None:
            continue
        keys, target = ("evaluators", name, "approximates"), spec.approximates
        if target not in specs or target == name:
            others = (other for other in specs if other != name)
            raise study.fail(keys, f"no other evaluator is named {target!r}{suggest(target, others)}")
        # Costs that fall from level to level also rule out a cycle.
        if spec.cost >= specs[target].cost:
            costs = f"its `cost` is {spec.cost:g}, and that of {target} {specs[target].cost:g}"
            raise study.fail(keys, f"a stand-in must be cheaper, but {costs}")
        if target in needed[name]:
            raise study.fail(keys, f"it needs {target}, so it cannot save a call of it")
        own, wanted = ({o: reader.size for o, reader in s.outputs.items()} for s in (spec, specs[target]))
        if own != wanted or not own:
            raise study.fail(
                keys,
                f"a stand-in has the same outputs, but {_listed(target, wanted)}, and {_listed(name, own)}",
            )


def inherit_failure_values(study: "Study") -> None:
    """A stand-in without `failure_values` takes those of the evaluator that it approximates."""
    specs = study.evaluators
    for name in sorted(specs, key=lambda name: -specs[name].cost):
        if (finer := specs[name].approximates) and not specs[name].failure_values:
            specs[name] = specs[name].model_copy(update={"failure_values": specs[finer].failure_values})


def _listed(evaluator: str, sizes: dict[str, int | None]) -> str:
    outputs = ", ".join(name + (f" of size {size:,}" if size else "") for name, size in sizes.items())
    return f"{evaluator} has {outputs or 'none'}"
