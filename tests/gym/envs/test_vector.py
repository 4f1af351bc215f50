import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from factories import random_site
from pvbess_gym import InputError, InputWarning
from pvbess_gym.envs.infos import INFO_KEYS
from pvbess_gym.envs.vector import BatteryVectorEnv

CASES = {
    "hotel": ("PVBESS/Hotel-v0", {"action": "discrete"}),
    "demand": ("PVBESS/HotelDemand-v0", {"action": "grid"}),
    "homes": ("PVBESS/Homes-v0", {"split": "validation", "reward": "cost", "spread": False}),
    "dynamic": ("PVBESS/HomesDynamic-v0", {}),
    "site": ("PVBESS/Site-v0", {"site": random_site(5, days=24)}),
    "field": ("PVBESS/CambridgeDemand-v0", {"action": "targets", "episode_hours": 30}),
    "raw": ("PVBESS/Homes-v0", {"observation": "raw", "delay": True, "max_episode_steps": 24}),
}


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in INFO_KEYS:
        held = theirs[f"_{key}"]
        assert (ours[f"_{key}"] == held).all()
        assert (ours[key][held] == theirs[key][held]).all(), key


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(("env_id", "options"), CASES.values(), ids=CASES)
def test_the_vector_environment_equals_gymnasiums_loop_over_single_ones(env_id, options, mode):
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv([lambda: gym.make(env_id, **options)] * 3, autoreset_mode=mode)
    assert isinstance(ours, BatteryVectorEnv)
    assert ours.metadata["autoreset_mode"] == mode
    np.testing.assert_array_equal(ours.reset(seed=11)[0], theirs.reset(seed=11)[0])
    ours.action_space.seed(0)
    ends = 0
    while ends < 6:
        actions = ours.action_space.sample()
        *step, info = ours.step(actions)
        *expected, expected_info = theirs.step(actions)
        for got, wanted in zip(step, expected, strict=True):
            np.testing.assert_array_equal(got, wanted, strict=True)
        assert_same_info(info, expected_info)
        ended = step[3]
        ends += ended.sum()
        if ended.any() and mode is AutoresetMode.SAME_STEP:
            np.testing.assert_equal(list(info["final_obs"]), list(expected_info["final_obs"]))
            np.testing.assert_array_equal(info["_final_obs"], ended)
            assert_same_info(info["final_info"], expected_info["final_info"])
        elif ended.any() and mode is AutoresetMode.DISABLED:
            first, second = (env.reset(options={"reset_mask": ended}) for env in (ours, theirs))
            np.testing.assert_array_equal(first[0], second[0])
            assert_same_info(first[1], second[1])


def test_each_environment_can_have_its_own_start():
    envs = gym.make_vec("PVBESS/Homes-v0", 2)
    seen, _ = envs.reset(options={"site": [4, "home-1"], "start": [5, 90], "stored_kwh": 1.0})
    env = gym.make("PVBESS/Homes-v0")
    for row, (site, start) in zip(seen, [(4, 5), (0, 90)], strict=True):
        alone, _ = env.reset(options={"site": site, "start": start, "stored_kwh": 1.0})
        np.testing.assert_array_equal(row, alone)


def test_one_nan_action_moves_no_environment_and_a_pickle_goes_the_same_way():
    envs = gym.make_vec("PVBESS/HotelDemand-v0", 3)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises(InputError, match="environment 2 is NaN"):
        envs.step([1, 1, np.nan])
    np.testing.assert_equal(envs.step([1, 0, -1]), twin.step([1, 0, -1]))


def test_what_a_step_returned_does_not_change_later():
    envs = gym.make_vec("PVBESS/Homes-v0", 2)
    envs.reset(seed=0)
    kept = envs.step([1, -1])
    before = pickle.loads(pickle.dumps(kept))
    for _ in range(170):
        envs.step([0.3, 0.3])
    np.testing.assert_equal(kept, before)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_changing_what_a_step_returned_does_not_change_the_next(mode):
    envs = gym.make_vec("PVBESS/Homes-v0", 2, autoreset_mode=mode)
    envs.reset(seed=0)
    envs.step([0, 0])[4]["_cost"][:] = False
    assert envs.step([0, 0])[4]["_cost"].all()


def test_stepping_needs_a_reset_at_first_and_after_an_end_without_autoreset():
    envs = gym.make_vec("PVBESS/Homes-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset()
    for _ in range(168):
        envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])


def test_gymnasiums_vector_wrappers_work():
    envs = NormalizeObservation(
        RecordEpisodeStatistics(gym.make_vec("PVBESS/Homes-v0", 2, reward="cost"))
    )
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((2, 1)))[4] for _ in range(168)]
    np.testing.assert_allclose(infos[-1]["episode"]["r"], -sum(info["cost"] for info in infos))


def test_max_episode_steps_truncates_each_copy():
    envs = gym.make_vec("PVBESS/Homes-v0", 2, max_episode_steps=24)
    envs.reset(seed=0)
    ended = [envs.step([0, 0])[3] for _ in range(50)]
    assert np.argwhere(ended).tolist() == [[23, 0], [23, 1], [48, 0], [48, 1]]


def test_call_gives_what_it_gives_on_gymnasiums_loop():
    options = {"action": "discrete", "render_mode": "ansi"}
    ours = gym.make_vec("PVBESS/Hotel-v0", 2, **options)
    theirs = gym.make_vec("PVBESS/Hotel-v0", 2, vectorization_mode="sync", **options)
    for envs in (ours, theirs):
        envs.reset(seed=0)
        envs.step([8, 11])
    for name in ("action_masks", "render", "observation_names", "action_space", "split"):
        np.testing.assert_equal(ours.call(name), theirs.call(name))
    with pytest.raises(InputError, match="one object"):
        ours.call("reset")


def first_episodes(envs, count):
    """(count, copies) The site and start of each episode, one after the other."""
    infos = [envs.reset()[1] for _ in range(count)]
    return [list(zip(info["site"].tolist(), info["start"].tolist(), strict=True)) for info in infos]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env_id", "options"),
    [("PVBESS/Homes-v0", {"split": "test", "spread": True}), ("PVBESS/Cambridge-v0", {})],
)
def test_spread_copies_share_out_the_episodes(env_id, options):
    options = {"split": "validation"} | options
    (in_order,) = zip(*first_episodes(gym.make_vec(env_id, 1, **options), 12), strict=True)
    shared_out = first_episodes(gym.make_vec(env_id, 4, **options), 3)
    assert len(set(in_order)) == 12
    assert [episode for turn in shared_out for episode in turn] == list(in_order)


@pytest.mark.parametrize(
    ("count", "options", "advice"),
    [(2, {}, "Pass spread=True"), (21, {"spread": True}, "Use at most 20")],
)
def test_copies_that_would_play_the_same_episode_get_one_warning(count, options, advice):
    with pytest.warns(InputWarning, match=advice) as warned:
        episodes = first_episodes(
            gym.make_vec("PVBESS/Homes-v0", count, split="test", **options), 2
        )
    assert len(warned) == 1
    assert len(set(episodes[0])) < count
