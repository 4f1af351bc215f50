"""`pvbess leaderboard`: make an entry, check entries, and write the site."""

import json
from pathlib import Path
from typing import Annotated

import typer

Entries = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FOLDER]...",
        help="Entries, or folders of entries. Default: benchmarks/leaderboard and entries.",
        show_default=False,
    ),
]
RunCode = Annotated[
    bool,
    typer.Option("--run-code", help="Run the code in entries, with your rights. Read it first."),
]
OwnTask = Annotated[
    Path | None,
    typer.Option(
        "--task",
        metavar="TASK.toml",
        help="Run the entries on this task file, which needs `like`, and rank them on it alone.",
    ),
]
Sample = Annotated[
    int,
    typer.Option(
        metavar="N",
        min=0,
        help="Run the built-in agents' own entries on N episodes of each task and span. 0: on all.",
    ),
]
SampleSeed = Annotated[int, typer.Option(metavar="N", help="Chooses those episodes.")]
TwinSeed = Annotated[
    int | None,
    typer.Option(metavar="N", help="Check for memorising on fresh twins, not the usual ones."),
]


def submit(
    agents: Annotated[
        list[str],
        typer.Argument(
            metavar="AGENT...",
            help="Training folders, weight files, ONNX files, module:Class, traces (.csv) or a "
            "built-in name. Several on one task are its seeds.",
        ),
    ],
    name: Annotated[str | None, typer.Option(help="The entry's name in the ranking.")] = None,
    author: Annotated[str | None, typer.Option(help="Who made it.")] = None,
    link: Annotated[str | None, typer.Option(metavar="URL", help="A paper or its code.")] = None,
    method: Annotated[
        str | None, typer.Option(help="How it works, in a line. Default: from the weights.")
    ] = None,
    training_data: Annotated[
        str | None,
        typer.Option(help="All that it was trained or tuned on. Default: from the weights."),
    ] = None,
    saw_test_months: Annotated[
        bool, typer.Option("--saw-test-months", help="Declare that this includes test months.")
    ] = False,
    tasks: Annotated[
        list[str] | None,
        typer.Option(
            "--task",
            help="A task or a suite. Repeat it for more. Default: the tasks of the weights or "
            "traces, or classic.",
        ),
    ] = None,
    agent_version: Annotated[str | None, typer.Option(help="Default: 1.")] = None,
    seeds: Annotated[
        list[int] | None,
        typer.Option("--seed", metavar="N", help="Once for each run. Default: from the weights."),
    ] = None,
    training_steps: Annotated[
        int | None, typer.Option(metavar="N", help="For one run. Default: from the weights.")
    ] = None,
    training_seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="CPU time for one run. Default: from the weights."),
    ] = None,
    code: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Put a file of a module:Class into the entry, so that it can be run again. "
            "Repeat it for more.",
        ),
    ] = None,
    actions_only: Annotated[
        bool, typer.Option("--actions-only", help="Leave out the weights: it is self-reported.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The entry's folder. Default: its name, in benchmarks/leaderboard if that is "
            "here, or else in entries.",
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the entry.")] = False,
) -> None:
    """Run an agent on the test and validation months, and write its entry."""
    from pvbess_bench.cli.tables import progress_bar
    from pvbess_bench.cli.verdicts import print_submitted
    from pvbess_bench.leaderboard import submit as submitting

    declared = {
        "name": name,
        "author": author,
        "link": link,
        "method": method,
        "training_data": training_data,
        "saw_test_months": saw_test_months,
        "agent_version": agent_version,
        "seeds": tuple(seeds or ()),
        "training_steps": training_steps,
        "training_seconds": training_seconds,
    }
    with progress_bar() as report:
        folder, entry = submitting.submit(
            agents,
            declared,
            tasks=tasks or (),
            code=code or (),
            actions_only=actions_only,
            out=out,
            overwrite=overwrite,
            report=report,
        )
    print_submitted(folder, entry)


def verify(
    entries: Entries = None,
    run_code: RunCode = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdicts as JSON.")] = False,
    task: OwnTask = None,
    sample: Sample = 0,
    sample_seed: SampleSeed = 0,
    twin_seed: TwinSeed = None,
) -> None:
    """Recompute each entry's scores, run its agent again, and check it for memorised tests."""
    from pvbess_bench.cli.verdicts import judge, print_verdicts, verdicts_as_json
    from pvbess_bench.leaderboard.checks.rerun import Settings

    settings = Settings(sample, sample_seed, twin_seed)
    verdicts = judge(entries or (), task, settings, run_code=run_code)
    if as_json:
        print(json.dumps(verdicts_as_json(verdicts), indent=2))
    else:
        print_verdicts(verdicts)
    verdicts.raise_refusals()


def build(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the site goes.")],
    entries: Entries = None,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help="A preview: don't run the built-in agents again, which takes minutes the first "
            "time. They are marked replayed.",
        ),
    ] = False,
    run_code: RunCode = False,
    task: OwnTask = None,
    sample: Sample = 1,
    sample_seed: SampleSeed = 0,
    twin_seed: TwinSeed = None,
) -> None:
    """Verify the entries, and write the leaderboard as a static site."""
    from pvbess_bench.cli.verdicts import judge, print_left_out
    from pvbess_bench.leaderboard.checks.rerun import Settings
    from pvbess_bench.page.build import check_out, write_page

    check_out(out)
    settings = Settings(sample, sample_seed, twin_seed)
    verdicts = judge(entries or (), task, settings, run_code=run_code, for_page=True, quick=quick)
    verdicts.raise_refusals()
    print_left_out(verdicts)
    typer.echo(f"Open {write_page(verdicts.rankings(), out, series=task is None)}")


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Publish results that others can check.", no_args_is_help=True, rich_markup_mode=None
    )
    for command in (submit, verify, build):
        group.command()(command)
    app.add_typer(group, name="leaderboard")
