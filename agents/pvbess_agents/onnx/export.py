"""From a torch module to an ONNX policy, in one call."""

import copy
import io
import json
import os
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from pydantic import ValidationError

from pvbess_agents.extras import require, require_onnx
from pvbess_agents.inference.policy import PolicyInfo
from pvbess_agents.onnx.policy import METADATA_KEY, OnnxPolicy, from_bytes, is_onnx
from pvbess_agents.onnx.process import check_file_size
from pvbess_agents.onnx.signature import ACTION, NEXT, OBSERVATION, STATE
from pvbess_agents.sb3.wrappers import alters
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import write_atomically
from pvbess_gym.common.source import reading

_OPSET = 17
_PROBES = 32
_TOLERANCE = 1e-3  # far above float32's rounding, and far below a branch that tracing missed
_CHANGING_VECTOR_WRAPPERS = gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper


def export_onnx(
    module: Any,
    path: str | os.PathLike[str],
    env: Any,
    *,
    state: Any = None,
    algorithm: str = "onnx",
    seed: int | None = None,
    steps: int = 0,
    seconds: float | None = None,
) -> OnnxPolicy:
    """Write a torch module as an ONNX policy, and return it. It is checked against the module.

    Args:
        module: `module(observation)` gives the deterministic action, or with `state`,
            `module(observation, state)` gives `(action, next_state)`. Observations are a batch
            of one: a tensor (1, D), or a dict of tensors. For discrete actions it gives the
            action's number, or a preference for each.
        path: The file to write, ending in `.onnx`.
        env: The single or vector environment that it was trained on. It tells the task, the split,
            the action mode and the options.
        state: The recurrent state at an episode's start, for a batch of one: a tensor of zeros, or
            a tuple of them, as for an LSTM.
        algorithm: How it was trained. This and the rest are recorded for the leaderboard.
        seed: The run's seed.
        steps: Environment steps that the run took.
        seconds: CPU time that the run took.

    Raises:
        InputError: The module can't be exported, or its export acts otherwise than it does.
    """
    require("Exporting a torch module", "rl", "torch")
    require_onnx("Exporting to ONNX")
    import onnx
    import torch

    if not isinstance(module, torch.nn.Module):
        raise InputError(f"export_onnx takes a torch module, not a {type(module).__name__}.")
    with reading(path):
        if not is_onnx(path):
            raise InputError("the name must end in .onnx.")
        own = _unwrapped(env)
        info = _describe(own, algorithm=algorithm, seed=seed, steps=steps, seconds=seconds)
        probes = _probes(getattr(own, "single_observation_space", own.observation_space))
        states = _first_states(state)
        flat = _flattened(module, list(probes[0]), state)
        model = onnx.load_model_from_string(_traced(flat, probes[0], states))
        onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(info.model_dump(mode="json"))})
        content = model.SerializeToString()
        check_file_size(len(content))
        policy = from_bytes(content, str(path))
        _check_same_actions(copy.deepcopy(policy), flat, probes, states)
    write_atomically(path, content)
    return policy


def _unwrapped(env: Any) -> Any:
    wrappers = []
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        wrappers.append(env)
        env = env.env
    if isinstance(env, gym.vector.SyncVectorEnv):
        env = _unwrapped(env.envs[0])
    if not hasattr(env, "action_mode"):
        raise InputError("env must be a PVBESS task or site, from gymnasium.make or make_vec.")
    for wrapper in reversed(wrappers):
        is_single = isinstance(wrapper, gym.Wrapper)
        if alters(wrapper) if is_single else isinstance(wrapper, _CHANGING_VECTOR_WRAPPERS):
            raise InputError(
                f"env has the wrapper {type(wrapper).__name__}, which the file can't hold. Do its "
                "work in the module, and pass env.unwrapped."
            )
    return env


def _describe(env: Any, *, steps: int, **training: Any) -> PolicyInfo:
    try:
        return PolicyInfo(
            task=env.task.name,
            action=env.action_mode,
            observation_names=env.observation_names,
            split=env.split,
            options=env.options.to_dict(),
            steps=steps,
            checkpoint_steps=steps,
            **training,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg']}.") from error


def _probes(space: gym.Space[Any]) -> list[dict[str, Any]]:
    """Made-up observations by input name, each a batch of one."""
    spaces = dict(space) if isinstance(space, gym.spaces.Dict) else {OBSERVATION: space}
    rng = np.random.default_rng(0)

    def draw(box: Any) -> Any:
        values = np.clip(rng.uniform(-1, 1, (1, *box.shape)), box.low, box.high)
        return values.astype(box.dtype)

    return [{name: draw(box) for name, box in spaces.items()} for _ in range(_PROBES)]


def _first_states(state: Any) -> list[Any]:
    import torch

    states = [] if state is None else list(state) if isinstance(state, tuple | list) else [state]
    if not all(isinstance(each, torch.Tensor) and not each.any() for each in states):
        raise InputError(
            "state must be a tensor of zeros, or a tuple of them: each episode starts from zeros. "
            "Add any other first state inside the module."
        )
    return [each.detach().cpu() for each in states]


def _flattened(module: Any, names: list[str], state: Any) -> Any:
    """A copy of the module that takes and gives flat tuples of tensors, as ONNX does."""
    import torch

    is_tuple = isinstance(state, tuple | list)

    class Flat(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.policy = copy.deepcopy(module)

        def forward(self, *inputs: Any) -> tuple[Any, ...]:
            seen = inputs[0] if names == [OBSERVATION] else dict(zip(names, inputs, strict=False))
            if state is None:
                outputs = [self.policy(seen)]
            else:
                states = inputs[len(names) :]
                action, following = self.policy(seen, states if is_tuple else states[0])
                outputs = [action, *following] if is_tuple else [action, following]
            if not all(isinstance(each, torch.Tensor) for each in outputs):
                raise TypeError("it must return the action, or with state= (action, next_state)")
            return tuple(outputs)

    return Flat().cpu().eval()


def _traced(flat: Any, probe: dict[str, Any], states: Sequence[Any]) -> bytes:
    import torch

    names = [STATE] if len(states) == 1 else [f"{STATE}_{n}" for n in range(len(states))]
    file = io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about tracing, whose result is checked instead
            torch.onnx.export(
                flat,
                (*map(torch.from_numpy, probe.values()), *states),
                file,  # type: ignore[arg-type]
                input_names=[*probe, *names],
                output_names=[ACTION, *(NEXT + name for name in names)],
                opset_version=_OPSET,
                dynamo=False,  # the other exporter needs a further package
            )
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"the module can't be exported: {cause}.") from error
    return file.getvalue()


def _check_same_actions(
    policy: OnnxPolicy, flat: Any, probes: Sequence[dict[str, Any]], states: Sequence[Any]
) -> None:
    import torch

    for probe in probes:
        with torch.no_grad():
            outputs, *states = flat(*map(torch.from_numpy, probe.values()), *states)
        expected = outputs.numpy().ravel()
        action = policy(probe.get(OBSERVATION, probe)).ravel()
        if policy.action == "discrete" and len(expected) > 1:  # rounding may turn a tie
            gap = expected.max() - expected[action[0]]
        else:
            gap = np.abs(action - expected).max()
        if not gap <= _TOLERANCE:
            raise InputError(
                f"the exported actions differ from the module's by {gap:.2g}. Its weights must be "
                "finite, and it must keep no state of its own, nor branch in Python on a tensor's "
                "value: use torch.where."
            )
