"""Pieces of work, each some episodes of one task, played in this process or in others."""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cache
from typing import NamedTuple

import joblib

from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.harness.results import Totals, totals
from pvbess_bench.harness.scoring import Episode, Optimum
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_gym.common.errors import AgentError
from pvbess_gym.envs.observations.table import observations
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout import BatchActor, Controller, run_episodes
from pvbess_gym.kernels.records import Records
from pvbess_gym.tasks.task import Task

# Rough microseconds a step. They only set the order of work, and whether it is worth more cores.
_PACE = {
    "scenario-mpc": 2000,
    "mpc": 500,
    "sdp": 100,
    "periodic-mdp-plus": 100,
    "periodic-mdp": 70,
    "ora": 40,
    ORACLE: 40,
}
_USUAL_PACE = 10
_WORKER_START_SECONDS = 3
_LONG_DAYS = 62

Tell = Callable[[str], object]  # takes news from inside an episode


class Turn(NamedTuple):
    """One seed of a job, through episodes in a row. The oracle has no controller."""

    job: int
    seed: int
    place: int  # of the first episode, in the job's
    name: str
    episodes: Sequence[Episode]
    keep: Sequence[bool]
    controller: Controller | None = None
    delay: bool = False


class Piece(NamedTuple):
    """One episode of one agent, or all the episodes of networks that share their observations."""

    task: Task
    span: str
    turns: list[Turn]
    portable: bool = True
    itemised: bool = False  # whether an episode that loses its steps keeps the parts of its bill

    @property
    def likely_seconds(self) -> float:
        return sum(
            (stop - start) * _PACE.get(turn.name, _USUAL_PACE) / 1e6
            for turn in self.turns
            for _, (start, stop) in turn.episodes
        )

    @property
    def is_long_for_the_oracle(self) -> bool:
        site, (start, stop) = self.turns[0].episodes[0]
        days = (stop - start) / self.task.sites[site].steps_per_day
        return self.turns[0].controller is None and days > _LONG_DAYS


class Done(NamedTuple):
    """What came of one episode of a piece's turn. After an error, the turn's others are left."""

    turn: int
    episode: int
    outcome: Records | Totals | Optimum | AgentError
    seconds: float = 0.0


def _without_steps(piece: Piece, episode: Episode, steps: Records) -> Totals:
    site, (start, _) = episode
    bill = piece.task.world.bill(site, start, steps["grid_kwh"]) if piece.itemised else None
    return totals(steps)._replace(bill=bill)


def _solve(piece: Piece, tell: Tell | None) -> Done:
    def progress(number: int, months: int, total: int) -> None:
        if tell and total > 1:
            again = f", pass {number}" if number > 1 else ""
            tell(f"{piece.task.name}: {ORACLE}, month {months} of {total}{again}")

    with stdout_to_stderr():
        optimum = scoring.solve(piece.task, piece.span, *piece.turns[0].episodes[0], progress)
    return Done(0, 0, optimum)


def _play(piece: Piece, tell: Tell | None = None) -> Iterator[Done]:
    task = piece.task
    # CPU time doesn't depend on how busy the machine is, but a user's agent may work elsewhere.
    clock = time.process_time if piece.portable else time.perf_counter
    for number, turn in enumerate(piece.turns):
        if turn.controller is None:
            yield _solve(piece, tell)
            continue
        if isinstance(turn.controller, BatchActor):  # so that no agent's time includes the table
            observations(task, Options.from_dict(turn.controller.options))
        runs = run_episodes(task, piece.span, turn.episodes, turn.controller, delay=turn.delay)
        for place, (episode, keep) in enumerate(zip(turn.episodes, turn.keep, strict=True)):
            began = clock()
            try:
                with stdout_to_stderr():
                    steps = next(runs)
            except AgentError as error:
                yield Done(number, place, error)
                break
            kept = steps if keep else _without_steps(piece, episode, steps)
            yield Done(number, place, kept, clock() - began)
        with stdout_to_stderr():
            next(runs, None)  # a function is checked after its last episode


@cache
def _settle_worker() -> None:
    """A worker may collect garbage after each piece, so take the libraries out of that."""
    gc.freeze()


def _play_in_worker(number: int, piece: Piece) -> tuple[int, list[Done]]:
    _settle_worker()
    if piece.task.builtin and isinstance(piece.turns[0].controller, BatchActor):
        # A table of observations lives as long as its task, and no other piece needs this one.
        piece = piece._replace(task=Task("copy", piece.task.sites).of(piece.span))
    return number, list(_play(piece))


def _packed(piece: Piece) -> Piece:
    """A built-in task travels as its name. Of another, one episode needs only its own site."""
    turn = piece.turns[0]
    if piece.task.builtin or isinstance(turn.controller, BatchActor):
        return piece
    ((site, period),) = turn.episodes
    alone = Task("part", (piece.task.sites[site],)).of(piece.span)
    return piece._replace(task=alone, turns=[turn._replace(episodes=[(0, period)])])


def _to_send(pieces: Sequence[Piece], cores: int) -> list[int]:
    """Few long episodes of the oracle stay here, where their months can be told as they pass."""
    long = {n for n, piece in enumerate(pieces) if piece.is_long_for_the_oracle}
    staying = long if len(long) < cores else set()
    sent = [n for n, piece in enumerate(pieces) if piece.portable and n not in staying]
    seconds = [pieces[n].likely_seconds for n in sent]
    if cores < 2 or not sent or sum(seconds) - max(seconds) < _WORKER_START_SECONDS:
        return []
    return sent


def play_all(pieces: Sequence[Piece], tell: Tell) -> Iterator[tuple[Piece, Done]]:
    """Workers start on the portable pieces, while this process plays the others."""
    cores = joblib.cpu_count()
    sent = _to_send(pieces, cores)
    with ExitStack() as stack:
        answers = None
        if sent:
            pool = joblib.Parallel(
                min(cores, len(sent)),
                return_as="generator_unordered",
                batch_size=1,
                max_nbytes=None,
            )
            calls = (joblib.delayed(_play_in_worker)(n, _packed(pieces[n])) for n in sent)
            answers = stack.enter_context(closing(pool(calls)))
        failed: set[int] = set()
        for number in sorted(set(range(len(pieces))) - set(sent)):
            piece = pieces[number]
            if not failed.issuperset(turn.job for turn in piece.turns):
                for done in _play(piece, tell):
                    if isinstance(done.outcome, AgentError):
                        failed.add(piece.turns[done.turn].job)
                    yield piece, done
        for number, all_done in answers or ():
            yield from ((pieces[number], done) for done in all_done)
