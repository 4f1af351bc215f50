"""`pvbess bench`: run agents on tasks, and compare them with the optimum."""

import json
from pathlib import Path
from typing import Annotated

import typer


def bench(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TASK or SITE.toml]...",
            help="hotel, hotel-demand, homes, homes-dynamic or a site file. Default: all four.",
            show_default=False,
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="A",
            help="A built-in name, a weight file, a training folder or module:Class. Repeat it for "
            "more. Default: the built-in agents.",
        ),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(
            metavar="test|validation|all", help="Default: test for a task, all for a site file."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each step.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the results as a web page.")
    ] = None,
) -> None:
    """Run agents on tasks or sites, and score them against the optimum."""
    from pvbess_bench.cli import tables
    from pvbess_bench.harness import bench as running
    from pvbess_gym.common.files import check_writable

    if trace:
        check_writable(trace)
    if out:
        from pvbess_bench.page import build

        build.check_out(out)
    with tables.progress_bar() as report:
        groups = running.run_bench(tasks or (), agents or (), span, report)
    if as_json:
        rows = [row.as_json() for group in groups for row in group.rows]
        print(json.dumps(rows, indent=2, allow_nan=False))
    else:
        tables.print_groups(groups)
    tables.print_remarks(groups)
    results = [row.result for group in groups for row in group.rows if row.result]
    if trace and results:
        running.write_trace(trace, results)
    if out and results:
        typer.echo(f"Open {build.write_results_page(results, out)}", err=True)
    if any(row.error for group in groups for row in group.rows):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(bench)
