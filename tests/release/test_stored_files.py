"""What users stored with a release opens, whole, in every later one.

`stored/<version>/` holds files as that release wrote them, and what it read from them. Add a folder
when a format changes, and never rewrite one.
"""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest

import pvbess_agents
from pvbess_bench import evaluate

STORED = Path(__file__).with_name("stored")


def each(pattern):
    paths = sorted(STORED.glob(f"*/{pattern}"))
    assert paths, pattern
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(STORED)))


@each("sites/*.toml")
def test_a_site_file_gives_the_same_costs(path):
    for agent, cost in json.loads(path.with_suffix(".costs.json").read_text()).items():
        result = evaluate(agent, path, "all")
        assert result.bill + result.wear == pytest.approx(cost, abs=1e-5)


@each("tasks/*.toml")
def test_a_task_file_gives_the_same_costs(path):
    for span, costs in json.loads(path.with_suffix(".costs.json").read_text()).items():
        results = {agent: evaluate(agent, path, span) for agent in costs}
        found = {agent: result.bill + result.wear for agent, result in results.items()}
        assert found == pytest.approx(costs, abs=1e-5)


@each("weights/*.safetensors")
def test_a_weight_file_keeps_its_description_and_its_score(path):
    released = json.loads(path.with_suffix(".json").read_text())
    info = pvbess_agents.load_policy(path).info.model_dump(mode="json")
    assert {name: info[name] for name in released["info"]} == released["info"]
    score = evaluate(path, info["task"], "validation").score
    assert score == pytest.approx(released["validation_score"], abs=1e-4)


@each("entries/*")
def test_an_entry_verifies_with_the_same_mark(path, pvbess):
    finished = pvbess("leaderboard", "verify", path, "--json")
    assert finished.status == 0, finished.err
    assert [verdict["mark"] for verdict in json.loads(finished.out)] == [path.name]


@each("sweeps/*.toml")
def test_a_sweep_finds_every_job_done_and_gives_the_same_tables(path, pvbess, tmp_path):
    released = path.with_suffix("")
    out = shutil.copytree(released, tmp_path / "out")
    finished = pvbess("sweep", path, "--out", out)
    assert finished.status == 0
    assert "Jobs: 0 done now" in finished.err
    for table in released.glob("*.csv"):
        before = pd.read_csv(table)
        pd.testing.assert_frame_equal(pd.read_csv(out / table.name)[before.columns], before)


@each("runs/*/run.json")
def test_a_training_folder_goes_on_as_its_own_release_did(path, tmp_path):
    record, out = json.loads(path.read_text()), shutil.copytree(path.parent, tmp_path / "run")
    released = pd.read_csv(path.parent.with_suffix(".resumed.csv"))
    steps = int(released["steps"].iloc[-1])
    pvbess_agents.train(record["algorithm"], record["task"], out=out, steps=steps, resume=True)
    curve = pd.read_csv(out / "curve.csv")
    assert curve["steps"].tolist() == released["steps"].tolist()
    saving = released["validation_saving"].tolist()
    assert curve["validation_saving"].tolist() == pytest.approx(saving, abs=0.05)


@each("specs/*.json")
def test_a_saved_spec_makes_the_same_environment(path):
    spec = gym.envs.registration.EnvSpec.from_json(path.read_text())
    saved, today = gym.make(spec), gym.make(spec.id, **spec.kwargs)
    assert saved.reset(seed=1)[0].tolist() == today.reset(seed=1)[0].tolist()
    if spec.vector_entry_point:
        assert gym.make_vec(spec, 2).reset(seed=1)[0].shape[0] == 2
