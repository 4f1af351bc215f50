"""The state of n environments, and the calls into the kernel that move it."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.envs.episodes import episode_table, period_from, site_index
from pvbess_gym.envs.observations.table import observations
from pvbess_gym.kernels import records
from pvbess_gym.kernels.actions import MODES, fill_masks
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.step import advance, observe, restart
from pvbess_gym.tasks.task import Task

ACTIONS = ("battery", "grid", "discrete", "targets")
REWARDS = ("saving", "cost")
RESET_OPTIONS = ("site", "start", "stored_kwh")
INFO_KEYS = ("cost", "grid_kwh", "battery_kwh", "stored_kwh", "curtailed_kwh", "lost_kwh")


def check_action_mode(action: str) -> str:
    if action not in ACTIONS:
        raise unknown("action mode", action, ACTIONS)
    return action


def held_task(task: Task, split: str) -> Task:
    """An environment's `task`, whose `sites` its info counts. Training sites come first."""
    return task.of(split) if split == "train" else task


class Engine:
    """Steps `count` independent environments on the sites of one split of a task.

    With `scored`, even the training split is played in order, in the episodes that score it.
    """

    def __init__(
        self, task: Task, count: int, action: str, reward: str, split: str, *, scored: bool = False
    ) -> None:
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        self.task, self.count, self.action, self.split = task.of(split), count, action, split
        self.training = split == "train" and not scored
        self.width = 2 if action == "targets" else 1  # the numbers in one action
        one_bill = self.training and self.task.has_roles
        self.settings: Records = np.zeros(1, records.SETTINGS)
        self.settings[0] = MODES[action], reward == "saving", self.training, one_bill
        self.states: Records = np.zeros(count, records.STATE)
        self.peaks_kw = np.zeros((count, 2, self.task.world.active.shape[1]))
        self.seeded = self.started = False
        self._bind()

    def _bind(self) -> None:
        """Set everything that follows from the task, and that a pickle can leave out."""
        world = self.world = self.task.world
        self.episodes = episode_table(world, self.split, self.training)
        self.names, self.table = observations(self.task)
        self.levels = int(world.plants[0]["charge_levels"])
        self._indices = np.array(self.task.indices)
        self._arguments = (
            *(self.settings, world.plants, world.steps, world.active, world.hinges, world.tiers),
            *(self.episodes, self.table, self.states, self.peaks_kw),
        )
        self._advance: Any = None

    def __getstate__(self) -> dict[str, Any]:
        derived = ("world", "episodes", "names", "table", "_arguments", "_advance")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def action_space(self) -> gym.Space[Any]:
        if self.action == "discrete":
            return gym.spaces.Discrete(2 * self.levels - 1)
        return gym.spaces.Box(-1.0, 1.0, (self.width,), np.float32)

    def observation_space(self) -> gym.Space[Any]:
        return gym.spaces.Box(-LIMIT, LIMIT, (len(self.names),), np.float32)

    def reset(
        self,
        seeds: Sequence[int | None],
        options: Mapping[str, Any] | None = None,
        chosen: Bools | None = None,
    ) -> Observations:
        """Start an episode in each environment, or in those `chosen`.

        A seed restarts an environment's random stream and its order of episodes. Each option is
        one value for all, or a sequence with one for each. A bad option changes nothing.
        """
        chosen = np.ones(self.count, dtype=bool) if chosen is None else chosen
        wanted = self._spread(options or {})
        states, peaks_kw, world = self.states.copy(), self.peaks_kw.copy(), self.world
        indices = np.flatnonzero(chosen).tolist()
        for i in indices:
            if seeds[i] is not None or not self.seeded:
                states["random"][i] = np.random.SeedSequence(seeds[i]).generate_state(1, "u8")[0]
                states["next_episode"][i] = 0
        if wanted:
            for i in indices:
                picks = {name: values[i] for name, values in wanted.items()}
                self._restart_at(states[i : i + 1], peaks_kw[i : i + 1], **picks)
        else:
            restart(
                self.settings, world.plants, world.steps, self.episodes, states, peaks_kw, chosen
            )
        self.states[:], self.peaks_kw[:] = states, peaks_kw
        self.seeded = self.started = True
        return self.observe()

    def _spread(self, options: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
        spread = {}
        for name, value in options.items():
            if name not in RESET_OPTIONS:
                raise unknown("reset option", name, RESET_OPTIONS)
            if isinstance(value, np.ndarray) and value.dtype.kind != "M":
                value = value.tolist()
            spread[name] = list(value) if np.ndim(value) else [value] * self.count
            if len(spread[name]) != self.count:
                raise InputError(f"The reset option {name!r} needs 1 or {self.count} values.")
        return dict(spread)

    def _restart_at(
        self,
        state: Records,
        peaks_kw: Floats,
        site: Any = None,
        start: Any = None,
        stored_kwh: Any = None,
    ) -> None:
        world, episodes = self.world, self.episodes
        if site is not None or start is not None:
            index = 0 if site is None else site_index(self.task, site)
            episodes = episodes[episodes["site"] == index]
            if start is not None:
                period = period_from(world.sites[index], self.split, start, self.training)
                episodes = episodes[:1]
                episodes["start"], episodes["stop"] = world.offsets[index] + period
        restart(
            self.settings, world.plants, world.steps, episodes, state, peaks_kw, np.ones(1, bool)
        )
        if stored_kwh is not None:
            least = world.plants["min_kwh"][state["site"][0]]
            most = world.plants["new_capacity_kwh"][state["site"][0]]
            if not (isinstance(stored_kwh, Real) and least <= float(stored_kwh) <= most):
                raise InputError(f"stored_kwh is {stored_kwh!r}: it must be {least:g} to {most:g}.")
            state["stored_kwh"] = min(stored_kwh, world.steps["capacity_kwh"][state["row"][0]])

    def restart(self, chosen: Bools) -> Observations:
        """`reset` with no seed or options, at the speed that automatic resets need."""
        plants, steps = self.world.plants, self.world.steps
        restart(self.settings, plants, steps, self.episodes, self.states, self.peaks_kw, chosen)
        return self.observe()

    def observe(self) -> Observations:
        world, seen = self.world, np.empty((self.count, len(self.names)), np.float32)
        observe(
            world.plants, world.steps, world.active, self.table, self.states, self.peaks_kw, seen
        )
        return seen

    def step(self, actions: Floats, outcomes: Records, ended: Bools, seen: Observations) -> None:
        """Take `actions` (n·width,), and fill the other arrays. All must be contiguous.

        An environment whose episode has ended starts its next one instead.
        """
        if self._advance is None:
            self._link(actions, outcomes, ended, seen)
        invalid = self._advance(*self._arguments, actions, outcomes, ended, seen)
        if invalid >= 0:
            where = f" for environment {invalid // self.width}" if self.count > 1 else ""
            whole = f"a whole number from 0 to {2 * self.levels - 2}"
            needed = whole if self.action == "discrete" else "a finite number"
            given = "NaN" if np.isnan(actions[invalid]) else f"{actions[invalid]:g}"
            raise InputError(f"The action{where} is {given}: it must be {needed}.")

    def _link(self, *buffers: Any) -> None:
        """Resolve the kernel's types once: doing it at each call would take most of a step."""
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        dispatcher: Any = advance
        types = tuple(map(dispatcher.typeof_pyval, (*self._arguments, *buffers)))
        self._advance = dispatcher.compile(types)

    def action_masks(self) -> Bools:
        """(n, 2·Mc − 1) Which discrete actions the battery can carry out."""
        if self.action != "discrete":
            raise InputError(f"action_masks() needs action='discrete', not {self.action!r}.")
        masks = np.empty((self.count, 2 * self.levels - 1), dtype=bool)
        fill_masks(self.world.plants, self.world.steps, self.states, masks)
        return masks

    def positions(self) -> dict[str, Any]:
        """Each environment's site, step and charge, under the names of the reset options."""
        sites = self.states["site"].copy()
        steps = self.states["row"] - self.world.offsets[sites]
        return {
            "site": self._indices[sites],
            "start": steps,
            "stored_kwh": self.states["stored_kwh"].copy(),
        }
