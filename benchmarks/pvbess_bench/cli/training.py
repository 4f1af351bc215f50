"""What `pvbess train` reads and shows. The training itself is in `pvbess_agents`."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from pvbess_agents import Policy
from pvbess_agents.training.curve import Point, Progress, best_point
from pvbess_agents.training.run_folder import RunFolder
from pvbess_bench.cli import tables
from pvbess_bench.harness.bench import run_bench
from pvbess_bench.harness.contestants import ORACLE, opponent
from pvbess_bench.output.text import printable
from pvbess_gym.common.errors import InputError
from pvbess_gym.tasks.task import Task

_INTERRUPTED = 130  # the shell's status for Ctrl-C


def parse_settings(pairs: Iterable[str]) -> dict[str, object]:
    """`NAME=VALUE` texts, where a value is JSON, a list with or without brackets, or a word."""
    settings: dict[str, object] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals and text):
            raise InputError(f"--set {pair!r} must be NAME=VALUE, as in learning_rate=1e-3.")
        try:
            value = json.loads(f"[{text}]" if "," in text and "[" not in text else text)
        except ValueError:
            value = text
        settings[name.replace("-", "_")] = value
    return settings


def _say(text: str) -> None:
    typer.echo(printable(text, newlines=True), err=True)


@contextmanager
def showing_progress(out: Path) -> Iterator[Progress]:
    """A bar with the validation savings. After Ctrl-C, it says how to go on."""
    try:
        with tables.progress_bar() as report:

            def progress(done: int, total: int, curve: Sequence[Point]) -> None:
                now, best = curve[-1].validation_saving, best_point(curve).validation_saving
                report(done, total, f"validation saving {now:,.2f}, best {best:,.2f}")

            yield progress
    except KeyboardInterrupt:
        started = RunFolder(out).record.exists()
        _say("Interrupted." + " Run the same command with --resume to go on." * started)
        raise typer.Exit(_INTERRUPTED) from None


def describe(policy: Policy, out: Path) -> None:
    info, folder = policy.info, RunFolder(out)
    values = (f"{name}={json.dumps(v, separators=(',', ':'))}" for name, v in info.recipe.items())
    _say(textwrap.fill("Recipe: " + " ".join(values).replace('"', ""), 80, subsequent_indent="  "))
    _say(f"Trained for {info.steps:,} steps in {info.seconds:.0f} CPU seconds.")
    if info.checkpoint_steps:
        _say(f"Kept the policy of step {info.checkpoint_steps:,}, the best on validation.")
    else:
        _say("Kept the untrained policy: none did better on validation. Try more --steps.")
    _say(f"Weights: {folder.policy}\nCurve:   {folder.curve_figure}")
    _say(f"Logs:    tensorboard --logdir {folder.tensorboard}")


def scored_span(task: Task) -> str:
    """`test`, unless a task file has no such sites."""
    return task.default_span if task.has_roles else "test"


def _rivals(task: Task) -> list[str]:
    """On a year of many sites, the best planner would take far longer than the training did."""
    rules = (
        ["self-consumption", "peak-shaving"] if task.has_demand_charges else ["self-consumption"]
    )
    planner = "scenario-mpc" if task.has_demand_charges else "sdp"
    return [*rules, opponent(task)] if task.has_roles else [*rules, opponent(task), planner]


def compare(policy: Policy, task: Task, span: str) -> bool:
    """Print the scores of a saved policy and its rivals. Returns whether all of them ran."""
    with tables.progress_bar() as report:
        groups = run_bench([task], (policy.source, *_rivals(task), ORACLE), span, report)
    tables.print_groups(groups)
    tables.print_remarks(groups)
    return not any(row.error for row in groups[0].rows)
