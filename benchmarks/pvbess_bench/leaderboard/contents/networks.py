"""An entry's weights: a weight file or an ONNX file for each seed."""

from collections.abc import Sequence
from pathlib import Path

from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import load_policy, network_digest
from pvbess_agents.onnx.policy import OnnxPolicy, is_onnx, load_onnx
from pvbess_bench.leaderboard.episodes import TEST
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed
from pvbess_gym.envs.options import Options

Network = Policy | OnnxPolicy

_MAX_LAYERS = 200  # a small file could otherwise list enough empty layers to run for days


def load_network(path: str | Path) -> Network:
    if is_onnx(path):
        return load_onnx(path)
    policy = load_policy(path)
    if len(policy.layers) > _MAX_LAYERS:
        raise InputError(f"a network is oversized: the limit is {_MAX_LAYERS} layers.")
    return policy


def digest(network: Network) -> str:
    return network.digest if isinstance(network, OnnxPolicy) else network_digest(network)


def saw_test_months(infos: Sequence[PolicyInfo]) -> bool:
    return any(info.split in (TEST, "all") for info in infos)


def shared_options(infos: Sequence[PolicyInfo], task_name: str) -> Options:
    """One result has one set of rules, so one seed can't hide its foresight behind another."""
    found = list(dict.fromkeys(Options.from_dict(info.options) for info in infos))
    if len(found) > 1:
        spelled = listed([str(options.to_dict()) for options in found])
        raise InputError(f"The seeds on {task_name} have different options: {spelled}.")
    return found[0]
