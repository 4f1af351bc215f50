"""Agents on tasks, cut into episodes and spread over this machine's cores."""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import joblib

from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, Contestant
from pvbess_bench.harness.results import Kept, Result, Totals, Yardstick, totals
from pvbess_bench.harness.scoring import Episode, Optimum
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_gym.common.errors import AgentError
from pvbess_gym.envs.rollout import BatchActor, Controller, run_episodes
from pvbess_gym.kernels.records import Records
from pvbess_gym.tasks.task import Task

Report = Callable[[int, int, str], object]  # how many are done, how many in all, the latest

# Rough microseconds a step. They only set the order of work, and whether it is worth more cores.
_PACE = {"scenario-mpc": 2000, "mpc": 500, "sdp": 300, ORACLE: 40, "periodic-mdp": 40}
_USUAL_PACE = 10
_WORKER_START_SECONDS = 3


@dataclass(frozen=True)
class Job:
    """One contestant on one span of a task.

    Attributes:
        contestant: As `resolve` gives it.
        task: `task.of(span)`.
        span: Which episodes the task has.
        episodes: Those to play, as places in `scoring.episodes(task, span)`. None means all.
        keep: Those whose steps the result holds, by the same numbers. True means all.
    """

    contestant: Contestant
    task: Task
    span: str
    episodes: Sequence[int] | None = None
    keep: Collection[int] | bool = ()


class _Piece(NamedTuple):
    """One episode of one seed, or all of them for a network. The oracle has no controller."""

    job: int
    seed: int
    place: int  # of the first episode, in the job's
    name: str
    task: Task
    span: str
    episodes: list[Episode]
    keep: list[bool]
    controller: Controller | None = None
    delay: bool = False
    portable: bool = True

    @property
    def likely_seconds(self) -> float:
        steps = sum(stop - start for _, (start, stop) in self.episodes)
        return steps * _PACE.get(self.name, _USUAL_PACE) / 1e6


class _Played(NamedTuple):
    episodes: Kept
    seconds: float


_Done = _Played | Optimum | AgentError


def _without_steps(task: Task, episode: Episode, steps: Records) -> Totals:
    """Only the tables of a user's own sites show a bill's parts."""
    site, (start, _) = episode
    bill = None if task.builtin else task.world.bill(site, start, steps["grid_kwh"])
    return totals(steps)._replace(bill=bill)


def _play(piece: _Piece) -> _Done:
    task, span, began = piece.task, piece.span, time.perf_counter()
    with stdout_to_stderr():
        if piece.controller is None:
            return scoring.solve(task, span, *piece.episodes[0])
        try:
            runs = list(
                run_episodes(task, span, piece.episodes, piece.controller, delay=piece.delay)
            )
        except AgentError as error:
            return error
    kept = tuple(
        steps if keep else _without_steps(task, episode, steps)
        for episode, keep, steps in zip(piece.episodes, piece.keep, runs, strict=True)
    )
    return _Played(kept, time.perf_counter() - began)


@cache
def _settle_worker() -> None:
    """A worker may collect garbage after each piece, so take the libraries out of that."""
    gc.freeze()


def _play_in_worker(number: int, piece: _Piece) -> tuple[int, _Done]:
    _settle_worker()
    return number, _play(piece)


def _packed(piece: _Piece) -> _Piece:
    """A built-in task travels as its name. Of another, one episode needs only its own site."""
    if piece.task.builtin or isinstance(piece.controller, BatchActor):
        return piece
    ((site, period),) = piece.episodes
    return piece._replace(task=Task("part", (piece.task.sites[site],)), episodes=[(0, period)])


