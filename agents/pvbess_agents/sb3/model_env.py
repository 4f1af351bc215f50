"""What an SB3 model was trained on, for export and for scoring. It imports no SB3.

There are two witnesses. The model keeps the action space of the environment that it was built on,
through saving and `set_env`, and our environments note there what they are. The environment that
the model holds now may be another.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym

from pvbess_agents.sb3.wrappers import altering_wrapper
from pvbess_gym.common.errors import InputError, InputWarning
from pvbess_gym.envs.options import Options


@dataclass(frozen=True)
class Setup:
    """An environment, as far as it decides what a model's inputs and outputs mean."""

    task: str
    action: str
    options: Options
    splits: frozenset[str]

    def __str__(self) -> str:
        keywords = {"action": self.action} | self.options.to_dict()
        return ", ".join(f"{name}={value!r}" for name, value in keywords.items())

    def agrees_with(self, other: "Setup") -> bool:
        return (self.action, self.options) == (other.action, other.options)

    @property
    def split(self) -> str:
        """The one word for all the splits, which never hides validation or test."""
        held_out = self.splits - {"train"} or self.splits
        return min(held_out) if len(held_out) == 1 else "all"


def attribute(envs: Any, name: str) -> Any:
    """That of a `VecEnv`'s first environment, or None if it has none, or there is no `VecEnv`."""
    return envs.get_attr(name, 0)[0] if envs is not None and envs.has_attr(name) else None


def shapes(space: gym.Space[Any]) -> object:
    """A space's shape, or for a dict each key's."""
    if isinstance(space, gym.spaces.Dict):
        return {key: shapes(part) for key, part in space.items()}
    return space.shape


def setup_of(envs: Any) -> Setup | None:
    """None unless `envs` is a `VecEnv` of a PVBESS task or site."""
    if (action := attribute(envs, "action_mode")) is None:
        return None
    task, options = attribute(envs, "task"), attribute(envs, "options")
    return Setup(task.name, action, options, frozenset(envs.get_attr("split")))


def first_setup(model: Any) -> Setup | None:
    """That of the environment that the model was built on. One that 0.1.0 built has none."""
    if (note := getattr(model.action_space, "made_for", None)) is None:
        return None
    options = Options.from_dict(note["options"])
    return Setup(note["task"], note["action"], options, frozenset({note["split"]}))


def learned_in_its_env(model: Any) -> bool:
    """`learn` leaves an observation behind, which `set_env` and `load` clear."""
    return model.get_env() is not None and getattr(model, "_last_obs", None) is not None


def trained_setup(model: Any, envs: Any, vouched: bool, action: str | None = None) -> Setup | None:
    """What both witnesses make of it. Where they differ, `action` decides, or there is a warning.

    Args:
        vouched: Whether the model is known to have learned in `envs`.
    """
    first, held = first_setup(model), setup_of(envs)
    if first is None or held is None:
        return first or held
    likely, other = (held, first) if vouched else (first, held)
    if action == other.action != likely.action:
        likely = other
    elif not first.agrees_with(held) and (action is None or first.options != held.options):
        warnings.warn(
            f"The model was built on an environment with {first}, and now has one with {held}. "
            f"It is taken to have learned with {likely}.",
            InputWarning,
            stacklevel=3,
        )
    return replace(likely, splits=first.splits | held.splits if vouched else first.splits)


def warn_of_unknown_training(model: Any, way_out: str) -> None:
    """Warn if the model has learned, and the environment in which it did is gone."""
    if not getattr(model, "num_timesteps", 0) or learned_in_its_env(model):
        return
    first = first_setup(model)
    known = (
        f"It was built with {first} on the {first.split} split, but any wrappers, VecNormalize or "
        "later environments"
        if first
        else "Its action mode, its split, and any wrappers or VecNormalize"
    )
    warnings.warn(
        f"The model no longer has the environment that it learned in. {known} can't be checked. "
        f"{way_out}",
        InputWarning,
        stacklevel=3,
    )


def check_unwrapped(envs: Any, normaliser: Any, way_out: str) -> None:
    """Refuse wrappers between the policy and the task: without them it would be another policy."""
    if wrapper := altering_wrapper(envs, normaliser):
        raise InputError(
            f"The model's environment has {wrapper} that changes observations or actions, or "
            f"can't be shown not to. {way_out}"
        )
