"""An agent as the harness holds it, and the terms on which it was asked to run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout import Actor, BatchActor, Controller, OneRow
from pvbess_gym.envs.rollout.wrapped import Wrap


@dataclass(frozen=True)
class Contestant:
    """A named agent, with one controller for each seed. The oracle has none.

    Attributes:
        name: Names its results.
        controllers: One for each seed.
        trained_on: The splits that a learner was trained on, or that the scales of its
            observations were measured on. Other agents have none.
        options: The environment options that it runs under, where they are not the defaults.
        portable: Whether its controllers can be sent to another process. A user's code stays in
            this one, where their debugger and their imports work.
    """

    name: str
    controllers: tuple[Controller, ...]
    trained_on: frozenset[str] = frozenset()
    options: Mapping[str, Any] = field(default_factory=dict)
    portable: bool = False

    @property
    def delay(self) -> bool:
        return bool(self.options.get("delay"))

    def has_seen(self, span: str) -> bool:
        return bool(self.trained_on) and (span == "all" or bool(self.trained_on & {span, "all"}))


@dataclass(frozen=True)
class Terms:
    """What the user asked for. Whatever is absent here, the agent may bring itself.

    Attributes:
        action: The action mode.
        options: Environment options, which take the place of those that the agent has recorded.
        wrap: Puts wrappers around each episode's environment.
        reward: The reward that those wrappers see.
    """

    action: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    wrap: Wrap | None = None
    reward: str = "saving"

    def over(self, recorded: Mapping[str, Any]) -> dict[str, Any]:
        """The options to run under, where they are not the defaults."""
        return Options.from_dict({**recorded, **self.options}).to_dict()

    def actor(self, function: Callable[..., Any], action: str) -> Actor:
        return Actor(function, action, False, self.over({}), self.wrap, self.reward)

    def in_turn(self, network: BatchActor) -> Actor:
        """The same network, for one episode at a time, as wrappers need it."""
        function = OneRow(network.step)
        return Actor(
            function, network.action, network.masked, network.options, self.wrap, self.reward
        )
