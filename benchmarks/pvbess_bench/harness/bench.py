"""Many agents on many tasks, across this machine's cores. One agent's failure stays in its row."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import joblib

from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import BUILT_IN, ORACLE, resolve
from pvbess_bench.harness.results import Result
from pvbess_bench.harness.scoring import Played, Reference
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_bench.output.text import write_csv
from pvbess_gym.common.errors import AgentError, InputWarning
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.registry import without_suites
from pvbess_gym.tasks.task import Task

# Longest first, so that no core is left alone with a long job at the end.
_SLOW = ("scenario-mpc", "mpc", "sdp", ORACLE)

Report = Callable[[int, int, str], object]  # jobs done, jobs in all, the latest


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


class _Job(NamedTuple):
    group: int
    task: Task
    span: str
    agent: str


class _Outcome(NamedTuple):
    value: Played | Reference | str  # a string is the error
    seen_data: bool = False
    warnings: tuple[str, ...] = ()


def default_agents(task: Task) -> tuple[list[str], tuple[str, ...]]:
    """The built-in agents to run on a task, and those left out to save time."""
    left_out = () if task.has_demand_charges else ("scenario-mpc",)
    learners = [name for name in ALGORITHMS if task.builtin and shipped_paths(name, task.name)]
    return [name for name in (*BASELINES, *learners, ORACLE) if name not in left_out], left_out


def _run(job: _Job) -> _Outcome:
    with stdout_to_stderr():
        if job.agent == ORACLE:
            with warnings.catch_warnings(record=True) as caught:
                reference = scoring.reference(job.task, job.span)
            return _Outcome(reference, warnings=tuple(str(each.message) for each in caught))
        try:
            contestant = resolve(job.agent, job.task)
            played = scoring.play(contestant, job.task, job.span)
        except AgentError as error:
            return _Outcome(str(error))
        return _Outcome(played, contestant.has_seen(job.span))


def _run_labelled(job: _Job) -> tuple[int, str, _Outcome]:
    return job.group, job.agent, _run(job)


def _run_all(jobs: list[_Job]) -> Iterator[tuple[int, str, _Outcome]]:
    """Users' agents run in this process, where their debugger and their imports work."""
    ours = [job for job in jobs if job.agent in BUILT_IN]
    ours.sort(key=lambda job: (*_SLOW, job.agent).index(job.agent))
    yield from map(_run_labelled, (job for job in jobs if job.agent not in BUILT_IN))
    workers = min(joblib.cpu_count(), sum(job.agent in _SLOW for job in ours))
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(map(joblib.delayed(_run_labelled), ours))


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
    plans = []
    for task in _named_apart(without_suites(tasks or ["classic"])):
        its_span = span or task.default_span
        task = task.of(its_span)
        scoring.episodes(task, its_span)
        for agent in agents:
            with contextlib.suppress(AgentError), stdout_to_stderr():
                resolve(agent, task)
        names, left_out = (list(dict.fromkeys(agents)), ()) if agents else default_agents(task)
        plans.append((task, its_span, names, left_out))

    jobs = [
        _Job(group, task, its_span, name)
        for group, (task, its_span, names, _) in enumerate(plans)
        for name in dict.fromkeys([ORACLE, *names])
    ]
    outcomes: dict[tuple[int, str], _Outcome] = {}
    report(0, len(jobs), "")
    for group, name, outcome in _run_all(jobs):
        outcomes[group, name] = outcome
        report(len(outcomes), len(jobs), f"{plans[group][0].name}: {name}")
        for message in outcome.warnings:
            warnings.warn(message, InputWarning, stacklevel=2)

    groups = []
    for group, (task, its_span, names, left_out) in enumerate(plans):
        reference = outcomes[group, ORACLE].value
        assert isinstance(reference, Reference)
        rows = tuple(_row(name, task, its_span, outcomes[group, name], reference) for name in names)
        groups.append(Group(task, its_span, rows, left_out))
    return groups


def _row(name: str, task: Task, span: str, outcome: _Outcome, reference: Reference) -> Row:
    if isinstance(outcome.value, str):
        return Row(task.name, span, name, None, outcome.value)
    played = outcome.value.oracle if isinstance(outcome.value, Reference) else outcome.value
    result = scoring.judge(name, task, span, played, seen_data=outcome.seen_data, against=reference)
    return Row(task.name, span, name, result)


def write_trace(path: Path, results: Sequence[Result]) -> None:
    import pandas as pd  # slow to import, and only a trace needs it

    write_csv(path, pd.concat([result.trace for result in results]))
