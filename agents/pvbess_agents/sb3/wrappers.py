"""Whether anything between an SB3 model and our environment changes observations or actions.

A wrapper's class doesn't tell, so a copy of it takes random actions, and what goes in is compared
with what comes out. The wrapper itself is never stepped, so training can go on afterwards.
"""

import copy
from collections.abc import Iterator
from typing import Any
from unittest.mock import MagicMock

import gymnasium as gym
import numpy as np

_STEPS = 1000  # weeks of nights, weekends and episode ends
_LEAST_VECTOR_STEPS = 200
_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_RECORDERS = {"RecordVideo", "HumanRendering", "VecVideoRecorder"}  # a copy would record too
_HARMLESS = {
    *_RECORDERS,
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("Monitor", "VecMonitor", "VecCheckNan"),
}


def _is_among(layer: object, names: set[str]) -> bool:
    return type(layer).__module__.startswith(_LIBRARIES) and type(layer).__name__ in names


def vec_wrappers(envs: Any) -> Iterator[Any]:
    """The `VecEnvWrapper`s, from the outside in."""
    while "venv" in getattr(envs, "__dict__", ()):
        yield envs
        envs = envs.venv


def _stand_in(envs: Any) -> Any:
    """Environments like those that run in other processes."""
    from pvbess_agents.sb3.vec_env import BatteryVecEnv

    names = "task", "action_mode", "split", "options"
    task, action, split, options = (envs.get_attr(name, 0)[0] for name in names)
    return BatteryVecEnv(task, envs.num_envs, action=action, split=split, **options.to_dict())


def _detached(value: Any, memo: dict[int, Any]) -> Any:
    """A deep copy, in which what can't be copied, such as a log file, swallows all calls."""
    if id(value) in memo:
        return memo[id(value)]
    attributes = getattr(value, "__dict__", {})
    if _is_among(value, _RECORDERS):
        return _detached(attributes.get("venv") or value.env, memo)
    if "remotes" in attributes:
        return _stand_in(value)
    if isinstance(value, list) and value and isinstance(value[0], gym.Env):
        return [_detached(env, memo) for env in value]
    if isinstance(value, gym.Wrapper) or hasattr(type(value), "step_async"):
        twin = memo[id(value)] = object.__new__(type(value))
        vars(twin).update({name: _detached(each, memo) for name, each in attributes.items()})
        return twin
    if "_engine" in attributes:  # tasks are frozen, and their tables slow to make
        memo |= {id(task): task for task in (value.task, value._engine.task)}
    trial = dict(memo)
    try:
        twin = copy.deepcopy(value, trial)
    except Exception:
        return MagicMock()
    memo |= trial
    return twin


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    return np.array_equal(one, other)


def _overhear(env: Any, method: str, heard: list[Any], *, answers: bool = False) -> None:
    """From now on, `heard` gets each call's first argument, or each observation that it returns."""

    def spy(*arguments: Any, **keywords: Any) -> Any:
        answer = getattr(type(env), method)(env, *arguments, **keywords)
        observation = answer[0] if isinstance(answer, tuple) else answer
        heard.append(copy.deepcopy(observation if answers else arguments[0]))
        return answer

    setattr(env, method, spy)


def _gym_wrapper_alters(twin: Any) -> bool:
    taken: list[Any] = []
    actions, ended = twin.action_space, True
    actions.seed(0)
    for step in range(_STEPS):
        if ended:
            seen, _ = twin.reset(seed=step)
            env = twin.unwrapped  # a reset may put another in its place
            _overhear(env, "step", taken)
        if not _same(seen, env._engine.present(env._engine.observe()[0])):
            return True
        if env.action_mode == "discrete":
            masks = twin.get_wrapper_attr("action_masks")()
            if not _same(masks, env.action_masks()):
                return True
        action = actions.sample()
        seen, _, terminated, truncated, _ = twin.step(action.copy())
        if len(taken) != 1 or not _same(np.ravel(taken.pop()), np.ravel(action)):
            return True
        ended = terminated or truncated
    return False


def _vec_wrapper_alters(twin: Any, normalises: bool) -> bool:
    taken: list[Any] = []
    shown: list[Any] = []
    _overhear(twin.venv, "step_async", taken)
    for method in ("reset", "step_wait"):
        _overhear(twin.venv, method, shown, answers=True)
    twin.action_space.seed(0)
    seen = twin.reset()
    for _ in range(max(_STEPS // twin.num_envs, _LEAST_VECTOR_STEPS)):
        if not _same(seen, twin.normalize_obs(shown.pop()) if normalises else shown.pop()):
            return True
        actions = np.array([twin.action_space.sample() for _ in range(twin.num_envs)])
        seen = twin.step(actions.copy())[0]
        if len(taken) != 1 or not _same(taken.pop(), actions):
            return True
    return False


def alters(wrapper: Any, normaliser: Any = None) -> bool:
    """One whose copy raises is taken to. `normaliser` is the `VecNormalize` that is applied."""
    normalises = wrapper is normaliser
    if _is_among(wrapper, _HARMLESS) or (normalises and _is_among(wrapper, {"VecNormalize"})):
        return False
    try:
        twin = _detached(wrapper, {})
        if isinstance(twin, gym.Wrapper):
            return _gym_wrapper_alters(twin)
        return _vec_wrapper_alters(twin, normalises)
    except Exception:
        return True


class _ByBehaviour(type):
    def __instancecheck__(cls, wrapper: Any) -> bool:
        return alters(wrapper)


class _Altering(metaclass=_ByBehaviour):
    """For `env_is_wrapped`: no other call reaches the wrappers inside a `SubprocVecEnv`."""


def altering_wrapper(envs: Any, normaliser: Any) -> str | None:
    """What to call a wrapper in a `VecEnv` that changes observations or actions, if it has one."""
    if envs is None:
        return None
    if envs.env_is_wrapped(_Altering, 0)[0]:
        kinds = gym.ObservationWrapper, gym.ActionWrapper, gym.Wrapper
        kind = next(kind for kind in kinds if envs.env_is_wrapped(kind, 0)[0])
        return f"a Gymnasium {kind.__name__}"
    altering = (layer for layer in vec_wrappers(envs) if alters(layer, normaliser))
    return next((f"a {type(layer).__name__}" for layer in altering), None)
