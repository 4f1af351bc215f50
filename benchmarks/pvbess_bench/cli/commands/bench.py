"""`pvbess bench`: run agents on tasks, and compare them with the optimum."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pvbess_gym.tasks.task import Task


def bench(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SUITE, TASK or FILE.toml]...",
            help="The suite field (sydney, sydney-demand, cambridge, cambridge-demand) or classic "
            "(hotel, hotel-demand, homes, homes-dynamic), a task, a site file or a task file. "
            "Default: classic.",
            show_default=False,
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="A",
            help="A built-in name, a weight file, an ONNX file, a training folder or module:Class. "
            "Repeat it for more. Default: the built-in agents.",
        ),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(
            metavar="test|validation|all",
            help="Default: test for a task, all for a site file.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each step.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the results as a web page.")
    ] = None,
    form: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="table|markdown|latex",
            help="Print the tables in this form, with 95% intervals.",
        ),
    ] = None,
    no_oracle: Annotated[
        bool, typer.Option("--no-oracle", help="Give bills and savings without scores.")
    ] = False,
) -> None:
    """Run agents on tasks or sites, and score them against the optimum."""
    from pvbess_bench.cli import tables
    from pvbess_bench.harness import bench as running
    from pvbess_bench.output.formats import FORMS
    from pvbess_gym.common.errors import InputError, unknown
    from pvbess_gym.common.files import check_writable

    if form not in (None, *FORMS):
        raise unknown("format", form, FORMS)
    if form and as_json:
        raise InputError("--json and --format both say what to print. Give one.")
    if out and no_oracle:
        raise InputError("--out ranks agents by their scores, which --no-oracle leaves out.")
    if trace:
        check_writable(trace)
    if out:
        from pvbess_bench.page import build

        build.check_out(out)

    def keep(task: "Task", its_span: str) -> Collection[int] | bool:
        if out and not trace:
            from pvbess_bench.leaderboard.episodes import shown

            return shown(task, its_span)
        return bool(trace)

    with tables.progress_bar() as report:
        groups = running.run_bench(
            tasks or (), agents or (), span, report, oracle=not no_oracle, keep=keep
        )
    if as_json:
        rows = [row.as_json(group.task.has_roles) for group in groups for row in group.rows]
        print(json.dumps(rows, indent=2, allow_nan=False))
    else:
        tables.print_groups(groups, form, oracle=not no_oracle)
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
