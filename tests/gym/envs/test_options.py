"""The options of the environments, on sites whose answers can be worked by hand."""

import gymnasium as gym
import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_agents import make_sb3_env
from pvbess_gym import DemandCharge, InputError, load_task


def ramp(step_minutes=60, **more):
    """The load in kW is the step's index. From Monday, 1 January 2024."""
    step = np.arange(10 * 1440 // step_minutes)
    load_kwh = step * step_minutes / 60
    return make_site(load_kwh, load_kwh / 2, 1 + step, step / 2, step_minutes=step_minutes, **more)


def at(site, start, stored_kwh=0, **options):
    env = gym.make("PVBESS/Site-v0", site=site, split="all", **options)
    return env, env.reset(options={"start": start, "stored_kwh": stored_kwh})[0]


def lists(seen):
    return {key: values.tolist() for key, values in seen.items()}


def test_the_dict_observation_is_in_physical_units():
    site = ramp(battery=battery(12, 3, 0.5))
    _, seen = at(site, 29, 7, observation="dict", history_hours=3, foresight_hours=2)
    assert lists(seen) == {
        "stored_kwh": [7],
        "hour": [5],
        "weekday": [1],
        "day_of_year": [2],
        "capacity_kwh": [12],
        "min_kwh": [0],
        "charge_kw": [3],
        "discharge_kw": [3],
        "charge_efficiency": [0.5],
        "discharge_efficiency": [0.5],
        "wear_per_kwh": [0],
        "load_kw": [29],
        "pv_kw": [14.5],
        "buy_per_kwh": [30],
        "sell_per_kwh": [14.5],
        "published_hours": [24],
        "load_past_kw": [26, 27, 28],
        "pv_past_kw": [13, 13.5, 14],
        "buy_ahead_per_kwh": list(range(31, 55)),
        "sell_ahead_per_kwh": [step / 2 for step in range(30, 54)],
        "load_ahead_kw": [30, 31],
        "pv_ahead_kw": [15, 15.5],
    }


def test_windows_hold_the_means_of_hours_at_any_step_and_zeros_outside_the_data():
    _, seen = at(ramp(30), 4, observation="dict", history_hours=3, foresight_hours=2)
    assert lists(seen)["load_past_kw"] == [0, 0.5, 2.5]
    assert lists(seen)["load_ahead_kw"] == [5.5, 7.5]


@pytest.mark.parametrize(("hour", "known"), [(12, 11), (13, 24)])
def test_a_window_of_prices_stops_where_they_are_unpublished(hour, known):
    _, seen = at(ramp(tariff={"published_at_minute": 13 * 60}), hour, observation="dict")
    assert np.count_nonzero(seen["buy_ahead_per_kwh"]) == seen["published_hours"] == known


def test_the_months_peak_is_shown_in_kw():
    charge = DemandCharge(name="any", active=np.ones(480, bool), price_per_kw=9)
    env, _ = at(ramp(30, tariff={"demand": (charge,)}), 20, observation="dict")
    seen = env.step([1])[0]
    assert (seen["peak_kw:any"], seen["price_per_kw:any"]) == (20 - 10 + 5, 9)


def test_the_raw_observation_is_scaled_by_the_sites_typical_net_load():
    site = ramp()
    env, seen = at(site, 29, 2.5, observation="raw", history_hours=3)
    named = dict(zip(env.unwrapped.observation_names, seen, strict=True))
    assert named["state_of_charge"] == 0.25
    for name, power_kw in {"load": 29, "load_3h_ago": 26, "pv_1h_ago": 14}.items():
        assert named[name] * site.scales.power_kw == pytest.approx(power_kw)


def test_foresight_follows_the_features_and_leaves_them_as_they_are():
    site = ramp()
    plain, seen = at(site, 29)[1], at(site, 29, foresight_hours=2)[1]
    np.testing.assert_array_equal(seen[:-4], plain)
    np.testing.assert_allclose(seen[-4:] * site.scales.power_kw, [30, 31, 15, 15.5], rtol=1e-6)


def test_delay_shows_the_step_before_and_bills_the_real_one():
    env, seen = at(ramp(), 29, observation="dict", history_hours=2, delay=True)
    assert (seen["load_kw"], seen["pv_kw"], seen["buy_per_kwh"]) == (28, 14, 30)
    assert lists(seen)["load_past_kw"] == [26, 27]
    assert env.step([0])[4]["grid_kwh"] == 14.5


def length(env):
    env.reset(seed=0)
    steps = 1
    while not env.step([0])[3]:
        steps += 1
    return steps


def test_episode_hours_sets_the_length_of_training_episodes_only():
    assert length(gym.make("PVBESS/Sydney-v0", episode_hours=5)) == 10
    assert length(gym.make("PVBESS/HotelDemand-v0", episode_hours=48)) == 48
    assert length(gym.make("PVBESS/Hotel-v0", episode_hours=5, split="test")) == 31 * 24


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: gym.make("PVBESS/Homes-v0", **options).unwrapped,
        lambda **options: gym.make_vec("PVBESS/Homes-v0", 2, **options),
        lambda **options: make_sb3_env("homes", 2, **options).engine,
    ],
    ids=["single", "vector", "sb3"],
)
def test_settings_and_sites_change_the_task_and_its_name(make):
    env = make(settings={"battery.capacity_kwh": 20}, sites=["home-11"], observation="dict")
    seen, info = env.reset(seed=0)
    assert env.task.name == "homes-v0 (changed)"
    assert np.all(seen["capacity_kwh"] == 20)
    load_kwh = load_task("homes").sites[2].load_kwh[info["start"]]
    np.testing.assert_allclose(seen["load_kw"].ravel(), load_kwh, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observation": "dicts"}, "Did you mean 'dict'"),
        ({"history_hours": -1}, "history_hours is -1"),
        ({"foresight_hours": 1.5}, "foresight_hours is 1.5"),
        ({"delay": 1}, "delay is 1: it must be True or False"),
        ({"episode_hours": 0}, "episode_hours is 0"),
        ({"episode_hours": 9000}, "no longer unbroken stretch"),
        ({"spread": "yes"}, "spread is 'yes'"),
        ({"settings": {"battery.capacity": 2}}, "capacity_kwh"),
        ({"sites": ["home-0"]}, "Unknown site 'home-0'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        gym.make("PVBESS/Site-v0", site=random_site(0, days=20), **options)
