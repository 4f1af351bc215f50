import threading
from dataclasses import fields, replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

from factories import random_site
from pvbess_baselines.registry import BASELINES
from pvbess_bench import evaluate
from pvbess_bench.harness.scoring import Played, judge, replay
from pvbess_gym import AgentError, InputError, load_task


class Constant:
    def __init__(self, power_kw=0.0):
        self.power_kw = power_kw

    def reset(self, briefing):
        pass

    def act(self, now):
        return self.power_kw


def test_a_function_of_the_observation_is_scored_like_the_agent_that_it_equals():
    function = evaluate(lambda _: np.zeros(1, np.float32), "homes", action="grid")
    assert function.bill == pytest.approx(evaluate("self-consumption", "homes").bill)
    assert evaluate(lambda _: 0.0, "homes", action="battery").score == 0


def test_the_action_mode_of_a_function_is_never_assumed():
    with pytest.raises(InputError, match="which action mode"):
        evaluate(lambda _: 0.0, "hotel")


def test_the_harness_and_the_environment_give_a_policy_the_same_costs():
    def policy(seen):
        return np.tanh(seen[::3].sum())

    env, costs = gym.make("PVBESS/HotelDemand-v0", split="test"), []
    for _ in range(4):
        seen, ended = env.reset()[0], False
        while not ended:
            seen, _, _, ended, info = env.step(policy(seen))
            costs.append(info["cost"])
    assert evaluate(policy, "hotel-demand", action="battery").trace["cost"].tolist() == costs


def test_an_sb3_model_brings_its_action_mode_and_its_normalisation():
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = VecNormalize(DummyVecEnv([lambda: gym.make("PVBESS/Hotel-v0", action="grid")]))
    env.obs_rms.mean += 3
    model = sb3.PPO("MlpPolicy", env, seed=0, policy_kwargs={"ortho_init": False})

    def by_hand(seen):
        return model.predict(env.normalize_obs(seen), deterministic=True)[0]

    result = evaluate(model, "hotel", "validation")
    assert result.bill == evaluate(by_hand, "hotel", "validation", action="grid").bill
    with pytest.raises(InputError, match="trained with action='grid'"):
        evaluate(model, "hotel", action="battery")
    with pytest.raises(InputError, match="other observations"):
        evaluate(model, "hotel-demand")
    model.env = None
    with pytest.raises(InputError, match="no environment"):
        evaluate(model, "hotel")


def test_the_score_is_the_mean_of_the_sites_own_scores():
    task = load_task("homes")
    alone = [evaluate("self-consumption", site).score for site in task.sites]
    assert evaluate("self-consumption", task).score == pytest.approx(np.mean(alone))


def test_replaying_the_delivered_power_gives_the_same_result():
    result = evaluate("self-consumption", "homes-dynamic")
    run = replay(result.source, "test", result.power_kw())
    again = judge("again", result.source, "test", Played((run,), 0.0))
    assert (again.bill, again.wear) == pytest.approx((result.bill, result.wear))


@pytest.mark.parametrize("seed", range(6))
def test_the_parts_of_a_bill_add_up_to_it(seed):
    result = evaluate("self-consumption", random_site(seed), "all")
    bill = result.itemised
    assert bill.energy + bill.demand + bill.fixed - bill.export_credit == pytest.approx(result.bill)
    tariff = result.source.sites[0].tariff
    exported = np.maximum(-result.trace["grid_kwh"], 0)
    assert bill.export_credit == pytest.approx(exported @ tariff.sell_per_kwh)
    if tariff.minimum is None:
        assert bill.fixed == pytest.approx(tariff.fixed.sum())


def test_each_episode_gets_a_fresh_agent_and_all_the_past():
    briefed = []

    class Counting(Constant):
        episodes = 0

        def reset(self, briefing):
            self.episodes += 1
            briefed.append((self.episodes, len(briefing.load_kwh), briefing.start))

    evaluate(Counting(), "homes")
    assert briefed == [(1, 24 * day, 24 * day) for day in (31, 122, 212, 304)] * 5


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from arrays_in(part)
    elif hasattr(value, "__dataclass_fields__"):
        yield from arrays_in(tuple(getattr(value, field.name) for field in fields(value)))


def test_an_agent_gets_arrays_of_its_own_and_only_published_prices():
    site = load_task("hotel-demand").sites[0]
    site = replace(site, tariff=replace(site.tariff, published_at_minute=780))
    arrays, ahead = [], {}

    class Nosy(Constant):
        def reset(self, briefing):
            arrays.extend(arrays_in(briefing))
            assert len(briefing.buy_per_kwh) == len(briefing.sell_per_kwh) == briefing.start + 24

        def act(self, now):
            arrays.extend(arrays_in(now))
            ahead[now.hour] = len(now.buy_ahead_per_kwh)
            return 0.0

    evaluate(Nosy(), site, "validation")
    assert all(array.base is None for array in arrays)
    assert not {id(array) for array in arrays} & {id(array) for array in arrays_in(site)}
    assert (ahead[12], ahead[13]) == (12, 35)


@pytest.mark.parametrize("bad", [float("nan"), None, "1", [1, 2], (np.zeros(1), None), 1j])
def test_an_unusable_action_names_the_step(bad):
    with pytest.raises(AgentError, match=r"step 1416 \(hotel, 2017-03-01 00:00\)"):
        evaluate(Constant(bad), "hotel")


def test_an_agent_that_cannot_be_copied_is_told_so():
    with pytest.raises(AgentError, match="needs a copy of the agent"):
        evaluate(Constant(threading.Lock()), "hotel")


@cache
def random_task(seed):
    return load_task(random_site(seed, days=5))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("agent", BASELINES)
def test_no_agent_beats_the_oracle(agent, seed):
    result = evaluate(agent, random_task(seed), "all")
    assert result.bill + result.wear >= result.yardsticks[0].oracle - 1e-6
