"""From anything that a user may call an agent to controllers that the harness can run."""

import inspect
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pvbess_agents
from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_baselines.registry import BASELINES, make_baseline
from pvbess_bench.harness.sb3_models import is_sb3_model, sb3_policy
from pvbess_gym.agent import Agent
from pvbess_gym.common.errors import AgentError, InputError, unknown
from pvbess_gym.envs.engine import check_action_mode
from pvbess_gym.envs.observations.table import observation_names
from pvbess_gym.envs.rollout import Actor, BatchActor, Controller
from pvbess_gym.tasks.task import Task

ORACLE = "oracle"
BUILT_IN = (*BASELINES, *ALGORITHMS, ORACLE)


@dataclass(frozen=True)
class Contestant:
    """A named agent, with one controller for each seed. The oracle has none.

    Attributes:
        name: Names its results.
        controllers: One for each seed.
        trained_on: The splits that a learner was trained on. Other agents have none.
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


def resolve(agent: Any, task: Task, action: str | None = None) -> Contestant:
    """Make a contestant of a name, a path, `module:Class`, an agent, a model or a function.

    Raises:
        InputError: `agent` is none of those, or doesn't fit the task.
        AgentError: The user's code raised while it was imported or constructed.
    """
    if action is not None:
        check_action_mode(action)
    if isinstance(agent, str | os.PathLike):
        return _from_text(os.fspath(agent), task, action)
    if isinstance(agent, pvbess_agents.Policy):
        return _from_weights(agent.info.algorithm, [agent], task, action)
    if inspect.isclass(agent):
        agent = _construct(agent)
    name = getattr(agent, "__name__", type(agent).__name__)
    if isinstance(agent, Agent):
        return Contestant(name, (agent,))
    if is_sb3_model(agent):
        policy, split = sb3_policy(agent, task, action)
        return Contestant(name, (policy,), frozenset({split}))
    if not callable(agent):
        raise InputError(
            f"{name} is not an agent: it needs the methods reset(briefing) and act(now), or must "
            "be an SB3 model or a function from observation to action."
        )
    action = action or getattr(agent, "action", None)
    if action is None:
        raise InputError(
            f"Say which action mode {name} uses: action='battery', 'grid' or 'discrete'. On the "
            "command line, give the function or class an attribute `action`."
        )
    return Contestant(name, (Actor(agent, check_action_mode(action)),))


def is_location(text: str) -> bool:
    """Whether text has the form `module:Class`."""
    module, colon, attribute = text.partition(":")
    return bool(colon) and all(part.isidentifier() for part in f"{module}.{attribute}".split("."))


def _from_text(text: str, task: Task, action: str | None) -> Contestant:
    if text == ORACLE:
        return Contestant(ORACLE, (), portable=True)
    if text in BASELINES:
        return Contestant(text, (make_baseline(text),), portable=True)
    if text in ALGORITHMS:
        paths = shipped_paths(text, task.name) if task.builtin else []
        if not paths:
            raise InputError(
                f"No {text} weights ship for {task.name}. Train some with `pvbess train {text}`, "
                "and give their folder as the agent."
            )
        return _from_weights(text, list(map(pvbess_agents.load_policy, paths)), task, action)
    file, _, name = text.rpartition(":") if ".py:" in text else (text, "", "Class")
    if file.endswith(".py") and (Path(file).is_file() or not is_location(text)):
        raise InputError(
            f"{text}: name a Python agent as {Path(file).stem}:{name}, from the file's folder."
        )
    if Path(text).exists() or text.endswith(".safetensors"):
        return _from_weights(text, [pvbess_agents.load_policy(text)], task, action)
    if is_location(text):
        return replace(resolve(_import(text), task, action), name=text)
    raise InputError(
        f"{unknown('agent', text, BUILT_IN)} A weight file, a training folder or module:Class "
        "works too."
    )


def _from_weights(
    name: str, policies: list[pvbess_agents.Policy], task: Task, action: str | None
) -> Contestant:
    for policy in policies:
        policy.check_observations(observation_names(task))
        if action not in (None, policy.action):
            raise InputError(f"{name} was trained with action={policy.action!r}, not {action!r}.")
    controllers = tuple(
        BatchActor(partial(_without_state, p), p.action, p.info.masked, p.info.options)
        for p in policies
    )
    splits = frozenset(p.info.split for p in policies)
    return Contestant(name, controllers, splits, policies[0].info.options, portable=True)


def _without_state(
    policy: pvbess_agents.Policy, observations: Any, state: None, masks: Any
) -> tuple[Any, None]:
    return policy(observations, masks), state


def _import(location: str) -> Any:
    """Like `python -m`, look in the current folder too, but after the installed packages."""
    module = location.partition(":")[0]
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = resolve_name(f"{module}:")
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(f"{location}: no module {module!r} here, or installed.") from error
        raise AgentError(f"Failed on import: {type(error).__name__}: {error}") from error
    try:
        return resolve_name(location)
    except AttributeError as error:
        names = [name for name in vars(found) if not name.startswith("_")]
        missing = unknown("name", location.partition(":")[2], names)
        raise InputError(f"{location}: {missing}") from error


def _construct(kind: type) -> Any:
    try:
        return kind()
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise AgentError(f"Failed in {kind.__name__}(): {cause}") from error
