import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from pvbess_agents import make_sb3_env
from pvbess_bench import evaluate
from pvbess_gym import InputError, InputWarning
from pvbess_gym.tasks.registry import SUITES, TASKS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("action", ["battery", "grid", "discrete"])
@pytest.mark.parametrize("task", SUITES["classic"])
def test_sb3_accepts_each_environment(task, action):
    check_env(gym.make(TASKS[task].env_id, action=action))


@pytest.mark.parametrize(
    "options", [{"action": "targets"}, {"observation": "raw"}, {"observation": "dict"}]
)
def test_sb3_accepts_a_field_environment(options):
    check_env(gym.make("PVBESS/CambridgeDemand-v0", **options))


def test_sb3_accepts_the_markov_environment():
    check_env(gym.make("PVBESS/Markov-v0"))


@pytest.mark.parametrize(
    ("task", "action", "steps"),
    [("homes-v0", "grid", 340), ("hotel-demand-v0", "battery", 750), ("hotel-v0", "discrete", 170)],
)
def test_it_does_what_sb3s_own_vec_env_does_across_episode_ends(task, action, steps):
    ours = make_sb3_env(task, 3, action=action)
    theirs = DummyVecEnv([lambda: gym.make(TASKS[task].env_id, action=action)] * 3)
    assert isinstance(ours, VecEnv)
    for each in (ours, theirs, ours.action_space):
        each.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    returns, lengths, ends = np.zeros(3), np.zeros(3), 0
    for _ in range(steps):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        *arrays, infos = ours.step(actions)
        *expected, expected_infos = theirs.step(actions)
        for got, wanted in zip(arrays, expected, strict=True):
            np.testing.assert_array_equal(got, wanted, strict=True)
        returns, lengths = returns + expected[1], lengths + 1
        for env, (info, wanted) in enumerate(zip(infos, expected_infos, strict=True)):
            if expected[2][env]:
                assert info["TimeLimit.truncated"] is True
                episode = {"r": returns[env], "l": lengths[env]}
                assert info.pop("episode") == pytest.approx(episode, abs=0.01)
                returns[env] = lengths[env] = 0
                ends += 1
            np.testing.assert_equal(info, wanted)
        assert ours.reset_infos == theirs.reset_infos
    assert ends >= 3


def test_reset_options_reach_each_environment_once():
    envs = make_sb3_env("homes", 2)
    envs.seed(0)
    envs.set_options([{"stored_kwh": 0.0}, {"stored_kwh": 3.2}])
    assert envs.reset()[:, 0].tolist() == [0.0, 0.5]
    assert envs.reset()[:, 0].tolist() != [0.0, 0.5]


class SelfConsumption:
    def predict(self, observations, **_):
        return np.zeros((len(observations), 1)), None


def costs_by_evaluate_policy(**options):
    envs = make_sb3_env("homes", 20, split="test", action="grid", reward="cost", **options)
    return -np.array(evaluate_policy(SelfConsumption(), envs, 20, return_episode_rewards=True)[0])


def test_with_spread_evaluate_policy_plays_each_episode_once():
    costs = evaluate("self-consumption", "homes").costs
    np.testing.assert_allclose(np.sort(costs_by_evaluate_policy(spread=True)), np.sort(costs, None))


def test_without_spread_evaluate_policy_plays_one_episode_and_is_warned():
    with pytest.warns(InputWarning, match="Pass spread=True"):
        assert len(set(costs_by_evaluate_policy())) == 1


def test_maskable_ppo_takes_only_allowed_actions():
    envs = make_sb3_env("hotel", 8, action="discrete")
    model = MaskablePPO("MlpPolicy", envs, n_steps=16, batch_size=128, n_epochs=1, seed=0)
    model.learn(128)
    masks, actions = model.rollout_buffer.action_masks, model.rollout_buffer.actions
    assert get_action_masks(envs).shape == (8, 19)
    assert not masks.all()
    assert np.take_along_axis(masks, actions.astype(int), axis=1).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make_sb3_env("homes", 0), "1 or more"),
        (lambda: make_sb3_env("homes", 2, autoreset_mode="NextStep"), "same step"),
        (lambda: make_sb3_env("homes", 2).env_method("reset"), "one object"),
        (lambda: make_sb3_env("homes", 2).set_attr("split", "test", 0), "all environments only"),
    ],
)
def test_what_it_cannot_do_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
