"""`orchestrator bench`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RayAddress
from orchestrator.errors import EXIT_INTERRUPTED, RunError


def bench(
    protocol: Annotated[Path, typer.Argument(metavar="PROTOCOL", help="The protocol's YAML file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of results. Default: runs/bench-NAME.")
    ] = None,
    address: RayAddress = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the protocol, such as seeds=5."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WORDS", help="Run only what has these words in its labels, such as 'DTLZ2 D=20'."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most runs at once on Ray. Default: one a CPU.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Check the protocol, and run nothing.")] = False,
) -> None:
    """Compare algorithms on benchmark problems, over seeds."""
    from orchestrator.bench.plan import plan_bench

    plan = plan_bench(protocol, overrides or ())
    if check:
        cells = plan.select(only or ())
        typer.echo(f"{plan.name}: {len(cells):,} runs")
        typer.echo(f"Algorithms: {', '.join(dict.fromkeys(cell.column for cell in cells))}")
        typer.echo(f"Problems: {', '.join(dict.fromkeys(cell.row.label for cell in cells))}")
        for note in plan.notes(cell.row for cell in cells):
            typer.echo(f"Note: {note}")
        return
    from orchestrator.bench.running import FAILURES, run_bench
    from orchestrator.bench.tables import markdown

    result = run_bench(plan, out, only=only or (), address=address, jobs=jobs)
    folder = result.files[0].parent
    typer.echo(markdown(result.comparison), nl=False)
    typer.echo(f"In {folder}: {', '.join(file.name for file in result.files)}", err=True)
    if result.interrupted:
        raise typer.Exit(EXIT_INTERRUPTED)
    if result.failures:
        raise RunError(
            f"{len(result.failures)} of the runs failed, and {folder / FAILURES} says why. "
            "The same command tries them again."
        )
