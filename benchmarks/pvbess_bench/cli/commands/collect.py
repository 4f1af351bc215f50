"""`pvbess collect`: an agent's episodes as a Minari data set."""

from pathlib import Path
from typing import Annotated

import typer


def collect(
    agent: Annotated[
        str,
        typer.Argument(
            help="A built-in name, oracle, a weight file, an ONNX file or module:Class."
        ),
    ],
    task: Annotated[str, typer.Argument(help="A task, a site file or a task file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The data set's folder, a new one.")],
    split: Annotated[str, typer.Option(metavar="train|validation|test|all")] = "train",
    episodes: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Default: 100 random training episodes, or each of another split."
        ),
    ] = None,
    action: Annotated[
        str | None,
        typer.Option(
            metavar="battery|grid|discrete|targets", help="Default: a policy's own, else battery."
        ),
    ] = None,
    observation: Annotated[
        str | None,
        typer.Option(metavar="features|raw|dict", help="Default: a policy's own, else features."),
    ] = None,
    history_hours: Annotated[
        int | None, typer.Option(metavar="N", help="How far the raw windows reach back.")
    ] = None,
    delay: Annotated[bool, typer.Option("--delay", help="Show load and PV one step late.")] = False,
    reward: Annotated[str, typer.Option(metavar="saving|cost")] = "saving",
    seed: Annotated[int, typer.Option(metavar="N", help="It draws the training episodes.")] = 0,
) -> None:
    """Record an agent's episodes as a Minari data set, for imitation and offline RL."""
    from pvbess_bench.cli.tables import progress_bar
    from pvbess_bench.harness.contestants import Terms
    from pvbess_bench.offline.minari_set import write_data_set
    from pvbess_bench.offline.recording import Recording
    from pvbess_bench.output.stdout import stdout_to_stderr
    from pvbess_bench.output.text import printable

    asked = {"observation": observation, "history_hours": history_hours, "delay": delay or None}
    options = {name: value for name, value in asked.items() if value is not None}
    with progress_bar() as report, stdout_to_stderr():
        terms = Terms(action, options, reward=reward)
        recording = Recording(agent, task, split, terms, episodes, seed)
        steps = write_data_set(recording, out, report)
    typer.echo(printable(f"Wrote {recording.count:,} episodes, {steps:,} steps, to {out}."))
    typer.echo(printable(f"Load it with minari.MinariDataset({str(out / 'data')!r})."))


def register(app: typer.Typer) -> None:
    app.command()(collect)
