import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

from pvbess_agents import export_policy, load_policy, make_sb3_env
from pvbess_bench import evaluate
from pvbess_gym import InputError

SMALL = {"buffer_size": 10}
ACTIVATIONS = "ReLU GELU Sigmoid SiLU Softplus Mish LeakyReLU ELU SELU ReLU6 Hardtanh".split()  # noqa: SIM905


def make_model(kind=PPO, action="grid", network=None, normalise=True, **settings):
    """With shaken weights, so that no layer is near zero, and with measured statistics."""
    envs = make_sb3_env("homes", 64, action=action)
    if normalise:
        envs = VecNormalize(envs, clip_obs=2.0)
    network = {"net_arch": [16, 16], **(network or {})}
    model = kind("MlpPolicy", envs, policy_kwargs=network, seed=3, **settings)
    for weight in model.policy.parameters():
        weight.data += 0.15 * torch.randn_like(weight)
    envs.reset()
    return model


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (PPO, {}),
        (PPO, {"normalise": False, "action": "battery"}),
        (PPO, {"use_sde": True, "network": {"squash_output": True}}),
        (PPO, {"network": {"net_arch": []}}),
        (PPO, {"action": "discrete"}),
        (A2C, {}),
        *((kind, SMALL) for kind in (DDPG, TD3, SAC, TQC, CrossQ)),
        (SAC, SMALL | {"use_sde": True}),
        *((kind, SMALL | {"action": "discrete"}) for kind in (DQN, QRDQN)),
        *((A2C, {"network": {"activation_fn": getattr(nn, name)}}) for name in ACTIVATIONS),
    ],
)
def test_numpy_inference_matches_predict(kind, options, tmp_path):
    model = make_model(kind, **options)
    export_policy(model, tmp_path / "p.safetensors")
    policy = load_policy(tmp_path / "p.safetensors")
    raw, normaliser = make_sb3_env("homes", 200).reset(), model.get_vec_normalize_env()
    expected, _ = model.predict(
        normaliser.normalize_obs(raw) if normaliser else raw, None, None, True
    )
    assert len(np.unique(expected)) > 1
    np.testing.assert_allclose(policy(raw), expected, atol=1e-5, rtol=0)
    np.testing.assert_allclose(policy(raw[0]), expected[0], atol=1e-5, rtol=0)


@pytest.mark.parametrize(("kind", "action"), [(A2C, "battery"), (MaskablePPO, "discrete")])
def test_the_file_scores_as_the_model_does(kind, action, tmp_path):
    envs = make_sb3_env("hotel", action=action)
    model = kind("MlpPolicy", envs, seed=4)
    info = export_policy(model, tmp_path / "p.safetensors").info
    assert (info.task, info.action, info.split, info.seed) == ("hotel-v0", action, "train", 4)
    assert info.masked == (kind is MaskablePPO)
    bills = [evaluate(a, "hotel", "validation").bill for a in (model, tmp_path / "p.safetensors")]
    assert bills[0] == pytest.approx(bills[1], abs=0.01)


def test_a_loaded_model_needs_its_environment(tmp_path):
    make_model(A2C, normalise=False).save(tmp_path / "m.zip")
    model = A2C.load(tmp_path / "m.zip")
    with pytest.raises(InputError, match="env="):
        export_policy(model, tmp_path / "p")
    env = gym.make("PVBESS/Homes-v0", action="grid")
    assert export_policy(model, tmp_path / "p", env=env).action == "grid"


def diverged():
    model = make_model(A2C)
    model.policy.action_net.bias.data.fill_(np.nan)
    return model


def wrapped():
    env = gym.wrappers.NormalizeObservation(gym.make("PVBESS/Homes-v0"))
    return A2C("MlpPolicy", env)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (object, "takes an SB3 model"),
        (diverged, "diverged"),
        (wrapped, "ObservationWrapper"),
        (lambda: A2C("MlpPolicy", "Pendulum-v1"), "not a PVBESS task"),
        (lambda: A2C("MlpPolicy", VecFrameStack(make_sb3_env("homes"), 2)), "shape"),
        (lambda: RecurrentPPO("MlpLstmPolicy", make_sb3_env("homes")), "recurrent"),
        (lambda: make_model(A2C, network={"activation_fn": nn.Softsign}), "Softsign"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(make, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        export_policy(make(), tmp_path / "p.safetensors")
    assert not list(tmp_path.iterdir())


def rescaled():
    return A2C("MlpPolicy", gym.wrappers.RescaleAction(gym.make("PVBESS/Homes-v0"), 0, 1))


def test_a_model_is_never_scored_without_its_wrappers(tmp_path):
    rescaled().save(tmp_path / "m.zip")
    for model, cause in [
        (wrapped(), "ObservationWrapper"),
        (rescaled(), "ActionWrapper"),
        (A2C.load(tmp_path / "m.zip"), r"acts in Box\(0"),
    ]:
        with pytest.raises(InputError, match=cause):
            evaluate(model, "homes", action="battery")


@pytest.mark.parametrize(("action", "cause"), [("battery", "action='grid'"), ("grid", "VecNorm")])
def test_env_cannot_contradict_the_models_own(action, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        export_policy(make_model(A2C), tmp_path / "p", env=make_sb3_env("homes", action=action))


def test_a_recipe_is_stored_as_json(tmp_path):
    model, path = make_model(A2C), tmp_path / "p"
    export_policy(model, path, recipe={"net_arch": (16, 16), "rate": np.float32(0.5)})
    assert load_policy(path).info.recipe == {"net_arch": [16, 16], "rate": 0.5}
    with pytest.raises(InputError, match="JSON values"):
        export_policy(model, path, recipe={"activation": nn.ReLU})


def test_a_function_may_return_a_tensor():
    tensor = torch.zeros(1, requires_grad=True)
    bill = evaluate(lambda _: tensor, "hotel", "validation", action="grid").bill
    assert bill == pytest.approx(evaluate("self-consumption", "hotel", "validation").bill)
