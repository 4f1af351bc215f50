"""Entries on an organiser's own sites, where they state nothing and are simply run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pvbess_bench.harness.contestants.learners import scaled_on
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import built_in, episodes
from pvbess_bench.leaderboard.checks.memorising import Check
from pvbess_bench.leaderboard.checks.playing import Outcome, Trial
from pvbess_bench.leaderboard.checks.rerun import Settings
from pvbess_bench.leaderboard.checks.trials import Entrant, result_of, run_trials
from pvbess_bench.leaderboard.competitor import Competitor, Mark
from pvbess_bench.leaderboard.entry import Entry, TaskResult
from pvbess_bench.leaderboard.episodes import TEST, VALIDATION
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import warn
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.task import Task


def load_own_task(path: Path) -> Task:
    task = load_task(path if path.suffix else str(path))
    if task.builtin:
        raise InputError(f"--task takes a task file. Entries on {task.name} need no --task.")
    if task.like is None:
        raise InputError(
            f'{path} needs like = "TASK", such as like = "sydney", so that the entries for that '
            "task can run on it."
        )
    if task.default_span in scaled_on(task):
        warn(
            f"{path} has sites with less than a week of history, so observations are scaled on "
            "steps that are scored, and every network is ranked apart. Give "
            f"[{task.default_span}] a start at least a week after their data begins."
        )
    return task


def fitting_result(entry: Entry, task: Task) -> TaskResult | None:
    """The runs to make. Only weights are bound to the task that they were entered on."""
    own = next((result for result in entry.results if result.task == task.like), None)
    agent = entry.agent
    if agent.kind == "weights" or (agent.kind == "builtin" and built_in.is_learner(agent.name)):
        return own
    return own or entry.results[0]


def run_on(
    task: Task, entrants: Sequence[Entrant], settings: Settings
) -> Iterator[tuple[Entrant, Competitor | InputError]]:
    spans = [task.default_span]
    if spans == [TEST] and any(site.periods(VALIDATION) for site in task.sites):
        spans.append(VALIDATION)
    trials = [Trial(task.of(span), span, episodes.every(task, span)) for span in spans]
    check = settings.check(task, spans[0]) if any(e.can_memorise for e in entrants) else None
    work = {e: trials + ([check.twins.trial] if check and e.can_memorise else []) for e in entrants}
    for entrant, outcomes in run_trials(work):
        try:
            results = [_scored(entrant, task, outcome) for outcome in outcomes[: len(spans)]]
            yield entrant, _competitor(entrant, results, outcomes[len(spans) :], check)
        except InputError as error:
            yield entrant, error


def _scored(entrant: Entrant, task: Task, outcome: Outcome) -> Result:
    result = result_of(outcome, task.name)
    yardsticks = episodes.yardsticks(task, result.span)
    return replace(result, agent=entrant.entry.name, yardsticks=yardsticks)


def _competitor(
    entrant: Entrant, results: Sequence[Result], on_twins: Sequence[Outcome], check: Check | None
) -> Competitor:
    """Its entry is a copy whose one result goes by this task's name, for the seeds' training."""
    result, entry, stated = results[0], entrant.entry, entrant.stated
    if len(stated.runs) != len(result.runs):
        raise InputError(f"it has {len(stated.runs)} runs, but its agent {len(result.runs)}.")
    runs = tuple(run.model_copy(update={"run_seconds": result.seconds}) for run in stated.runs)
    renamed = stated.model_copy(update={"task": result.task, "runs": runs})
    reason = check.reason(result, on_twins[0]) if check and on_twins else None
    return Competitor(
        entry.name,
        (result,),
        entry.model_copy(update={"results": (renamed,)}),
        Mark.REPRODUCED,
        f"{entrant.subject} ran on {result.task}{', and on its twins' if on_twins else ''}.",
        validation={each.task: each.score for each in results[1:]},
        memorised={result.task: reason} if reason else {},
        other_rules={result.task: ", ".join(result.marks)} if result.marks else {},
    )
