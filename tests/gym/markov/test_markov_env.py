import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from factories import battery, make_site
from pvbess_gym import InputError, InputWarning, load_task


def make(**options):
    return gym.make("PVBESS/Markov-v0", **options)


def walk(env, steps=50):
    return [(seen.tolist(), *rest) for seen, *rest in (env.step(t % 19) for t in range(steps))]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"reward": "cost"},
        {"task": "homes-dynamic", "site": "home-9", "month": 1, "levels": (4, 2, 1)},
        {"task": make_site(np.zeros(300), step_minutes=5, battery=battery(0, 0)), "month": 1},
    ],
)
def test_gymnasiums_checker_passes(options):
    check_env(make(**options).unwrapped)


def test_an_episode_is_truncated_after_a_week_unless_asked_for_longer():
    for options, steps in (({}, 168), ({"max_episode_steps": 200}, 200)):
        env = make(**options)
        env.reset(seed=0)
        ends = [env.step(9)[2:4] for _ in range(steps)]
        assert ends == [(False, False)] * (steps - 1) + [(False, True)]


def test_the_observation_tells_every_hour_and_state_apart():
    env = make().unwrapped
    assert len(np.unique(env.observations.reshape(24 * 360, -1), axis=0)) == 24 * 360
    seen, _ = env.reset(options={"hour": 13, "state": 359})
    assert seen[env.observation_names.index("state_of_charge")] == 1
    assert np.array_equal(seen, env.observations[13, 359])


def test_actions_and_masks_are_those_of_the_hotels_own_environment():
    model, real = make().unwrapped, gym.make("PVBESS/Hotel-v0", action="discrete", split="all")
    model.reset(options={"state": 0})
    real.reset(options={"start": "2017-07-01", "stored_kwh": 0})
    rng = np.random.default_rng(0)
    for _ in range(200):
        mask = model.action_masks()
        assert np.array_equal(mask, real.unwrapped.action_masks())
        action = rng.choice(np.flatnonzero(mask))
        ours, theirs = model.step(action)[4], real.step(action)[4]
        for name in ("battery_kwh", "stored_kwh"):
            assert ours[name] == pytest.approx(theirs[name], abs=1e-9)


@pytest.mark.parametrize(("state", "asked", "allowed"), [(0, 0, 9), (0, 18, 12), (300, 18, 10)])
def test_a_masked_out_action_is_cut_to_the_nearest_allowed(state, asked, allowed):
    env, infos = make(), []
    for action in (asked, allowed):
        env.reset(seed=1, options={"state": state})
        infos.append(env.step(action)[4])
    assert infos[0] == infos[1]


def test_a_step_is_the_models_effect_for_every_action():
    env = make(task="homes-dynamic", month=3, levels=(6, 3, 2)).unwrapped
    for hour, state, action in np.ndindex(2, 36, 11):
        env.reset(options={"hour": 12 * hour, "state": state})
        info, effect = env.step(action)[4], env.mdp.effect(12 * hour, state, action)
        assert (info["cost"], info["grid_kwh"]) == (effect["cost"], effect["grid_kwh"])
        assert info["state"] // 6 == state // 6 + effect["shift"]


def test_a_vector_of_them_gives_masks_and_starts_again_after_a_week():
    envs = gym.make_vec("PVBESS/Markov-v0", num_envs=2, levels=(4, 2, 2))
    envs.reset(seed=0)
    truncations = [envs.step(np.array([3, 4]))[3].all() for _ in range(170)]
    assert np.flatnonzero(truncations).tolist() == [167]
    assert np.shape(envs.call("action_masks")) == (2, 7)


def test_the_saving_is_zero_when_idle_and_rises_as_the_cost_falls():
    steps = {}
    for reward in ("saving", "cost"):
        env = make(reward=reward)
        for action in (8, 9):
            env.reset(options={"hour": 20, "state": 359})
            steps[reward, action] = env.step(action)
    assert steps["saving", 9][1] == 0
    assert 0.1 < steps["saving", 8][1] < 10
    assert steps["cost", 8][1] == -steps["cost", 8][4]["cost"] > steps["cost", 9][1]


def test_starts_follow_the_models_start_distribution():
    env = make(levels=(4, 2, 2)).unwrapped
    env.reset(seed=0)
    counts = np.bincount([env.reset()[1]["state"] for _ in range(4000)], minlength=16)
    assert counts / 4000 == pytest.approx(env.mdp.start_distribution, abs=0.025)


