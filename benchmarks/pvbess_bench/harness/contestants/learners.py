"""Weight files and ONNX files as contestants: the shipped ones, and a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pvbess_agents.inference.policy import Policy
from pvbess_agents.inference.shipped import shipped_paths
from pvbess_agents.inference.weights import load_policy
from pvbess_agents.onnx.policy import OnnxPolicy
from pvbess_bench.harness.contestants.contestant import Contestant, Terms
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.observations.table import observation_names
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout import BatchActor
from pvbess_gym.model.splits import ROLES
from pvbess_gym.tasks.task import Task


def shipped_for(algorithm: str, task: Task) -> list[Path]:
    """The shipped weight files that run on a task: its own, or those of the task it is like."""
    return shipped_paths(algorithm, task.like) if task.like else []


def from_shipped(algorithm: str, task: Task, terms: Terms) -> Contestant:
    if not (paths := shipped_for(algorithm, task)):
        borrow = "" if task.like else ' Or add like = "sydney" or another task to the site file.'
        raise InputError(
            f"No {algorithm} weights ship for {task.name}. Train some with `pvbess train "
            f"{algorithm}`, and give their folder as the agent.{borrow}"
        )
    contestant = from_policies(algorithm, list(map(load_policy, paths)), task, terms)
    if not task.builtin and any(site.like and site.role is None for site in task.sites):
        # With no history, the scales come from steps among the scored ones.
        return replace(contestant, trained_on=frozenset({"all"}))
    return contestant


def scaled_on(task: Task) -> frozenset[str]:
    """The splits whose steps went into the scales, as happens at a site with no history."""
    if task.builtin:
        return frozenset()
    return frozenset(
        split
        for site in task.sites
        for split in ROLES
        if (site.scale_mask() & site.split_mask(split)).any()
    )


def from_policies(
    name: str, policies: Sequence[Policy | OnnxPolicy], task: Task, terms: Terms
) -> Contestant:
    networks = [_network(name, policy, task, terms) for policy in policies]
    return Contestant(
        name,
        tuple(map(terms.in_turn, networks) if terms.wrap else networks),
        frozenset(policy.info.split for policy in policies) | scaled_on(task),
        networks[0].options,
        portable=not terms.wrap and all(isinstance(policy, Policy) for policy in policies),
    )


def _network(name: str, policy: Policy | OnnxPolicy, task: Task, terms: Terms) -> BatchActor:
    if terms.action not in (None, policy.action):
        raise InputError(f"{name} was trained with action={policy.action!r}, not {terms.action!r}.")
    try:
        recorded = Options.from_dict(policy.info.options)
    except InputError as error:
        raise InputError(f"{policy.source}: {error}") from error
    options = terms.over(recorded.to_dict())
    if not terms.wrap:
        check_same_view(name, task, recorded, Options(**options))
        policy.check_observations(observation_names(task, Options(**options)))
    step = partial(_without_state, policy) if isinstance(policy, Policy) else policy.step
    return BatchActor(step, policy.action, policy.info.masked, options)


def check_same_view(name: str, task: Task, trained: Options, asked: Options) -> None:
    """Refuse options that give a network other inputs than it has learned on."""
    if observation_names(task, trained) != observation_names(task, asked):
        changed = [key for key, value in vars(trained).items() if value != vars(asked)[key]]
        were, are = (
            ", ".join(f"{key}={vars(options)[key]!r}" for key in changed if key != "delay")
            for options in (trained, asked)
        )
        raise InputError(f"{name} was trained with {were}, and can't run with {are}.")


def _without_state(policy: Policy, observations: Any, state: None, masks: Any) -> tuple[Any, None]:
    if isinstance(observations, Mapping):
        observations = np.concatenate(list(observations.values()), axis=-1)
    return policy(observations, masks), state
