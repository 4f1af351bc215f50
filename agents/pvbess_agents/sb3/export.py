"""From any Stable-Baselines3 MLP model to a weight file."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np

from pvbess_agents.extras import require_rl
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_agents.sb3 import model_env
from pvbess_agents.sb3.model_env import Setup
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.observations.spaces import dict_columns, observation_space
from pvbess_gym.envs.observations.table import observation_names

_PROBES = 256
_TOLERANCE = 1e-3  # far above float32's rounding, and far below a wrongly converted layer
_SETTINGS = ("learning_rate", "gamma", "batch_size", "n_steps", "n_epochs", "n_envs", "tau")
_WITH_WRAPPERS = (
    "A weight file takes observations as they come, in shape and value. To normalise them, use "
    "VecNormalize. Or score the model itself, with evaluate(model, task, wrap=...)."
)


def export_policy(
    model: Any,
    path: str | os.PathLike[str],
    *,
    env: Any = None,
    recipe: Mapping[str, Any] | None = None,
) -> Policy:
    """Write a model's deterministic policy as a weight file, and return it.

    The task, split, action mode, options, observation names and any `VecNormalize` statistics are
    read from the model's environment. The result is checked against `model.predict`.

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
    setup = _setup(model, envs, normalizer, given=env is not None)
    names = observation_names(model_env.attribute(envs, "task"), setup.options)
    model_env.check_unwrapped(envs, normalizer, _WITH_WRAPPERS)
    _check_spaces(model, envs, observation_space(names, setup.options))
    layers = policy_layers(model.policy, normalizer)
    if not all(np.isfinite(constant).all() for layer in layers for constant in layer.constants):
        raise InputError("The model's weights are not finite: its training has diverged.")
    policy = Policy(layers, _describe(model, setup, names, recipe))
    _check_same_actions(policy, model, normalizer, dict_columns(names, setup.options))
    save_policy(policy, path)
    return replace(policy, source=str(path))


def _describe(
    model: Any, setup: Setup, names: tuple[str, ...], recipe: Mapping[str, Any] | None
) -> PolicyInfo:
    if recipe is None:
        settings = {name: getattr(model, name, None) for name in _SETTINGS}
        recipe = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    try:
        recipe = json.loads(json.dumps(dict(recipe), allow_nan=False, default=_plain))
    except (TypeError, ValueError) as error:
        raise InputError(f"The recipe must hold JSON values: {error}.") from error
    return PolicyInfo(
        algorithm=type(model).__name__.lower(),
        task=setup.task,
        action=cast(Any, setup.action),
        observation_names=names,
        split=cast(Any, setup.split),
        seed=model.seed,
        steps=model.num_timesteps,
        checkpoint_steps=model.num_timesteps,
        recipe=recipe,
        masked=type(model.policy).__name__.startswith("Maskable"),
        options=setup.options.to_dict(),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} is not one")


def _setup(model: Any, envs: Any, normalizer: Any, given: bool) -> Setup:
    """A model that still has its environment, or remembers it, knows better than `env`."""
    if (held := model_env.setup_of(envs)) is None:
        raise InputError("The model's environment is not a PVBESS task or site.")
    own, learned = model_env.setup_of(model.get_env()), model_env.learned_in_its_env(model)
    if given:
        known = own if learned else model_env.first_setup(model) or own
        if known and not known.agrees_with(held):
            raise InputError(f"The model was trained with {known}, and env has {held}.")
        if normalizer is None and model.get_vec_normalize_env() is not None:
            raise InputError("The model was trained inside a VecNormalize, and env has none.")
        if own:
            model_env.check_unwrapped(
                model.get_env(), model.get_vec_normalize_env(), _WITH_WRAPPERS
            )
    else:
        model_env.warn_of_unknown_training(model, "Pass env= to say what it learned in.")
    setup = model_env.trained_setup(model, envs, vouched=given or learned) or held
    return replace(setup, splits=setup.splits | own.splits) if own and learned else setup


def _check_spaces(model: Any, envs: Any, observations: gym.Space[Any]) -> None:
    own, needed = model_env.shapes(model.observation_space), model_env.shapes(observations)
    if own != needed or model.action_space != envs.action_space:
        raise InputError(
            f"The model takes observations of shape {own} and acts in {model.action_space}, but "
            f"the task has {needed} and {envs.action_space}."
        )


def _check_same_actions(
    policy: Policy, model: Any, normalizer: Any, columns: dict[str, slice] | None
) -> None:
    shape = (_PROBES, len(policy.info.observation_names))
    probes = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
    seen = probes if columns is None else {key: probes[:, at] for key, at in columns.items()}
    if normalizer is not None:
        seen = normalizer.normalize_obs(seen)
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
