"""From any Stable-Baselines3 MLP model to a weight file."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_agents.extras import require_rl
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_agents.sb3.model_env import attribute, check_unwrapped
from pvbess_gym.common.errors import InputError

_PROBES = 256
_TOLERANCE = 1e-3  # far above float32's rounding, and far below a wrongly converted layer
_SETTINGS = ("learning_rate", "gamma", "batch_size", "n_steps", "n_epochs", "n_envs", "tau")


def export_policy(
    model: Any,
    path: str | os.PathLike[str],
    *,
    env: Any = None,
    recipe: Mapping[str, Any] | None = None,
) -> Policy:
    """Write a model's deterministic policy as a weight file, and return it.

    The task, split, action mode, observation names and any `VecNormalize` statistics are read
    from the model's environment. The result is checked against `model.predict`.

    Args:
        model: A model of Stable-Baselines3 or sb3-contrib with an MLP policy.
        path: The file to write, by convention ending in `.safetensors`.
        env: The environment that the model was trained on, inside its `VecNormalize` if it had
            one. Only a model that was loaded without its environment needs this.
        recipe: Settings to record, as JSON values. By default, the model's main ones.

    Raises:
        InputError: The environment is unknown, or the policy does what a weight file can't hold.
    """
    require_rl("Exporting a policy")
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import DummyVecEnv, unwrap_vec_normalize

    from pvbess_agents.sb3.convert import policy_layers

    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"export_policy takes an SB3 model, not a {type(model).__name__}.")
    envs = DummyVecEnv([lambda: env]) if isinstance(env, gym.Env) else env or model.get_env()
    if envs is None:
        raise InputError("The model has no environment. Pass the one it was trained on as env=.")
    normalizer = unwrap_vec_normalize(envs)
    check_unwrapped(envs)
    _check_agrees(model, envs, normalizer)
    _check_spaces(model, envs)
    layers = policy_layers(model.policy, normalizer)
    if not all(np.isfinite(constant).all() for layer in layers for constant in layer.constants):
        raise InputError("The model's weights are not finite: its training has diverged.")
    policy = Policy(layers, _describe(model, envs, recipe))
    _check_same_actions(policy, model, normalizer)
    save_policy(policy, path)
    return replace(policy, source=str(path))


def _describe(model: Any, envs: Any, recipe: Mapping[str, Any] | None) -> PolicyInfo:
    if recipe is None:
        settings = {name: getattr(model, name, None) for name in _SETTINGS}
        recipe = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    try:
        recipe = json.loads(json.dumps(dict(recipe), allow_nan=False, default=_plain))
    except (TypeError, ValueError) as error:
        raise InputError(f"The recipe must hold JSON values: {error}.") from error
    return PolicyInfo(
        algorithm=type(model).__name__.lower(),
        task=_attribute(envs, "task").name,
        action=_attribute(envs, "action_mode"),
        observation_names=_attribute(envs, "observation_names"),
        split=_attribute(envs, "split"),
        seed=model.seed,
        steps=model.num_timesteps,
        checkpoint_steps=model.num_timesteps,
        recipe=recipe,
        masked=type(model.policy).__name__.startswith("Maskable"),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} is not one")


def _attribute(envs: Any, name: str) -> Any:
    if (value := attribute(envs, name)) is None:
        raise InputError(
            f"The model's environment has no {name}, so it is not a PVBESS task or site."
        )
    return value


def _check_agrees(model: Any, envs: Any, normalizer: Any) -> None:
    """A model that still has its environment knows better than `env`."""
    own, given = attribute(model.get_env(), "action_mode"), _attribute(envs, "action_mode")
    if own not in (None, given):
        raise InputError(f"The model was trained with action={own!r}, and env has {given!r}.")
    if normalizer is None and model.get_vec_normalize_env() is not None:
        raise InputError("The model was trained inside a VecNormalize, and env has none.")


def _check_spaces(model: Any, envs: Any) -> None:
    shape = (len(_attribute(envs, "observation_names")),)
    if model.observation_space.shape != shape or model.action_space != envs.action_space:
        raise InputError(
            f"The model takes observations of shape {model.observation_space.shape} and acts in "
            f"{model.action_space}, but the task has {shape} and {envs.action_space}."
        )


def _check_same_actions(policy: Policy, model: Any, normalizer: Any) -> None:
    shape = (_PROBES, len(policy.info.observation_names))
    probes = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
    seen = probes if normalizer is None else normalizer.normalize_obs(probes)
    expected, _ = model.predict(seen, deterministic=True)
    if policy.action == "discrete":  # rounding may turn a tie either way
        preferences = policy.outputs(probes)
        gap = preferences.max(axis=1) - preferences[np.arange(_PROBES), expected]
    else:
        gap = np.abs(policy(probes) - expected)
    if not gap.max() <= _TOLERANCE:
        raise InputError(
            f"{type(model.policy).__name__} does something that a weight file can't hold: "
            f"the exported actions differ from the model's by {gap.max():.2g}."
        )
