import runpy
import sys
from pathlib import Path

import pytest
from stable_baselines3 import PPO

from pvbess_agents import load_policy
from pvbess_bench import evaluate

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return run_example


def score(agent, **options):
    return evaluate(agent, "homes", "validation", **options).score


def test_plain_sb3_trains_and_exports(run, monkeypatch):
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, steps // 40))
    run("plain_sb3.py")
    assert load_policy("my-ppo.safetensors").info.steps >= 5000
    assert score("my-ppo.safetensors") > 0.5


def test_the_plain_torch_ppo_learns_from_an_idle_battery(run):
    assert run("ppo_torch.py", "--task=hotel", "--steps=80000", "--envs=64")["result"].score > 0.5


def test_the_own_agent_beats_self_consumption(run):
    assert score(run("own_agent.py")["SaveForThePeak"]) > score("self-consumption")


def test_the_vector_loop_beats_self_consumption(run):
    found = run("vector_loop.py")
    learned = score(lambda seen: seen[found["used"]] @ found["mean"], action="grid")
    assert learned > score("self-consumption")


def test_maskable_ppo_lowers_its_exact_regret(run):
    regrets = list(run("markov_regret.py", "--steps", "12000")["curve"].values())
    assert 0 < regrets[-1] < regrets[0]
    assert Path("markov-regret.png").read_bytes().startswith(b"\x89PNG")
