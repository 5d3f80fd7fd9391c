"""Sentences about noise, for the summary and the report."""

from collections.abc import Mapping

from algorithms.estimates import CONFIDENCE
from orchestrator.analysis.formatting import with_error
from orchestrator.analysis.result import Solution
from orchestrator.study import Layout


def output_text(solution: Solution, name: str) -> str:
    """An output's value, with its standard error if it has one."""
    return with_error(solution.outputs[name], solution.uncertainty.get(name, {}).get("stderr"))


def count_text(solution: Solution, name: str) -> str:
    """What a noisy output's value rests on; nothing for an exact one."""
    count = solution.uncertainty.get(name, {}).get("n")
    return "" if count is None else "one value" if count == 1 else f"mean of {count:,}"


def verification_text(solution: Solution) -> str:
    """How far the values of a noisy design can be trusted; nothing for an exact one."""
    if not solution.uncertainty:
        return ""
    if not solution.repeated:
        return "It has not been verified by repeats, so its noisy values may be lucky ones."
    if not any(uncertainty["stderr"] for uncertainty in solution.uncertainty.values()):
        return (
            "WARNING: every repeat gave the same values, though the study says `noisy: true`. If the "
            "simulator has a fixed random seed, these values may be lucky ones: give it the call's `seed`."
        )
    return (
        "Noisy values are means of repeats made after the design was chosen, +/- one standard error."
        + f" A limit holds if the {CONFIDENCE:.0%} confidence interval lies within it."
        * bool(solution.margins)
    )


def broken_limits(solution: Solution) -> list[str]:
    """The constraints that are broken beyond doubt."""
    return [name for name, margin in solution.margins.items() if margin < 0 and name not in solution.in_doubt]


def finding_texts(layout: Layout, findings: Mapping[int, bool]) -> list[str]:
    """What repeats of undeclared evaluators showed. One is noisy if any of its cases is."""
    ordered = sorted(findings.items(), key=lambda finding: finding[1])
    by_name = {layout.sources[e].name: noisy for e, noisy in ordered if not layout.task.is_formula[e]}
    return [_finding_text(name, by_name[name]) for name in layout.evaluator_names if name in by_name]


def _finding_text(evaluator: str, noisy: bool) -> str:
    if noisy:
        return f"{evaluator} gave other values on a repeat, so it counts as noisy, as with `noisy: true`."
    return f"{evaluator} gave the same values on a repeat, so it counts as exact, as with `noisy: false`."
