"""A network through many episodes at once, with one row of its batch for each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout.guards import failure
from pvbess_gym.kernels.records import OUTCOME, Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task


@dataclass(frozen=True)
class BatchActor:
    """A pure function that acts in n episodes, and the environment that it was made for.

    Rows must not see each other: one row's history is another's future.

    Attributes:
        step: `(observations, state, masks) -> (actions, state)`. The state is None at the first
            step, and then what the last call returned. Each episode keeps its row to the end.
        action: The action mode.
        masked: Whether `step` needs the discrete actions' masks. Otherwise it gets None.
        options: The environment's options, where they are not the defaults.
    """

    step: Callable[[Any, Any, Any], tuple[Any, Any]]
    action: str
    masked: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


class OneRow:
    """A `BatchActor`'s step as a function of one observation. A copy starts a new episode."""

    def __init__(self, step: Callable[[Any, Any, Any], tuple[Any, Any]]) -> None:
        self._step, self._state = step, None

    def __deepcopy__(self, memo: object) -> "OneRow":
        return OneRow(self._step)

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        if isinstance(observation, Mapping):
            row: Any = {key: np.asarray(part)[None] for key, part in observation.items()}
        else:
            row = np.asarray(observation)[None]
        masks = None if mask is None else np.asarray(mask)[None]
        actions, self._state = self._step(row, self._state, masks)
        return actions[0]


def run_batch(
    task: Task, split: str, episodes: Sequence[tuple[int, Period]], actor: BatchActor
) -> list[Records]:
    """The rows of episodes that have ended run on with an action of 0, and are thrown away."""
    count = len(episodes)
    lengths = np.array([stop - start for _, (start, stop) in episodes])
    options = Options.from_dict(actor.options)
    engine = Engine(task, count, actor.action, "cost", split, options, scored=True)
    sites = [task.indices[site] for site, _ in episodes]
    seen = engine.reset([0] * count, {"site": sites, "start": [p.start for _, p in episodes]})
    outcomes = np.zeros((lengths.max(), count), OUTCOME)
    actions, ended = np.zeros((count, engine.width)), np.zeros(count, dtype=bool)
    flat_actions, shortest, state = actions.reshape(-1), lengths.min(), None
    for index, outcome in enumerate(outcomes):
        try:
            masks = engine.action_masks() if actor.masked else None
            chosen, state = actor.step(engine.present(seen.copy()), state, masks)
            actions[:] = np.reshape(chosen, actions.shape)
            if index >= shortest:
                actions[index >= lengths] = 0
            engine.step(flat_actions, outcome, ended, seen)
        except (Exception, SystemExit) as error:
            suspects = ~np.isfinite(actions).all(axis=1)
            site, period = episodes[int(np.argmax(suspects if suspects.any() else index < lengths))]
            raise failure(error, task.sites[site], period, period.start + index) from error
    return [outcomes[:length, row].copy() for row, length in enumerate(lengths)]
