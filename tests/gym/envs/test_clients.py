"""Other people's libraries drive the environments, across the ends of episodes."""

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from torchrl.envs import GymWrapper
from torchrl.envs.utils import check_env_specs

from pvbess_gym.envs.infos import INFO_KEYS

HOURS = 5
CASES = {
    "classic": ("PVBESS/HotelDemand-v0", {}),
    "discrete": ("PVBESS/Homes-v0", {"action": "discrete"}),
    "field": ("PVBESS/CambridgeDemand-v0", {"action": "targets"}),
    "dict": ("PVBESS/Hotel-v0", {"observation": "dict", "history_hours": 2}),
}
cases = pytest.mark.parametrize(("env_id", "options"), CASES.values(), ids=CASES)


def short(env_id, options):
    return gym.make(env_id, episode_hours=HOURS, reward="cost", **options)


@cases
def test_minari_records_every_info_and_its_episodes_replay(env_id, options, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(short(env_id, options), record_infos=True)
    env.action_space.seed(0)
    for seed in range(3):
        env.reset(seed=seed)
        while not env.step(env.action_space.sample())[3]:
            pass
    with pytest.warns(UserWarning, match="is set to None"):  # no author, and so on
        env.create_dataset("random-v0")
    data = minari.load_dataset("random-v0")
    again = data.recover_environment()
    assert data.total_episodes == 3
    for seed, episode in enumerate(data):
        infos = [again.reset(seed=seed)[1], *(again.step(a)[4] for a in episode.actions)]
        assert len(infos) == HOURS + 1
        np.testing.assert_equal(episode.infos, {key: [i[key] for i in infos] for key in INFO_KEYS})
        np.testing.assert_array_equal(episode.rewards, -episode.infos["cost"][1:])


class InfoAsArrays(gym.Wrapper):
    """TorchRL reads only NumPy values from an info."""

    def reset(self, **arguments):
        seen, info = self.env.reset(**arguments)
        return seen, {key: np.array(value) for key, value in info.items()}

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {key: np.array(value) for key, value in info.items()}


def in_torchrl(env):
    return GymWrapper(env, categorical_action_encoding=True)


def roll_through_three_ends(env):
    env.set_seed(0)
    rollout = env.rollout(3 * HOURS + 2, break_when_any_done=False)
    ends = rollout["next", "truncated"].squeeze(-1)
    assert (ends == (torch.arange(3 * HOURS + 2) % HOURS == HOURS - 1)).all()
    assert not rollout["next", "terminated"].any()
    return rollout


def assert_infos_fit(rollout):
    """A step's info is its own at an episode's end too, and then comes that of a reset."""
    after = rollout["next"]
    torch.testing.assert_close(after["reward"].ravel(), -after["cost"].ravel().float())
    assert (after["step"] - after["start"] == torch.arange(3 * HOURS + 2) % HOURS).all()
    assert (rollout["start"] == after["start"]).all()
    assert not rollout["cost"][..., ::HOURS].any()


@cases
def test_torchrl_rolls_a_single_environment_on(env_id, options):
    env = in_torchrl(short(env_id, options))
    check_env_specs(env)
    roll_through_three_ends(env)


def test_torchrl_reads_the_infos_of_a_single_environment():
    env = in_torchrl(InfoAsArrays(short(*CASES["classic"]))).auto_register_info_dict()
    assert_infos_fit(roll_through_three_ends(env))


@cases
def test_torchrl_rolls_the_vector_environment_on_with_its_infos(env_id, options):
    options = options | {"episode_hours": HOURS, "reward": "cost", "autoreset_mode": "Disabled"}
    env = in_torchrl(gym.make_vec(env_id, 3, **options)).auto_register_info_dict()
    assert_infos_fit(roll_through_three_ends(env))


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_gets_each_last_and_first_observation_when_copies_end_apart(mode):
    envs = gym.make_vec("PVBESS/Hotel-v0", 2, episode_hours=HOURS, autoreset_mode=mode)
    env = in_torchrl(envs)
    env = env.auto_register_info_dict() if mode == "Disabled" else env
    first = env.reset(seed=0, options={"start": ["2017-02-28T22:00", "2017-01-10T00:00"]})
    rollout = env.rollout(12, break_when_any_done=False, auto_reset=False, tensordict=first)
    after = rollout["next"]
    assert after["truncated"].squeeze(-1).nonzero().tolist() == [
        [0, 1], [0, 6], [0, 11], [1, 4], [1, 9]
    ]  # fmt: skip
    site, column = envs.task.sites[0], envs.observation_names.index("load")
    load = site.load_kwh / site.scales.power_kw
    for seen, steps in ((rollout, after["step"]), (after, after["step"] + 1)):
        np.testing.assert_allclose(seen["observation"][..., column], load[steps.numpy()], rtol=1e-6)
