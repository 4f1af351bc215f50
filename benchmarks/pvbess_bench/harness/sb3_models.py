"""A live Stable-Baselines3 model as a policy. Nothing here imports SB3."""

import inspect
from typing import Any

from gymnasium.spaces import Discrete

from pvbess_agents.sb3.model_env import attribute, check_unwrapped
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.observations.table import observation_names
from pvbess_gym.envs.rollout import Actor
from pvbess_gym.tasks.task import Task


def is_sb3_model(candidate: object) -> bool:
    return all(hasattr(candidate, name) for name in ("predict", "get_vec_normalize_env"))


class _Predictor:
    """Acts deterministically, and carries a recurrent policy's state through one episode."""

    def __init__(self, model: Any) -> None:
        self._model, self._state = model, None

    def __deepcopy__(self, memo: object) -> "_Predictor":
        """Predicting doesn't change a model, and its replay buffer is too large to copy."""
        return _Predictor(self._model)

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        if (normaliser := self._model.get_vec_normalize_env()) is not None:
            observation = normaliser.normalize_obs(observation)
        masks = {} if mask is None else {"action_masks": mask}
        action, self._state = self._model.predict(
            observation, state=self._state, deterministic=True, **masks
        )
        return action


def sb3_policy(model: Any, task: Task, action: str | None) -> tuple[Actor, str]:
    """The model's policy, and the split that its environment runs on."""
    envs, discrete = model.get_env(), isinstance(model.action_space, Discrete)
    check_unwrapped(envs)
    trained = "discrete" if discrete else attribute(envs, "action_mode")
    if trained and action and trained != action:
        raise InputError(f"The model was trained with action={trained!r}, not {action!r}.")
    if (mode := trained or action) is None:
        raise InputError(
            "The model has no environment to read its action mode from. Pass action='battery' or "
            "action='grid'. Or load it with env= set to an environment like that of its training: "
            "with the same action=, and inside any VecNormalize."
        )
    names = observation_names(task)
    theirs = tuple(attribute(envs, "observation_names") or names)
    if model.observation_space.shape != (len(names),) or theirs != names:
        raise InputError(f"The model was made for other observations than those of {task.name}.")
    if model.action_space != (space := Engine(task, 1, mode, "cost", "all").action_space()):
        raise InputError(f"The model acts in {model.action_space}, but {task.name} has {space}.")
    masked = "action_masks" in inspect.signature(model.predict).parameters
    return Actor(_Predictor(model), mode, masked), attribute(envs, "split") or "train"
