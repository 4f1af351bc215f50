"""Adam, in the basis in which each layer's gradients are uncorrelated.

This is SOAP (Vyas et al. 2024, arXiv:2409.11321). An update here costs far less than the episodes
that give its gradient, so it pays to make the most of each.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pvbess_agents.apg.products import Matrix

_MOMENTUM = 0.9
_MEMORY = 0.99  # of the second moments
_TURN_EVERY = 10  # updates
_LONGEST = 2.0  # a gradient is cut to this many times the usual length
_LENGTH_MEMORY = 0.95


class _Moments:
    """Those of one matrix's gradients."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._updates = 0
        self._mean, self._square = np.zeros((2, *shape), np.float32)
        self._spreads = [np.zeros((size, size), np.float32) for size in shape]
        self._bases = [np.eye(size, dtype=np.float32) for size in shape]

    def direction(self, gradient: Matrix) -> Matrix:
        """What to subtract from the matrix at a learning rate of 1."""
        self._updates += 1
        left, right = self._bases
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * ((left.T @ gradient @ right) ** 2 - self._square)
        mean = left.T @ self._mean @ right / (1 - _MOMENTUM**self._updates)
        size = np.sqrt(self._square / (1 - _MEMORY**self._updates))
        direction = left @ (mean / (size + 1e-4 * size.mean() + 1e-20)) @ right.T
        for spread, side in zip(self._spreads, (gradient, gradient.T), strict=True):
            spread += (1 - _MEMORY) * (side @ side.T - spread)
        if self._updates % _TURN_EVERY == 1:
            self._turn()
        return np.asarray(direction)

    def _turn(self) -> None:
        """Move to the new eigenvectors, and take the second moments along."""
        bases = [np.linalg.eigh(spread)[1] for spread in self._spreads]
        left, right = ((new.T @ old) ** 2 for new, old in zip(bases, self._bases, strict=True))
        self._square, self._bases = left @ self._square @ right.T, bases


class Optimizer:
    """Holds the weights, and moves them. A rare month can have a gradient far beyond the rest."""

    def __init__(self, weights: Sequence[Matrix], decay: float) -> None:
        self.weights, self._decay = list(weights), decay
        self._moments = [_Moments(weight.shape) for weight in weights]
        self._usual_length = 0.0

    def descend(self, gradients: Sequence[Matrix], rate: float) -> None:
        """Raises `FloatingPointError`, and changes nothing, if a gradient isn't finite."""
        length = float(np.sqrt(sum(np.square(each, dtype=float).sum() for each in gradients)))
        if not np.isfinite(length):
            raise FloatingPointError("the gradient is not finite")
        usual = self._usual_length or length
        kept = min(length, _LONGEST * usual)
        self._usual_length = usual + (1 - _LENGTH_MEMORY) * (kept - usual)
        gain = kept / length if length else 0.0
        for weight, moments, gradient in zip(self.weights, self._moments, gradients, strict=True):
            weight -= rate * (moments.direction(gain * gradient) + self._decay * weight)

    def state(self) -> dict[str, Any]:
        moments = [vars(each) for each in self._moments]
        return {"weights": self.weights, "moments": moments, "usual_length": self._usual_length}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.weights, self._usual_length = list(state["weights"]), state["usual_length"]
        for moments, stored in zip(self._moments, state["moments"], strict=True):
            vars(moments).update(stored)
