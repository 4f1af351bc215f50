"""Many buildings stepped by one call into the kernel."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.envs.engine import INFO_KEYS, Engine, check_action_mode, held_task
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.render import RENDER_MODES, Frame, Recorder, check_render_mode
from pvbess_gym.envs.single import require_site
from pvbess_gym.kernels.records import OUTCOME
from pvbess_gym.tasks.load import TaskLike, load_task

Info = dict[str, Any]


def _masked(values: Info, mask: Bools) -> Info:
    """Gymnasium's layout: `_key` says for which environments `key` holds a value."""
    return values | {f"_{name}": mask for name in values}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset mode", mode, [each.value for each in AutoresetMode]) from None


class BatteryVectorEnv(gym.vector.VectorEnv[Observations, Any, NDArray[Any]]):
    """`num_envs` copies of `BatteryEnv`, with its options, in any of Gymnasium's autoreset modes.

    After `reset(seed=s)`, environment i does just what a `BatteryEnv` seeded with s + i does. Each
    reset option is one value for all, or a sequence with one for each environment. Outside
    training, all start at the split's first episode, unless the options give each its own.
    """

    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": 12,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int,
        task: TaskLike,
        *,
        action: str = "battery",
        reward: str = "saving",
        split: str = "train",
        render_mode: str | None = None,
        observation: str = "features",
        history_hours: int = 24,
        foresight_hours: int = 0,
        delay: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}: it must be 1 or more.")
        task = load_task(task)
        self.options = Options(
            observation=observation,
            history_hours=history_hours,
            foresight_hours=foresight_hours,
            delay=delay,
        )
        engine = Engine(task, num_envs, check_action_mode(action), reward, split, self.options)
        self._engine, self.num_envs = engine, num_envs
        self.task, self.action_mode, self.split = held_task(task, split), action, split
        self.observation_names = engine.names
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = engine.action_space()
        self.single_observation_space = engine.observation_space()
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.render_mode = check_render_mode(render_mode)
        self._recorders = [Recorder(engine, i) for i in range(num_envs if render_mode else 0)]
        self._actions = np.zeros(num_envs * engine.width)
        self._running = np.ones(num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        """`options["reset_mask"]`, a boolean array, limits the reset to some environments."""
        count, options = self.num_envs, dict(options or {})
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * count
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + count)
        elif len(seeds := seed) != count:
            raise InputError(f"reset needs one seed, or {count}, but got {len(seeds)}.")
        chosen = np.array(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {count} booleans.")
        if not (self._engine.started or chosen.all()):
            raise gym.error.ResetNeeded("The first reset must reset every environment.")
        seen = self._engine.reset(seeds, options, chosen)
        self._running = self._running | chosen
        for recorder, cleared in zip(self._recorders, chosen, strict=False):
            if cleared:
                recorder.clear()
        return seen, _masked(self._engine.positions(), chosen)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        count, stepping = self.num_envs, self._running
        if self.autoreset_mode is AutoresetMode.DISABLED and not stepping.all():
            raise gym.error.ResetNeeded(
                f"Environment {stepping.argmin()} has ended. Reset it with options={{'reset_mask': "
                "...}, or choose another autoreset mode."
            )
        try:
            self._actions[:] = np.asarray(actions).reshape(len(self._actions))
        except (TypeError, ValueError) as error:
            each = "one" if self._engine.width == 1 else "two"
            needed = f"{len(self._actions)} numbers, {each} for each environment"
            raise InputError(f"step needs {needed}.") from error
        outcomes, ended = np.empty(count, OUTCOME), np.empty(count, dtype=bool)
        seen = np.empty((count, len(self.observation_names)), np.float32)
        self._engine.step(self._actions, outcomes, ended, seen)
        for i, recorder in enumerate(self._recorders):
            recorder.add(outcomes[i]) if stepping[i] else recorder.clear()

        info = _masked({key: outcomes[key] for key in INFO_KEYS}, stepping)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._running = ~ended
        else:
            self._running = stepping.copy()  # `info` hands the old one out
            if ended.any():
                seen, info = self._reset_in_step(seen, info, ended)
        return seen, outcomes["reward"].copy(), np.zeros(count, dtype=bool), ended, info

    def _reset_in_step(
        self, last: Observations, info: Info, ended: Bools
    ) -> tuple[Observations, Info]:
        final_obs = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            final_obs[i] = last[i]
            if self._recorders:
                self._recorders[i].clear()
        values = {key: info[key] for key in INFO_KEYS}
        final = {"final_obs": final_obs, "final_info": _masked(values, ended)}
        return self._engine.restart(ended), info | _masked(final, ended)

    def action_masks(self) -> Bools:
        """(num_envs, 2·Mc − 1) Which discrete actions each battery can carry out now."""
        return self._engine.action_masks()

    def render(self) -> tuple[Frame, ...] | None:
        return tuple(recorder.draw(self.render_mode) for recorder in self._recorders) or None


class SiteVectorEnv(BatteryVectorEnv):
    """`BatteryVectorEnv` on a user's own site."""

    def __init__(self, num_envs: int, site: TaskLike | None = None, **options: Any) -> None:
        super().__init__(num_envs, require_site(site), **options)
