"""A Stable-Baselines3 model, as the learner of a training run."""

import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import configure

from pvbess_agents.inference.layers import Layer
from pvbess_agents.sb3.convert import policy_layers
from pvbess_agents.training.learner import LARGEST_WEIGHT, Log
from pvbess_agents.training.sb3.environment import make_training_env
from pvbess_agents.training.sb3.models import build, schedule
from pvbess_agents.training.sb3.recipes import SB3Recipe
from pvbess_gym.tasks.task import Task

_REBUILT = ("env", "_logger")


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small networks gain nothing from more, and the weights then don't depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _put(array: Any, stored: Any) -> None:
    """Records go by name, so that a field which came later keeps its fresh value."""
    if stored.dtype.names is None:
        array[:] = stored
    for name in stored.dtype.names or ():
        _put(array[name], stored[name])


class SB3Learner:
    def __init__(self, task: Task, recipe: SB3Recipe, seed: int) -> None:
        self._recipe, self._envs = recipe, make_training_env(task, recipe, seed)
        self.observation_names, self.stride = self._envs.engine.observation_names, recipe.stride
        with _one_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            self._model = build(recipe, self._envs, seed, task.sites[0].step_hours)

    @property
    def steps(self) -> int:
        return int(self._model.num_timesteps)

    def layers(self) -> tuple[Layer, ...]:
        return self._envs.first_layers + policy_layers(self._model.policy) + self._envs.last_layers

    @contextmanager
    def session(self, logs: Path) -> Iterator[Log]:
        logger = configure(str(logs), ["tensorboard"])
        self._model.set_logger(logger)

        def log(name: str, value: float) -> None:
            logger.record(name, value)
            logger.dump(self.steps)

        with _one_thread(), closing(logger):
            yield log

    def learn(self, steps: int) -> None:
        try:
            callback = schedule(self._recipe)
            self._model.learn(steps, callback, log_interval=None, reset_num_timesteps=False)
        except (ValueError, RuntimeError):  # what torch raises for a distribution of NaN
            if self._is_sound():
                raise
        if not self._is_sound():
            raise FloatingPointError("the weights are huge or not finite")

    def _is_sound(self) -> bool:
        weights = self._model.policy.parameters()
        return all(bool(weight.abs().max() < LARGEST_WEIGHT) for weight in weights)

    def state(self) -> dict[str, Any]:
        model = {name: value for name, value in vars(self._model).items() if name not in _REBUILT}
        generators = random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002
        return {"model": model, "position": self._envs.position, "generators": generators}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._envs.reset()
        vars(self._model).update(state["model"])
        for array, stored in zip(self._envs.position, state["position"], strict=True):
            _put(array, stored)
        random.setstate(state["generators"][0])
        np.random.set_state(state["generators"][1])  # noqa: NPY002
        torch.set_rng_state(state["generators"][2])
