"""From a Stable-Baselines3 model to the NumPy layers that give its deterministic action."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import CombinedExtractor, FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from pvbess_agents.inference.layers import Array, Layer
from pvbess_gym.common.errors import InputError

_WITHOUT_CONSTANTS: dict[type[nn.Module], str] = {
    nn.Tanh: "tanh",
    nn.ReLU: "relu",
    nn.GELU: "gelu",
    nn.Sigmoid: "sigmoid",
    nn.SiLU: "silu",
    nn.Softplus: "softplus",
    nn.Mish: "mish",
}
_SELU_ALPHA, _SELU_GAIN = 1.6732632423543772, 1.0507009873554805


def policy_layers(policy: Any, normalizer: VecNormalize | None = None) -> tuple[Layer, ...]:
    """The layers from a raw observation to the action, or to each discrete action's preference."""
    return (*_normalization(normalizer), *_network(policy))


def _normalization(normalizer: VecNormalize | None) -> Iterator[Layer]:
    if normalizer is None or not normalizer.norm_obs:
        return
    space, moments = normalizer.observation_space, normalizer.obs_rms
    if not isinstance(moments, dict):
        yield Layer("standardize", (moments.mean.copy(), np.sqrt(moments.var + normalizer.epsilon)))
        yield _clip(-normalizer.clip_obs, normalizer.clip_obs)
        return
    assert isinstance(space, spaces.Dict)
    columns = []
    for key, part in space.items():
        values: tuple[Any, ...] = (0.0, 1.0, np.finfo(np.float32).max)  # left as it is
        if each := moments.get(key):
            values = each.mean, np.sqrt(each.var + normalizer.epsilon), normalizer.clip_obs
        columns.append([np.broadcast_to(value, part.shape or ()) for value in values])
    mean, deviation, limit = np.concatenate(columns, axis=1, dtype=float)
    yield Layer("standardize", (mean, deviation))
    yield _clip(-limit, limit)


def _network(policy: Any) -> Iterator[Layer]:
    for module in _acting_modules(policy):
        yield from _convert(module)
    if hasattr(policy, "quantile_net"):
        actions, quantiles = int(policy.action_space.n), policy.n_quantiles
        mean = np.tile(np.eye(actions, dtype=np.float32) / quantiles, (quantiles, 1))
        yield Layer("linear", (mean, np.zeros(actions, np.float32)))
    elif isinstance(policy.action_space, spaces.Box):
        # The actors of DDPG, TD3 and ARS end in a Tanh of their own.
        squashed_later = hasattr(getattr(policy, "actor", policy), "action_dist")
        yield Layer("tanh") if policy.squash_output and squashed_later else _clip(-1, 1)


def _acting_modules(policy: Any) -> list[nn.Module]:
    if hasattr(policy, "lstm_actor"):
        raise InputError("A recurrent policy can't be exported: a weight file holds no memory.")
    if hasattr(policy, "mlp_extractor"):  # PPO, A2C, TRPO, MaskablePPO
        return [policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net]
    for holder, parts in (
        ("actor", ("latent_pi", "mu")),  # DDPG, TD3, SAC, TQC, CrossQ
        ("q_net", ("q_net",)),  # DQN
        ("quantile_net", ("quantile_net",)),  # QR-DQN
    ):
        if (net := getattr(policy, holder, None)) is not None:
            return [net.features_extractor, *(getattr(net, p) for p in parts if hasattr(net, p))]
    if hasattr(policy, "action_net"):  # ARS
        return [policy.features_extractor, policy.action_net]
    raise InputError(f"{type(policy).__name__} is not an MLP policy of Stable-Baselines3.")


def _convert(module: Any) -> Iterator[Layer]:
    if isinstance(module, nn.Sequential):
        for child in module:
            yield from _convert(child)
    elif isinstance(module, nn.Linear):
        bias = torch.zeros(module.out_features) if module.bias is None else module.bias
        yield Layer("linear", (_array(module.weight.T), _array(bias)))
    elif type(module) in _WITHOUT_CONSTANTS:
        yield Layer(_WITHOUT_CONSTANTS[type(module)])
    elif isinstance(module, nn.LeakyReLU):
        yield Layer("leaky_relu", (_array(module.negative_slope),))
    elif isinstance(module, nn.ELU):
        yield Layer("elu", (_array(module.alpha),))
    elif isinstance(module, nn.SELU):
        yield Layer("elu", (_array(_SELU_ALPHA),))
        yield Layer("rescale", (_array(_SELU_GAIN), _array(0)))
    elif isinstance(module, nn.Hardtanh):
        yield _clip(module.min_val, module.max_val)
    elif isinstance(module, nn.LayerNorm):
        gain = 1 if module.weight is None else module.weight
        shift = 0 if module.bias is None else module.bias
        yield Layer("layer_norm", (_array(gain), _array(shift), _array(module.eps)))
    elif hasattr(module, "ra_mean"):  # CrossQ's batch renormalisation
        yield Layer(
            "standardize", (_array(module.ra_mean), _array(module.ra_var + module.eps) ** 0.5)
        )
        yield Layer("rescale", (_array(module.scale), _array(module.bias)))
    elif type(module) is CombinedExtractor:  # it joins a dict's keys, as the flat observation does
        for part in module.extractors.values():
            yield from _convert(part)
    elif not isinstance(module, FlattenExtractor | nn.Flatten | nn.Identity | nn.Dropout):
        raise InputError(
            f"The policy has a {type(module).__name__}, which a weight file can't hold."
        )


def _clip(low: Array | float, high: Array | float) -> Layer:
    return Layer("clip", (_array(low), _array(high)))


def _array(values: torch.Tensor | Array | float) -> Array:
    """A float32 copy, which training on can't change."""
    array = torch.as_tensor(values).detach().cpu().numpy()
    return np.array(array, dtype=np.float32, order="C", ndmin=1)
