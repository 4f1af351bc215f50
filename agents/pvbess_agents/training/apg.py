"""Analytic policy gradients: a network that descends the bill's own gradient. It needs no torch."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from pvbess_agents.apg.network import Matrix, Network, Unrolled
from pvbess_agents.apg.optimizer import Soap
from pvbess_agents.apg.tape import Tape
from pvbess_agents.inference.layers import Layer
from pvbess_agents.training.learner import LARGEST_WEIGHT, Log
from pvbess_agents.training.recipe import Copies, Recipe, Share, Widths
from pvbess_agents.training.variations import varied_sites
from pvbess_gym.envs.engine import Engine
from pvbess_gym.tasks.task import Task

_LEAST_DEVIATION = 0.1  # so that a value which hardly varies in training isn't blown up elsewhere
_WARM_UP = 0.03  # the share of the run in which the learning rate rises


class APGRecipe(Recipe):
    steps: PositiveInt = 30_000_000
    learning_rate: PositiveFloat = 5e-3
    action: Literal["targets"] = "targets"
    validations: PositiveInt = 10
    episodes: Annotated[int, Field(ge=1, le=4096)] = 32
    hidden: Widths = (64, 64)
    reach: PositiveFloat = 0.3
    cap_reach: PositiveFloat = 0.03
    noise: NonNegativeFloat = 0.05
    cap_noise: NonNegativeFloat = 0.0
    pull: NonNegativeFloat = 1e-4
    cap_pull: NonNegativeFloat = 1e-4
    weight_decay: Share = 0.01
    clip: float = 2.0
    copies: Copies = 1
    redraws: PositiveInt = 1
    own: bool = True
    hours: int | None = None

    @property
    def stride(self) -> int:
        return 1


class APGLearner:
    def __init__(self, task: Task, recipe: APGRecipe, seed: int) -> None:
        self._task, self._recipe, self._seed = task, recipe, seed
        self._rng, self.steps, self._draw = np.random.default_rng(seed), 0, -1
        self._draw_sites()
        names = self.observation_names = self._tape.engine.names
        sizes = len(names), *recipe.hidden, 2
        self._weights = [self._first_weights(*shape) for shape in pairwise(sizes)]
        self._weights[-1] *= 0.01
        self._moments = [Soap(weight.shape) for weight in self._weights]
        self._skip = np.array([[n == "level_hint", n == "cap_hint"] for n in names], np.float32)
        self._reach = np.array([recipe.reach, recipe.cap_reach*task.has_demand_charges], np.float32)
        self._offset = np.zeros(2, np.float32)
        self._limits = np.array([[-1, 0], [1, 1]], np.float32)
        self._into = np.eye(len(names) + 1, dtype=np.float32)
        self._usual_norm = 0.0
        self._play(0.0)
        seen = self._tape.observations[:-1].reshape(-1, len(names))
        mean, deviation = seen.mean(axis=0), np.maximum(seen.std(axis=0), _LEAST_DEVIATION)
        self._into[:-1, :-1], self._into[-1, :-1] = np.diag(1 / deviation), -mean / deviation

    def _first_weights(self, inputs: int, outputs: int) -> Matrix:
        weights = self._rng.normal(0, inputs**-0.5, (inputs + 1, outputs))
        return weights.astype(np.float32)

    def _draw_sites(self) -> None:
        recipe = self._recipe
        draw = min(self.steps * recipe.redraws // recipe.steps, recipe.redraws - 1)
        if draw == self._draw:
            return
        self._draw, task = draw, self._task
        if recipe.copies:
            varied = varied_sites(task, recipe.copies, np.random.default_rng([self._seed, draw]))
            task = Task(task.name, (*(task.sites if recipe.own else ()), *varied))
        engine = Engine(task, recipe.episodes, "targets", "cost", "train", episode_hours=recipe.hours)
        self._tape = Tape(engine, int((engine.episodes["stop"] - engine.episodes["start"]).max()))
        self._unrolled = Unrolled(self._tape, recipe.hidden)

    def _network(self) -> Network:
        first, *middle, last = self._weights
        last = last * self._reach
        last[-1] += self._offset
        return Network((self._into @ first, *middle, last), self._skip, self._limits)

    def _play(self, shake: float) -> Network:
        tape, recipe, network = self._tape, self._recipe, self._network()
        tape.engine.draw_streams(self._rng)
        tape.start(tape.engine.reset([None] * recipe.episodes))
        noise = np.zeros(tape.actions.shape, np.float32)
        noise[..., 0] = self._rng.standard_normal(noise.shape[:2], np.float32) * (recipe.noise * shake)
        noise[..., 1] = self._rng.standard_normal(recipe.episodes) * (recipe.cap_noise * shake)
        self._unrolled.run(network, noise)
        return network

    def _update(self) -> None:
        self._draw_sites()
        recipe, tape = self._recipe, self._tape
        progress = min(self.steps / recipe.steps, 1)
        network = self._play(1 - progress)
        plants = tape.engine.world.plants[tape.states["site"][0]]
        learned = int(tape.lengths.max())
        if not self._task.sites[0].tariff.is_monthly:
            learned -= self._task.sites[0].steps_per_day * 3 // 4
        pull = np.array([recipe.pull, recipe.cap_pull])
        gradients = list(self._unrolled.gradient(network, 1 / plants["reward_scale"], learned, pull))
        gradients[0] = self._into.T @ gradients[0]
        gradients[-1] = gradients[-1] * self._reach
        norm = float(np.sqrt(sum((g**2).sum() for g in gradients))) + 1e-20
        self._usual_norm = self._usual_norm or norm
        gain = min(1.0, recipe.clip * self._usual_norm / norm)
        self._usual_norm += 0.05 * (gain * norm - self._usual_norm)
        self.steps += int(tape.lengths.sum())
        rate = recipe.learning_rate * min(self.steps / recipe.steps / _WARM_UP, max(1 - progress, 0.01))
        for weight, moments, gradient in zip(self._weights, self._moments, gradients, strict=True):
            weight -= rate * (moments.direction(gradient * (gain / 100)) + recipe.weight_decay * weight)

    def learn(self, steps: int) -> None:
        stop = self.steps + steps
        while self.steps < stop:
            self._update()

    def layers(self) -> tuple[Layer, ...]:
        network, layers = self._network(), []
        for matrix in network.layers:
            layers += [Layer("linear", (matrix[:-1].copy(), matrix[-1].copy())), Layer("relu")]
        added = Layer("add_action", (network.skip, np.ones(2, np.float32)))
        return *layers[:-1], added, Layer("clip", tuple(network.limits))
