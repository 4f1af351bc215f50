import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from factories import battery, make_site, random_site
from pvbess_gym import InputError, load_task
from pvbess_gym.model.clock import month_of_year
from pvbess_gym.tasks.registry import SUITES, TASKS

IDS = [entry.env_id for entry in map(TASKS.get, SUITES["classic"])]
MODES = ["battery", "grid", "discrete"]


def actions_for(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("env_id", [*IDS, "PVBESS/Site-v0"])
def test_gymnasiums_checker_passes(env_id, action):
    options = {"site": random_site(0, days=20)} if "Site" in env_id else {}
    check_env(gym.make(env_id, action=action, **options).unwrapped)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("observation", ["features", "raw", "dict"])
@pytest.mark.parametrize("task", SUITES["field"])
def test_gymnasiums_checker_passes_on_the_field(task, observation):
    env = gym.make(TASKS[task].env_id, action="targets", observation=observation)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("split", ["validation", "test", "all"])
def test_gymnasiums_checker_passes_on_the_ordered_splits(split):
    check_env(gym.make("PVBESS/Homes-v0", split=split).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_kept_observations_stay_as_they_were_and_inside_their_space(env_id):
    env = gym.make(env_id, split="all")
    kept = [env.reset()[0]]
    copies = [kept[0].copy()]
    for action in actions_for(env, 8700):
        kept.append(env.step(action)[0])
        copies.append(kept[-1].copy())
    np.testing.assert_array_equal(kept, copies)
    assert all(seen.dtype == np.float32 and seen in env.observation_space for seen in kept)
    assert len(set(env.unwrapped.observation_names)) == len(kept[0])
    assert np.sqrt(np.mean(np.square(kept), axis=0)).max() < 4


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("task", ["homes-dynamic", random_site(3, days=30)], ids=["task", "site"])
def test_a_copy_goes_the_same_way_through_later_episodes(task, clone):
    env = gym.make("PVBESS/Site-v0", site=task)
    env.reset(seed=3)
    env.step([0.7])
    twin = clone(env)
    for action in actions_for(env, 400):
        step = env.step(action)
        np.testing.assert_equal(twin.step(action), step)
        if step[3]:
            np.testing.assert_equal(twin.reset(), env.reset())


def test_seeds_decide_the_site_start_and_charge():
    env = gym.make("PVBESS/Homes-v0")
    starts = [env.reset(seed=seed)[1] for seed in range(200)]
    assert starts[7] == gym.make("PVBESS/Homes-v0").reset(seed=7)[1]
    assert {start["site"] for start in starts} == set(range(5))
    assert len({start["start"] for start in starts}) > 180
    assert np.mean([start["stored_kwh"] for start in starts]) == pytest.approx(3.2, abs=0.4)


@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 2)])
def test_setting_np_random_steers_the_episodes(make):
    def starts(seed):
        env = make("PVBESS/Homes-v0")
        env.reset()
        env.np_random = np.random.default_rng(seed)
        return np.ravel([env.reset()[1]["start"] for _ in range(3)]).tolist()

    assert starts(1) == starts(1) != starts(2)


@pytest.mark.parametrize("env_id", IDS)
def test_training_episodes_are_weeks_or_billing_months_within_the_training_months(env_id):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    for _ in range(30):
        start = env.reset()[1]
        steps = 1
        while not (step := env.step(0.0))[3]:
            steps += 1
        assert step[2] is False
        clock = env.task.sites[start["site"]].clock[start["start"] :][:steps]
        assert set(month_of_year(clock)) <= {1, 2, 4, 7, 8, 10}
        if "Demand" in env_id:
            month = clock[0].astype("datetime64[M]")
            assert (clock[0], clock[-1] + np.timedelta64(1, "h")) == (month, month + 1)
        else:
            assert steps == 168


def test_the_test_split_goes_through_its_months_in_order_with_an_empty_battery():
    env = gym.make("PVBESS/Hotel-v0", split="test")
    starts = [env.reset()[1] for _ in range(5)]
    clock = load_task("hotel").sites[0].clock
    assert [str(clock[start["start"]])[5:13] for start in starts] == [
        f"{month:02}-01T00" for month in (3, 6, 9, 12, 3)
    ]
    assert {start["stored_kwh"] for start in starts} == {0}


def test_data_that_lacks_the_test_months_is_split_by_time():
    site = make_site(np.ones(24 * 60))
    periods = [site.periods(split) for split in ("train", "validation", "test")]
    assert periods == [[(0, 720)], [(720, 960)], [(960, 1440)]]


def test_scales_never_come_from_test_months():
    site = load_task("hotel").sites[0]
    factor = np.where(site.split_mask("test"), 9.0, 1.0)
    tariff = replace(site.tariff, buy_per_kwh=site.tariff.buy_per_kwh * factor)
    changed = replace(site, load_kwh=site.load_kwh * factor, tariff=tariff, scales=None)
    assert changed.scales == site.scales
    assert replace(site, load_kwh=site.load_kwh * 2, scales=None).scales != site.scales