def test_the_same_seed_or_a_pickled_copy_gives_the_same_trajectory():
    env, other = make().unwrapped, make().unwrapped
    env.reset(seed=3)
    other.reset(seed=3)
    assert walk(env) == walk(other)
    assert walk(pickle.loads(pickle.dumps(env))) == walk(env)


@pytest.mark.parametrize("action", [np.nan, -1, 19, 2.5, "3", None, [1, 2]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, other = make().unwrapped, make().unwrapped
    env.reset(seed=3)
    other.reset(seed=3)
    with pytest.raises(InputError, match="whole number from 0 to 18"):
        env.step(action)
    assert walk(env) == walk(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"month": 13}, "from 1 to 12"),
        ({"month": "July"}, "from 1 to 12"),
        ({"task": make_site(np.ones(48))}, "Those are: 1"),
        ({"levels": (1, 6, 6)}, "three whole numbers"),
        ({"levels": 10}, "three whole numbers"),
        ({"levels": (10, 6.5, 6)}, "three whole numbers"),
        ({"levels": (100, 100, 100)}, "product at most 100,000"),
        ({"levels": (2, 5000, 1)}, "at most 1,000"),
        ({"action": "grid"}, "only action='discrete'"),
        ({"reward": "savings"}, "Did you mean 'saving'"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)


def test_bad_reset_options_and_stepping_before_a_reset_are_refused():
    env = make().unwrapped
    for options in ({"hour": 24}, {"state": 360}, {"start": 0}):
        with pytest.raises(InputError):
            env.reset(options=options)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(9)


def test_what_the_model_cannot_hold_is_warned_of():
    with pytest.warns(InputWarning, match="demand charges"):
        make(task="hotel-demand")
    with pytest.warns(InputWarning, match="Use 4 or more"):
        make(levels=(3, 2, 2))


def test_a_slow_battery_gets_more_charge_levels_by_default():
    env = make(task=make_site(np.ones(24), battery=battery(20, 1)), month=1).unwrapped
    assert env.mdp.levels == (21, 6, 6)
    assert env.mdp.moves.tolist() == [-1, 0, 1]


def test_frames_show_the_step_just_taken():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    for env in (text, picture):
        env.reset(seed=0, options={"hour": 5})
        first = env.render()
        info = walk(env, 60)[-1][4]
        assert not np.array_equal(env.render(), first)
        if env is text:
            assert "07-03 16:00" in env.render()
            assert f"{info['stored_kwh']:.1f} kWh" in env.render()
    assert picture.render().shape[2] == 3


def test_reset_and_step_give_the_keys_of_the_other_environments():
    env = make(task="homes-dynamic", site="home-9", month=1)
    keys = {*gym.make("PVBESS/Hotel-v0").reset(seed=0)[1], "hour", "state"}
    first = env.reset(seed=0, options={"hour": 22})[1]
    infos = [outcome[4] for outcome in walk(env, 30)]
    assert all(set(info) == keys for info in json.loads(json.dumps([first, *infos])))
    assert not any(first[f"{flow}_kwh"] for flow in ("grid", "battery", "load", "pv", "curtailed"))
    assert [(info["site"], info["start"], info["step"]) for info in (first, *infos)] == [
        (1, 22, step) for step in (22, *range(22, 52))
    ]
    stored_kwh = first["stored_kwh"]
    for info in infos:
        used_kwh = info["load_kwh"] - info["pv_kwh"] + info["battery_kwh"] + info["curtailed_kwh"]
        price = info["buy_per_kwh"] if used_kwh > 0 else info["sell_per_kwh"]
        wear, stored_kwh = 0.02 * max(stored_kwh - info["stored_kwh"], 0), info["stored_kwh"]
        assert (info["grid_kwh"], info["cost"]) == pytest.approx(
            (used_kwh, price * used_kwh + wear)
        )


@pytest.mark.parametrize(("task", "split"), [("sydney", "train"), ("cambridge", "validation")])
def test_a_field_site_is_modelled_by_its_own_month(task, split):
    part = load_task(task).of(split)
    site, env = part.sites[1], make(task=task, site=part.sites[1].name, month=9, levels=(10, 1, 1))
    assert env.reset(seed=0)[1]["site"] == part.indices[1]
    months = site.clock.astype("datetime64[M]")
    first_september = months == months[months.astype(int) % 12 == 8][0]
    day_kwh = sum(outcome[4]["load_kwh"] for outcome in walk(env, 24))
    assert day_kwh == pytest.approx(site.load_kwh[first_september].sum() / 30)
