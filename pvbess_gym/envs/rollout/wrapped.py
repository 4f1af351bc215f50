"""A scored episode behind a user's wrappers. What counts is what the innermost environment did."""

from collections.abc import Callable
from typing import Any, Self

import gymnasium as gym
import numpy as np

from pvbess_gym.envs.single import BatteryEnv
from pvbess_gym.kernels.records import OUTCOME, Records
from pvbess_gym.model.splits import Period

Wrap = Callable[[Any], Any]  # from a Gymnasium environment to another, or to an SB3 VecEnv of one

_MOST_WAITS = 1000  # steps of the wrappers in a row that may leave the environment where it is


class ScoredEnv(BatteryEnv):
    """Plays the episode that was chosen, once, whatever a reset's options ask for.

    Attributes:
        outcomes: The `OUTCOME` of each of the episode's steps, filled as they are taken.
        steps_taken: In that episode.
    """

    _scored = True
    outcomes: Records = np.zeros(0, OUTCOME)
    steps_taken = 0
    _start: dict[str, int] | None = None

    def choose(self, site: int, period: Period) -> None:
        self._start = {"site": self._engine.task.indices[site], "start": period.start}
        self.outcomes, self.steps_taken = np.zeros(period.stop - period.start, OUTCOME), 0

    @property
    def finished(self) -> bool:
        return self.steps_taken == len(self.outcomes)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self.steps_taken and not self.finished:
            raise RuntimeError("a wrapper reset the environment in the middle of a scored episode")
        return super().reset(seed=seed, options=self._start)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        stepped = super().step(action)
        if not self.finished:
            self.outcomes[self.steps_taken] = self._outcome[0]
            self.steps_taken += 1
        return stepped


def is_vec_env(env: object) -> bool:
    return hasattr(type(env), "step_async")


def wrapped(env: ScoredEnv, wrap: Wrap | None) -> Any:
    outer: Any = env if wrap is None else wrap(env)
    if not (outer.num_envs == 1 if is_vec_env(outer) else isinstance(outer, gym.Env)):
        raise TypeError(
            "wrap must return a Gymnasium environment, or an SB3 VecEnv that holds just one, "
            f"not {outer!r}"
        )
    return outer


def _only_row(batch: Any) -> Any:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]


class WrappedEpisode:
    """New wrappers around an environment, from their reset until they are closed.

    Attributes:
        seen: The observation to act on.
    """

    def __init__(self, env: ScoredEnv, wrap: Wrap | None, seed: int) -> None:
        self._env, self._outer, self._waits = env, wrapped(env, wrap), 0
        self._is_vec = is_vec_env(self._outer)
        if self._is_vec:
            self._outer.seed(seed)
            self.seen = _only_row(self._outer.reset())
        else:
            self.seen = self._outer.reset(seed=seed)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._outer.close()

    def masks(self) -> Any:
        if self._is_vec:
            return self._outer.env_method("action_masks")[0]
        return self._outer.get_wrapper_attr("action_masks")()

    def step(self, action: Any) -> None:
        env, before = self._env, self._env.steps_taken
        if self._is_vec:
            seen, _, (ended,), _ = self._outer.step(np.asarray(action)[None])
            self.seen = _only_row(seen)
        else:
            self.seen, _, terminated, truncated, _ = self._outer.step(action)
            ended = terminated or truncated
        self._waits = self._waits + 1 if env.steps_taken == before else 0
        if (ended and not env.steps_taken) or self._waits > _MOST_WAITS:
            raise RuntimeError("the wrappers don't step the environment that wrap was given")
        if ended and not env.finished:
            raise RuntimeError(
                f"a wrapper ended the episode after {env.steps_taken} of its {len(env.outcomes)} "
                "steps, but a score needs them all. Leave time limits out of wrap"
            )
