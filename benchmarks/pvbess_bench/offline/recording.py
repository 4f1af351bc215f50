"""An agent's episodes in a Gymnasium environment, with all that the environment gave."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pvbess_baselines import as_policy
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import ORACLE, Terms, resolve_on_terms
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.engine import RESET_OPTIONS
from pvbess_gym.envs.options import whole_number
from pvbess_gym.envs.rollout import Actor, BatchActor
from pvbess_gym.envs.rollout.actors import as_action
from pvbess_gym.envs.rollout.guards import failure, fresh_function
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import TASKS

_TRAINING_EPISODES = 100


class Episode(NamedTuple):
    """`env.reset(seed=seed, options=options)` starts it again. The reset's values come first."""

    seed: int | None
    options: dict[str, Any]
    observations: Any
    actions: Any
    rewards: Any
    infos: dict[str, Any]


def _stacked(rows: Sequence[Any]) -> Any:
    if isinstance(rows[0], Mapping):
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return np.array(rows)


class Recording:
    """Making one checks the input. Iterating over it plays the episodes, one at a time.

    Attributes:
        agent: The agent's name.
        env: The environment, whose `spec` makes it again.
        count: The number of episodes.
    """

    def __init__(
        self, agent: str, task: str, split: str, terms: Terms, episodes: int | None, seed: int
    ) -> None:
        self._task = load_task(task).of(split)
        self._seed, self.split = whole_number("--seed", seed, 0), split
        most = None if split == "train" else len(scoring.episodes(self._task, split))
        self.count = most or _TRAINING_EPISODES
        if episodes is not None:
            self.count = whole_number("--episodes", episodes, 1, most)
        contestant = resolve_on_terms(agent, self._task, terms)
        self.agent = contestant.name
        self._seeds: list[Any] = [
            terms.in_turn(each) if isinstance(each, BatchActor) else each
            for each in contestant.controllers
        ] or [ORACLE]
        own = self._seeds[0].action if isinstance(self._seeds[0], Actor) else None
        keywords: dict[str, Any] = {
            "action": own or terms.action or "battery",
            "reward": terms.reward,
        }
        keywords |= {"split": split, **contestant.options}
        if self._task.builtin:
            self.env = gym.make(TASKS[self._task.name].env_id, **keywords)
        else:
            self.env = gym.make("PVBESS/Site-v0", site=os.fspath(Path(task).resolve()), **keywords)

    @property
    def task(self) -> str:
        return self._task.name

    def __iter__(self) -> Iterator[Episode]:
        """A learner's seeds take turns."""
        seeds = np.random.SeedSequence(self._seed).generate_state(self.count).tolist()
        for number, seed in enumerate(seeds):
            player = self._seeds[number % len(self._seeds)]
            yield self._play(player, seed if self.split == "train" else None)

    def _play(self, player: Any, seed: int | None) -> Episode:
        seen, info = self.env.reset(seed=seed)
        options = {name: info[name] for name in RESET_OPTIONS}
        observations, actions, rewards, infos, ended = [seen], [], [], [info], False
        policy = (
            _acting(player, self.env) if isinstance(player, Actor) else as_policy(player, self.env)
        )
        while not ended:
            actions.append(policy(seen))
            seen, reward, _, ended, info = self.env.step(actions[-1])
            observations.append(seen)
            rewards.append(reward)
            infos.append(info)
        return Episode(seed, options, *map(_stacked, (observations, actions, rewards, infos)))


def _acting(actor: Actor, env: Any) -> Callable[[Any], Any]:
    """A fresh copy of the actor's function, for the episode that `env` has just begun."""
    env, engine = env.unwrapped, env.unwrapped._engine
    site, start = engine.task.sites[engine.states["site"][0]], engine.positions()["start"].item()
    with _failing(site, start, None):
        function = fresh_function(actor.function)
    steps = count(start)

    def policy(seen: Any) -> Any:
        masks = (env.action_masks(),) if actor.masked else ()
        with _failing(site, start, next(steps)):
            return _within(env.action_space, as_action(function(deepcopy(seen), *masks), actor))

    return policy


@contextmanager
def _failing(site: Site, start: int, step: int | None) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise failure(error, site, Period(start, start), step) from error


def _within(space: gym.Space[Any], chosen: Any) -> Any:
    """An action past ±1 does just what ±1 does."""
    values = np.reshape(chosen, space.shape or ())
    if isinstance(space, gym.spaces.Discrete):
        if values.item() in range(space.n):
            return values.astype(space.dtype)
    elif np.isfinite(values).all():
        return np.clip(values, -1, 1).astype(space.dtype)
    raise InputError(f"The action is {values}, which is not in {space}.")
