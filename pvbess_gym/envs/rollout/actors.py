"""A function of the observation through episodes, one after another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.rollout.guards import failure, fresh, one_number
from pvbess_gym.kernels.records import OUTCOME, Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task


@dataclass(frozen=True)
class Actor:
    """A function from observation to action, and the environment that it was made for.

    Attributes:
        function: Each episode gets a copy of it.
        action: The action mode.
        masked: Whether the function also takes the discrete actions' mask.
        options: The environment's options, where they are not the defaults.
    """

    function: Callable[..., Any]
    action: str
    masked: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


def run_actor(
    task: Task, split: str, episodes: Sequence[tuple[int, Period]], actor: Actor
) -> list[Records]:
    engine, runs = Engine(task, 1, actor.action, "cost", split, scored=True), []
    for site, period in episodes:
        seen = engine.reset([0], {"site": task.indices[site], "start": period.start})
        outcomes = np.zeros(period.stop - period.start, OUTCOME)
        action, ended, step = np.zeros(engine.width), np.zeros(1, dtype=bool), None
        try:
            function = fresh(actor.function)
            for step in range(*period):
                index = step - period.start
                masks = (engine.action_masks()[0],) if actor.masked else ()
                chosen = function(seen[0].copy(), *masks)
                action[:] = np.reshape(chosen, 2) if engine.width == 2 else one_number(chosen)
                engine.step(action, outcomes[index : index + 1], ended, seen)
        except (Exception, SystemExit) as error:
            raise failure(error, task.sites[site], period, step) from error
        runs.append(outcomes)
    return runs
