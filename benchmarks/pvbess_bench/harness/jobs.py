"""Agents on tasks, cut into episodes and spread over this machine's cores."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, Contestant
from pvbess_bench.harness.pieces import Done, Piece, Turn, play_all
from pvbess_bench.harness.results import Kept, Result, Yardstick
from pvbess_bench.harness.scoring import Episode, Optimum
from pvbess_gym.common.errors import AgentError
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout import Actor, BatchActor
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

Report = Callable[[int, int, str], object]  # how many are done, how many in all, the latest

_Chosen = tuple[list[Episode], list[bool]]
_Parts = dict[tuple[int, int], Done]  # by seed, and the episode's place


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


def _chosen(job: Job) -> _Chosen:
    """The episodes to play, and whether each keeps its steps."""
    every = scoring.episodes(job.task, job.span)
    numbers = range(len(every)) if job.episodes is None else job.episodes
    keep = [job.keep if isinstance(job.keep, bool) else n in job.keep for n in numbers]
    return [every[n] for n in numbers], keep


def _agent_pieces(jobs: Sequence[Job], chosen: Sequence[_Chosen]) -> list[Piece]:
    """A table of observations is slow to make, so all the networks that read it stay together."""
    pieces: list[Piece] = []
    networks: dict[object, Piece] = {}
    for number, (job, (episodes, keep)) in enumerate(zip(jobs, chosen, strict=True)):
        contestant = job.contestant
        empty = Piece(job.task, job.span, [], contestant.portable, itemised=not job.task.builtin)
        for seed, controller in enumerate(contestant.controllers):
            turn = Turn(
                number, seed, 0, contestant.name, episodes, keep, controller, contestant.delay
            )
            if isinstance(controller, BatchActor):
                options = Options.from_dict(controller.options)
                table = job.task, job.span, options.observation, options.delay, empty.portable
                networks.setdefault(table, empty._replace(turns=[])).turns.append(turn)
            elif isinstance(controller, Actor):
                pieces.append(empty._replace(turns=[turn], portable=False))
            else:
                for place, episode in enumerate(episodes):
                    one = turn._replace(place=place, episodes=[episode], keep=[keep[place]])
                    pieces.append(empty._replace(turns=[one]))
    return [*networks.values(), *pieces]


def _oracle_pieces(wanted: list[tuple[Job, list[Episode]]]) -> list[Piece]:
    pieces = {
        (job.task, job.span, episode): Piece(
            job.task, job.span, [Turn(-1, 0, place, ORACLE, [episode], [True])]
        )
        for job, episodes in wanted
        for place, episode in enumerate(episodes)
        if (job.span, *episode) not in scoring.known_optima(job.task)
    }
    return list(pieces.values())


def _play(jobs: Sequence[Job], pieces: list[Piece], report: Report) -> dict[int, _Parts]:
    """What came of each job's episodes. The oracle's go to `scoring`, which remembers them."""

    def share(turn: Turn) -> Fraction:
        """An episode counts once for an agent, however many seeds play it."""
        return Fraction(1, len(jobs[turn.job].contestant.controllers) if turn.job >= 0 else 1)

    played: dict[int, _Parts] = defaultdict(dict)
    solved: dict[Task, dict[tuple[str, int, Period], Optimum]] = defaultdict(dict)
    total = int(sum(share(turn) * len(turn.episodes) for piece in pieces for turn in piece.turns))
    count = Fraction(0)

    def tell(news: str) -> None:
        report(int(count), total, news)

    tell("")
    for piece, done in play_all(pieces, tell):
        turn = piece.turns[done.turn]
        if isinstance(done.outcome, Optimum):
            solved[piece.task][piece.span, *turn.episodes[0]] = done.outcome
        else:
            played[turn.job][turn.seed, turn.place + done.episode] = done
        count += share(turn)
        if int(count) > int(count - share(turn)):
            tell(f"{piece.task.name}: {turn.name}")
    for task, optima in solved.items():
        scoring.remember(task, optima)
    return played


def run_jobs(
    jobs: Sequence[Job], report: Report = lambda *_: None, *, oracle: bool = True
) -> list[Result | AgentError]:
    """Each job's result over its episodes, or the error of the first episode that failed.

    `report` is told of episodes. Without `oracle`, results have bills and savings, and no scores.
    """
    chosen = [_chosen(job) for job in jobs]
    solved_for = [oracle or not job.contestant.controllers for job in jobs]
    wanted = [(job, chosen[n][0]) for n, job in enumerate(jobs) if solved_for[n]]
    pieces = _oracle_pieces(wanted) + _agent_pieces(jobs, chosen)
    # Every agent's first episode comes first, so that the workers compile different kernels. Among
    # those the longest lead, so that no core is left alone with a long one at the end.
    pieces.sort(key=lambda piece: (piece.turns[0].place, -piece.likely_seconds))
    played = _play(jobs, pieces, report)

    @cache
    def yardsticks(task: Task, span: str, solved: bool, *todo: Episode) -> tuple[Yardstick, ...]:
        if solved:
            return scoring.reference(task, span, todo).yardsticks
        return scoring.idle_yardsticks(task, span, todo)

    results: list[Result | AgentError] = []
    for n, job in enumerate(jobs):
        parts = played[n] if job.contestant.controllers else _oracle_parts(job, chosen[n][0])
        results.append(
            _result(job, parts, yardsticks(job.task, job.span, solved_for[n], *chosen[n][0]))
        )
    return results


def _oracle_parts(job: Job, episodes: list[Episode]) -> _Parts:
    """The oracle's steps are all held anyway."""
    optima = (scoring.known_optima(job.task)[job.span, *episode] for episode in episodes)
    return {(0, n): Done(0, n, each.outcomes, each.seconds) for n, each in enumerate(optima)}


def _result(job: Job, parts: _Parts, yardsticks: tuple[Yardstick, ...]) -> Result | AgentError:
    runs: dict[int, Kept] = defaultdict(tuple)
    for seed, place in sorted(parts):
        outcome = parts[seed, place].outcome
        if isinstance(outcome, AgentError):
            return outcome
        assert not isinstance(outcome, Optimum)
        runs[seed] += (outcome,)
    contestant = job.contestant
    return Result(
        contestant.name,
        job.span,
        sum(done.seconds for done in parts.values()) / len(runs),
        contestant.has_seen(job.span),
        source=job.task,
        yardsticks=yardsticks,
        oracle_run=scoring.known_oracle_run(job.task, job.span, yardsticks),
        runs=tuple(runs.values()),
        options=contestant.options,
    )