def _play_all(pieces: list[_Piece]) -> Iterator[tuple[_Piece, _Done]]:
    """Workers start on the portable pieces, while this process plays the others."""
    portable = [piece for piece in pieces if piece.portable]
    seconds = [piece.likely_seconds for piece in portable]
    workers = min(joblib.cpu_count(), len(portable))
    if workers < 2 or sum(seconds) - max(seconds) < _WORKER_START_SECONDS:
        portable = []
    with ExitStack() as stack:
        sent = None
        if portable:
            pool = joblib.Parallel(
                workers, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
            calls = (joblib.delayed(_play_in_worker)(n, _packed(p)) for n, p in enumerate(portable))
            sent = stack.enter_context(closing(pool(calls)))
        failures: dict[int, AgentError] = {}
        for piece in pieces:
            if not (portable and piece.portable):
                done = failures.get(piece.job) or _play(piece)
                if isinstance(done, AgentError):
                    failures[piece.job] = done
                yield piece, done
        for number, done in sent or ():
            yield portable[number], done


def _chosen(job: Job) -> tuple[list[Episode], list[bool]]:
    """The episodes to play, and whether each keeps its steps."""
    every = scoring.episodes(job.task, job.span)
    numbers = range(len(every)) if job.episodes is None else job.episodes
    keep = [job.keep if isinstance(job.keep, bool) else n in job.keep for n in numbers]
    return [every[n] for n in numbers], keep


def _pieces(number: int, job: Job, episodes: list[Episode], keep: list[bool]) -> Iterator[_Piece]:
    contestant = job.contestant
    for seed, controller in enumerate(contestant.controllers):
        whole = _Piece(number, seed, 0, contestant.name, job.task, job.span, episodes, keep)
        whole = whole._replace(
            controller=controller, delay=contestant.delay, portable=contestant.portable
        )
        if isinstance(controller, BatchActor):
            yield whole
            continue
        for place, episode in enumerate(episodes):
            yield whole._replace(place=place, episodes=[episode], keep=[keep[place]])


def _oracle_pieces(wanted: list[tuple[Job, list[Episode]]]) -> list[_Piece]:
    pieces = {
        (job.task, job.span, episode): _Piece(
            -1, 0, place, ORACLE, job.task, job.span, [episode], [True]
        )
        for job, episodes in wanted
        for place, episode in enumerate(episodes)
        if (job.span, *episode) not in scoring.known_optima(job.task)
    }
    return list(pieces.values())


def run_jobs(
    jobs: Sequence[Job], report: Report = lambda *_: None, *, oracle: bool = True
) -> list[Result | AgentError]:
    """Each job's result over its episodes, or the error of the first episode that failed.

    `report` is told of episodes. Without `oracle`, results have bills and savings, and no scores.
    """
    chosen = [_chosen(job) for job in jobs]
    solved_for = [oracle or not job.contestant.controllers for job in jobs]
    pieces = _oracle_pieces(
        [(job, chosen[n][0]) for n, job in enumerate(jobs) if solved_for[n]]
    ) + [piece for n, job in enumerate(jobs) for piece in _pieces(n, job, *chosen[n])]
    # Every agent's first episode comes first, so that the workers compile different kernels. Among
    # those the longest lead, so that no core is left alone with a long one at the end.
    pieces.sort(key=lambda piece: (piece.place, -piece.likely_seconds))

    played: dict[int, dict[tuple[int, int], _Played | AgentError]] = defaultdict(dict)
    solved: dict[Task, dict[tuple[str, int, scoring.Period], Optimum]] = defaultdict(dict)
    count, total = 0, sum(len(piece.episodes) for piece in pieces)
    report(0, total, "")
    for piece, done in _play_all(pieces):
        if isinstance(done, Optimum):
            solved[piece.task][piece.span, *piece.episodes[0]] = done
        else:
            played[piece.job][piece.seed, piece.place] = done
        count += len(piece.episodes)
        report(count, total, f"{piece.task.name}: {piece.name}")
    for task, optima in solved.items():
        scoring.remember(task, optima)

    @cache
    def yardsticks(task: Task, span: str, solved: bool, *todo: Episode) -> tuple[Yardstick, ...]:
        if solved:
            return scoring.reference(task, span, todo).yardsticks
        return scoring.idle_yardsticks(task, span, todo)

    results: list[Result | AgentError] = []
    for n, job in enumerate(jobs):
        parts = played[n] if job.contestant.controllers else _oracle_parts(job, *chosen[n])
        results.append(
            _result(job, parts, yardsticks(job.task, job.span, solved_for[n], *chosen[n][0]))
        )
    return results


def _oracle_parts(
    job: Job, episodes: list[Episode], keep: list[bool]
) -> dict[tuple[int, int], _Played | AgentError]:
    """The oracle's steps are all held anyway."""
    run = scoring.reference(job.task, job.span, episodes).oracle
    return {(0, 0): _Played(run.runs[0], run.seconds)}


def _result(
    job: Job, parts: dict[tuple[int, int], _Played | AgentError], yardsticks: tuple[Yardstick, ...]
) -> Result | AgentError:
    runs: dict[int, Kept] = defaultdict(tuple)
    seconds = 0.0
    for seed, place in sorted(parts):
        if isinstance(part := parts[seed, place], AgentError):
            return part
        runs[seed] += part.episodes
        seconds += part.seconds
    contestant = job.contestant
    return Result(
        contestant.name,
        job.span,
        seconds / len(runs),
        contestant.has_seen(job.span),
        source=job.task,
        yardsticks=yardsticks,
        oracle_run=scoring.known_oracle_run(job.task, job.span, yardsticks),
        runs=tuple(runs.values()),
        options=contestant.options,
    )
