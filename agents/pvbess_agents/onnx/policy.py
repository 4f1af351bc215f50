"""An ONNX file as a policy. Loading it runs none of its author's code, and opens no other file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from pvbess_agents.inference.layers import Array
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.onnx.process import ModelProcess, check_file_size
from pvbess_agents.onnx.signature import NEXT, Port, Signature, read_signature
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.source import parse_json, quoted, read_bytes, reading
from pvbess_gym.tasks.registry import full_name

METADATA_KEY = "pvbess"
_UNNAMED = ("?",)  # for the observations of a file that doesn't list them
_DEFAULTS = {"algorithm": "onnx", "split": "train", "steps": 0, "checkpoint_steps": 0}

State = dict[str, Array]  # each recurrent input, with the episodes along axis 0
Seen = ArrayLike | Mapping[str, ArrayLike]


@dataclass(eq=False)
class OnnxPolicy:
    """Call it with each observation of an episode in turn. A copy starts a new episode.

    Attributes:
        info: What the file says of itself.
        source: Names it in messages.
    """

    info: PolicyInfo
    source: str
    _process: ModelProcess = field(repr=False)
    _signature: Signature = field(repr=False)
    _state: State | None = field(default=None, repr=False)

    @property
    def action(self) -> str:
        """The action mode that the environment must be made with."""
        return self.info.action

    @property
    def digest(self) -> str:
        """The same for two files with the same graph, whatever is said of their training."""
        return str(self._process.description["digest"])

    def __deepcopy__(self, memo: object) -> "OnnxPolicy":
        return OnnxPolicy(self.info, self.source, self._process, self._signature)

    def __call__(self, observation: Seen, action_masks: ArrayLike | None = None) -> Array:
        """Act on one observation, or on a batch of them, and keep the recurrent state."""
        first = self._signature.observations[0]
        values = np.asarray(self._part(observation, first))
        is_batch = values.size != first.size or values.ndim > (first.size > 1 or not self._by_name)
        actions, self._state = self.step(observation, self._state, action_masks)
        return actions if is_batch else np.asarray(actions[0])

    def step(
        self, observations: Seen, state: State | None = None, action_masks: ArrayLike | None = None
    ) -> tuple[Array, State]:
        """One step of N episodes, none of which sees another.

        Args:
            observations: (N, D), or a dict of arrays whose first axis is N.
            state: What the last step returned, or None at the start.
            action_masks: (N, actions), for a model that was trained with them.

        Returns:
            The actions, as float32 (N, 1) or (N, 2) or as integers (N,), and the next state.
        """
        signature = self._signature
        with reading(self.source):
            inputs = {
                port.name: _rows(port, self._part(observations, port))
                for port in signature.observations
            }
            count = len(inputs[signature.observations[0].name])
            for port in signature.states:
                start = np.zeros((count, *port.shape), port.dtype)
                inputs[port.name] = state[port.name] if state else start
            if mask := signature.mask:
                allowed = np.ones((count, mask.size)) if action_masks is None else action_masks
                inputs[mask.name] = _rows(mask, allowed)
            outputs, *following = self._process.run(inputs, signature.outputs)
            state = {}
            for port, values in zip(signature.states, following, strict=True):
                if (shape := values.shape[1:] or (1,)) != port.shape:
                    raise InputError(
                        f"{quoted(NEXT + port.name)} has the shape {shape}, but "
                        f"{quoted(port.name)} has {port.shape}."
                    )
                state[port.name] = _rows(port, values)
            return self._actions(outputs, action_masks), state

    @property
    def _by_name(self) -> bool:
        return self.info.options.get("observation") == "dict"

    def _part(self, observations: Any, port: Port) -> Any:
        if not self._by_name:
            return observations
        if port.name not in observations:
            raise unknown("input", port.name, observations)
        return observations[port.name]

    def _actions(self, outputs: Array, masks: ArrayLike | None) -> Array:
        rows = outputs.reshape(len(outputs), -1)
        if self.action == "discrete" and rows.shape[1] > 1:
            if np.isnan(rows).any():
                raise InputError("its preferences for the actions hold NaN.")
            if self.info.masked and masks is not None:
                rows = np.where(np.asarray(masks, dtype=bool), rows, -np.inf)
            return np.asarray(rows.argmax(axis=1))
        width = 2 if self.action == "targets" else 1
        if rows.shape[1] != width:
            raise InputError(
                f"its output has the shape {outputs.shape[1:]}, but a {self.action} action has "
                f"{(1, width)}."
            )
        return rows[:, 0] if self.action == "discrete" else rows.astype(np.float32)

    def check_observations(self, names: Sequence[str]) -> None:
        """Raise `InputError` unless `names` are the observations that the policy was made for."""
        if self.info.observation_names != _UNNAMED:
            Policy((), self.info, self.source).check_observations(names)
        port = self._signature.observations[0]
        if not self._by_name and port.size != len(names):
            raise InputError(
                f"{self.source} was made for other observations: {quoted(port.name)} has the "
                f"shape {port.shape}, and here it must be {(1, len(names))}."
            )


def _rows(port: Port, values: Any) -> Array:
    """(N, *port.shape), from one episode's values or from several episodes'."""
    given = np.asarray(values, dtype=port.dtype)
    if not port.size or port.size not in (given.size, given.size / len(np.atleast_1d(given))):
        raise InputError(f"{quoted(port.name)} has the shape {port.shape}, not {given.shape}.")
    return given.reshape(-1, *port.shape)


def is_onnx(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".onnx"


def load_onnx(path: str | os.PathLike[str]) -> OnnxPolicy:
    """Read an ONNX policy, and try it on one step.

    Raises:
        InputError: The file is damaged, past a limit or of the wrong shapes, or it names another
            file or a custom operator.
    """
    with reading(path):
        if not Path(path).is_file():
            raise InputError("there is no such ONNX file.")
        check_file_size(Path(path).stat().st_size)
        return from_bytes(read_bytes(path), str(path))


def from_bytes(content: bytes, source: str) -> OnnxPolicy:
    with reading(source):
        process = ModelProcess(content)
        info = _info(process.description["metadata"])
        by_name = info.options.get("observation") == "dict"
        signature = read_signature(process.description, by_name)
        if signature.mask:
            info = info.model_copy(update={"masked": True})
        policy = OnnxPolicy(info, source, process, signature)
        zeros = {port.name: np.zeros((1, port.size)) for port in signature.observations}
        policy.step(zeros if by_name else zeros[signature.observations[0].name])
    return policy


def _info(metadata: dict[str, str]) -> PolicyInfo:
    stated = parse_json(metadata[METADATA_KEY]) if METADATA_KEY in metadata else None
    if not isinstance(stated, dict):
        raise InputError(
            f"it doesn't say what it is for. Give it the metadata {METADATA_KEY!r}, with JSON such "
            'as {"task": "homes", "action": "grid"}, or write it with pvbess_agents.export_onnx.'
        )
    for key in stated:
        if key not in PolicyInfo.model_fields:
            raise unknown("metadata key", key[:70], PolicyInfo.model_fields)
    try:
        info = PolicyInfo.model_validate(_DEFAULTS | {"observation_names": _UNNAMED} | stated)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"its metadata's {quoted(place)}: {first['msg']}.") from error
    return info.model_copy(update={"task": full_name(info.task) or info.task})
