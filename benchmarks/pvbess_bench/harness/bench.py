"""Many agents on many tasks, across this machine's cores. One agent's failure stays in its row."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, resolve, shipped_for
from pvbess_bench.harness.jobs import Job, Report, run_jobs
from pvbess_bench.harness.results import Result
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_bench.output.text import cell
from pvbess_gym.common.errors import AgentError, InputError, unknown
from pvbess_gym.common.files import atomic_path
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.registry import without_suites
from pvbess_gym.tasks.task import Task

__all__ = ["Group", "Report", "Row", "default_agents", "is_large", "run_bench", "write_trace"]

_SPANS = ("test", "validation", "all")
_SLOW = ("ora", "mpc", "scenario-mpc")
_MANY_STEPS = 50_000  # three years of half hours


@dataclass(frozen=True)
class Row:
    """An agent's result, or why it has none."""

    task: str
    span: str
    agent: str
    result: Result | None
    error: str | None = None

    def as_json(self, interval: bool = False) -> dict[str, Any]:
        result = self.result
        names = ["bill", "wear", "score", "seconds"] + (["interval"] if interval else [])
        row: dict[str, Any] = {"task": self.task, "span": self.span, "agent": self.agent}
        row |= {name: getattr(result, name, None) for name in names}
        row |= {"seen_data": bool(result and result.seen_data), "error": self.error}
        if result and result.marks:
            row["marks"] = result.marks
        if result and not result.source.builtin:
            parts = vars(result.itemised)
            row |= {name: value for name, value in parts.items() if name != "total"}
            bare = scoring.bill_without_equipment(result.source, self.span)
            row["bill_without_pv_or_battery"] = bare.total
        return row


@dataclass(frozen=True)
class Group:
    """The rows of one task, and the built-in agents that were left out of it by default."""

    task: Task
    span: str
    rows: tuple[Row, ...]
    left_out: tuple[str, ...]


def is_large(task: Task, span: str) -> bool:
    """Whether the slow planners would take many minutes. A single site never counts."""
    if not task.has_roles:
        return False
    periods = (period for site in task.of(span).sites for period in site.periods(span))
    return sum(stop - start for start, stop in periods) > _MANY_STEPS


def default_agents(task: Task, span: str | None = None) -> tuple[list[str], tuple[str, ...]]:
    """The built-in agents to run on a task, and those left out to save time."""
    left_out: tuple[str, ...] = () if task.has_demand_charges else ("scenario-mpc",)
    if is_large(task, span or task.default_span):
        left_out = _SLOW
    learners = [name for name in ALGORITHMS if shipped_for(name, task)]
    return [name for name in (*BASELINES, *learners, ORACLE) if name not in left_out], left_out


def _named_apart(tasks: Sequence[TaskLike]) -> list[Task]:
    """Each task once. Files that share a name go by their paths."""
    loaded = {load_task(given): given for given in dict.fromkeys(tasks)}
    names = [task.name for task in loaded]
    return [
        _renamed(task, os.fspath(given))
        if names.count(task.name) > 1 and not task.builtin and isinstance(given, str | os.PathLike)
        else task
        for task, given in loaded.items()
    ]


def _renamed(task: Task, name: str) -> Task:
    return Task(name, task.sites if task.has_roles else (replace(task.sites[0], name=name),))


def run_bench(
    tasks: Sequence[TaskLike],
    agents: Sequence[str] = (),
    span: str | None = None,
    report: Report = lambda *_: None,
    *,
    oracle: bool = True,
    keep: Callable[[Task, str], Collection[int] | bool] = lambda *_: (),
) -> list[Group]:
    """Run `agents` on `tasks`. No tasks means `classic`, and no agents the built-in ones.

    All input is checked before anything runs.

    Args:
        oracle: Without it, results have bills and savings, and no scores.
        keep: For a task with roles and a span, the episodes whose steps the results hold. Other
            tasks are small, and intervals need their steps to tell months apart, so they hold all.
    """
    if not oracle and ORACLE in agents:
        raise InputError(f"--no-oracle and --agent {ORACLE} contradict each other.")
    if span is not None and span not in _SPANS:
        raise unknown("span", span, _SPANS)
    groups: list[tuple[Task, str, list[str], tuple[str, ...]]] = []
    jobs = {}
    failed: dict[tuple[int, str], Result | AgentError] = {}
    for task in _named_apart(without_suites(tasks or ["classic"])):
        its_span = span or task.default_span
        task = task.of(its_span)
        scoring.episodes(task, its_span)
        names, left_out = (agents, ()) if agents else default_agents(task, its_span)
        names = [name for name in dict.fromkeys(names) if oracle or name != ORACLE]
        kept = keep(task, its_span) if task.has_roles else True
        for name in names:
            try:
                with stdout_to_stderr():
                    jobs[len(groups), name] = Job(resolve(name, task), task, its_span, keep=kept)
            except AgentError as error:
                failed[len(groups), name] = error
        groups.append((task, its_span, names, left_out))
    played = run_jobs(list(jobs.values()), report, oracle=oracle)
    outcomes = failed | dict(zip(jobs, played, strict=True))
    return [
        Group(task, span, tuple(_row(n, task, span, outcomes[number, n]) for n in names), left_out)
        for number, (task, span, names, left_out) in enumerate(groups)
    ]


def _row(name: str, task: Task, span: str, outcome: Result | AgentError) -> Row:
    if isinstance(outcome, AgentError):
        return Row(task.name, span, name, None, str(outcome))
    return Row(task.name, span, name, outcome)


def write_trace(path: Path, results: Sequence[Result]) -> None:
    """An episode at a time, since the whole table can be larger than the memory."""
    tables = (table for result in results for table in result.episode_traces(cell))
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(tables):
            table.to_csv(
                file,
                header=number == 0,
                index=False,
                lineterminator="\n",
                date_format="%Y-%m-%d %H:%M:%S",
            )
