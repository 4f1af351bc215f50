"""A released task never changes: whatever moves these numbers needs a new task version."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import pvbess_gym  # noqa: F401

PINNED = Path(__file__).with_name("trajectories")
ENVIRONMENTS = ("Hotel-v0", "HotelDemand-v0", "Homes-v0", "HomesDynamic-v0", "Markov-v0")
STEPS = 30


def episode(env):
    """Every step's reward and cost, and every tenth observation, under a fixed wave of actions."""
    observation, _ = env.reset(seed=7)
    seen, rewards, costs = [observation.tolist()], [], []
    for step in range(1, STEPS + 1):
        wave = np.sin(0.7 * step)
        if isinstance(env.action_space, gym.spaces.Discrete):
            action = round((env.action_space.n - 1) / 2 + 3 * wave)
        else:
            action = np.array([0.9 * wave], np.float32)
        observation, reward, _, _, info = env.step(action)
        rewards.append(float(reward))
        costs.append(float(info["cost"]))
        if step % 10 == 0:
            seen.append(observation.tolist())
    return {"observations": seen, "rewards": rewards, "costs": costs}


def trajectories(name):
    cases = [("battery", "train"), ("grid", "test"), ("discrete", "validation")]
    options = [{}] if name == "Markov-v0" else [{"action": a, "split": s} for a, s in cases]
    envs = [gym.make(f"PVBESS/{name}", **each) for each in options]
    return list(envs[0].unwrapped.observation_names), [episode(env) for env in envs]


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_the_trajectory_is_the_released_one(name):
    released = json.loads((PINNED / f"{name}.json").read_text())
    names, episodes = trajectories(name)
    assert names == released["observation_names"]
    for ours, theirs in zip(episodes, released["episodes"], strict=True):
        for key, values in theirs.items():
            np.testing.assert_allclose(ours[key], values, rtol=1e-5, atol=1e-5, err_msg=key)
