"""Drive the vector environment from your own loop: a cross-entropy search for a linear policy."""

import gymnasium as gym
import numpy as np

import pvbess_gym  # noqa: F401  (registers the environments)
from pvbess_bench import evaluate

CANDIDATES, WEEKS, ELITE = 64, 16, 8

envs = gym.make_vec("PVBESS/Homes-v0", num_envs=CANDIDATES * WEEKS, action="grid")
names = envs.unwrapped.observation_names
features = "idle_action", "buy", "buy_change_highest_12h", "surplus_12h_ahead"
used = [names.index(name) for name in features]
rng = np.random.default_rng(0)
mean, spread = np.zeros(len(used)), np.full(len(used), 0.2)

for generation in range(10):
    candidates = rng.normal(mean, spread, (CANDIDATES, len(used)))
    weights = candidates.repeat(WEEKS, axis=0)
    # Equal seeds give equal episodes, so all candidates face the same weeks.
    seeds = rng.integers(2**31, size=WEEKS).tolist() * CANDIDATES
    observations, _ = envs.reset(seed=seeds)
    returns = np.zeros(envs.num_envs)
    for _ in range(7 * 24):
        actions = (observations[:, used] * weights).sum(axis=1, keepdims=True).clip(-1, 1)
        observations, rewards, terminated, truncated, info = envs.step(actions)
        returns += rewards
    best = candidates[returns.reshape(CANDIDATES, WEEKS).mean(axis=1).argsort()[-ELITE:]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.02
    print(f"generation {generation}: mean return {returns.mean():.1f}")

print(evaluate(lambda seen: seen[used] @ mean, "homes", span="validation", action="grid"))
