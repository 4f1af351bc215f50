"""What the single and the vector environment share: their options, checked, and their engine."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.engine import Engine, check_action_mode
from pvbess_gym.envs.options import Options, true_or_false, whole_number
from pvbess_gym.envs.render import Recorder, check_render_mode
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.registry import full_name
from pvbess_gym.tasks.task import Task

Settings = Mapping[str, Any] | None
Sites = Iterable[str | int] | None


def require_site(site: TaskLike | None) -> TaskLike:
    if site is None:
        raise InputError("PVBESS/Site-v0 needs site=: the path of a site file, or a Site.")
    return site


def held_task(task: TaskLike, split: str, settings: Settings, sites: Sites) -> Task:
    """An environment's `task`, whose `sites` its info counts. Training sites come first."""
    if split != "train":
        return load_task(task, settings=settings, sites=sites)
    if isinstance(sites, Iterator):
        sites = list(sites)
    if full_name(task):
        with suppress(InputError):  # no other role's data is read, unless `sites` names one of its
            return load_task(load_task(task).of(split), settings=settings, sites=sites)
    return load_task(task, settings=settings, sites=sites).of(split)


def _count_or_none(name: str, value: object) -> int | None:
    return None if value is None else whole_number(name, value, 1)


class Shell:
    """The attributes of both kinds of environment. It comes before Gymnasium's class as a base."""

    _scored = _fills_late = False  # see `Engine`

    def _open(
        self,
        task: Task,
        count: int,
        modes: tuple[str, str, str, str | None],
        options: Options,
        episode_hours: int | None,
        spread: bool | None,
        max_episode_steps: int | None = None,
        threads: int = 1,
    ) -> None:
        action, reward, split, render_mode = modes
        self.render_mode = check_render_mode(render_mode)
        self.task, self.action_mode, self.split, self.options = task, action, split, options
        self.spread = task.has_roles if spread is None else true_or_false("spread", spread)
        self._engine = Engine(
            task,
            count,
            check_action_mode(action),
            reward,
            split,
            options,
            scored=self._scored,
            episode_hours=_count_or_none("episode_hours", episode_hours),
            max_episode_steps=_count_or_none("max_episode_steps", max_episode_steps),
            spread=self.spread,
            threads=whole_number("threads", threads, 1),
            fills_late=self._fills_late,
        )
        self.observation_names = self._engine.names
        self._recorders = [Recorder(self._engine, i) for i in range(count if render_mode else 0)]
        self._actions = np.zeros(count * self._engine.width)

    @property
    def np_random(self) -> np.random.Generator:
        """Set it, and that generator decides the training episodes from the next one on."""
        generator: np.random.Generator = super().np_random  # type: ignore[misc]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if not isinstance(generator, np.random.Generator):
            raise InputError(f"np_random must be a numpy.random.Generator, not {generator!r}.")
        self._engine.draw_streams(generator)
        self._np_random: np.random.Generator | None = generator
        self._np_random_seed: int | None = -1  # Gymnasium's mark of an unknown seed
