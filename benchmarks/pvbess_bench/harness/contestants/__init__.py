"""From anything that a user may call an agent to controllers that the harness can run."""

import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pvbess_agents.inference.policy import Policy
from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_agents.inference.weights import load_policy
from pvbess_agents.onnx.policy import OnnxPolicy, is_onnx, load_onnx
from pvbess_baselines.registry import BASELINES, make_baseline
from pvbess_bench.harness.contestants.contestant import Contestant, Terms
from pvbess_bench.harness.contestants.learners import from_policies, from_shipped, shipped_for
from pvbess_bench.harness.contestants.locations import construct, import_location, is_location
from pvbess_bench.harness.contestants.sb3_models import from_sb3_model, is_sb3_model
from pvbess_bench.harness.contestants.torch_modules import ModulePolicy, is_torch_module
from pvbess_gym.agent import Agent
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.envs.engine import check_action_mode
from pvbess_gym.tasks.task import Task

__all__ = [
    "BUILT_IN",
    "ORACLE",
    "RIVALS",
    "Contestant",
    "Terms",
    "is_location",
    "opponent",
    "resolve",
    "resolve_on_terms",
    "shipped_for",
]

ORACLE = "oracle"
BUILT_IN = (*BASELINES, *ALGORITHMS, ORACLE)
RIVALS = {"classic": "periodic-mdp", "field": "periodic-mdp-plus"}  # each suite's usual opponent


def opponent(task: Task) -> str:
    """The agent that others are compared with, unless the user names one."""
    return RIVALS[task.suite]


def resolve(agent: Any, task: Task, action: str | None = None) -> Contestant:
    """Make a contestant of a name, a path, `module:Class`, an agent, a model or a function.

    A list of them is one contestant's seeds.

    Raises:
        InputError: `agent` is none of those, or doesn't fit the task.
        AgentError: The user's code raised while it was imported or constructed.
    """
    return resolve_on_terms(agent, task, Terms(action))


def resolve_on_terms(agent: Any, task: Task, terms: Terms) -> Contestant:
    if terms.action is not None:
        check_action_mode(terms.action)
    if isinstance(agent, list | tuple):
        return _seeds([resolve_on_terms(seed, task, terms) for seed in agent])
    if isinstance(agent, str | os.PathLike):
        return _from_text(os.fspath(agent), task, terms)
    if isinstance(agent, Policy | OnnxPolicy):
        return from_policies(agent.info.algorithm, [agent], task, terms)
    if inspect.isclass(agent):
        agent = construct(agent)
    name = getattr(agent, "__name__", type(agent).__name__)
    if is_sb3_model(agent):
        return from_sb3_model(name, agent, task, terms)
    if isinstance(agent, Agent) and not _acts_on_observations(agent):
        return _in_physical_units(name, (agent,), terms)
    if not callable(agent):
        raise InputError(
            f"{name} is not an agent: it needs the methods reset(briefing) and act(now), or must "
            "be an SB3 model, a torch module or a function from observation to action."
        )
    action = terms.action or getattr(agent, "action", None)
    if not isinstance(action, str):
        raise InputError(
            f"Say which action mode {name} uses: action='battery', 'grid', 'discrete' or "
            "'targets'. On the command line, give the function or class an attribute `action`."
        )
    function = ModulePolicy(agent, action == "discrete") if is_torch_module(agent) else agent
    actor = terms.actor(function, check_action_mode(action))
    return Contestant(name, (actor,), options=actor.options)


def _acts_on_observations(agent: Any) -> bool:
    """A policy may have `act` and `reset` too, but its `reset` takes no briefing."""
    return callable(agent) and not inspect.signature(agent.reset).parameters


def _in_physical_units(name: str, agents: tuple[Agent, ...], terms: Terms) -> Contestant:
    if terms.wrap:
        raise InputError(
            f"{name} is not shown observations, so wrap= can't apply to it. "
            "pvbess_baselines.as_policy lets it drive a wrapped environment."
        )
    options = terms.over({})
    if agents and options.get("foresight_hours"):
        warnings.warn(
            f"{name} is not shown observations, so foresight_hours tells it nothing.",
            InputWarning,
            stacklevel=2,
        )
    return Contestant(name, agents, options=options)


def _seeds(seeds: Sequence[Contestant]) -> Contestant:
    if not seeds:
        raise InputError("The list of seeds is empty.")
    if not all(seed.controllers for seed in seeds):
        raise InputError("The oracle has no seeds, and can't be one. Name it alone.")
    first = seeds[0]
    if other := next((seed for seed in seeds if seed.options != first.options), None):
        raise InputError(
            f"Seeds must share their options, but {first.name} has {first.options or 'none'} and "
            f"{other.name} has {other.options or 'none'}. Evaluate them apart."
        )
    return Contestant(
        ", ".join(dict.fromkeys(seed.name for seed in seeds)),
        tuple(controller for seed in seeds for controller in seed.controllers),
        frozenset().union(*(seed.trained_on for seed in seeds)),
        first.options,
        all(seed.portable for seed in seeds),
    )


def _from_text(text: str, task: Task, terms: Terms) -> Contestant:
    if text == ORACLE or text in BASELINES:
        agents = () if text == ORACLE else (make_baseline(text),)
        return replace(_in_physical_units(text, agents, terms), portable=True)
    if text in ALGORITHMS:
        return from_shipped(text, task, terms)
    file, _, name = text.rpartition(":") if ".py:" in text else (text, "", "Class")
    if file.endswith(".py") and (Path(file).is_file() or not is_location(text)):
        raise InputError(
            f"{text}: name a Python agent as {Path(file).stem}:{name}, from the file's folder."
        )
    if is_onnx(text) and (Path(text).exists() or not is_location(text)):
        return from_policies(text, [load_onnx(text)], task, terms)
    if Path(text).exists() or text.endswith(".safetensors"):
        return from_policies(text, [load_policy(text)], task, terms)
    if is_location(text):
        return replace(resolve_on_terms(import_location(text), task, terms), name=text)
    raise InputError(
        f"{unknown('agent', text, BUILT_IN)} A weight file, an ONNX file, a training folder or "
        "module:Class works too."
    )
