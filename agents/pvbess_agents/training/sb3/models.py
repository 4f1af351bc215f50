"""A recipe, turned into a Stable-Baselines3 model and its schedules."""

import math
from functools import cache
from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.vec_env import VecEnv

from pvbess_agents.inference.layers import Array
from pvbess_agents.training.sb3.recipes import (
    DDPGRecipe,
    PlainDDPG,
    PlainPPO,
    PlainRecipe,
    PPORecipe,
    SACRecipe,
    SB3Recipe,
    TD3Recipe,
    TunedRecipe,
)

_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh, "silu": torch.nn.SiLU}
# The output layer starts this small, so the first policy is the rule that it corrects.
_OUTPUT_GAIN = 0.01
_LAST_RATE = 0.02  # of the first learning rate


class _BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all environments in one draw. SB3's own loops over them."""

    width = 1  # the numbers in one action, where a checkpoint doesn't say

    def __init__(self, n_envs: int, width: int) -> None:
        super().__init__(NormalActionNoise(np.zeros(width), np.ones(width)), n_envs)
        self.deviation, self.width = 0.0, width

    def __call__(self) -> Array:
        # The global generator is the one that SB3 seeds, and that a checkpoint holds.
        return np.random.normal(0, self.deviation, (self.n_envs, self.width))  # noqa: NPY002


class _ReplayBuffer(ReplayBuffer):
    """SB3's own, but a checkpoint holds only the rows that are filled, and not a gigabyte of 0."""

    _ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name)[: self.size()] for name in self._ARRAYS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in self._ARRAYS:
            filled = state[name]
            rows = np.zeros((self.buffer_size, *filled.shape[1:]), filled.dtype)
            rows[: len(filled)] = filled
            setattr(self, name, rows)


@cache
def can_fuse_adam() -> bool:
    """Whether this build of torch has Adam as one call on a CPU, which is much faster."""
    weight = torch.zeros(1, requires_grad=True)
    weight.grad = torch.zeros(1)
    try:
        torch.optim.Adam([weight], fused=True).step()
    except RuntimeError:
        return False
    return True


def _width(envs: VecEnv) -> int:
    return math.prod(envs.action_space.shape or ())


def build(recipe: SB3Recipe, envs: VecEnv, seed: int, step_hours: float) -> Any:
    """An untrained model."""
    if isinstance(recipe, PlainRecipe):
        return _plain(recipe, envs, seed)
    assert isinstance(recipe, TunedRecipe)
    critic = "vf" if isinstance(recipe, PPORecipe) else "qf"
    shared: dict[str, Any] = {
        "policy": "MlpPolicy",
        "env": envs,
        "seed": seed,
        "device": "cpu",
        "gamma": recipe.discount**step_hours,
        "batch_size": recipe.batch_size,
        "learning_rate": recipe.learning_rate,
        "policy_kwargs": {
            "net_arch": {"pi": list(recipe.hidden), critic: list(recipe.critic_hidden)},
            "activation_fn": _ACTIVATIONS[recipe.activation],
            "optimizer_kwargs": {"fused": can_fuse_adam()},
        },
    }
    if isinstance(recipe, PPORecipe):
        return _ppo(recipe, shared)
    assert isinstance(recipe, DDPGRecipe)
    # SB3's own warm-up takes uniform actions. `Schedule` waits with the first policy instead.
    shared |= {"buffer_size": recipe.buffer_size, "learning_starts": 0, "tau": recipe.tau}
    shared["replay_buffer_class"] = _ReplayBuffer
    model: Any = _sac(recipe, shared) if isinstance(recipe, SACRecipe) else _ddpg(recipe, shared)
    model._update_learning_rate = _keep_rates
    return model


def _plain(recipe: PlainRecipe, envs: VecEnv, seed: int) -> Any:
    given: dict[str, Any] = {"seed": seed, "device": "cpu", "learning_rate": recipe.learning_rate}
    if not isinstance(recipe, PlainPPO):
        given["replay_buffer_class"] = _ReplayBuffer
    if isinstance(recipe, PlainDDPG):
        deviation = np.full(_width(envs), recipe.noise)
        given["action_noise"] = NormalActionNoise(np.zeros_like(deviation), deviation)
    return getattr(stable_baselines3, recipe.algorithm)("MlpPolicy", envs, **given)


def _ppo(recipe: PPORecipe, shared: dict[str, Any]) -> PPO:
    shared["batch_size"] = min(recipe.batch_size, recipe.stride)
    model = PPO(  # its output layer starts small already
        **shared,
        n_steps=recipe.rollout_steps,
        n_epochs=recipe.epochs,
        gae_lambda=recipe.gae_lambda,
        clip_range=recipe.clip_range,
        # Paired rewards are centred already. Scaling each batch would mute those with a rare peak.
        normalize_advantage=not recipe.is_paired,
    )
    model.policy.log_std.requires_grad_(False)
    return model


def _ddpg(recipe: DDPGRecipe, shared: dict[str, Any]) -> Any:
    noise = _BatchNoise(recipe.n_envs, _width(shared["env"]))
    model: Any
    if isinstance(recipe, TD3Recipe):
        model = TD3(**shared, action_noise=noise, target_policy_noise=recipe.target_noise)
    else:
        model = DDPG(**shared, action_noise=noise)
    for actor in (model.actor, model.actor_target):
        _start_at(actor.mu[-2], 0.0)
    return model


def _sac(recipe: SACRecipe, shared: dict[str, Any]) -> SAC:
    model = SAC(**shared, ent_coef=f"auto_{recipe.entropy_weight}")
    _start_at(model.actor.mu, 0.0)
    _start_at(model.actor.log_std, math.log(recipe.noise))
    return model


def _start_at(layer: Any, output: float) -> None:
    layer.weight.data.mul_(_OUTPUT_GAIN)
    layer.bias.data.fill_(output)


def _keep_rates(optimizers: object) -> None:
    """SB3 would give actor and critic one learning rate, and `Schedule` gives each its own."""


class Schedule(BaseCallback):
    """Lowers the learning rate and the noise. Both follow from the step count alone."""

    def __init__(self, recipe: TunedRecipe) -> None:
        super().__init__()
        self._recipe = recipe

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        recipe, progress = self._recipe, min(model.num_timesteps / self._recipe.steps, 1)
        rate = recipe.learning_rate * max(1 - progress, _LAST_RATE)
        noise = recipe.noise * (recipe.final_noise / recipe.noise) ** progress
        if not isinstance(recipe, DDPGRecipe):
            model.lr_schedule = lambda _: rate
            model.policy.log_std.data.fill_(math.log(noise))
            return
        model.critic.optimizer.param_groups[0]["lr"] = rate
        # The first policy is a good one, which an untrained critic would lead astray.
        trust = min(progress / recipe.actor_ramp, 1) ** 2
        model.actor.optimizer.param_groups[0]["lr"] = rate * recipe.actor_rate * trust
        model.gradient_steps = recipe.gradient_steps * (model.num_timesteps >= recipe.warmup_steps)
        if isinstance(recipe, SACRecipe):
            entropy = math.log(noise * math.sqrt(2 * math.pi * math.e))
            model.target_entropy = entropy * _width(model.env)
        else:
            model.action_noise.deviation = noise

    def _on_step(self) -> bool:
        return True


def schedule(recipe: SB3Recipe) -> Schedule | None:
    """The callback for `learn`. The plain recipe has none."""
    return Schedule(recipe) if isinstance(recipe, TunedRecipe) else None
