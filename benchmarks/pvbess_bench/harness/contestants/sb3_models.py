"""A live Stable-Baselines3 model as a contestant. Nothing here imports SB3."""

import inspect
from contextlib import closing
from functools import partial
from typing import Any

from gymnasium.spaces import Discrete

from pvbess_agents.sb3 import model_env
from pvbess_agents.sb3.wrappers import alters, vec_wrappers
from pvbess_bench.harness.contestants.contestant import Contestant, Terms
from pvbess_bench.harness.contestants.learners import check_same_view, scaled_on
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.envs.observations.table import observation_names
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.rollout import Actor, BatchActor
from pvbess_gym.envs.rollout.wrapped import wrapped
from pvbess_gym.tasks.task import Task

_PASS_WRAP = "Pass wrap=, a function that puts the same wrappers around an environment."


def is_sb3_model(candidate: object) -> bool:
    return all(hasattr(candidate, name) for name in ("predict", "get_vec_normalize_env"))


def _predict(model: Any, normaliser: Any, seen: Any, state: Any, masks: Any) -> tuple[Any, Any]:
    """Deterministic actions, and a recurrent policy's next state."""
    if normaliser is not None:
        seen = normaliser.normalize_obs(seen)
    masking = {} if masks is None else {"action_masks": masks}
    actions, state = model.predict(seen, state=state, deterministic=True, **masking)
    return actions, state


def from_sb3_model(name: str, model: Any, task: Task, terms: Terms) -> Contestant:
    envs, normaliser = model.get_env(), model.get_vec_normalize_env()
    learned = model_env.learned_in_its_env(model)
    setup = model_env.trained_setup(model, envs, learned, terms.action)
    action = _action_mode(model, setup, terms)
    options = terms.over(setup.options.to_dict() if setup else {})
    masked = "action_masks" in inspect.signature(model.predict).parameters
    if setup:
        check_same_view("The model", task, setup.options, Options(**options))
    if held := model_env.attribute(envs, "task"):
        names = (observation_names(each, Options(**options)) for each in (held, task))
        if len(set(names)) > 1:
            raise InputError(
                f"The model was made for other observations than those of {task.name}."
            )
        if not terms.wrap:
            model_env.check_unwrapped(envs, normaliser, _PASS_WRAP)
    network = BatchActor(partial(_predict, model, None), action, masked, options)
    if not _wrap_normalises(model, task, terms.in_turn(network)):
        network = BatchActor(partial(_predict, model, normaliser), action, masked, options)
    if not (terms.wrap and model_env.first_setup(model)):
        model_env.warn_of_unknown_training(
            model, "If it had wrappers, pass wrap=. If it had none, wrap=lambda env: env says so."
        )
    # A batch rounds in another way than single calls do, so it is kept for where it pays.
    controller = network if task.has_roles and not terms.wrap else terms.in_turn(network)
    splits = setup.splits if setup else frozenset({"train"})
    return Contestant(name, (controller,), splits | scaled_on(task), options)


def _action_mode(model: Any, setup: model_env.Setup | None, terms: Terms) -> str:
    discrete = isinstance(model.action_space, Discrete) and not terms.wrap
    trained = setup.action if setup else "discrete" if discrete else None
    if trained and terms.action and trained != terms.action:
        raise InputError(f"The model was trained with action={trained!r}, not {terms.action!r}.")
    if trained and (model.get_env() is not None or discrete or terms.wrap):
        return trained
    if terms.action is None:
        remembered = f" It was built with action={trained!r}." if trained else ""
        raise InputError(
            f"The model has no environment.{remembered} Pass its action=. Or load it with env= set "
            "to an environment like that of its training: with the same action=, and inside any "
            "VecNormalize."
        )
    return terms.action


def _wrap_normalises(model: Any, task: Task, actor: Actor) -> bool:
    """Check the model against the wrapped environment, and tell if that has a `VecNormalize`."""
    split = task.only or ("all" if not task.has_roles else task.default_span)
    env = actor.environment(task, split)
    try:
        outer = wrapped(env, actor.wrap)
    except Exception as error:
        raise AgentError(f"Failed in wrap: {type(error).__name__}: {error}") from error
    with closing(outer):
        own, given = (model_env.shapes(each.observation_space) for each in (model, outer))
        hint = "" if actor.wrap else f" If it learned behind wrappers: {_PASS_WRAP}"
        if own != given:
            raise InputError(
                f"The model was made for other observations than those of {task.name}: of shape "
                f"{own}, not {given}.{hint}"
            )
        if model.action_space != outer.action_space:
            raise InputError(
                f"The model acts in {model.action_space}, but {task.name} has "
                f"{outer.action_space}.{hint}"
            )
        if any(hasattr(type(layer), "normalize_obs") for layer in vec_wrappers(outer)):
            return True
    if actor.wrap:
        _check_normaliser_is_outermost(model)
    return False


def _check_normaliser_is_outermost(model: Any) -> None:
    """It is applied to what `wrap` gives, which is wrong if something changed its output."""
    normaliser = model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return
    for layer in vec_wrappers(model.get_env()):
        if layer is normaliser:
            return
        if alters(layer, normaliser):
            raise InputError(
                f"The model's {type(layer).__name__} is outside its VecNormalize, so wrap must "
                "return a VecEnv with both, in that order, and with the model's statistics."
            )
