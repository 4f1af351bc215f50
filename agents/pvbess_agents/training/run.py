"""One training run: learn, try the policy on the validation months, keep the best, and repeat."""

import math
import time
from dataclasses import replace

from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_agents.training.apg import APGLearner, APGRecipe
from pvbess_agents.training.checkpoint import restore_checkpoint, save_checkpoint
from pvbess_agents.training.curve import Point, Progress, best_point, write_figure, write_table
from pvbess_agents.training.learner import Learner, Log
from pvbess_agents.training.recipe import Recipe
from pvbess_agents.training.run_folder import RunFolder
from pvbess_agents.training.sb3.recipes import SB3Recipe
from pvbess_agents.training.validation import Validation
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.tasks.task import Task

_CHECKPOINT_SHARE = 0.03  # of a run's time, at most: a replay buffer is slow to write
_LONGEST_ROUND = 2000  # updates, so that a long run too is validated and saved every minute or so


def _make_learner(task: Task, recipe: Recipe, seed: int) -> Learner:
    if isinstance(recipe, APGRecipe):
        return APGLearner(task, recipe, seed)
    from pvbess_agents.training.sb3.learner import SB3Learner  # loads torch

    assert isinstance(recipe, SB3Recipe)
    return SB3Learner(task, recipe, seed)


class Run:
    """Making one checks that the task can be trained on, and writes nothing."""

    def __init__(
        self, algorithm: str, task: Task, recipe: Recipe, seed: int, folder: RunFolder
    ) -> None:
        self._began = time.process_time()
        self._recipe, self._folder = recipe, folder
        self._validation = Validation(task, recipe.action, **recipe.options)
        try:
            self._learner = _make_learner(task.of("train"), recipe, seed)
        except MemoryError as error:
            raise InputError(f"The recipe needs too much memory: {error}.") from error
        self._total = math.ceil(recipe.steps / self._learner.stride) * self._learner.stride
        self._info = PolicyInfo(
            algorithm=algorithm,
            task=task.name,
            action=recipe.action,
            observation_names=self._learner.observation_names,
            split="train",
            seed=seed,
            steps=0,
            checkpoint_steps=0,
            recipe=recipe.model_dump(mode="json"),
            options=recipe.options,
        )
        self._curve: list[Point] = []
        self._best = self.policy()
        self._next_checkpoint = 0.0

    def policy(self) -> Policy:
        """The learner's, as it is now."""
        return Policy(self._learner.layers(), self._info)

    def restore(self) -> None:
        self._curve, self._best = restore_checkpoint(self._folder.checkpoint, self._learner)
        if (done := self._learner.steps) > self._total:
            raise InputError(f"{self._folder.path} has had {done:,} steps already. Ask for more.")
        self._began -= self._curve[-1].seconds

    def finish(self, progress: Progress) -> None:
        """Train up to the recipe's steps."""
        learner, recipe = self._learner, self._recipe
        updates = math.ceil(self._total / learner.stride / recipe.validations)
        round_steps = min(updates, _LONGEST_ROUND) * learner.stride
        with learner.session(self._folder.tensorboard) as log:
            if not self._curve:
                self._validate(log)
            while True:
                self._save()
                progress(learner.steps, self._total, self._curve)
                if learner.steps >= self._total:
                    break
                self._learn(min(round_steps, self._total - learner.steps))
                self._validate(log)
        title = f"{self._info.algorithm} on {self._info.task}, seed {self._info.seed}"
        write_figure(self._curve, title, self._folder.curve_figure)

    def _learn(self, steps: int) -> None:
        try:
            self._learner.learn(steps)
        except FloatingPointError as error:
            raise AgentError(
                f"Training diverged by step {self._learner.steps:,}: the weights are huge or not "
                f"finite. {self._folder.policy} holds the best policy from before that. Start "
                f"again with a learning_rate below {self._recipe.learning_rate:g}."
            ) from error

    def _validate(self, log: Log) -> None:
        policy, steps = self.policy(), self._learner.steps
        saving = self._validation.saving(policy)
        self._curve.append(Point(steps, time.process_time() - self._began, saving))
        if best_point(self._curve).steps == steps:
            self._best = policy
        log("validation/saving", saving)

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
            save_checkpoint(folder.checkpoint, self._learner, self._curve, self._best)
            self._next_checkpoint = began + (time.process_time() - began) / _CHECKPOINT_SHARE
