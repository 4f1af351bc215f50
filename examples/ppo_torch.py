"""PPO in plain torch, on the vector environment, in one file to copy and change.

    python examples/ppo_torch.py --task cambridge --steps 500000

It starts from an idle battery, and learns from the environment's own reward. Episodes end by
truncation only, so the value of each last observation is bootstrapped. The settings suit hourly
prices. Households and demand charges are harder: docs/training.md has what helps there.
"""

import argparse
import time
from dataclasses import dataclass, fields

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import pvbess_gym  # noqa: F401  (registers the environments)
from pvbess_bench import evaluate


@dataclass(frozen=True)
class Config:
    task: str = "cambridge"  # or a site file or task file
    action: str = "battery"  # or "grid" or "targets"
    observation: str = "features"  # or "raw"
    seed: int = 0
    steps: int = 500_000
    envs: int = 256
    horizon: int = 16  # steps of each environment between updates
    epochs: int = 3
    minibatches: int = 8
    width: int = 64
    learning_rate: float = 3e-3  # it falls to 0 over the run
    discount: float = 0.95
    gae_lambda: float = 0.8
    clip: float = 0.2
    first_noise: float = 0.3


def network(inputs, width, outputs, last_gain):
    layers = nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)
    for layer, gain in zip(layers, (1.0, 1.0, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class ActorCritic(nn.Module):
    def __init__(self, inputs, outputs, config):
        super().__init__()
        self.actor = network(inputs, config.width, outputs, last_gain=0.01)
        self.critic = network(inputs, config.width, 1, last_gain=1.0)
        self.log_noise = nn.Parameter(torch.full((outputs,), config.first_noise).log())

    def actions(self, seen):
        return torch.distributions.Normal(self.actor(seen), self.log_noise.exp(), False)

    def value(self, seen):
        return self.critic(seen).squeeze(-1)


@torch.no_grad()
def collect(envs, model, seen, config):
    """Step all environments. Gives the samples, their mean reward, and the next observations."""
    steps = []
    for _ in range(config.horizon):
        choice = model.actions(seen)
        actions = choice.sample()
        following, rewards, _, ended, info = envs.step(actions.clamp(-1, 1).numpy())
        last = following.copy()  # where an episode has ended, `following` starts the next
        if ended.any():
            last[ended] = np.stack(info["final_obs"][ended])
        outcome = map(torch.from_numpy, (rewards.astype(np.float32), ended, last))
        steps.append((seen, actions, choice.log_prob(actions).sum(-1), *outcome))
        seen = torch.from_numpy(following)
    observed, actions, log_probs, rewards, ended, last = map(torch.stack, zip(*steps, strict=True))

    values = model.value(observed)
    advantages = rewards + config.discount * model.value(last) - values
    for t in reversed(range(config.horizon - 1)):
        advantages[t] += config.discount * config.gae_lambda * ~ended[t] * advantages[t + 1]
    samples = observed, actions, log_probs, advantages, advantages + values
    return [each.flatten(0, 1) for each in samples], rewards.mean().item(), seen


def update(model, optimizer, samples, config):
    for _ in range(config.epochs):
        for chosen in torch.randperm(len(samples[0])).chunk(config.minibatches):
            seen, actions, log_probs, advantages, returns = (each[chosen] for each in samples)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratio = (model.actions(seen).log_prob(actions).sum(-1) - log_probs).exp()
            clipped = ratio.clamp(1 - config.clip, 1 + config.clip)
            gain = torch.min(ratio * advantages, clipped * advantages).mean()
            optimizer.zero_grad()
            (nn.functional.mse_loss(model.value(seen), returns) - gain).backward()
            optimizer.step()


def train(config):
    torch.manual_seed(config.seed)
    envs = gym.make_vec(
        "PVBESS/Site-v0",
        config.envs,
        site=config.task,
        action=config.action,
        observation=config.observation,
        autoreset_mode=gym.vector.AutoresetMode.SAME_STEP,
    )
    seen = torch.from_numpy(envs.reset(seed=config.seed * config.envs)[0])
    model = ActorCritic(seen.shape[1], envs.single_action_space.shape[0], config)
    optimizer = torch.optim.Adam(model.parameters(), config.learning_rate)
    rounds, began = max(config.steps // (config.envs * config.horizon), 1), time.perf_counter()
    for done in range(rounds):
        optimizer.param_groups[0]["lr"] = config.learning_rate * (1 - done / rounds)
        samples, reward, seen = collect(envs, model, seen, config)
        update(model, optimizer, samples, config)
        if done % 20 == 0:
            seconds = time.perf_counter() - began
            print(f"round {done} of {rounds}: reward {reward:.3f} a step, after {seconds:.0f} s")
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for field in fields(Config):
        parser.add_argument(
            f"--{field.name.replace('_', '-')}", type=field.type, default=field.default
        )
    config = Config(**vars(parser.parse_args()))
    torch.set_num_threads(1)  # more don't pay on networks this small
    policy = nn.Sequential(train(config).actor, nn.Hardtanh())
    options = {"action": config.action, "observation": config.observation}
    result = evaluate(policy, config.task, "validation", **options)
    print(result)
