"""The native vector environment behind Stable-Baselines3's `VecEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from pvbess_agents.inference.layers import Array
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.infos import INFO_KEYS, Info, one_info
from pvbess_gym.envs.vector import METHODS_OF_EACH, BatteryVectorEnv


def _each(info: Info, chosen: Array | slice = slice(None)) -> list[Info]:
    """From Gymnasium's arrays to a dict for each of the `chosen` environments."""
    columns = (info[key][chosen].tolist() for key in INFO_KEYS)
    return list(map(one_info, zip(*columns, strict=True)))


class BatteryVecEnv(VecEnv):
    """`BatteryVectorEnv`, with all its options but `autoreset_mode`.

    An episode's last step returns the next episode's first observation, as SB3 expects, and puts
    that episode's info in `reset_infos`. The step's own info holds `terminal_observation`,
    `TimeLimit.truncated`, and `episode` with the return and the length, so no `VecMonitor` is
    needed.

    Attributes:
        engine: The Gymnasium vector environment that does the work.
    """

    def __init__(self, task: Any, n_envs: int, **options: Any) -> None:
        if "autoreset_mode" in options:
            raise InputError(
                "autoreset_mode can't be chosen: an SB3 VecEnv resets in the same step."
            )
        self.engine = BatteryVectorEnv(
            n_envs, task, autoreset_mode=AutoresetMode.SAME_STEP, **options
        )
        super().__init__(
            n_envs, self.engine.single_observation_space, self.engine.single_action_space
        )
        self._actions: Array = np.zeros(0)
        self._returns = np.zeros(n_envs)
        self._lengths = np.zeros(n_envs, dtype=np.int64)

    def reset(self) -> Any:
        observations, info = self.engine.reset(seed=self._seeds[0], options=self._joint_options())
        self.reset_infos = _each(info)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.engine.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos, ended = _each(info.get("final_info", info)), np.flatnonzero(truncated)
        for each in infos:
            each["TimeLimit.truncated"] = False
        for env, first in zip(ended, _each(info, ended) if len(ended) else (), strict=True):
            self.reset_infos[env] = first
            episode = {"r": float(self._returns[env]), "l": int(self._lengths[env])}
            infos[env] |= {
                "TimeLimit.truncated": True,
                "terminal_observation": info["final_obs"][env],
                "episode": episode,
            }
            self._returns[env] = self._lengths[env] = 0
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.engine.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.engine, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"{attr_name} can be set for all environments only: they are one object."
            )
        setattr(self.engine, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in METHODS_OF_EACH:
            raise InputError(
                f"{method_name} can't be called on each environment, as they are one object. "
                "Call it on the attribute `engine`."
            )
        results = self.engine.call(method_name, *args, **kwargs)
        return [results[env] for env in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # It reports episodes as a Monitor would, which is what `evaluate_policy` asks about.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        return self.env_method("render")

    def _joint_options(self) -> dict[str, Any] | None:
        """SB3 holds options for each environment, and the engine takes a list for each option."""
        first = self._options[0]
        if any(options.keys() != first.keys() for options in self._options):
            raise InputError("Each environment's reset options must have the same keys.")
        return {key: [options[key] for options in self._options] for key in first} or None
