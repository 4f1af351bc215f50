"""One training run: learn, try the policy on the validation months, keep the best, and repeat."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import torch
from stable_baselines3.common.logger import configure

from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_agents.sb3.convert import policy_layers
from pvbess_agents.training.checkpoint import restore_checkpoint, save_checkpoint
from pvbess_agents.training.curve import Point, Progress, best_point, write_figure, write_table
from pvbess_agents.training.learners import Schedule, build
from pvbess_agents.training.recipes import Recipe
from pvbess_agents.training.run_folder import RunFolder
from pvbess_agents.training.training_env import TrainingEnv
from pvbess_agents.training.validation import Validation
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.tasks.task import Task

_LARGEST_WEIGHT = 1e4  # healthy ones stay below 100
_CHECKPOINT_SHARE = 0.03  # of a run's time, at most: a replay buffer is slow to write
_LONGEST_ROUND = 2000  # updates, so that a long run too is validated and saved every minute or so


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small networks gain nothing from more, and the weights then don't depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Run:
    """Making one checks that the task can be trained on, and writes nothing."""

    def __init__(
        self, algorithm: str, task: Task, recipe: Recipe, seed: int, folder: RunFolder
    ) -> None:
        self._began = time.process_time()
        self._recipe, self._folder = recipe, folder
        self._validation = Validation(task, recipe.action)
        self._total = math.ceil(recipe.steps / recipe.stride) * recipe.stride
        training = task.of("train")
        envs = TrainingEnv(training, recipe, seed)
        with _one_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            try:
                self.model: Any = build(recipe, envs, seed, training.sites[0].step_hours)
            except MemoryError as error:
                raise InputError(f"The recipe needs too much memory: {error}.") from error
        self._info = PolicyInfo(
            algorithm=algorithm,
            task=task.name,
            action=recipe.action,
            observation_names=envs.engine.observation_names,
            split="train",
            seed=seed,
            steps=0,
            checkpoint_steps=0,
            recipe=recipe.model_dump(mode="json"),
        )
        self._curve: list[Point] = []
        self._best = self.policy()
        self._next_checkpoint = 0.0

    def policy(self) -> Policy:
        """The model as it is now."""
        return Policy(policy_layers(self.model.policy) + self.model.env.last_layers, self._info)

    def restore(self) -> None:
        self._curve, self._best = restore_checkpoint(self._folder.checkpoint, self.model)
        if (done := self.model.num_timesteps) > self._total:
            raise InputError(f"{self._folder.path} has had {done:,} steps already. Ask for more.")
        self._began -= self._curve[-1].seconds

    def finish(self, progress: Progress) -> None:
        """Train up to the recipe's steps."""
        model, recipe = self.model, self._recipe
        updates = math.ceil(self._total / recipe.stride / recipe.validations)
        round_steps = min(updates, _LONGEST_ROUND) * recipe.stride
        logger = configure(str(self._folder.tensorboard), ["tensorboard"])
        model.set_logger(logger)
        with _one_thread(), closing(logger):
            if not self._curve:
                self._validate()
            while True:
                self._save()
                progress(model.num_timesteps, self._total, self._curve)
                if model.num_timesteps >= self._total:
                    break
                self._learn(min(round_steps, self._total - model.num_timesteps))
                self._validate()
        title = f"{self._info.algorithm} on {self._info.task}, seed {self._info.seed}"
        write_figure(self._curve, title, self._folder.curve_figure)

    def _learn(self, steps: int) -> None:
        try:
            schedule = Schedule(self._recipe)
            self.model.learn(steps, schedule, log_interval=None, reset_num_timesteps=False)
        except FloatingPointError as error:
            raise self._diverged() from error
        except (ValueError, RuntimeError):  # what torch raises for a distribution of NaN
            if self._is_sound():
                raise
        if not self._is_sound():
            raise self._diverged()

    def _is_sound(self) -> bool:
        weights = self.model.policy.parameters()
        return all(bool(weight.abs().max() < _LARGEST_WEIGHT) for weight in weights)

    def _diverged(self) -> AgentError:
        return AgentError(
            f"Training diverged by step {self.model.num_timesteps:,}: the weights are huge or not "
            f"finite. {self._folder.policy} holds the best policy from before that. Start again "
            f"with a learning_rate below {self._recipe.learning_rate:g}."
        )

    def _validate(self) -> None:
        policy, steps = self.policy(), self.model.num_timesteps
        saving = self._validation.saving(policy)
        self._curve.append(Point(steps, time.process_time() - self._began, saving))
        if best_point(self._curve).steps == steps:
            self._best = policy
        self.model.logger.record("validation/saving", saving)
        self.model.logger.dump(steps)

    def _save(self) -> None:
        last, folder = self._curve[-1], self._folder
        facts = {
            "steps": last.steps,
            "checkpoint_steps": best_point(self._curve).steps,
            "seconds": round(last.seconds, 1),
        }
        save_policy(replace(self._best, info=self._info.model_copy(update=facts)), folder.policy)
        write_table(self._curve, folder.curve_table)
        began = time.process_time()
        if began >= self._next_checkpoint or last.steps >= self._total:
            save_checkpoint(folder.checkpoint, self.model, self._curve, self._best)
            self._next_checkpoint = began + (time.process_time() - began) / _CHECKPOINT_SHARE
