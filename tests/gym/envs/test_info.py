"""`reset` and `step` give the same keys, and each holds what its name says."""

import json

import gymnasium as gym
import numpy as np
import pytest

from factories import make_site
from pvbess_gym import load_task

FLOWS = {"cost", "grid_kwh", "battery_kwh", "curtailed_kwh", "lost_kwh", "load_kwh", "pv_kwh"}
KEYS = FLOWS | {"stored_kwh", "buy_per_kwh", "sell_per_kwh", "site", "start", "step"}


@pytest.mark.parametrize("env_id", ["Homes", "Cambridge", "Markov"])
def test_reset_and_step_give_the_same_keys_in_values_that_json_takes(env_id):
    env = gym.make(f"PVBESS/{env_id}-v0")
    first, second = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert KEYS <= first.keys() == second.keys()
    assert json.loads(json.dumps([first, second])) == [first, second]
    assert {first[key] for key in FLOWS} == {0}


def test_the_info_is_that_of_the_step_just_taken():
    site = make_site(np.arange(1.0, 9), np.arange(8) / 2, np.arange(1, 9) / 10, np.arange(8) / 100)
    env = gym.make("PVBESS/Site-v0", site=site, split="all")
    _, first = env.reset(options={"start": 2, "stored_kwh": 4})
    place = {"site": 0, "start": 2, "step": 2, "buy_per_kwh": 0.3, "sell_per_kwh": 0.02}
    assert first == dict.fromkeys(FLOWS, 0) | place | {"stored_kwh": 4}
    env.step([0])
    assert env.step([0.5])[4] == pytest.approx(
        {"site": 0, "start": 2, "step": 3, "buy_per_kwh": 0.4, "sell_per_kwh": 0.03}
        | {"load_kwh": 4, "pv_kwh": 1.5, "battery_kwh": 2.5, "grid_kwh": 5, "stored_kwh": 6.5}
        | {"cost": 2, "curtailed_kwh": 0, "lost_kwh": 0}
    )


def test_site_and_step_index_the_whole_tasks_data_in_any_split():
    env = gym.make("PVBESS/Cambridge-v0", split="validation")
    env.reset(options={"site": 30})
    info = env.step([0])[4]
    site = load_task("cambridge").sites[info["site"]]
    assert (info["site"], site.role.split) == (30, "validation")
    assert info["load_kwh"] == site.load_kwh[info["step"]]
