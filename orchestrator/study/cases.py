"""An evaluator's `cases`: the conditions, such as load cases or corners, in each of which it is called."""

import math
from graphlib import TopologicalSorter
from itertools import product
from typing import TYPE_CHECKING, Any

from evaluators.call import Design
from orchestrator.study.fields import MOST_CASES, check_name
from orchestrator.study.reading.error_messages import FieldError, Keys, shown
from orchestrator.study.stand_ins import finest

if TYPE_CHECKING:
    from orchestrator.study.study import Study


def listed_cases(given: Any) -> list[Design]:
    """Each case, from a list of them or from lists to combine, of which the last varies fastest."""
    if isinstance(given, dict) and given:
        lists = {key: _listed(values) for key, values in given.items()}
        for key, values in lists.items():
            if not values:
                raise FieldError((key,), "give at least one value")
        _check_count(math.prod(map(len, lists.values())))
        for key, values in lists.items():
            for index, value in enumerate(values):
                _check_value((key, index), key, value)
        cases = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    elif isinstance(given, list | tuple) and given and all(isinstance(case, dict) and case for case in given):
        _check_count(len(given))
        for index, case in enumerate(given):
            if case.keys() != given[0].keys():
                raise FieldError(
                    (index,), f"has the keys {shown(list(case))}, and the first {shown(list(given[0]))}"
                )
            for key, value in case.items():
                _check_value((index, key), key, value)
        cases = [{key: case[key] for key in given[0]} for case in given]
    else:
        raise ValueError(f"write {{temp: [-40, 125]}} or [{{temp: -40}}, {{temp: 125}}], not {shown(given)}")
    seen: set[str] = set()
    for label in map(case_label, cases):
        if label in seen:
            raise ValueError(f"the case {label} is listed twice")
        seen.add(label)
    return cases


def case_label(case: Design) -> str:
    """Such as `temp=-40, corner=ss`."""
    return ", ".join(
        f"{key}={repr(value).removesuffix('.0') if isinstance(value, float) else value}"
        for key, value in case.items()
    )


def cases_of(study: "Study") -> dict[str, list[Design]]:
    """Each evaluator's cases; `[{}]` without any.

    One that states none takes those of the evaluator that it approximates, or else of its prerequisites.
    """
    specs, cases = study.evaluators, dict[str, list[Design]]()
    for name in TopologicalSorter({name: spec.needs for name, spec in specs.items()}).static_order():
        inherited: list[list[Design]] = [[{}], *(cases[need] for need in specs[name].needs)]
        stated = specs[name].cases or specs[finest(study, name)].cases
        cases[name] = stated or sorted(inherited, key=lambda own: len(own[0]))[-1]
    for name in specs:
        if cases[name] != cases[fine := finest(study, name)]:
            raise study.fail(("evaluators", name, "approximates"), f"its cases differ from those of {fine}")
    if (count := sum(len(own) for own in cases.values() if own[0])) > MOST_CASES:
        raise study.fail(("evaluators",), f"{count:,} cases in all, past the limit of {MOST_CASES:,}")
    return {name: cases[name] for name in specs}


def _listed(values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    return list(values) if isinstance(values, list | tuple | range) else [] if values is None else [values]


def _check_count(count: int) -> None:
    if count > MOST_CASES:
        raise ValueError(f"{count:,} cases, past the limit of {MOST_CASES:,}")


def _check_value(keys: Keys, name: Any, value: Any) -> None:
    try:
        if not isinstance(name, str):
            raise ValueError(f"the key {shown(name)} is not a name")
        check_name(name)
    except ValueError as error:
        raise FieldError(keys[:1], str(error)) from None
    for entry in value if isinstance(value, list) and value else [value]:
        is_number = isinstance(entry, int) or (isinstance(entry, float) and math.isfinite(entry))
        if not (is_number or (isinstance(entry, str) and "\0" not in entry)):
            raise FieldError(keys, f"must be a finite number, a label or a list of them, not {shown(value)}")
