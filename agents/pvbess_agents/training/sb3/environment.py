"""The environments that Stable-Baselines3 learns on: as they come, or with our additions."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pvbess_agents.inference.layers import Array, Layer
from pvbess_agents.sb3.vec_env import BatteryVecEnv
from pvbess_agents.training.sb3.recipes import SB3Recipe, TunedRecipe
from pvbess_agents.training.sb3.shaping.optimum import OptimumShaping
from pvbess_agents.training.sb3.shaping.rule import RuleShaping
from pvbess_agents.training.sb3.shaping.worth import Shaping
from pvbess_agents.training.variations import with_variations
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import OUTCOME
from pvbess_gym.kernels.world import World
from pvbess_gym.tasks.task import Task

_LEAST_DEVIATION = 0.1  # so that a value which hardly varies in training isn't blown up elsewhere
_SAMPLE_STRIDE = 7  # rows, which meets every time of day


class ResumableEnv(BatteryVecEnv):
    """The training split, as `make_sb3_env` gives it.

    Attributes:
        first_layers: From the observation to the model's input. A weight file starts with them.
        last_layers: From the model's output to the action. A weight file ends with them.
    """

    first_layers: tuple[Layer, ...] = ()
    last_layers: tuple[Layer, ...] = ()

    def __init__(self, task: Task, recipe: SB3Recipe) -> None:
        super().__init__(task, recipe.n_envs, action=recipe.action, split="train", **recipe.options)
        self._core = self.engine._engine

    @property
    def position(self) -> tuple[Array, ...]:
        """The arrays that say where each environment is. Writing to them moves it."""
        return self._core.states, self._core.peaks_kw

    def step_async(self, actions: Array) -> None:
        if not np.isfinite(actions).all():
            raise FloatingPointError("the policy's actions are not finite")
        super().step_async(actions)


class TrainingEnv(ResumableEnv):
    """Varied sites and the shaped reward. Infos hold only what SB3 needs at an episode's end."""

    def __init__(self, task: Task, recipe: TunedRecipe, seed: int) -> None:
        super().__init__(with_variations(task.of("train"), recipe.copies, seed), recipe)
        names, self._seed, self._recipe = self._core.names, seed, recipe
        self._shaping = _shaping(self._core.world, recipe)
        self._observations = np.zeros((self.num_envs, len(names)), np.float32)
        self._monthly = any(site.tariff.is_monthly for site in self._core.task.sites)
        if recipe.standardize:
            self.first_layers = (_standardizing(self._core.table),)
        if recipe.correct != "nothing" and recipe.action == "targets":
            outputs = 2 if task.has_demand_charges else 1
            self.action_space = spaces.Box(-1.0, 1.0, (outputs,), np.float32)
            self.last_layers = _correcting_hints(names, recipe, outputs)
        elif recipe.correct != "nothing":
            constants = _picking(names, "rule_action"), np.array([recipe.reach], np.float32)
            self.last_layers = (Layer(f"add_{recipe.correct}", constants),)

    @property
    def position(self) -> tuple[Array, ...]:
        return *super().position, self._observations

    def reset(self) -> Array:
        """Billing months would all start at once, so each environment begins somewhere in one."""
        rng, task = np.random.default_rng(self._seed), self._core.task
        if self._monthly and not task.has_roles:
            chosen = rng.integers(len(task.sites), size=self.num_envs).tolist()
            steps = {i: np.flatnonzero(task.sites[i].split_mask("train")) for i in set(chosen)}
            self.set_options([{"site": site, "start": rng.choice(steps[site])} for site in chosen])
        # Environment i is seeded with the seed plus i, which would be shared with the next run's.
        self.seed(int(rng.integers(2**31)))
        self._observations = super().reset()
        if self._monthly and task.has_roles:
            self._stagger(rng)
        return self._inputs(self._observations)

    def _stagger(self, rng: np.random.Generator) -> None:
        """Run an episode's length on outputs of 0, and restart each environment at some step."""
        states, shape = self._core.states, self.action_space.shape or ()
        outputs = np.zeros((self.num_envs, *shape))
        length = int((states["stop"] - states["start"]).max())
        restarts = rng.integers(length, size=self.num_envs)
        for step in range(length):
            self.engine.step(self._action(outputs))
            self._observations = self._core.restart(restarts == step)

    def _inputs(self, observations: Array) -> Array:
        inputs = observations
        for layer in self.first_layers:
            inputs = layer(inputs, observations)
        return inputs

    def _action(self, outputs: Array) -> Array:
        for layer in self.last_layers:
            outputs = layer(outputs, self._observations)
        return outputs

    def _trial(self, outputs: Array) -> dict[str, Floats]:
        """The outcome of a step that is then taken back."""
        core = self._core
        states, peaks_kw = core.states.copy(), core.peaks_kw.copy()
        outcomes, ended = np.empty(self.num_envs, OUTCOME), np.empty(self.num_envs, bool)
        actions = self._action(outputs).astype(float).ravel()
        core.step(actions, outcomes, ended, np.empty_like(self._observations))
        core.states[:], core.peaks_kw[:] = states, peaks_kw
        return {name: outcomes[name] for name in ("cost", "grid_kwh", "stored_kwh")}

    def step_wait(self) -> VecEnvStepReturn:
        recipe, outputs = self._recipe, self._actions
        before, peaks_kw = self._core.states.copy(), self._core.peaks_kw[:, 0].copy()
        pair = self._trial(np.zeros_like(outputs)) if recipe.is_paired else None
        self._observations, rewards, _, ended, info = self.engine.step(self._action(outputs))
        if self._shaping:
            taken = info.get("final_info", info)  # `info` may be of the next episode
            rewards = self._shaping.advantage(before, peaks_kw, taken)
            if pair:
                rewards -= self._shaping.advantage(before, peaks_kw, pair)
            rewards /= self._core.world.plants["reward_scale"][before["site"]]
        if recipe.pull:
            rewards = rewards - recipe.pull * np.square(outputs).sum(axis=1)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        # What follows a billing month may be a test step, so nothing is bootstrapped from it.
        for env in () if self._monthly else np.flatnonzero(ended):
            last = self._inputs(info["final_obs"][env])
            infos[env] = {"TimeLimit.truncated": True, "terminal_observation": last}
        rewards = (recipe.reward_gain * rewards).astype(np.float32)
        return self._inputs(self._observations), rewards, ended, infos