def test_reset_options_pick_the_site_start_and_charge():
    env = gym.make("PVBESS/Homes-v0", split="test")
    _, info = env.reset(options={"site": "home-11", "start": "2016-09-02 05:00", "stored_kwh": 2})
    assert (info["site"], info["start"], info["stored_kwh"]) == (2, 32 * 24 + 5, 2)
    assert env.step([0])[4]["grid_kwh"] == load_task("homes").sites[2].net_kwh[32 * 24 + 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"site": 5}, "Unknown site 5"),
        ({"start": "2016-09-02"}, "outside the train split"),
        ({"start": "1999-01-01"}, "No step starts"),
        ({"start": "soon"}, "neither"),
        ({"start": "2016-08-02T00:00-07:00"}, "has a time zone"),
        ({"stored_kwh": 7}, "0 to 6.4"),
        ({"stored_kwh": "3"}, "0 to 6.4"),
        ({"stored_kwh": float("nan")}, "0 to 6.4"),
        ({"stored": 1}, "Did you mean 'stored_kwh'"),
    ],
)
def test_a_bad_reset_option_is_named_and_changes_nothing(options, message):
    env, twin = gym.make("PVBESS/Homes-v0"), gym.make("PVBESS/Homes-v0")
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    np.testing.assert_equal(env.step([1]), twin.step([1]))


@pytest.mark.parametrize("option", ["action", "reward", "split"])
def test_a_bad_option_lists_the_good_ones(option):
    with pytest.raises(InputError, match="Choose from"):
        gym.make("PVBESS/Hotel-v0", **{option: "power"})


@pytest.mark.parametrize(
    ("mode", "action"),
    [("discrete", 19), ("discrete", -1), ("discrete", 0.5), ("grid", [0, 1]), ("grid", np.inf)],
)
def test_an_action_of_the_wrong_kind_is_refused(mode, action):
    env = gym.make("PVBESS/Hotel-v0", action=mode).unwrapped
    env.reset()
    with pytest.raises(InputError, match="must be"):
        env.step(action)


def test_stepping_past_the_end_asks_for_a_reset():
    env = gym.make("PVBESS/Site-v0", site=make_site(np.ones(1)), split="all")
    env.reset()
    assert env.step([0])[3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0])


def episode(env, action):
    env.reset(seed=0)
    steps = [env.step(action)]
    while not steps[-1][3]:
        steps.append(env.step(action))
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


@pytest.mark.parametrize("env_id", IDS)
def test_the_saving_is_the_idle_cost_less_the_real_cost_and_of_order_one(env_id):
    idle, _ = episode(gym.make(env_id, split="test", reward="cost"), [0.0])
    real, infos = episode(gym.make(env_id, split="test", reward="cost", action="grid"), [0.0])
    saving, _ = episode(gym.make(env_id, split="test", action="grid"), [0.0])
    assert real.tolist() == [-info["cost"] for info in infos]
    scale = gym.make(env_id).unwrapped.task.sites[0].scales.reward
    np.testing.assert_allclose(saving * scale, real - idle, atol=1e-9)
    assert 0.1 < np.abs(saving).mean() < 3


def test_the_grid_action_asks_for_a_signed_square_of_its_scale():
    site = make_site(np.full(4, 2.0), battery=battery(100, 20))
    env = gym.make("PVBESS/Site-v0", site=site, split="all", action="grid")
    env.reset(options={"stored_kwh": 50})
    grid = [env.step([a])[4]["grid_kwh"] for a in (0, 0.5, -0.5)]
    assert grid == pytest.approx(np.array([0, 0.25, -0.25]) * site.scales.grid_kw)


def test_the_ends_of_the_grid_action_mean_full_power_even_past_the_training_load():
    site = make_site(np.array([1.0, 1, 1, 1, 500, 0]), [0, 0, 0, 0, 0, 500])
    env = gym.make("PVBESS/Site-v0", site=site, split="all", action="grid")
    env.reset(options={"start": 4})
    assert [env.step([a])[4]["battery_kwh"] for a in (1, -1)] == [5, -5]


def test_discrete_actions_are_the_papers_multiples_of_a_ninth_of_the_capacity():
    env = gym.make("PVBESS/Hotel-v0", action="discrete", split="all").unwrapped
    env.reset()
    assert env.action_space.n == 19
    assert np.flatnonzero(env.action_masks()).tolist() == [9, 10, 11, 12]
    assert env.step(11)[4]["stored_kwh"] == pytest.approx(270)
    assert np.flatnonzero(env.action_masks()).tolist() == [7, 8, 9, 10, 11, 12]


def test_short_steps_get_enough_levels_to_move_the_battery():
    site = make_site(np.ones(9), step_minutes=5)
    env = gym.make("PVBESS/Site-v0", site=site, split="all", action="discrete").unwrapped
    env.reset()
    assert env.action_masks().sum() == 2


def test_rendering_shows_the_step_just_taken():
    text, picture = (
        gym.make("PVBESS/Hotel-v0", split="all", render_mode=mode) for mode in ("ansi", "rgb_array")
    )
    text.reset()
    text.step([1.0])
    assert text.render().startswith("2017-01-01 00:00  [####......] 450.0 kWh  load 324.64 kW")
    picture.reset()
    before = picture.render()
    picture.step([1.0])
    assert before.shape == (480, 640, 3)
    assert (picture.render() != before).any()


def test_importing_and_stepping_load_neither_torch_nor_matplotlib():
    code = (
        "import sys, gymnasium, pvbess_gym; env = gymnasium.make('PVBESS/Hotel-v0'); env.reset();"
        "env.step([0]); sys.exit(bool({'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
