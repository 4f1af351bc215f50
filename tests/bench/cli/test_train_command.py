import numpy as np
import pytest
from matplotlib.image import imread

from pvbess_agents import load_policy
from pvbess_agents.training import run
from pvbess_bench import evaluate

QUICK = ["--steps", 256, *(f"--set={s}" for s in ("n_envs=16", "rollout_steps=8", "copies=0"))]
SITE = """
[load]
file = "meter.csv"
unit = "kWh"
[battery]
capacity_kwh = 5
power_kw = 2
efficiency = 0.95
[tariff]
buy = {prices}
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.arange("2024-01-01", "2024-01-13", 30, dtype="datetime64[m]")
    rows = (f"{time},{0.5 + step % 7 / 10}\n" for step, time in enumerate(times))
    (tmp_path / "meter.csv").write_text("time,load\n" + "".join(rows))
    (tmp_path / "site.toml").write_text(SITE.format(prices=[0.1] * 16 + [0.3] * 8))
    return "site.toml"


def test_a_site_is_trained_on_and_scored_beside_the_baselines(pvbess, site):
    more = "--set", "hidden=8,4", "--set", "action=battery", "--seed", 3
    status, out, err = pvbess("train", "ppo", site, "--out", "run", *QUICK, *more)
    assert status == 0, err
    info = load_policy("run").info
    assert (info.action, info.seed, info.recipe["hidden"]) == ("battery", 3, [8, 4])
    rows = {
        line.split()[0]: line.split()[1]
        for line in reversed(out.splitlines())
        if " " in line.strip()
    }
    for agent in ("run/policy.safetensors", "periodic-mdp", "oracle"):
        assert rows[agent] == f"{evaluate(agent, site).score:z.3f}"
    assert "sdp" in rows
    assert "[256/256] validation saving" in err
    assert "hidden=[8,4]" in err
    assert imread("run/curve.png").std() > 0


def test_the_plain_recipe_trains_on_a_task_file_that_has_no_test_sites(pvbess, site, tmp_path):
    (tmp_path / "street.toml").write_text(
        f'[train]\nsites = "{site}"\nend = 2024-01-09\n'
        f'[validation]\nsites = "{site}"\nstart = 2024-01-10\n'
    )
    arguments = "ddpg street.toml --recipe plain --steps 128 --out run"
    status, out, err = pvbess("train", *arguments.split())
    assert status == 0, err
    assert load_policy("run").info.algorithm == "ddpg-plain"
    assert f"{evaluate('run', 'street.toml', 'validation').score:z.3f}" in out


def test_ctrl_c_says_how_to_go_on(pvbess, site, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run.Run, "_learn", interrupt)
        status, _, err = pvbess("train", "ppo", site, "--out", "run", *QUICK)
    assert status == 130
    assert "--resume" in err
    assert pvbess("train", "ppo", site, "--out", "run", "--resume").status == 0
    assert load_policy("run").info.steps == 256


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pp0 homes", "Did you mean 'ppo'?"),
        ("ppo home", "Did you mean 'homes'?"),
        ("ppo homes --steps 0", "steps is 0: it must be greater than 0"),
        ("ppo homes --seed -1", "The seed is -1"),
        ("ppo homes --resume", "no run to resume"),
        ("ppo homes --set noise", "must be NAME=VALUE"),
        ("ppo homes --set learning_rat=1", "Did you mean 'learning_rate'?"),
        ("ppo homes --set learning_rate=nan", "finite"),
        ("ppo homes --set learning_rate=fast", "valid number"),
        ("ppo homes --set epochs=true", "not a switch"),
        ("sac homes --set epochs=2", "Unknown sac setting 'epochs'"),
        ("ppo homes --set action=battery --set correct=action", "needs correct=nothing"),
        ("ppo homes --recipe plan", "Did you mean 'plain'?"),
        ("ppo homes --recipe plain --set shaping=false", "Unknown ppo-plain setting 'shaping'"),
        ("ppo field", "field is a suite"),
        ("ppo homes --out site.toml", "site.toml"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, cause, pvbess, site, tmp_path):
    status, out, err = pvbess("train", "--out", "run", *arguments.split())
    assert (status, out) == (2, "")
    assert cause in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["meter.csv", "site.toml"]
