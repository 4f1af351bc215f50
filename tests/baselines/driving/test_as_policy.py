from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from factories import make_site, random_site
from loops import cost_of, plain_loop, street
from pvbess_baselines import as_policy
from pvbess_bench import evaluate
from pvbess_gym import AgentError, InputError, Task
from pvbess_gym.model.splits import Role
from pvbess_gym.model.tariff import DemandCharge

STREET = street()


def make_env(task=STREET, **options):
    return gym.make("PVBESS/Site-v0", site=task, **options)


def driven(agent, env, episodes):
    policy = as_policy(agent, env)

    def checked(_):
        action = policy()
        assert action in env.action_space
        return action

    return plain_loop(env, lambda: checked, episodes)


@pytest.mark.parametrize("action", ["battery", "grid", "targets"])
def test_sdp_gets_the_harnesss_own_bill(action):
    env = gym.make("PVBESS/Hotel-v0", action=action, split="validation")
    expected = cost_of(evaluate("sdp", "hotel", "validation"))
    assert driven("sdp", env, 2) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("action", ["battery", "grid", "targets"])
@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_and_a_rule_get_the_harnesss_bill_under_any_tariff(seed, action):
    site = random_site(seed)
    # Outside its scale, the grid action can only ask for all that the battery has.
    site = replace(site, scales=replace(site.scales, grid_kw=20.0))
    for agent, delay in [("oracle", False), ("peak-shaving", True)]:
        expected = cost_of(evaluate(agent, site, "all", delay=delay))
        env = make_env(site, action=action, split="all", delay=delay)
        assert driven(agent, env, 1) == pytest.approx(expected, abs=1e-4)


def test_past_its_scale_the_grid_action_takes_the_nearer_of_what_it_can():
    site = make_site([8.0] * 48, buy=[0.1] * 24 + [0.4] * 24)
    site = replace(site, scales=replace(site.scales, grid_kw=9.0))

    class Charging:
        def reset(self, briefing):
            pass

        def act(self, now):
            return 4.0 if now.step == 0 else 2.0

    env = make_env(site, action="grid", split="all")
    policy = as_policy(Charging, env)
    env.reset()
    assert [env.step(policy())[4]["battery_kwh"] for _ in range(2)] == pytest.approx([5, 1], 1e-5)


def test_discrete_actions_are_allowed_and_keep_the_oracle_within_half_a_level():
    site = replace(random_site(3), import_limit_kw=np.inf, export_limit_kw=np.inf)
    site = replace(site, battery=replace(site.battery, initial_kwh=None, cycle_aging=0))
    site = replace(site, battery=replace(site.battery, charge_kw=50, discharge_kw=50))
    env = make_env(site, action="discrete", split="all")
    policy, planned = as_policy("oracle", env), evaluate("oracle", site, "all").trace["stored_kwh"]
    level_kwh = (site.battery.capacity_kwh - site.battery.min_kwh) / 9
    env.reset()
    for stored_kwh in planned:
        assert env.unwrapped.action_masks()[action := policy()]
        assert abs(env.step(action)[4]["stored_kwh"] - stored_kwh) <= 0.55 * level_kwh
    assert planned.max() > 3 * level_kwh


def test_the_oracle_plans_a_training_episode_from_its_charge_and_as_one_bill():
    load = np.ones(24 * 70)
    load[[24 * 20, 24 * 40]] = 12, 6  # in January and in February
    charge = DemandCharge(name="any", active=load > 0, price_per_kw=10.0)
    site = make_site(load, tariff={"demand": (charge,)}, role=Role("train", 0))
    site = replace(site, battery=replace(site.battery, wear_per_kwh=0.01))
    env = make_env(Task("one", (site,)), reward="cost")
    policy, cost, ended = as_policy("oracle", env), 0.0, False
    env.reset(options={"start": 24 * 14, "stored_kwh": 3.0})
    while not ended:
        _, reward, _, ended, _ = env.step(policy())
        cost -= reward
    # It takes 5 kW off January's peak, with 3 kWh for free. February's is then under that.
    energy_kwh = 24 * 31 + 11 + 5 - 3
    assert cost == pytest.approx(0.2 * energy_kwh + 10 * 7 + 0.01 * 5, abs=1e-3)


def test_a_vector_environment_is_driven_across_episode_ends():
    expected = evaluate("peak-shaving", STREET).costs[0]
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("PVBESS/Site-v0", 2, mode, site=STREET, split="test", reward="cost")
        policy, running, costs = as_policy("peak-shaving", envs), np.zeros(2), []
        envs.reset(seed=0)
        for _ in range(600):
            _, rewards, _, ended, _ = envs.step(policy())
            running -= rewards
            costs += running[ended].tolist()
            running[ended] = 0
        assert len(costs) > 4
        assert all(np.isclose(cost, expected, atol=1e-4).any() for cost in costs)


def test_an_agent_is_asked_once_a_step_and_briefed_again_after_a_gap():
    calls = []

    class Listening:
        def reset(self, briefing):
            calls.append(f"briefed at {briefing.start}")

        def act(self, now):
            calls.append(now.step)
            return 1.0

    env = make_env(split="test")
    policy = as_policy(Listening(), env)
    with pytest.raises(gym.error.ResetNeeded):
        policy()
    seen, _ = env.reset(seed=0)
    assert policy() == policy(seen)
    for asks in (True, False, True):
        env.step(np.float32([-1]))
        if asks:
            policy()
    env.reset(seed=0)
    policy()
    assert calls == ["briefed at 192", 192, 193, "briefed at 195", 195, "briefed at 192", 192]


def test_a_wrapper_may_put_another_environment_in_its_place():
    class Swapping(gym.Wrapper):
        def reset(self, **keywords):
            self.env = make_env(split="test", sites=["c"])
            return self.env.reset()

    expected = evaluate("peak-shaving", STREET, sites=["c"]).costs[0, 0]
    assert driven("peak-shaving", Swapping(make_env()), 2) == pytest.approx(2 * expected)


def test_what_cannot_drive_or_be_driven_is_refused():
    class Broken:
        def reset(self, briefing):
            pass

        def act(self, now):
            return np.nan

    for agent, env, cause in [
        ("spd", make_env(), "Did you mean 'sdp'"),
        (print, make_env(), "takes a name"),
        ("sdp", gym.make("CartPole-v1"), "PVBESS task"),
        ("sdp", gym.wrappers.RescaleAction(make_env(), 0, 1), "changed the action space"),
    ]:
        with pytest.raises(InputError, match=cause):
            as_policy(agent, env)
    with pytest.raises(AgentError, match="at step 192"):
        driven(Broken(), make_env(split="test"), 1)
