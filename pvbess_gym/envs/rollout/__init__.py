"""Run a controller through episodes, on the kernels that the environments use."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvbess_gym.agent import Agent
from pvbess_gym.common.arrays import Floats
from pvbess_gym.envs.rollout.actors import Actor, run_actor
from pvbess_gym.envs.rollout.agents import run_agent
from pvbess_gym.envs.rollout.batches import BatchActor, OneRow, run_batch
from pvbess_gym.envs.rollout.power import PowerRun
from pvbess_gym.kernels.records import Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

__all__ = ["Actor", "BatchActor", "Controller", "OneRow", "run_episode", "run_episodes"]

Controller = Agent | Actor | BatchActor


def run_episodes(
    task: Task,
    split: str,
    episodes: Sequence[tuple[int, Period]],
    controller: Controller,
    *,
    delay: bool = False,
) -> Iterator[Records]:
    """The `OUTCOME` of each step of each `(site, period)`. Sites count within `task.of(split)`.

    Episodes are played as they are asked for. `delay` is for an `Agent`. An actor has it among
    its own options.

    Raises:
        AgentError: The controller failed.
    """
    task = task.of(split)
    if isinstance(controller, BatchActor):
        yield from run_batch(task, split, episodes, controller)
    elif isinstance(controller, Actor):
        yield from run_actor(task, split, episodes, controller)
    else:
        for site, period in episodes:
            yield run_agent(task, split, site, period, controller, delay)


def run_episode(
    task: Task,
    split: str,
    site: int,
    period: Period,
    controller: Controller | Floats,
    *,
    delay: bool = False,
) -> Records:
    """One episode of `task.sites[site]`, under a controller or a fixed plan of AC kW."""
    if (part := task.of(split)) is not task:
        site = part.indices.index(site)
    if isinstance(controller, np.ndarray):
        return PowerRun(part, split, site, period).follow(controller)
    return next(run_episodes(part, split, [(site, period)], controller, delay=delay))
