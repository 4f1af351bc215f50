"""Adam, in the basis in which each layer's gradients are uncorrelated.

This is SOAP (Vyas et al. 2024, arXiv:2409.11321). An update here costs far less than the episodes
that give its gradient, so it pays to make the most of each.
"""

import numpy as np

from pvbess_agents.apg.products import Matrix

_MOMENTUM = 0.9
_MEMORY = 0.99  # of the second moments
_TURN_EVERY = 10  # updates


class Soap:
    """The moments of one matrix."""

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
