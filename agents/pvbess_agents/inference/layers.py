"""The layers of a policy network, in NumPy. A weight file can name these and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _sigmoid(x: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * x))


def _gelu(x: Array) -> Array:
    from scipy.special import ndtr  # slow to import, and rarely needed

    return np.asarray(x * ndtr(x))


def _layer_norm(x: Array, gain: Array, bias: Array, epsilon: Array) -> Array:
    centred = x - x.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.sqrt(x.var(axis=-1, keepdims=True) + epsilon) * gain + bias)


def _add_import(x: Array, observations: Array, weight: Array, reach: Array) -> Array:
    """The grid action for the import of `observations @ weight` plus `reach` times that of `x`."""
    base = observations @ weight
    share = np.clip(base * np.abs(base) + reach * x * np.abs(x), -1, 1)
    return np.asarray(np.copysign(np.sqrt(np.abs(share)), share))


_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "linear": lambda x, weight, bias: x @ weight + bias,
    # In float64 and rounded afterwards, as `VecNormalize` does it.
    "standardize": lambda x, mean, deviation: ((x - mean) / deviation).astype(np.float32),
    "rescale": lambda x, gain, bias: x * gain + bias,
    "layer_norm": _layer_norm,
    "add_action": lambda x, seen, weight, reach: np.clip(seen @ weight + reach * x, -1, 1),
    "add_import": _add_import,
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x, slope: np.where(x > 0, x, slope * x),
    "elu": lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0))),
    "gelu": _gelu,
    "sigmoid": _sigmoid,
    "silu": lambda x: x * _sigmoid(x),
    "softplus": lambda x: np.logaddexp(x, 0),
    "mish": lambda x: x * np.tanh(np.logaddexp(x, 0)),
}
LAYER_KINDS = tuple(_FUNCTIONS)


@dataclass(frozen=True, eq=False)
class Layer:
    """One of `LAYER_KINDS` with its constants. A linear layer's weight is (inputs, outputs)."""

    kind: str
    constants: tuple[Array, ...] = ()

    def __call__(self, x: Array, observations: Array) -> Array:
        """`x` is the last layer's output, and `observations` the first one's input."""
        inputs = (x, observations) if self.kind in ("add_action", "add_import") else (x,)
        return _FUNCTIONS[self.kind](*inputs, *self.constants)
