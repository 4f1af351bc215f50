"""`pvbess sweep`: a grid of jobs, on this machine's cores or on Dask, that can be resumed."""

from pathlib import Path
from typing import Annotated

import typer

from pvbess_bench.sweep.workers.imports import import_for_good


def sweep(
    file: Annotated[
        Path, typer.Argument(metavar="SWEEP.toml", help="The grid to run.", show_default=False)
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Holds the results. Jobs that it has are not run again."),
    ],
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Jobs at a time. Default: one for each core."),
    ] = None,
) -> None:
    """Run a grid over tasks, site keys, agents, seeds and recipe settings."""
    import_for_good("pvbess_bench.cli.sweeping")
    from pvbess_bench.cli.sweeping import run_sweep

    raise typer.Exit(run_sweep(file, out, scheduler, workers))


def register(app: typer.Typer) -> None:
    app.command()(sweep)
