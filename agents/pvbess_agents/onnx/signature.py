"""Which of a model's inputs and outputs is what. `docs/leaderboard.md` states these rules."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from pvbess_agents.onnx.process import LIMITS
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted

OBSERVATION, MASK, ACTION, STATE, NEXT = "observation", "action_mask", "action", "state", "next_"

_TYPES = {
    "tensor(float)": "float32",
    "tensor(double)": "float64",
    "tensor(int32)": "int32",
    "tensor(int64)": "int64",
    "tensor(bool)": "bool",
}


class Port(NamedTuple):
    """An input, as it is for one episode: an axis whose length the file leaves open has 1."""

    name: str
    dtype: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Signature:
    """`observations` has one port, or one for each key of a dict that the model reads."""

    observations: tuple[Port, ...]
    mask: Port | None
    states: tuple[Port, ...]
    action: str

    @property
    def outputs(self) -> list[str]:
        return [self.action, *(NEXT + port.name for port in self.states)]


def read_signature(description: dict[str, Any], by_name: bool) -> Signature:
    """From a `ModelProcess`. With `by_name`, the observation is a dict."""
    inputs = [_port(*each) for each in description["inputs"]]
    outputs = {name: kind for name, kind, _ in description["outputs"]}
    if sum(port.size for port in inputs) > LIMITS["numbers"]:
        raise InputError(f"its inputs hold more than {LIMITS['numbers']:,} numbers.")
    states = [port for port in inputs if NEXT + port.name in outputs]
    mask = next((port for port in inputs if port.name == MASK), None)
    observations = [port for port in inputs if port not in (mask, *states)]
    if not observations or (len(observations) > 1 and not by_name):
        raise InputError(
            f"it needs one input for the observation, and has "
            f"{listed([port.name for port in observations]) or 'none'}. A recurrent input such as "
            f"{STATE!r} needs the output {NEXT + STATE!r}."
        )
    others = [name for name in outputs if name not in (NEXT + port.name for port in states)]
    if ACTION not in others and len(others) != 1:
        raise InputError(f"it needs an output {ACTION!r}, and has {listed(list(outputs))}.")
    action = ACTION if ACTION in others else others[0]
    signature = Signature(tuple(observations), mask, tuple(states), action)
    for name in signature.outputs:
        _dtype(name, outputs[name])
    return signature


def _port(name: str, kind: str, shape: list[Any]) -> Port:
    lengths = (length if isinstance(length, int) and length >= 0 else 1 for length in shape)
    return Port(name, _dtype(name, kind), tuple(lengths) or (1,))


def _dtype(name: str, kind: str) -> str:
    if kind not in _TYPES:
        raise InputError(f"{quoted(name)} is a {kind}: it must be {', '.join(_TYPES.values())}.")
    return _TYPES[kind]
