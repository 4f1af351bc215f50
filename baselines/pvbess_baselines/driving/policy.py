"""`as_policy`: the next action of an environment, from an agent in physical units."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_baselines.driving.actions import nearest_action
from pvbess_baselines.driving.drivers import Driver, agent_driver, oracle_driver
from pvbess_baselines.registry import BASELINES, make_baseline
from pvbess_gym.agent import Agent
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.envs.engine import Engine

_ORACLE = "oracle"

_Start = Callable[[Engine, int], Driver]


class _Seat:
    """One environment of an engine. It tells from the engine's state when an episode is new."""

    def __init__(self, start: _Start, engine: Engine, copy: int) -> None:
        self._start, self._engine, self._copy = start, engine, copy
        self._driver: Driver | None = None
        self._state = np.zeros_like(engine.states[copy])
        self._action: Any = None

    def action(self) -> Any:
        engine, last = self._engine, self._state
        if not engine.started:
            raise gym.error.ResetNeeded("Call reset() on the environment before the policy.")
        state = engine.states[self._copy].copy()
        if state["row"] == state["cut"]:  # the next step only resets
            return nearest_action(engine, self._copy, 0.0)
        if state != last:  # an agent is asked once for each step
            goes_on = state["row"] == last["row"] + 1 and state["start"] == last["start"]
            if self._driver is None or not goes_on:
                self._driver = self._start(engine, self._copy)
            self._action = nearest_action(engine, self._copy, self._driver())
            self._state = state
        return self._action


def _starter(agent: object) -> _Start:
    if isinstance(agent, str):
        if agent not in (*BASELINES, _ORACLE):
            raise unknown("rule or planner", agent, (*BASELINES, _ORACLE))
        return oracle_driver if agent == _ORACLE else partial(agent_driver, make_baseline(agent))
    if inspect.isclass(agent) and issubclass(agent, Agent):
        agent = agent()
    if not isinstance(agent, Agent):
        raise InputError(
            f"as_policy takes a name, or an agent with reset(briefing) and act(now), not {agent!r}."
        )
    return partial(agent_driver, agent)


def _engines(env: Any) -> list[Engine]:
    """Gymnasium's and SB3's vector environments in this process hold theirs in `envs`."""
    inner: Any = getattr(env, "unwrapped", None)
    inner = getattr(inner, "engine", inner)
    if hasattr(inner, "envs"):
        return [engine for each in inner.envs for engine in _engines(each)]
    if not isinstance(engine := getattr(inner, "_engine", None), Engine):
        raise InputError(
            f"as_policy needs the environment of a PVBESS task or site in this process, not {env}."
        )
    return [engine]


def _check_actions(env: Any, engine: Engine) -> None:
    space = getattr(env, "single_action_space", env.action_space)
    if space != engine.action_space():
        raise InputError(
            f"A wrapper has changed the action space to {space}, but as_policy gives actions in "
            f"{engine.action_space()}. Step the environment inside that wrapper."
        )


def as_policy(agent: str | Agent, env: Any) -> Callable[..., Any]:
    """Let a rule, a planner or the oracle drive an environment, in whatever action mode it has.

    The agent is told just what it is told by `evaluate`, and a fresh copy of it is briefed at each
    new episode. Other actions may be taken in the place of its own, as for exploration.

    Args:
        agent: A baseline's name, `"oracle"`, or an `Agent`.
        env: A single or vector environment, with any wrappers that leave actions as they are.

    Returns:
        `policy()`, which gives the next action of `env`, or a batch of them. It ignores arguments,
        so it can stand where a function of the observation is expected.
    """
    start = _starter(agent)
    first = _engines(env)[0]
    _check_actions(env, first)
    kind, is_single = first.action_space().dtype, isinstance(env, gym.Env)
    seats: dict[Engine, list[_Seat]] = {}

    def policy(*_: object) -> Any:
        nonlocal seats
        # A wrapper that draws a new battery for each episode puts in a new environment.
        seats = {
            engine: seats.get(engine) or [_Seat(start, engine, n) for n in range(engine.count)]
            for engine in _engines(env)
        }
        actions = np.array([seat.action() for row in seats.values() for seat in row], dtype=kind)
        return actions[0] if is_single else actions

    return policy
