"""Choices among a span's episodes. An episode's number is its place in `scoring.episodes`."""

import random
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain, zip_longest
from typing import TypeVar

from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, resolve
from pvbess_bench.harness.jobs import Job, run_jobs
from pvbess_bench.harness.results import Result, Yardstick
from pvbess_gym.common.errors import AgentError
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import Task

TEST, VALIDATION = "test", "validation"
_FEW = 20  # the viewer shows this many episodes whole

Item = TypeVar("Item")


def by_site(task: Task, span: str) -> dict[int, list[int]]:
    """The episodes of each site of `task.of(span)`, in order of time."""
    sites: dict[int, list[int]] = {}
    for number, (site, _) in enumerate(scoring.episodes(task.of(span), span)):
        sites.setdefault(site, []).append(number)
    return sites


def every(task: Task, span: str) -> list[int]:
    return list(range(len(scoring.episodes(task.of(span), span))))


def shown(task: Task, span: str = TEST) -> list[int]:
    """The episodes of the week viewer. Entries store their actions, so this is part of the format.

    Of many, they are the first and the middle month of the first, the middle and the last site.
    """
    sites = list(by_site(task, span).values())
    if not task.has_roles or sum(map(len, sites)) <= _FEW:
        return every(task, span)
    chosen = sites[0], sites[len(sites) // 2], sites[-1]
    return sorted({own[place] for own in chosen for place in (0, len(own) // 2)})


def shuffled(items: Iterable[Item], rng: random.Random) -> list[Item]:
    """By `random()` alone, whose numbers for a seed are the same in every version of Python."""
    return sorted(items, key=lambda _: rng.random())


def sample(task: Task, span: str, count: int, seed: int) -> list[int]:
    """So many episodes, from as many sites as can be."""
    rng = random.Random(f"sample {seed} of {task.name} {span}")
    sites = shuffled((shuffled(own, rng) for own in by_site(task, span).values()), rng)
    in_turn = [number for number in chain(*zip_longest(*sites)) if number is not None]
    return sorted(in_turn[:count])


def run_one(job: Job, oracle: bool = True) -> Result:
    (outcome,) = run_jobs([job], oracle=oracle)
    if isinstance(outcome, AgentError):
        raise outcome
    return outcome


def yardsticks(task: Task, span: str) -> tuple[Yardstick, ...]:
    """Of all the span's episodes. They are solved once, on all cores."""
    return _yardsticks(task.of(span), span)


@lru_cache(maxsize=2 * len(TASKS))
def _yardsticks(task: Task, span: str) -> tuple[Yardstick, ...]:
    return run_one(Job(resolve(ORACLE, task), task, span)).yardsticks
