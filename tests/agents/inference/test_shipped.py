"""The weights in the package: all that `benchmarks/retrain.toml` trains, and nothing else."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvbess_agents import load_policy
from pvbess_agents.inference import shipped
from pvbess_bench.sweep.cases import read_study
from pvbess_gym.envs.observations.table import observation_names
from pvbess_gym.envs.options import Options

RETRAIN = Path(__file__).parents[3] / "benchmarks" / "retrain.toml"


def test_the_shipped_weights_are_those_that_one_sweep_trains_with_todays_recipes():
    cases = {
        shipped.shipped_path(case.agent, case.variant.name, case.seed): case
        for case in read_study(RETRAIN).cases
    }
    assert set(shipped._FOLDER.glob("*/*")) == set(cases)
    for path, case in cases.items():
        policy, task = load_policy(path), case.variant.task
        info = policy.info
        assert (info.algorithm, info.task, info.seed) == (case.agent, task.name, case.seed)
        assert (info.split, info.recipe) == ("train", case.player.recipe), path
        assert info.steps >= info.recipe["steps"]
        assert info.seconds > 0
        assert path in shipped.shipped_paths(case.agent, task.name)
        options = Options.from_dict(info.options)
        policy.check_observations(observation_names(task.of("validation"), options))


@pytest.fixture
def home(tmp_path):
    """Three weeks of an hourly meter, with a midday surplus and a dear evening."""
    time = pd.date_range("2024-03-04", periods=21 * 24, freq="h")
    load = np.random.default_rng(0).gamma(4, 0.2, len(time)) + 1.0 * (time.hour >= 17)
    pv = np.maximum(2.5 - 0.5 * abs(time.hour - 12), 0)
    meter = pd.DataFrame({"time": time, "load_kwh": load.round(3), "pv_kwh": pv})
    meter.to_csv(tmp_path / "meter.csv", index=False)
    (site := tmp_path / "my-site.toml").write_text(
        'like = "sydney"\n'
        '[load]\nfile = "meter.csv"\ncolumn = "load_kwh"\n'
        '[pv]\nfile = "meter.csv"\ncolumn = "pv_kwh"\n'
        "[battery]\ncapacity_kwh = 13.5\npower_kw = 5\nefficiency = 0.95\n"
        f"[tariff]\nbuy = {[0.15] * 7 + [0.25] * 9 + [0.5] * 5 + [0.25] * 3}\nsell = 0.04\n"
    )
    return site


def test_sydneys_learners_run_on_a_users_home_with_no_training(home, pvbess):
    agents = (f"--agent={name}" for name in shipped.ALGORITHMS)
    done = pvbess("bench", home, "--json", *agents)
    assert done.status == 0, done.err
    scores = {row["agent"]: row["score"] for row in json.loads(done.out)}
    assert list(scores) == list(shipped.ALGORITHMS)
    assert all(score > 0.75 for name, score in scores.items() if "plain" not in name), scores
