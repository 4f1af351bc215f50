"""The table of recipes, and the plain recipe's promise to be Stable-Baselines3 as it comes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import stable_baselines3
import torch
from stable_baselines3.common.noise import NormalActionNoise

from factories import random_site
from pvbess_agents import make_sb3_env, train
from pvbess_agents.training.recipes import make_recipe, with_recipe
from pvbess_agents.training.sb3 import models
from pvbess_agents.training.sb3.environment import make_training_env
from pvbess_bench import evaluate
from pvbess_gym import InputError, load_task
from pvbess_gym.model.splits import Role
from pvbess_gym.tasks.task import Task

SITE = random_site(4, days=12, step_minutes=60)
FLAT = replace(SITE, tariff=replace(SITE.tariff, demand=(), tiers=(), minimum=None))


def plain_model(algorithm, **settings):
    task = load_task(SITE)
    recipe = make_recipe(f"{algorithm}-plain", task, settings)
    return models.build(recipe, make_training_env(task, recipe, 5), 5, SITE.step_hours)


@pytest.mark.parametrize("algorithm", ["ddpg", "td3", "sac", "ppo"])
def test_plain_gives_the_weights_of_stable_baselines3_with_its_defaults(algorithm):
    ours = plain_model(algorithm, n_envs=1 if algorithm == "ppo" else 32)
    noise = {"action_noise": NormalActionNoise(np.zeros(1), np.full(1, 0.1))}
    if algorithm == "ppo":
        ours.n_epochs = 1  # for both, to save time
    ours.learn(160)
    envs = make_sb3_env(SITE, ours.n_envs, observation="raw")
    more = {"ppo": {"n_epochs": 1}, "sac": {}}.get(algorithm, noise)
    theirs = getattr(stable_baselines3, algorithm.upper())("MlpPolicy", envs, seed=5, **more)
    theirs.learn(160)
    assert ours._n_updates > 0
    torch.testing.assert_close(ours.policy.state_dict(), theirs.policy.state_dict(), rtol=0, atol=0)


def test_a_checkpoint_holds_only_the_filled_rows_of_a_replay_buffer():
    buffer = plain_model("ddpg").learn(96).replay_buffer
    stored = pickle.dumps(buffer)
    assert len(stored) < 1e6 < buffer.observations.nbytes
    restored = pickle.loads(stored)
    assert restored.observations.shape == buffer.observations.shape
    np.testing.assert_array_equal(restored.next_observations[:9], buffer.next_observations[:9])
    assert restored.next_observations[:3].any()


def test_plain_weights_record_their_observations_and_are_scored_on_them(tmp_path):
    policy = train("ddpg-plain", SITE, out=tmp_path, steps=128, settings={"validations": 1})
    assert (policy.action, policy.info.options) == ("battery", {"observation": "raw"})
    savings = np.loadtxt(tmp_path / "curve.csv", delimiter=",", skiprows=1)[:, 2]
    idle, kept = (evaluate(agent, SITE, "validation") for agent in ("idle", tmp_path))
    assert idle.bill - kept.bill - kept.wear == pytest.approx(savings.max(), abs=1e-3)


def test_a_recipe_is_tuned_or_plain():
    assert [with_recipe("sac", each) for each in ("tuned", "plain")] == ["sac", "sac-plain"]
    assert with_recipe("ppo-plain", "plain") == "ppo-plain"
    with pytest.raises(InputError, match="Did you mean 'plain'"):
        with_recipe("sac", "plan")


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_users_sites_get_the_recipe_of_the_task_that_they_are_like(algorithm):
    alike = load_task(replace(FLAT, like="sydney"))
    assert make_recipe(algorithm, alike) == make_recipe(algorithm, load_task("sydney"))
    street = Task("sydney", [replace(FLAT, role=Role(role, 0)) for role in ("train", "validation")])
    assert make_recipe(algorithm, street) == make_recipe(algorithm, load_task("cambridge"))


def test_a_tuned_correction_gives_way_to_another_action():
    assert make_recipe("ppo", load_task("sydney"), {"action": "battery"}).correct == "nothing"
    with pytest.raises(InputError, match="needs correct=nothing"):
        make_recipe("ppo", load_task("sydney"), {"action": "battery", "correct": "action"})
