"""A released task never changes: whatever moves these numbers needs a new task version."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import pvbess_gym  # noqa: F401

PINNED = Path(__file__).with_name("trajectories")
ENVIRONMENTS = ("Hotel-v0", "HotelDemand-v0", "Homes-v0", "HomesDynamic-v0", "Markov-v0")
FIELD = ("Sydney-v0", "SydneyDemand-v0", "Cambridge-v0", "CambridgeDemand-v0")
FIELD_CASES = (
    {"action": "targets"},
    {"action": "grid", "split": "test"},
    {"action": "discrete", "split": "validation"},
    {"observation": "raw", "history_hours": 2, "delay": True},
)
STEPS = 30


def wave_action(space, step):
    wave = np.sin(0.7 * step)
    if isinstance(space, gym.spaces.Discrete):
        return round((space.n - 1) / 2 + 3 * wave)
    return np.array([0.9 * wave, 0.8 * np.cos(0.3 * step)][: space.shape[0]], np.float32)


def episode(env):
    """Every step's reward and cost, and every tenth observation, under a fixed wave of actions."""
    observation, _ = env.reset(seed=7)
    seen, rewards, costs = [observation.tolist()], [], []
    for step in range(1, STEPS + 1):
        action = wave_action(env.action_space, step)
        observation, reward, _, _, info = env.step(action)
        rewards.append(float(reward))
        costs.append(float(info["cost"]))
        if step % 10 == 0:
            seen.append(observation.tolist())
    return {"observations": seen, "rewards": rewards, "costs": costs}


def later_episodes(env):
    """Where the next three whole episodes lie, what they earn, and their mean observation."""
    places, totals, seen = [], [], []
    for _ in range(3):
        _, start = env.reset()
        steps = []
        while not (steps and steps[-1][3]):
            steps.append(env.step(wave_action(env.action_space, len(steps))))
        places.append([start["site"], start["start"], len(steps)])
        totals.append([sum(step[1] for step in steps), sum(step[4]["cost"] for step in steps)])
        seen += [step[0] for step in steps]
    return {"places": places, "totals": totals, "means": np.mean(seen, 0, float).tolist()}


def trajectories(name):
    if name in FIELD:
        envs = [gym.make(f"PVBESS/{name}", **each) for each in FIELD_CASES]
        episodes = [episode(env) | later_episodes(env) for env in envs]
    else:
        cases = [("battery", "train"), ("grid", "test"), ("discrete", "validation")]
        options = [{}] if name == "Markov-v0" else [{"action": a, "split": s} for a, s in cases]
        envs = [gym.make(f"PVBESS/{name}", **each) for each in options]
        episodes = [episode(env) for env in envs]
    return list(envs[0].unwrapped.observation_names), episodes


@pytest.mark.parametrize("name", ENVIRONMENTS + FIELD)
def test_the_trajectory_is_the_released_one(name):
    released = json.loads((PINNED / f"{name}.json").read_text())
    names, episodes = trajectories(name)
    assert names == released["observation_names"]
    for ours, theirs in zip(episodes, released["episodes"], strict=True):
        for key, values in theirs.items():
            np.testing.assert_allclose(ours[key], values, rtol=1e-5, atol=1e-5, err_msg=key)
