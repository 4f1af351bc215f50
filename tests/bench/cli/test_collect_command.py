import minari
import numpy as np
import pytest

from pvbess_bench import evaluate


def collected(pvbess, folder, *arguments):
    done = pvbess("collect", *arguments, "--out", folder)
    assert done.status == 0, done.err
    return minari.MinariDataset(folder / "data")


@pytest.mark.parametrize(
    "arguments",
    [
        ("self-consumption", "homes"),
        ("oracle", "hotel-demand", "--action=targets", "--reward=cost"),
        ("rs", "hotel", "--action=discrete", "--observation=dict", "--history-hours=2", "--delay"),
        ("ppo", "hotel"),
    ],
)
def test_the_actions_replay_to_the_rewards_and_observations(arguments, pvbess, tmp_path):
    data = collected(pvbess, tmp_path / "set", *arguments, "--episodes=2")
    env = data.recover_environment()
    assert (data.total_episodes, env.unwrapped.split) == (2, "train")
    for episode, about in zip(data, data.storage.get_episode_metadata([0, 1]), strict=True):
        for start in ({"seed": int(about["seed"])}, {"options": about["options"]}):
            seen = [env.reset(**start)[0]]
            assert all(action in data.action_space for action in episode.actions)
            steps = [env.step(action) for action in episode.actions]
            assert [step[1] for step in steps] == episode.rewards.tolist()
            assert [step[3] for step in steps] == episode.truncations.tolist()
        seen += [step[0] for step in steps]
        if isinstance(seen[0], dict):
            seen = {key: np.array([each[key] for each in seen]) for key in seen[0]}
        np.testing.assert_equal(episode.observations, seen)
        assert np.abs(episode.infos["battery_kwh"]).sum() > 0


def test_another_split_is_each_of_its_episodes_and_loads_by_its_id(pvbess, tmp_path, monkeypatch):
    collected(pvbess, tmp_path / "best-v1", "oracle", "hotel", "--split=validation")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert list(minari.list_local_datasets()) == ["best-v1"]
    costs = [episode.infos["cost"].sum() for episode in minari.load_dataset("best-v1")]
    assert costs == pytest.approx(evaluate("oracle", "hotel", "validation").costs[0], abs=0.01)


def test_the_seed_decides_the_episodes(pvbess, tmp_path):
    def starts(name, seed):
        data = collected(pvbess, tmp_path / name, "idle", "hotel", "--episodes=3", f"--seed={seed}")
        return {episode.infos["start"][0] for episode in data}

    first = starts("a", 0)
    assert (len(first), starts("b", 0), first & starts("c", 1)) == (3, first, set())


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["spd", "hotel"], 2, "Did you mean 'sdp'"),
        (["idle", "field"], 2, "is a suite"),
        (["idle", "hotel", "--split=tset"], 2, "Did you mean 'test'"),
        (["idle", "hotel", "--split=test", "--episodes=5"], 2, "from 1 to 4"),
        (["idle", "hotel", "--seed=-1"], 2, "0 or more"),
        (["ppo", "hotel", "--action=discrete"], 2, "was trained with"),
        (["math:sqrt", "hotel", "--action=grid"], 1, "Failed at step"),
    ],
)
def test_a_failure_leaves_nothing_behind(arguments, status, message, pvbess, tmp_path):
    done = pvbess("collect", *arguments, "--out", tmp_path / "set")
    assert (done.status, message in done.err, list(tmp_path.iterdir())) == (status, True, [])


def test_a_folder_with_files_is_left_alone(pvbess, tmp_path):
    (tmp_path / "mine.txt").write_text("kept")
    done = pvbess("collect", "idle", "hotel", "--out", tmp_path)
    assert (done.status, "exists already" in done.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
