"""Episodes as a function that torch can differentiate. Importing this loads no torch."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pvbess_agents.extras import require
from pvbess_gym.common.arrays import Observations
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.options import Options, whole_number
from pvbess_gym.model.splits import SPLITS
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.task import Task

if TYPE_CHECKING:
    from torch import Tensor

Episodes = int | str | Sequence[Mapping[str, Any]]

_ACTIONS = ("battery", "grid", "targets")


def simulate(
    module: Callable[["Tensor"], "Tensor"],
    task: TaskLike,
    episodes: Episodes,
    *,
    action: str | None = None,
    split: str = "train",
    seed: int | None = None,
    episode_hours: int | None = None,
    **options: Any,
) -> "Tensor":
    """Each episode's cost under a policy, as a tensor whose gradient reaches the policy's weights.

    The episodes run side by side in the environments' own kernel. The gradient is exact, through
    the physics, the bill and all that the battery changes in the observations. It is of first
    order only.

    Args:
        module: A torch module, or any function of tensors. It is called once a step, in order,
            with the observations (episodes, F), and gives the actions (episodes, width).
        task: A task's name, a site file, a task file or a `Site`.
        episodes: A number of training episodes to draw. Or a split's name, for all the episodes
            that score it, by site and then by time. Or the `options` of a reset for each episode.
        action: `battery`, `grid` or `targets`. By default a module with one output gives the first
            and one with two the last, which is found by calling it once beforehand.
        split: Where drawn and listed episodes lie.
        seed: Decides the episodes that are drawn, and their first charge.
        episode_hours: The length of a training episode, as the environments take it.
        options: `observation`, `history_hours`, `foresight_hours` and `delay`, likewise.

    Returns:
        (episodes,) Bill plus wear, in the tariff's currency, as float64.

    Raises:
        InputError: The arguments can't be used, or the module gives anything but finite actions.
    """
    require("simulate", "rl", "torch")
    from pvbess_agents.apg import autograd

    shown = Options.from_dict(options)
    if shown.observation == "dict":
        raise InputError("simulate gives a module one tensor: use observation='raw', not 'dict'.")
    if action is not None and action not in _ACTIONS:
        raise unknown("differentiable action mode", action, _ACTIONS)
    if episode_hours is not None:
        episode_hours = whole_number("episode_hours", episode_hours, 1)
    task = load_task(task)
    entropy = np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0))

    def start(mode: str) -> tuple[Engine, Observations]:
        rng = np.random.default_rng(entropy)
        return _start(task, episodes, mode, split, shown, episode_hours, rng)

    engine, seen = start(action or "battery")
    if action is None and autograd.output_width(module, seen) == 2:
        engine, seen = start("targets")
    return autograd.costs(module, engine, seen)


def _start(
    task: Task,
    episodes: Episodes,
    action: str,
    split: str,
    options: Options,
    hours: int | None,
    rng: np.random.Generator,
) -> tuple[Engine, Observations]:
    """An engine at the start of the episodes, and its observations."""
    if isinstance(episodes, str):
        if episodes not in SPLITS:
            raise unknown("split", episodes, SPLITS)
        count = sum(len(site.periods(episodes)) for site in task.of(episodes).sites)
        engine = Engine(task, count, action, "cost", episodes, options, scored=True, spread=True)
        return engine, engine.reset([0] * count)
    listed: Sequence[Mapping[str, Any]] = ()
    if isinstance(episodes, Integral):
        count = whole_number("episodes", episodes, 1)
    elif isinstance(episodes, list | tuple) and {isinstance(e, Mapping) for e in episodes} == {
        True
    }:
        count, listed = len(episodes), episodes
    else:
        raise InputError(
            f"episodes is {episodes!r:.60}: it must be a number, a split's name, or a list of "
            "reset options such as [{'site': 0, 'start': 48}]."
        )
    engine = Engine(task, count, action, "cost", split, options, episode_hours=hours, spread=True)
    engine.draw_streams(rng)
    seen = engine.reset([None] * count)
    for index, chosen in enumerate(listed):
        engine.states["next_episode"][index] = 0
        seen = engine.reset([None] * count, chosen, np.arange(count) == index)
    return engine, seen
