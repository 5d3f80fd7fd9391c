"""Renders the report as one self-contained HTML page, with no scripts."""

import base64
from importlib import resources

import jinja2
from matplotlib.figure import Figure

from orchestrator.analysis.formatting import clock, counted, duration, printable
from orchestrator.analysis.noise_text import broken_limits, output_text
from orchestrator.analysis.progress_summary import progress_summary
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData
from orchestrator.analysis.report.parts import Listing, Tone, percent
from orchestrator.analysis.report.questions import (
    best,
    calls,
    constraints,
    failures,
    fit,
    improvement,
    surrogates,
    variables,
    workers,
)
from orchestrator.analysis.study_text import revision_lines, study_text
from orchestrator.analysis.summary import skipped_calls
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord

_QUESTIONS = (
    ("Best", "What are the best designs?", best.answer),
    ("Fit", "How well does the curve fit the data?", fit.answer),
    ("Progress", "Is it still improving?", improvement.answer),
    ("Constraints", "Which constraints bind?", constraints.answer),
    ("Calls", "What was called, and why?", calls.answer),
    ("Surrogates", "How far can the surrogates be trusted?", surrogates.answer),
    ("Variables", "Which variables matter?", variables.answer),
    ("Failures", "What failed?", failures.answer),
    ("Workers", "What did each worker do, and when?", workers.answer),
)
_STATES: dict[StopReason, tuple[str, Tone]] = {
    StopReason.BUDGET: ("finished", "good"),
    StopReason.SPACE_EXHAUSTED: ("finished: space exhausted", "good"),
    StopReason.ALGORITHM_FINISHED: ("finished", "good"),
    StopReason.TARGET: ("finished: target reached", "good"),
    StopReason.CONVERGED: ("finished: converged", "good"),
    StopReason.NO_PROGRESS: ("finished: no progress", "good"),
    StopReason.ERROR: ("stopped on an error", "bad"),
    StopReason.KILLED: ("killed", "bad"),
}
_LONGEST_LISTING, _MOST_NOTES = 50_000, 100


def render(record: RunRecord) -> str:
    """The report of a run as it stands."""
    files = resources.files("orchestrator.analysis.report")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str and not value.isprintable() else value,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "address": _address}
    with drawing.style():
        data = ReportData(record)
        return environment.from_string(files.joinpath("page.html.j2").read_text("utf-8")).render(
            style=files.joinpath("page.css").read_text("utf-8"),
            name=record.study.name,
            state=_STATES.get(record.stop_reason, (record.stop_reason, "warn")),
            about=_about(record),
            tiles=_tiles(data),
            sections=[
                (label, question, found) for label, question, answer in _QUESTIONS if (found := answer(data))
            ],
            appendix=_appendix(record),
        )


def _address(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.svg(figure)).decode()}"


def _about(record: RunRecord) -> list[str]:
    task = record.layout.task
    return [
        f"{record.study.algorithm.name}, seed {record.seed}",
        counted(task.space.dimension, "variable"),
        counted(len(task.objectives), "objective"),
        counted(len(record.study.constraints), "constraint"),
        f"as of {clock(record.legs[-1].ended)}",
    ]


def _tiles(data: ReportData) -> list[tuple[str, str, str]]:
    """The headline figures, each as a label, a value and a remark."""
    record, result, solution = data.record, data.result, data.chosen
    if solution is None:
        found = ("Best", "none", "no design is complete")
    elif not result.feasible and not broken_limits(solution):
        found = ("Best", "in doubt", "nothing is shown to be feasible")
    elif not result.feasible:
        violation = float(data.task.violation(data.y[solution.design]))
        found = ("Least violation", f"{violation:.3g}", "nothing is feasible")
    elif len(data.objective_names) > 1:
        found = ("Front", counted(len(result.best), "design"), f"knee: design {solution.design}")
    else:
        objective = data.objective_names[0]
        found = (f"Best {objective}", output_text(solution, objective), f"design {solution.design}")
    now = progress_summary(record)
    designs = f"{int(data.complete.sum()):,} complete"
    designs += (
        f", {int(data.estimates.feasible.sum()):,} {'shown ' * bool(data.estimates.noisy.any())}feasible"
        * bool(data.task.constraints)
    )
    designs += f", {len(record.given):,} imported" * bool(record.given)
    tiles = [
        found,
        ("Budget spent", percent(now.share), now.budget),
        ("Designs", f"{result.designs:,}", designs),
    ]
    if skipped := int(skipped_calls(record).sum()):
        paid = int(record.charged[data.task.costs > 0].sum())
        tiles.append(("Paid calls", f"{paid:,}", f"{skipped:,} skipped"))
    resumes = counted(len(record.legs) - 1, "resume") if len(record.legs) > 1 else "in one go"
    remark = now.time_left if record.stop_reason == StopReason.RUNNING else resumes
    return [*tiles, ("Time", duration(result.seconds), remark)]


def _appendix(record: RunRecord) -> list[Listing]:
    notes = "\n".join(f"{clock(when)}  {text}" for when, text in record.notes[-_MOST_NOTES:])
    changes = "\n".join(revision_lines(record))
    listings = (
        ("Changes to the study", changes),
        ("Notes of the run", notes),
        ("The study", study_text(record)),
    )
    return [
        Listing(title, text if len(text) <= _LONGEST_LISTING else f"{text[:_LONGEST_LISTING]}\n…")
        for title, text in listings
        if text
    ]
