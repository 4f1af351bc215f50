import numpy as np
import pytest

from factories import make_site
from pvbess_agents import make_sb3_env
from pvbess_agents.training.recipes import make_recipe
from pvbess_agents.training.training_env import TrainingEnv
from pvbess_gym import load_task


def training_env(task, **settings):
    task = load_task(task)
    settings = {"n_envs": 8, "copies": 0, "correct": "nothing", "reward_gain": 1} | settings
    envs = TrainingEnv(task, make_recipe("ppo", task, settings), seed=0)
    envs.reset()
    return envs


def returns(envs, actions):
    return sum(envs.step(each)[1].astype(float) for each in actions)


def test_following_the_rule_earns_nothing():
    envs = training_env("homes-dynamic")
    rewards = [envs.step(np.zeros((8, 1)))[1] for _ in range(100)]
    plain = training_env("homes-dynamic", shaping=False)
    savings = [plain.step(np.zeros((8, 1)))[1] for _ in range(100)]
    assert np.std(rewards) < 0.01 * np.std(savings)  # what is left is interpolation error


def test_shaping_keeps_the_difference_between_policies_that_end_with_the_same_charge():
    plans = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 100, 8, 1))
    plans[:, -3:] = 1
    shaped, plain = (
        np.subtract(*(returns(training_env("homes-dynamic", shaping=on), p) for p in plans))
        for on in (True, False)
    )
    assert np.abs(plain).min() > 0.01
    np.testing.assert_allclose(shaped, plain, atol=1e-4)


def test_charging_is_credited_at_once_with_what_it_will_save():
    hour = np.arange(42 * 24) % 24
    site = make_site(np.where(hour == 18, 20.0, 0.0), buy=np.where(hour == 18, 0.5, 0.1))
    envs = training_env(site, n_envs=1, action="battery")
    envs.set_options({"start": 3, "stored_kwh": 0.0})
    envs.reset()
    _, reward, *_ = envs.step(np.array([[0.5]]))  # 2.5 kWh, bought at 0.10 and used at 0.50
    assert reward[0] * site.scales.reward == pytest.approx(2.5 * 0.4, rel=1e-5)


def test_varied_copies_keep_the_sites_own_spaces_and_scales():
    envs = training_env("hotel-demand", copies=2)
    own, *copies = envs.engine.task.sites
    assert envs.observation_space == make_sb3_env("hotel-demand").observation_space
    assert [copy.scales for copy in copies] == [own.scales] * 2
    assert len({site.load_kwh.sum() for site in (own, *copies)}) == 3
