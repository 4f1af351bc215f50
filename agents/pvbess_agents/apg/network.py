"""A small network that is run over a tape, and back, in compiled code.

Each layer is a matrix of (inputs + 1, outputs), whose last row is its bias, and all but the last
are followed by a ReLU. The action is the output plus `observation @ skip`, within limits.
"""

from typing import NamedTuple

import numpy as np

from pvbess_agents.apg.products import Matrix, add_product
from pvbess_agents.apg.step_adjoint import STORED
from pvbess_agents.apg.tape import Recording, Tape, observations_back, steps_back, take_step
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel

Matrices = tuple[Matrix, ...]


class Network(NamedTuple):
    """`skip` is (F, width), and `limits` (2, width): the lowest action and the highest."""

    layers: Matrices
    skip: Matrix
    limits: Matrix


class Loss(NamedTuple):
    """`d_costs` (n,) times the episodes' costs, plus `pull` times the sum of the squared outputs.

    Its gradient counts the network as it acted in the first `learned_steps`. On the way back, the
    derivative by the stored energy is kept within `d_stored_limits` (n, 2).
    """

    d_costs: Floats
    pull: float
    learned_steps: int
    d_stored_limits: Floats


class _Backwards(NamedTuple):
    """What a pass backwards works in. The first layer's inputs stop at the last that can move."""

    transposed: Matrices  # each layer's, without its bias
    skip_transposed: Matrix
    d_values: Matrices  # (n, ...) by each layer's inputs, and by the outputs
    d_actions: Floats
    d_states: Floats
    ones: Matrix  # (1, n)
    gradients: Matrices


@hot_kernel
def _clear(values: Matrix) -> None:
    for k in range(values.size):
        values.flat[k] = 0


@hot_kernel
def _relu(values: Matrix) -> None:
    for k in range(values.size):
        values.flat[k] = max(values.flat[k], np.float32(0))


@hot_kernel
def _relu_back(values: Matrix, d_values: Matrix) -> None:
    for k in range(values.size):
        d_values.flat[k] *= np.float32(values.flat[k] > 0)


@kernel(_nrt=False)
def _play(network: Network, values: Matrices, ones: Matrix, noise: Matrix, tape: Recording) -> bool:
    """`values` holds each layer's inputs and then the outputs, as (T, n, ...). It spends `noise`.

    Returns whether every action was a number.
    """
    low, high = network.limits[0], network.limits[1]
    for t in range(len(tape.actions)):
        for k in range(len(network.layers)):
            layer, out = network.layers[k], values[k + 1][t]
            _clear(out)
            add_product(out, ones.T, layer[-1:])
            add_product(out, values[k][t], layer[:-1])
            if k + 1 < len(network.layers):
                _relu(out)
        shift, outputs = noise[t], values[-1][t]
        add_product(shift, values[0][t][:, : len(network.skip)], network.skip)
        for i in range(outputs.shape[0]):
            for j in range(outputs.shape[1]):
                tape.actions[t, i, j] = min(max(shift[i, j] + outputs[i, j], low[j]), high[j])
        if not take_step(tape, t):
            return False
    return True


@kernel(_nrt=False)
def _go_back(
    network: Network, values: Matrices, tape: Recording, loss: Loss, work: _Backwards
) -> None:
    d_seen, d_outputs, d_states = work.d_values[0], work.d_values[-1], work.d_states
    for t in range(len(tape.actions) - 1, -1, -1):
        steps_back(tape, t, loss.d_costs, d_states, work.d_actions)
        for i in range(d_outputs.shape[0]):
            for j in range(d_outputs.shape[1]):
                is_free = network.limits[0, j] < tape.actions[t, i, j] < network.limits[1, j]
                d_outputs[i, j] = work.d_actions[i, j] * is_free
        for k in range(len(network.layers)):
            _clear(work.d_values[k])
        add_product(d_seen, d_outputs, work.skip_transposed)
        outputs = values[-1][t]
        for i in range(d_outputs.shape[0]):
            for j in range(d_outputs.shape[1]):
                d_outputs[i, j] += 2 * loss.pull * outputs[i, j] * (t < tape.lengths[i])
        for k in range(len(network.layers) - 1, -1, -1):
            inputs, d_out = values[k][t], work.d_values[k + 1]
            if t < loss.learned_steps:
                add_product(work.gradients[k][:-1], inputs.T, d_out)
                add_product(work.gradients[k][-1:], work.ones, d_out)
            add_product(work.d_values[k], d_out, work.transposed[k])
            if k:
                _relu_back(inputs, work.d_values[k])
        observations_back(tape, t, d_seen, d_states)
        for i in range(len(d_states)):
            least, most = loss.d_stored_limits[i, 0], loss.d_stored_limits[i, 1]
            d_states[i, STORED] = min(max(d_states[i, STORED], least), most)


class Unrolled:
    """Runs networks of one shape over a tape."""

    def __init__(self, tape: Tape, hidden: tuple[int, ...]) -> None:
        steps, count, width = tape.actions.shape
        self.tape, self._ones = tape, np.ones((1, count), np.float32)
        later = (np.zeros((steps, count, size), np.float32) for size in (*hidden, width))
        self._values = (tape.observations, *later)

    def run(self, network: Network, noise: Matrix) -> None:
        """Play the episodes that the tape has started. `noise` (T, n, width) shakes the actions."""
        network = network._replace(skip=network.skip[: self.tape.moved_columns])
        if not _play(network, self._values, self._ones, noise.copy(), self.tape.recording):
            raise FloatingPointError("the network's actions are not finite")

    def gradient(self, network: Network, loss: Loss) -> Matrices:
        """Of the last run's loss, by each layer."""
        tape, (first, *later) = self.tape, network.layers
        moved = tape.moved_columns
        sizes = moved, *(layer.shape[1] for layer in network.layers)
        work = _Backwards(
            transposed=(first[:moved].T.copy(), *(layer[:-1].T.copy() for layer in later)),
            skip_transposed=network.skip[:moved].T.copy(),
            d_values=tuple(np.zeros((tape.engine.count, size), np.float32) for size in sizes),
            d_actions=np.zeros(tape.actions.shape[1:]),
            d_states=tape.blank_gradient(),
            ones=self._ones,
            gradients=tuple(np.zeros_like(layer) for layer in network.layers),
        )
        _go_back(network, self._values, tape.recording, loss, work)
        return work.gradients
