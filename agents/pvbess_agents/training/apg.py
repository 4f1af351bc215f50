"""Analytic policy gradients: a network that descends the bill's own gradient. It needs no torch."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from pvbess_agents.apg.network import Loss, Network, Unrolled
from pvbess_agents.apg.optimizer import Optimizer
from pvbess_agents.apg.products import Matrix
from pvbess_agents.apg.tape import Tape
from pvbess_agents.inference.layers import Layer
from pvbess_agents.training.learner import LARGEST_WEIGHT, Log
from pvbess_agents.training.recipe import Copies, Recipe, Share, Widths
from pvbess_agents.training.variations import with_variations
from pvbess_gym.envs.engine import Engine
from pvbess_gym.tasks.task import Task

_LEAST_DEVIATION = 0.1  # so that a value which hardly varies in training isn't blown up elsewhere
_SAMPLE_EPISODES = 128  # over which the observations are standardised
_OUTPUT_GAIN = 0.01  # so that the first policy is the one that it corrects
_WARM_UP = 0.03  # the share of the run in which the learning rate rises
_LAST_RATE = 0.01  # of the highest
_AVERAGED = 0.06  # the share of the steps so far over which the policy's weights are a moving mean
_UNTAUGHT_HOURS = 18  # at the end of an episode that is no bill
_HARM_SHARE = 0.01  # of what a stored kWh can save at most: the most that it may seem to cost
_DRIFT_HOURS = 14 * 24


class APGRecipe(Recipe):
    """The action is what the task's rule hints at, if anything, plus `reach` times the output."""

    steps: PositiveInt = 20_000_000
    learning_rate: PositiveFloat = 5e-3  # at its highest; it then falls linearly
    action: Literal["grid", "battery", "targets"] = "targets"
    validations: PositiveInt = 10
    episodes: Annotated[int, Field(ge=1, le=1024)] = 16  # for each update
    hidden: Widths = (32, 32)
    hinted: bool = False  # whether the level or the grid action has a hint. A cap always has one.
    reach: PositiveFloat = 1.0
    cap_reach: PositiveFloat = 0.05
    noise: NonNegativeFloat = 0.03  # on all but the cap, at the start; it falls linearly
    pull: NonNegativeFloat = 1e-4  # on the squared output, which has no other gradient at a limit
    weight_decay: Share = 0.01
    bounded: bool = True  # under demand charges, limit what a stored kWh may seem to be worth
    copies: Copies = 0  # varied copies of each site to train on
    draws: PositiveInt = 1  # how often in the run the copies are made anew
    drift: Share = 0.08  # the deviation of the log of a slow factor on a field copy's load


def _first_action(task: Task, recipe: APGRecipe, names: tuple[str, ...]) -> tuple[Matrix, Network]:
    """The reach of each output, and a network of one layer that gives the first policy."""
    if recipe.action == "targets":
        # With no demand charge there is no cap, and with one the battery never exports.
        capped = task.has_demand_charges
        cap_hint = "cap_hint" if "cap_hint" in names else "rule_action"
        hints = ["level_hint" if recipe.hinted else None, cap_hint if capped else None]
        reach, bias, low = [recipe.reach, recipe.cap_reach * capped], [0, 1 - capped], [-1, 0]
    else:
        hints = ["rule_action" if recipe.hinted and recipe.action == "grid" else None]
        reach, bias, low = [recipe.reach], [0], [-1]
    skip = np.array([[name == hint for hint in hints] for name in names], np.float32)
    limits = np.array([low, np.ones(len(low))], np.float32)
    return np.array(reach, np.float32), Network((np.array(bias, np.float32),), skip, limits)


