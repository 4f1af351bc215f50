"""A small network that is run over a tape, and back, in compiled code.

Each layer is a matrix of (inputs + 1, outputs), whose last row is its bias, and all but the last
are followed by a ReLU. The action is the output plus `observation @ skip`, within limits.
A step's matrices are small enough to stay in the cache, and for BLAS to use one thread.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvbess_agents.apg.tape import Recording, Tape, observations_back, steps_back
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import kernel, linked

Matrix = NDArray[np.float32]
Matrices = tuple[Matrix, ...]


class Network(NamedTuple):
    """`skip` is (F, width), and `limits` (2, width): the lowest action and the highest."""

    layers: Matrices
    skip: Matrix
    limits: Matrix


@kernel(fastmath=True)
def _act(network: Network, values: Matrices, noise: Matrix, actions: Floats, t: int) -> None:
    """`values` holds each layer's inputs, and then the outputs, all as (T, n, ...)."""
    last = len(network.layers) - 1
    for k in range(last + 1):
        layer, out = network.layers[k], values[k + 1][t]
        np.dot(values[k][t], layer[:-1], out)
        floor, bias = np.float32(-3e38 if k == last else 0), layer[-1]
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] = max(out[i, j] + bias[j], floor)
    skipped, outputs = np.dot(values[0][t], network.skip), values[last + 1][t]
    for i in range(outputs.shape[0]):
        for j in range(outputs.shape[1]):
            action = skipped[i, j] + outputs[i, j] + noise[t, i, j]
            actions[t, i, j] = min(max(action, network.limits[0, j]), network.limits[1, j])


@kernel(fastmath=True)
def _layer_back(inputs: Matrix, d_out: Matrix, product: Matrix, gradient: Matrix) -> None:
    np.dot(inputs.T, d_out, product)
    for a in range(product.shape[0]):
        for j in range(product.shape[1]):
            gradient[a, j] += product[a, j]
    d_bias = gradient[-1]
    for i in range(d_out.shape[0]):
        for j in range(d_out.shape[1]):
            d_bias[j] += d_out[i, j]


@kernel(fastmath=True)
def _keep_active(inputs: Matrix, d_inputs: Matrix) -> None:
    for i in range(inputs.shape[0]):
        for j in range(inputs.shape[1]):
            d_inputs[i, j] = d_inputs[i, j] if inputs[i, j] > 0 else np.float32(0)


@kernel
def _gradient(
    network: Network,
    values: Matrices,
    tape: Recording,
    d_costs: Floats,
    d_states: Floats,
    learned: int,
    pull: Floats,
    buffers: tuple[Matrices, Matrices, Matrices, Matrix],
    gradients: Matrices,
) -> None:
    transposed, d_values, products, skip_transposed = buffers
    last, d_actions = len(network.layers) - 1, np.zeros(tape.actions.shape[1:])
    d_outputs, d_skipped = d_values[last + 1], np.zeros_like(d_values[0])
    for t in range(tape.lengths.max() - 1, -1, -1):
        steps_back(tape, t, d_costs, d_states, d_actions)
        for i in range(d_outputs.shape[0]):
            for j in range(d_outputs.shape[1]):
                is_free = network.limits[0, j] < tape.actions[t, i, j] < network.limits[1, j]
                d_outputs[i, j] = d_actions[i, j] * is_free
        np.dot(d_outputs, skip_transposed, d_skipped)
        outputs = values[last + 1][t]
        for i in range(d_outputs.shape[0]):
            for j in range(d_outputs.shape[1]):
                d_outputs[i, j] += 2 * pull[j] * outputs[i, j] * (t < tape.lengths[i])
        for k in range(last, -1, -1):
            if t < learned:
                _layer_back(values[k][t], d_values[k + 1], products[k], gradients[k])
            np.dot(d_values[k + 1], transposed[k], d_values[k])
            if k:
                _keep_active(values[k][t], d_values[k])
        d_skipped += d_values[0]
        observations_back(tape, t, d_skipped, d_states)


class Unrolled:
    """Runs networks of one shape over a tape."""

    def __init__(self, tape: Tape, hidden: tuple[int, ...]) -> None:
        steps, count, width = tape.actions.shape
        self._tape = tape
        later = (np.zeros((steps, count, size), np.float32) for size in (*hidden, width))
        self._values = (tape.observations, *later)

    def run(self, network: Network, noise: Matrix) -> None:
        """Play the episodes that the tape has started. `noise` (T, n, width) shakes the actions."""
        tape = self._tape
        arguments = network, self._values, noise, tape.actions
        act = linked(_act, *arguments, 0)
        for t in range(tape.lengths.max()):
            act(*arguments, t)
            tape.advance(t)

    def gradient(self, network: Network, d_costs: Floats, learned: int, pull: Floats) -> Matrices:
        """Of the last run's loss, by each layer as it acted in the first `learned` steps.

        The loss is `d_costs` (n,) times the episodes' costs, plus `pull` (width,) times the sum
        of the squared outputs.
        """
        tape, layers = self._tape, network.layers
        moved, count = tape.moved_columns, len(d_costs)
        transposed = (layers[0][:moved].T.copy(), *(layer[:-1].T.copy() for layer in layers[1:]))
        sizes = moved, *(layer.shape[1] for layer in layers)
        buffers = (
            transposed,
            tuple(np.zeros((count, size), np.float32) for size in sizes),
            tuple(np.zeros_like(layer[:-1]) for layer in layers),
            network.skip[:moved].T.copy(),
        )
        gradients = tuple(np.zeros_like(layer) for layer in layers)
        _gradient(
            *(network, self._values, tape.recording, d_costs, tape.blank_gradient()),
            *(learned, pull, buffers, gradients),
        )
        return gradients
