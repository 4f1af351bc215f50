"""A trained policy that runs in NumPy, and the record of how it was trained."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, JsonValue

from pvbess_agents.inference.layers import Array, Layer
from pvbess_gym.common.errors import InputError


class PolicyInfo(BaseModel):
    """What a weight file says about its policy.

    Attributes:
        algorithm: Such as `ppo`.
        task: The full name of the task that it was trained on, such as `homes-v0`, or the site's.
        action: The action mode that its outputs are meant for.
        observation_names: The observations that it takes, in order.
        split: The split that it was trained on.
        seed: The run's seed, where it had one.
        steps: Environment steps that the run took.
        checkpoint_steps: Environment steps behind these weights, which a run chooses on validation.
        seconds: CPU time that the run took, where it was measured.
        recipe: The run's settings.
        masked: Whether it was trained to choose among the allowed discrete actions only.
        options: The environment options that it was trained with, where they are not the defaults.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    algorithm: str
    task: str
    action: Literal["battery", "grid", "discrete", "targets"]
    observation_names: tuple[str, ...] = Field(min_length=1)
    split: Literal["train", "validation", "test", "all"]
    seed: int | None = None
    steps: int = Field(ge=0)
    checkpoint_steps: int = Field(ge=0)
    seconds: float | None = Field(default=None, ge=0)
    recipe: dict[str, JsonValue] = Field(default_factory=dict)
    masked: bool = False
    options: dict[str, JsonValue] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Policy:
    """A deterministic policy: call it with an observation to get the action.

    Attributes:
        layers: The network, observation normalisation included.
        info: How it was trained.
        source: Names it in messages.
    """

    layers: tuple[Layer, ...] = field(repr=False)
    info: PolicyInfo
    source: str = "The policy"

    @property
    def action(self) -> str:
        """The action mode that the environment must be made with."""
        return self.info.action

    def __call__(self, observation: ArrayLike, action_masks: ArrayLike | None = None) -> Array:
        """Act on one observation (D,) or on a batch (N, D).

        Args:
            observation: As the environment gives it.
            action_masks: The environment's, for discrete actions. A policy that was trained
                without masks ignores them.

        Returns:
            Continuous actions as float32 (1,) or (N, 1), and discrete ones as integers () or (N,).
        """
        outputs = self.outputs(observation)
        if self.info.action != "discrete":
            return outputs
        if self.info.masked and action_masks is not None:
            outputs = np.where(np.asarray(action_masks, dtype=bool), outputs, -np.inf)
        return np.asarray(outputs.argmax(axis=-1))

    def outputs(self, observation: ArrayLike) -> Array:
        """The last layer's values: the action, or a preference for each discrete action."""
        x = observations = np.asarray(observation, dtype=np.float32)
        if x.shape[-1:] != (expected := len(self.info.observation_names),):
            raise InputError(f"{self.source} takes {expected} observations, not shape {x.shape}.")
        for layer in self.layers:
            x = layer(x, observations)
        return x

    def check_observations(self, names: Sequence[str]) -> None:
        """Raise `InputError` unless `names` are the observations that the policy was made for."""
        own = self.info.observation_names
        for place, (wanted, given) in enumerate(zip_longest(own, names)):
            if wanted != given:
                raise InputError(
                    f"{self.source} was made for other observations: on {self.info.task!r} it had "
                    f"{len(own)} and here there are {len(names)}, and number {place + 1} was "
                    f"{_spell(wanted)} but is {_spell(given)} here. Train a policy on this site."
                )


def _spell(name: str | None) -> str:
    return "absent" if name is None else repr(name)
