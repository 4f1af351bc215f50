import gymnasium as gym
import numpy as np
import pytest

from pvbess_baselines import regret, solve
from pvbess_baselines.paper.ora import OneStepRollout


def rollout_policy(mdp):
    agent = OneStepRollout()
    agent.plan(mdp, 0.999)
    return np.reshape([agent.choose(mdp, *at) for at in np.ndindex(mdp.shape)], mdp.shape)


def test_it_is_optimal_where_load_and_pv_are_certain():
    mdp = gym.make("PVBESS/Markov-v0", levels=(10, 1, 1)).unwrapped.mdp
    assert np.array_equal(rollout_policy(mdp), solve(mdp).policy)


def test_it_falls_a_little_short_where_they_are_not():
    env = gym.make("PVBESS/Markov-v0", task="homes", month=1, levels=(10, 3, 3))
    mdp = env.unwrapped.mdp
    policy = rollout_policy(mdp)
    assert mdp.action_masks[np.arange(mdp.shape[1]), policy].all()
    assert 0.8 < regret(env, policy).score < 0.999


def test_it_answers_to_the_load_of_the_step_itself():
    mdp = gym.make("PVBESS/Markov-v0", task="homes", month=1).unwrapped.mdp
    hour = int(np.flatnonzero(mdp.buy_per_kwh == mdp.buy_per_kwh.max())[-1])
    low, high = (mdp.state(hour, 6.4, load_kw, 0.0) for load_kw in (0.0, 99.0))
    policy = rollout_policy(mdp)
    assert policy[hour, high] < policy[hour, low]
    assert mdp.effect(hour, high, policy[hour, high])["grid_kwh"] == pytest.approx(0, abs=1)
