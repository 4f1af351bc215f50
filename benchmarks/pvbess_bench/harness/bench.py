"""Many agents on many tasks, across this machine's cores. One agent's failure stays in its row."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, resolve
from pvbess_bench.harness.jobs import Job, Report, run_jobs
from pvbess_bench.harness.results import Result
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_bench.output.text import write_csv
from pvbess_gym.common.errors import AgentError
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.registry import without_suites
from pvbess_gym.tasks.task import Task

__all__ = ["Group", "Report", "Row", "default_agents", "run_bench", "write_trace"]


@dataclass(frozen=True)
class Row:
    """An agent's result, or why it has none."""

    task: str
    span: str
    agent: str
    result: Result | None
    error: str | None = None

    def as_json(self) -> dict[str, Any]:
        result = self.result
        figures = {
            name: getattr(result, name, None) for name in ("bill", "wear", "score", "seconds")
        }
        row = {"task": self.task, "span": self.span, "agent": self.agent, **figures}
        row |= {"seen_data": bool(result and result.seen_data), "error": self.error}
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


def default_agents(task: Task) -> tuple[list[str], tuple[str, ...]]:
    """The built-in agents to run on a task, and those left out to save time."""
    left_out = () if task.has_demand_charges else ("scenario-mpc",)
    learners = [name for name in ALGORITHMS if task.builtin and shipped_paths(name, task.name)]
    return [name for name in (*BASELINES, *learners, ORACLE) if name not in left_out], left_out


def _named_apart(tasks: Sequence[TaskLike]) -> list[Task]:
    """Each task once. Site files that share a name go by their paths."""
    loaded = {load_task(given): given for given in dict.fromkeys(tasks)}
    names = [task.name for task in loaded]
    return [
        load_task(replace(task.sites[0], name=os.fspath(given)))
        if names.count(task.name) > 1 and not task.builtin and isinstance(given, str | os.PathLike)
        else task
        for task, given in loaded.items()
    ]


def run_bench(
    tasks: Sequence[TaskLike],
    agents: Sequence[str] = (),
    span: str | None = None,
    report: Report = lambda *_: None,
) -> list[Group]:
    """Run `agents` on `tasks`. Either one empty means the built-in ones.

    All input is checked before anything runs.
    """
    groups, jobs = [], {}
    failed: dict[tuple[int, str], Result | AgentError] = {}
    for task in _named_apart(without_suites(tasks or ["classic"])):
        its_span = span or task.default_span
        task = task.of(its_span)
        scoring.episodes(task, its_span)
        names, left_out = (list(dict.fromkeys(agents)), ()) if agents else default_agents(task)
        for name in names:
            try:
                with stdout_to_stderr():
                    jobs[len(groups), name] = Job(resolve(name, task), task, its_span, keep=True)
            except AgentError as error:
                failed[len(groups), name] = error
        groups.append((task, its_span, names, left_out))
    outcomes = failed | dict(zip(jobs, run_jobs(list(jobs.values()), report), strict=True))
    return [
        Group(task, span, tuple(_row(n, task, span, outcomes[number, n]) for n in names), left_out)
        for number, (task, span, names, left_out) in enumerate(groups)
    ]


def _row(name: str, task: Task, span: str, outcome: Result | AgentError) -> Row:
    if isinstance(outcome, AgentError):
        return Row(task.name, span, name, None, str(outcome))
    return Row(task.name, span, name, outcome)


def write_trace(path: Path, results: Sequence[Result]) -> None:
    import pandas as pd  # slow to import, and only a trace needs it

    write_csv(path, pd.concat([result.trace for result in results]))