def make_training_env(task: Task, recipe: SB3Recipe, seed: int) -> ResumableEnv:
    if isinstance(recipe, TunedRecipe):
        return TrainingEnv(task, recipe, seed)
    return ResumableEnv(task, recipe)


def _shaping(world: World, recipe: TunedRecipe) -> Shaping | None:
    if not recipe.shaping:
        return None
    if recipe.hindsight == "rule":
        return RuleShaping(world)
    return OptimumShaping(world, recipe.n_envs)


def _picking(names: tuple[str, ...], *wanted: str) -> Array:
    """The matrix that takes these observations. One that the task lacks is 0."""
    return np.array([[name == each for each in wanted] for name in names], np.float32)


def _correcting_hints(
    names: tuple[str, ...], recipe: TunedRecipe, outputs: int
) -> tuple[Layer, ...]:
    """With one output the cap is left as it is. It stays above 0, so the battery never exports."""
    reaches = np.diag(np.array([recipe.reach, recipe.cap_reach], np.float32))[:outputs]
    ones = np.ones(2, np.float32)
    return (
        Layer("linear", (reaches, np.array([0, recipe.cap_shift], np.float32))),
        Layer("add_action", (_picking(names, "level_hint", "cap_hint"), ones)),
        Layer("clip", (np.array([-1, 0], np.float32), ones)),
    )


def _standardizing(table: Array) -> Layer:
    """The values that depend on the battery are blank in the table, and of order 1 already."""
    sample = table[::_SAMPLE_STRIDE]
    mean, deviation = sample.mean(axis=0, dtype=float), sample.std(axis=0, dtype=float)
    deviation = np.where(deviation > 1e-6, np.maximum(deviation, _LEAST_DEVIATION), 1.0)
    return Layer("standardize", (mean.astype(np.float32), deviation.astype(np.float32)))
