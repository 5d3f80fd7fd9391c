"""Detects fixed-width fields that are too narrow for the changes that the search makes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evaluators.call import Call
from evaluators.command.number_formats import Field
from evaluators.command.recipe import Recipe
from evaluators.command.templates import Templates
from evaluators.errors import CallError
from evaluators.reading.numbers import parse_number
from orchestrator.study import Layout, Study
from orchestrator.study.building.commands import CommandPlan

#: A small search step, as a share of each range. For a value that the step does not change, as a share of
#: that value.
_STEP = 1e-3
# Not round, so that the values need all their digits.
_PLACES = (0.0137, 0.2618, 0.5093, 0.7549, 0.9871)


def narrow_fields(study: Study, layout: Layout, name: str) -> Iterator[str]:
    """A warning for the field of a command's templates that loses most, if it loses more than a step."""
    if study.evaluators[name].command is None:
        return
    plan = CommandPlan(study, name)
    recipe = plan.recipe()
    if not any("field" in source for source in recipe.templates.sources.values()):
        return
    space = layout.task.space
    losses: list[tuple[float, Field]] = []
    for place in _PLACES:
        designs = (space.from_unit(np.full(len(space.lower), u)) for u in (place, place + _STEP))
        here, near = (_fields(recipe, plan.trial_call(layout, x)) for x in designs)
        for field, moved in zip(here, near if len(near) == len(here) else here, strict=True):
            step = abs(moved.value - field.value) or _STEP * abs(field.value)
            if (loss := abs(parse_number(field.text) - field.value)) > step:
                losses.append((loss / step, field))
    if losses:
        value, text = max(losses)[1]
        advice = f", or for Nastran write field({len(text)}, 'nastran')" if "E" in text else ""
        yield (
            f"field({len(text)}) writes {value:.8g} as {text.strip()}, which loses more than a step of the "
            f"search: widen it or change the units{advice}"
        )


def _fields(recipe: Recipe, call: Call) -> list[Field]:
    fields: list[Field] = []
    with suppress(CallError):
        replace(recipe, templates=Templates(recipe.templates.sources, fields)).launch(call)
    return fields
