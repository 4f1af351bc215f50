import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy

from pvbess_agents import Policy, load_policy
from pvbess_agents.inference import weights
from pvbess_agents.inference.layers import Layer
from pvbess_agents.inference.policy import PolicyInfo
from pvbess_bench import evaluate
from pvbess_gym import InputError

INFO = PolicyInfo(
    algorithm="ppo",
    task="homes-v0",
    action="grid",
    observation_names=("a", "b"),
    split="train",
    steps=10,
    checkpoint_steps=5,
)
LINEAR = Layer("linear", (np.float32([[1], [-2]]), np.float32([0.5])))


def saved(folder, *layers):
    path = folder / "p.safetensors"
    weights.save_policy(Policy(layers or (LINEAR,), INFO), path)
    return path


def test_a_file_gives_the_action_worked_by_hand(tmp_path):
    skip = Layer("add_import", (np.float32([[0], [1]]), np.float32([0.25])))
    policy = load_policy(saved(tmp_path, LINEAR, Layer("relu"), skip))
    assert policy.info == INFO
    # The outputs are 0.8 and 0, and 0.3² + 0.25 × 0.8² = 0.5².
    np.testing.assert_allclose(policy([[0.9, 0.3], [-2, -0.5]]), [[0.5], [-0.5]], atol=1e-6)


def test_no_changed_byte_or_cut_goes_unnoticed(tmp_path):
    path = saved(tmp_path)
    whole = path.read_bytes()
    flipped = (whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in range(len(whole)))
    for damaged in (*flipped, *(whole[:i] for i in range(0, len(whole), 7))):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"p\.safetensors"):
            load_policy(path)


@pytest.mark.parametrize(
    ("layer", "cause"),
    [
        (Layer("eval"), "layers must be among"),
        (LINEAR, "don't fit"),
        (Layer("rescale", (np.float32([np.nan]), np.float32([0]))), "not finite"),
        (Layer("rescale", (np.ones(3), np.ones(3))), "not a grid action"),
    ],
)
def test_a_network_that_cannot_run_is_refused(layer, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_policy(saved(tmp_path, LINEAR, layer))


def test_files_of_other_kinds_are_refused_with_the_cause(tmp_path, monkeypatch):
    safetensors.numpy.save_file({"x": np.ones(1)}, tmp_path / "plain.safetensors")
    (tmp_path / "model.zip").write_bytes(b"PK")
    with monkeypatch.context() as patch:
        patch.setattr(weights, "FORMAT_VERSION", 2)
        saved(tmp_path)
    causes = {
        "plain.safetensors": "describes no policy",
        "model.zip": "export_policy",
        "p.safetensors": "format version 2",
        "absent": "no such weight file",
        "": "not a training folder",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load_policy(tmp_path / name)


def test_a_file_for_other_observations_is_refused(tmp_path):
    with pytest.raises(InputError, match="number 1 was 'a' but is 'state_of_charge'"):
        evaluate(saved(tmp_path), "homes")


def test_shipped_agents_run_without_torch_and_training_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules.update(torch=None, stable_baselines3=None)
import pvbess_agents, pvbess_bench, pvbess_gym
assert pvbess_bench.evaluate("ppo", "hotel", "validation").score > 0.9
try:
    pvbess_agents.train("ppo", "homes", out="run")
except pvbess_gym.InputError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == 'Training needs torch. Install it with: pip install ".[rl]"\n', (
        done.stderr
    )
    assert not list(tmp_path.iterdir())
