"""Many buildings stepped by one call into the kernel."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.envs.infos import Info, blank_records, vector_info
from pvbess_gym.envs.options import Options, whole_number
from pvbess_gym.envs.render import RENDER_MODES, Frame
from pvbess_gym.envs.shell import Settings, Shell, Sites, held_task, require_site
from pvbess_gym.kernels.records import OUTCOME, SCENE, Records
from pvbess_gym.tasks.load import TaskLike

METHODS_OF_EACH = ("action_masks", "render")
_NAMES_FOR_ONE = {name: f"single_{name}" for name in ("action_space", "observation_space")}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset mode", mode, [each.value for each in AutoresetMode]) from None


class BatteryVectorEnv(Shell, gym.vector.VectorEnv[Any, Any, NDArray[Any]]):
    """`num_envs` copies of `BatteryEnv`, with its options, stepped by one call into compiled code.

    After `reset(seed=s)`, copy i trains on just what a `BatteryEnv` seeded with s + i does. Each
    reset option is one value for all, or a sequence with one for each copy.

    `info` has an array for each of `BatteryEnv`'s keys. A copy that an automatic reset has just
    restarted gives its new episode's info. In the same-step mode, that of the step which ended the
    old one is in `info["final_info"]`.

    Args:
        num_envs: The number of copies.
        spread: Outside training, copy i of n plays episodes i, i + n and so on. Otherwise each
            plays them all. It is on where sites have roles, as in the field suite and task files.
            Elsewhere it is off, and a warning says so unless you pass `False`.
        max_episode_steps: Truncate each episode after this many steps, as `gym.make` would.
        autoreset_mode: Any of Gymnasium's three.
        threads: How many cores share a step. It pays from some thousands of copies on, and never
            changes a result.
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
        episode_hours: int | None = None,
        spread: bool | None = None,
        settings: Settings = None,
        sites: Sites = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
    ) -> None:
        self.num_envs = count = whole_number("num_envs", num_envs, 1)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        options = Options(
            observation=observation,
            history_hours=history_hours,
            foresight_hours=foresight_hours,
            delay=delay,
        )
        task, modes = held_task(task, split, settings, sites), (action, reward, split, render_mode)
        self._open(task, count, modes, options, episode_hours, spread, max_episode_steps, threads)
        self.single_action_space = self._engine.action_space()
        self.single_observation_space = self._engine.observation_space()
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)
        self._all = np.ones(count, dtype=bool)
        self._running = self._all.copy()
        self._may_repeat = split == "train" or spread is False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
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
        chosen = np.array(options.pop("reset_mask", self._all))
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {count} booleans.")
        if not (self._engine.started or chosen.all()):
            raise gym.error.ResetNeeded("The first reset must reset every environment.")
        seen = self._engine.reset(seeds, options, chosen)
        self._running = self._running | chosen
        self._clear_recorders(chosen)
        if not self._may_repeat and "site" not in options and "start" not in options:
            self._warn_of_repeats()
        outcomes, scenes = blank_records(count)
        self._engine.report_starts(chosen, outcomes, scenes)
        return self._engine.present(seen), vector_info(outcomes, scenes, chosen)

    def _warn_of_repeats(self) -> None:
        """Once. A mean over copies that play the same episode looks surer than it is."""
        self._may_repeat, count, episodes = True, self.num_envs, len(self._engine.episodes)
        if count > episodes and (self.spread or episodes == 1):
            fault = f"there are {count} environments, and the split has only {episodes}"
            advice = f"Use at most {episodes}, or pass spread=False if you mean it"
        elif count > 1 and not self.spread:
            fault = f"all {count} environments go through its {episodes} in the same order"
            advice = "Pass spread=True to share them out, or spread=False if you mean it"
        else:
            return
        message = f"Copies play the same episode of the {self.split} split: {fault}. {advice}."
        warnings.warn(message, InputWarning, stacklevel=3)

    def _clear_recorders(self, chosen: Bools) -> None:
        for recorder, cleared in zip(self._recorders, chosen, strict=False):
            if cleared:
                recorder.clear()

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, Info]:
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
        outcomes, scenes = np.empty(count, OUTCOME), np.empty(count, SCENE)
        ended = np.empty(count, dtype=bool)
        seen = np.empty((count, len(self.observation_names)), np.float32)
        self._engine.step(self._actions, outcomes, ended, seen, scenes)
        for i, recorder in enumerate(self._recorders):
            recorder.add(outcomes[i]) if stepping[i] else recorder.clear()

        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            seen, info = self._reset_in_step(seen, outcomes, scenes, ended)
        else:
            self._running, info = ~ended, vector_info(outcomes, scenes, self._all.copy())
        rewards, terminated = outcomes["reward"].copy(), np.zeros(count, dtype=bool)
        return self._engine.present(seen), rewards, terminated, ended, info

    def _reset_in_step(
        self, last: Observations, outcomes: Records, scenes: Records, ended: Bools
    ) -> tuple[Observations, Info]:
        """Under its mask, `final_info` holds the step just taken by the other copies too."""
        final_obs = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            final_obs[i] = self._engine.present(last[i])
        self._clear_recorders(ended)
        held = ended.copy()
        final = {"final_obs": final_obs, "final_info": vector_info(outcomes, scenes, held)}
        seen, outcomes, scenes = self._engine.restart(ended), outcomes.copy(), scenes.copy()
        self._engine.report_starts(ended, outcomes, scenes)
        info = vector_info(outcomes, scenes, self._all.copy())
        return seen, info | final | {"_final_obs": held, "_final_info": held}

    def action_masks(self) -> Bools:
        """(num_envs, 2·Mc − 1) Which discrete actions each battery can carry out now."""
        return self._engine.action_masks()

    def render(self) -> tuple[Frame, ...] | None:
        return tuple(recorder.draw(self.render_mode) for recorder in self._recorders) or None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, `action_masks()` or `render()`, as in `SyncVectorEnv`."""
        found = getattr(self, _NAMES_FOR_ONE.get(name, name))
        if not callable(found):
            return (found,) * self.num_envs
        if name not in METHODS_OF_EACH:
            raise InputError(
                f"{name} can't be called on each environment, as they are one object. Call it on "
                "the vector environment itself."
            )
        results = found(*args, **kwargs)
        return (None,) * self.num_envs if results is None else tuple(results)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """One value for all. A list or tuple must hold the same one for each copy."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(each is not values[0] for each in values):
                raise InputError(
                    f"{name} takes one value for all environments: they are one object."
                )
            values = values[0]
        setattr(self, _NAMES_FOR_ONE.get(name, name), values)


class SiteVectorEnv(BatteryVectorEnv):
    """`BatteryVectorEnv` on a user's own site."""

    def __init__(self, num_envs: int, site: TaskLike | None = None, **options: Any) -> None:
        super().__init__(num_envs, require_site(site), **options)
