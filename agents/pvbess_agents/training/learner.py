"""What a training run needs of an algorithm."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from pvbess_agents.inference.layers import Layer

LARGEST_WEIGHT = 1e4  # healthy ones stay below 100

# Takes the name and the value of a figure, at the learner's present step.
Log = Callable[[str, float], None]


class Learner(Protocol):
    """It is made from the training sites, a recipe and a seed, which decide all that it does."""

    @property
    def observation_names(self) -> tuple[str, ...]: ...

    @property
    def stride(self) -> int:
        """Environment steps from one update to the next."""

    @property
    def steps(self) -> int:
        """Environment steps so far."""

    def layers(self) -> tuple[Layer, ...]:
        """A copy of the policy as it is now, from the observation to the action."""

    def session(self, logs: Path) -> AbstractContextManager[Log]:
        """Learning happens inside this, with TensorBoard's files in the folder `logs`."""

    def learn(self, steps: int) -> None:
        """Take whole strides. Raises `FloatingPointError` if the weights diverge."""

    def state(self) -> dict[str, Any]:
        """What `restore` needs, to be pickled."""

    def restore(self, state: Mapping[str, Any]) -> None: ...
