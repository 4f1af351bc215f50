"""The environments that `train` learns on: varied training months, with the shaped reward."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pvbess_agents.inference.layers import Array, Layer
from pvbess_agents.sb3.vec_env import BatteryVecEnv
from pvbess_agents.training.recipes import Recipe
from pvbess_agents.training.shaping import Shaping
from pvbess_agents.training.variations import with_variations
from pvbess_gym.tasks.task import Task


def _residual_layers(names: tuple[str, ...], recipe: Recipe) -> tuple[Layer, ...]:
    if recipe.correct == "nothing":
        return ()
    rule = np.array([[name == "rule_action"] for name in names], np.float32)
    return (Layer(f"add_{recipe.correct}", (rule, np.array([recipe.reach], np.float32))),)


class TrainingEnv(BatteryVecEnv):
    """Its infos hold only what SB3 needs at an episode's end.

    Attributes:
        last_layers: From the model's output to the action. A weight file ends with them.
    """

    def __init__(self, task: Task, recipe: Recipe, seed: int) -> None:
        varied = with_variations(task, recipe.copies, seed)
        super().__init__(varied, recipe.n_envs, action=recipe.action, split="train")
        self._core, self._seed = self.engine._engine, seed
        self._shaping = Shaping(varied.world) if recipe.shaping else None
        self.last_layers = _residual_layers(self.engine.observation_names, recipe)
        self._observations = np.zeros((self.num_envs, len(self._core.names)), np.float32)
        self._gain = recipe.reward_gain
        self._monthly = any(site.tariff.is_monthly for site in task.sites)

    @property
    def position(self) -> tuple[Array, ...]:
        """The arrays that say where each environment is. Writing to them moves it."""
        return self._core.states, self._core.peaks_kw, self._observations

    def reset(self) -> Array:
        """Billing months would all start at once, so the first episodes start anywhere in them."""
        rng, sites = np.random.default_rng(self._seed), self.engine.task.sites
        if self._monthly:
            chosen = rng.integers(len(sites), size=self.num_envs).tolist()
            steps = {site: np.flatnonzero(sites[site].split_mask("train")) for site in set(chosen)}
            self.set_options([{"site": site, "start": rng.choice(steps[site])} for site in chosen])
        # Environment i is seeded with the seed plus i, which would be shared with the next run's.
        self.seed(int(rng.integers(2**31)))
        self._observations = super().reset()
        return self._observations

    def step_wait(self) -> VecEnvStepReturn:
        if not np.isfinite(self._actions).all():
            raise FloatingPointError("the policy's actions are not finite")
        before, peaks_kw = self._core.states.copy(), self._core.peaks_kw[:, 0].copy()
        actions = self._actions
        for layer in self.last_layers:
            actions = layer(actions, self._observations)
        observations, rewards, _, ended, info = self.engine.step(actions)
        self._observations = observations
        if self._shaping:
            scales = self._core.world.plants["reward_scale"][before["site"]]
            rewards = self._shaping.advantage(before, peaks_kw, info) / scales
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        # What follows a billing month may be a test step, so nothing is bootstrapped from it.
        for env in () if self._monthly else np.flatnonzero(ended):
            last = info["final_obs"][env]
            infos[env] = {"TimeLimit.truncated": True, "terminal_observation": last}
        return observations, (self._gain * rewards).astype(np.float32), ended, infos
