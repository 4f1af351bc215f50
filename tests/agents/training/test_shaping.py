import numpy as np
import pytest

from factories import make_site
from pvbess_agents import make_sb3_env
from pvbess_agents.training.recipes import make_recipe
from pvbess_agents.training.sb3.environment import TrainingEnv
from pvbess_agents.training.sb3.shaping.peaks import lowest_peaks
from pvbess_gym import DemandCharge, load_task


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


def field_site(demand):
    """Ten weeks of noisy load, with a dear evening or a charge on its peak."""
    hour = np.arange(70 * 24) % 24
    load = np.random.default_rng(0).gamma(2, 0.8, len(hour))
    charge = DemandCharge(name="evening", active=hour >= 17, price_per_kw=10.0)
    pv = 2.0 * (abs(hour - 12) < 3)
    if demand:
        return make_site(load, pv, 0.2, tariff={"demand": (charge,)}, like="sydney-demand-v0")
    return make_site(load, pv, np.where(hour >= 17, 0.5, 0.1), like="sydney-v0")


def field_env(demand, **settings):
    return training_env(field_site(demand), correct="action", **settings)


@pytest.mark.parametrize("demand", [False, True])
def test_pairing_takes_off_the_rules_reward_and_leaves_the_episode_as_it_was(demand):
    paired, alone, rule = (
        field_env(demand, paired=each, discount=0) for each in (True, False, False)
    )
    outputs = np.random.default_rng(1).uniform(-1, 1, (400, 8, *paired.action_space.shape))
    gains = []
    for output in outputs:
        for theirs, ours in zip(rule.position, alone.position, strict=True):
            theirs[:] = ours
        (seen, gain, *_), (same, reward, *_) = paired.step(output), alone.step(output)
        np.testing.assert_array_equal(seen, same)
        np.testing.assert_allclose(gain, reward - rule.step(0 * output)[1], atol=1e-4)
        gains.append(gain)
    assert np.min(gains) < -0.01 < 0.01 < np.max(gains)


def test_rewards_are_not_paired_where_later_ones_count():
    assert not returns(field_env(False), np.zeros((50, 8, 1))).any()
    assert returns(field_env(False, discount=0.5), np.zeros((50, 8, 1))).all()


def test_the_best_plan_in_hindsight_values_a_charge_at_what_it_will_save():
    hour = np.arange(42 * 24) % 24
    buy = np.select([hour == 17, hour == 18], [0.1, 0.5], 0.6)
    site = make_site(np.where(hour == 18, 20.0, 0.0), buy=buy)
    rewards = []
    for action in (0.0, 0.5, 1.0):
        envs = training_env(site, n_envs=1, action="battery", hindsight="optimum")
        envs.set_options({"start": 17, "stored_kwh": 0.0})
        envs.reset()
        rewards.append(envs.step(np.array([[action]]))[1][0] * site.scales.reward)
    # Up to 5 kWh can be bought at 0.10, and used at 0.50. Only what is left unbought is a loss.
    assert rewards == pytest.approx([-5 * 0.4, -2.5 * 0.4, 0], abs=1e-4)


def test_the_lowest_peak_is_that_of_a_battery_spread_over_the_evening():
    hour = np.arange(3 * 24) % 24
    charge = DemandCharge(name="evening", active=hour >= 20, price_per_kw=10.0)
    site = make_site(np.where(hour >= 20, 6.0, 0.0), tariff={"demand": (charge,)})
    world = load_task(site).world
    lowest_kw = lowest_peaks(world.plants[0], world.steps, world.active, np.array([10.0]))
    assert lowest_kw == pytest.approx([6 - site.battery.capacity_kwh / 4], abs=0.01)


def test_pull_charges_for_the_square_of_the_output():
    outputs = np.full((20, 8, 1), 0.5)
    pulled, free = (returns(field_env(False, pull=each), outputs) for each in (0.1, 0))
    np.testing.assert_allclose(free - pulled, 20 * 0.1 * 0.25, rtol=1e-4)


@pytest.mark.parametrize("demand", [False, True])
def test_the_weight_files_layers_give_the_actions_that_training_took(demand):
    envs = field_env(demand)
    twin = make_sb3_env(field_site(demand), 8, action="targets")
    twin.reset()
    for output in np.random.default_rng(2).uniform(-1, 1, (50, 8, *envs.action_space.shape)):
        core, own = twin.engine._engine, envs.engine._engine
        core.states[:], core.peaks_kw[:] = own.states, own.peaks_kw
        action, before = output, core.observe()
        for layer in envs.last_layers:
            action = layer(action, before)
        assert action[:, 1].min() >= 0  # it never exports
        after = twin.step(action)[0]
        np.testing.assert_array_equal(envs.step(output)[0], envs.first_layers[0](after, after))
