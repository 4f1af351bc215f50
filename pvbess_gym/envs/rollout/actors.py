"""A function of the observation through episodes, one after another."""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvbess_gym.common.errors import InputWarning
from pvbess_gym.envs.rollout.guards import failure, fresh_function, one_number
from pvbess_gym.envs.rollout.wrapped import ScoredEnv, Wrap, WrappedEpisode
from pvbess_gym.kernels.records import Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

_OPENING_STEPS = 96  # two days of half hours

_Opening = list[tuple[tuple[Any, ...], Any]]  # the first calls' arguments, and their actions


@dataclass(frozen=True)
class Actor:
    """A function from observation to action, and the environment that it was made for.

    Attributes:
        function: Each episode gets a copy of it, on which any `reset()` is called.
        action: The action mode.
        masked: Whether the function also takes the discrete actions' mask.
        options: The environment's options, where they are not the defaults.
        wrap: Puts the function's wrappers around an environment, anew for each episode.
        reward: The reward that those wrappers see.
    """

    function: Callable[..., Any]
    action: str
    masked: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    wrap: Wrap | None = None
    reward: str = "saving"

    def environment(self, task: Task, split: str) -> ScoredEnv:
        return ScoredEnv(task, action=self.action, reward=self.reward, split=split, **self.options)


def run_actor(
    task: Task, split: str, episodes: Sequence[tuple[int, Period]], actor: Actor
) -> Iterator[Records]:
    """Afterwards, it warns if the function would now open the first episode in another way."""
    env = actor.environment(task, split)
    opening: _Opening = []
    for number, (site, period) in enumerate(episodes):
        env.choose(site, period)
        step = None
        try:
            with WrappedEpisode(env, actor.wrap, number) as episode:
                function = fresh_function(actor.function)
                while not env.finished:
                    step = period.start + env.steps_taken
                    shown = (episode.seen, episode.masks()) if actor.masked else (episode.seen,)
                    is_opening = number == 0 and len(opening) < _OPENING_STEPS
                    kept = copy.deepcopy(shown) if is_opening else ()
                    action = as_action(function(*shown), actor)
                    if is_opening:
                        opening.append((kept, copy.deepcopy(action)))
                    episode.step(action)
        except (Exception, SystemExit) as error:
            raise failure(error, task.sites[site], period, step) from error
        yield env.outcomes
    if not _repeats(actor, opening):
        warnings.warn(
            "The policy gave other actions when it saw the same opening observations again. It is "
            "random, or it carries state from one episode and site into the next, as a closure or "
            "a global does, and then its score is wrong. Keep the state in an object, or give the "
            "policy a reset().",
            InputWarning,
            stacklevel=2,
        )


def as_action(chosen: Any, actor: Actor) -> Any:
    """What a function returned, for `step`. Wrappers may take any kind of action."""
    if hasattr(chosen, "detach"):
        chosen = chosen.detach().cpu().numpy()
    if actor.wrap:
        return chosen
    return chosen if actor.action == "targets" else one_number(chosen)


def _repeats(actor: Actor, opening: _Opening) -> bool:
    try:
        function = fresh_function(actor.function)
        return all(_close(as_action(function(*shown), actor), first) for shown, first in opening)
    except Exception:  # it didn't raise the first time
        return False


def _close(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping):
        return all(_close(one[key], other[key]) for key in one)
    return bool(np.allclose(one, other, rtol=1e-6, atol=1e-9))
