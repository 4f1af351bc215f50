"""What an SB3 model's environment says of it, for export and for scoring. It imports no SB3."""

from typing import Any

import gymnasium as gym

from pvbess_gym.common.errors import InputError


def attribute(envs: Any, name: str) -> Any:
    """That of a `VecEnv`'s first environment, or None if it has none, or there is no `VecEnv`."""
    return envs.get_attr(name, 0)[0] if envs is not None and envs.has_attr(name) else None


def check_unwrapped(envs: Any) -> None:
    """Refuse wrappers between the policy and the task: without them it would be another policy."""
    for wrapper in (gym.ObservationWrapper, gym.ActionWrapper):
        if envs is not None and any(envs.env_is_wrapped(wrapper)):
            raise InputError(
                f"The model's environment has a Gymnasium {wrapper.__name__}, which neither a "
                "weight file nor `evaluate` can apply. To normalise observations, use "
                "VecNormalize. Or give `evaluate` a function that does the wrapper's work too."
            )