class APGLearner:
    """Each update plays a few training episodes from start to end, and goes back over them."""

    def __init__(self, task: Task, recipe: APGRecipe, seed: int) -> None:
        self._task, self._recipe, self._seed = task, recipe, seed
        self._rng, self.steps = np.random.default_rng(seed), 0
        self._draw_sites(0)
        self.stride = self._tape.actions.shape[0] * recipe.episodes
        names = self.observation_names = self._tape.engine.names
        self._reach, self._first = _first_action(task, recipe, names)
        weights = [
            self._rng.normal(0, inputs**-0.5, (inputs + 1, outputs)).astype(np.float32)
            for inputs, outputs in pairwise((len(names), *recipe.hidden, len(self._reach)))
        ]
        weights[-1] *= _OUTPUT_GAIN
        self._optimizer = Optimizer(weights, recipe.weight_decay)
        self._means = [weight.copy() for weight in weights]
        self._standardize = np.eye(len(names) + 1, dtype=np.float32)
        self._measure_observations()

    def _draw_sites(self, draw: int) -> None:
        recipe, seed = self._recipe, self._seed * self._recipe.draws + draw
        task = with_variations(self._task, recipe.copies, seed, (recipe.drift, _DRIFT_HOURS))
        engine = Engine(task, recipe.episodes, recipe.action, "saving", "train")
        longest = (engine.episodes["stop"] - engine.episodes["start"]).max()
        self._draw, self._tape = draw, Tape(engine, int(longest))
        self._unrolled = Unrolled(self._tape, recipe.hidden)

    def _measure_observations(self) -> None:
        samples = []
        for _ in range(math.ceil(_SAMPLE_EPISODES / self._recipe.episodes)):
            self._play(0.0)
            samples.append(self._tape.observations[self._tape.played])
        seen = np.concatenate(samples)
        mean, deviation = seen.mean(axis=0, dtype=float), seen.std(axis=0, dtype=float)
        gains = 1 / np.maximum(deviation, _LEAST_DEVIATION)
        # What never varied has taught its weights nothing, so they mustn't act on other sites.
        gains[deviation < 1e-6] = 0.0
        self._standardize[:, :-1] = np.vstack([np.diag(gains), -mean * gains])

    def _network(self, weights: Sequence[Matrix]) -> Network:
        """The weights, with the standardising and the reach multiplied into them."""
        first, *middle, last = weights
        last = last * self._reach
        last[-1] += self._first.layers[0]
        return self._first._replace(layers=(self._standardize @ first, *middle, last))

    def _play(self, deviation: float) -> Network:
        tape, network = self._tape, self._network(self._optimizer.weights)
        tape.engine.draw_streams(self._rng)
        tape.start(tape.engine.reset([None] * tape.engine.count))
        noise = np.zeros(tape.actions.shape, np.float32)
        noise[..., 0] = deviation * self._rng.standard_normal(noise.shape[:2], np.float32)
        self._unrolled.run(network, noise)
        return network

    def _loss(self) -> Loss:
        """Of the episodes just played. Each cost is in its site's reward scale."""
        tape, site = self._tape, self._task.sites[0]
        world, sites = tape.engine.world, tape.states["site"][0]
        d_costs, learned = 1 / world.plants["reward_scale"][sites], len(tape.actions)
        if not site.tariff.is_monthly:
            # The last hours would teach that stored energy is worthless, as the episode ends.
            learned -= min(_UNTAUGHT_HOURS * 60 // site.step_minutes, learned // 4)
        limits = np.tile([-np.inf, np.inf], (len(sites), 1))
        if self._recipe.bounded and self._task.has_demand_charges:
            # A battery that runs dry sets a peak, which is the cap for later days, when it may run
            # dry again. Each such link multiplies the gradient by about −10. Yet a kWh can't save
            # more than every charge on its power, and it does no harm.
            ladders = world.hinges["extra_per_kw"][sites].cumsum(axis=-1)
            worth = ladders.max(axis=-1).sum(axis=-1) / site.step_hours + self._dearest_kwh
            limits = np.outer(worth * d_costs, [-1, _HARM_SHARE])
        return Loss(d_costs, self._recipe.pull, learned, limits)

    @property
    def _dearest_kwh(self) -> float:
        rows = self._tape.states["row"][self._tape.played]
        return float(self._tape.engine.world.steps["buy_per_kwh"][rows].max())

    def _update(self) -> None:
        recipe = self._recipe
        progress = self.steps / recipe.steps
        if recipe.copies and (draw := int(progress * recipe.draws)) != self._draw:
            del self._tape, self._unrolled  # to free the old copies before new ones are made
            self._draw_sites(draw)
        network = self._play(recipe.noise * (1 - progress))
        first, *middle, last = self._unrolled.gradient(network, self._loss())
        self.steps += self.stride
        share = min(self.steps / recipe.steps / _WARM_UP, max(1 - progress, _LAST_RATE))
        gradients = [self._standardize.T @ first, *middle, last * self._reach]
        self._optimizer.descend(gradients, share * recipe.learning_rate)
        if not all(np.abs(weight).max() < LARGEST_WEIGHT for weight in self._optimizer.weights):
            raise FloatingPointError("the weights are huge or not finite")
        pace = min(self.stride / (_AVERAGED * self.steps), 1.0)
        for mean, weight in zip(self._means, self._optimizer.weights, strict=True):
            mean += pace * (weight - mean)

    def learn(self, steps: int) -> None:
        for _ in range(steps // self.stride):
            self._update()

    def layers(self) -> tuple[Layer, ...]:
        network, layers = self._network(self._means), []
        for matrix in network.layers:
            layers += [Layer("linear", (matrix[:-1].copy(), matrix[-1].copy())), Layer("relu")]
        added = Layer("add_action", (network.skip, np.ones_like(self._reach)))
        return *layers[:-1], added, Layer("clip", tuple(network.limits))

    @contextmanager
    def session(self, logs: Path) -> Iterator[Log]:
        from tensorboard.summary import Writer

        with closing(Writer(str(logs))) as writer:
            yield lambda name, value: writer.add_scalar(name, value, self.steps)

    def state(self) -> dict[str, Any]:
        """Plain arrays and numbers, so that a checkpoint outlives changes to these classes."""
        return {
            "steps": self.steps,
            "generator": self._rng.bit_generator.state,
            "standardize": self._standardize,
            "means": self._means,
            "optimizer": self._optimizer.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.steps, self._standardize = state["steps"], state["standardize"]
        self._rng.bit_generator.state = state["generator"]
        self._means = state["means"]
        self._optimizer.restore(state["optimizer"])
