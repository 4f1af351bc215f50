"""The state of n environments, and the calls into the kernel that move it."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.envs.crew import LEAST_SHARE, Crew
from pvbess_gym.envs.episodes import LONGEST_BILL_HOURS, episode_table, period_from, site_index
from pvbess_gym.envs.observations.spaces import dict_columns, observation_space
from pvbess_gym.envs.observations.table import (
    observation_names,
    shown_task,
    table_of,
    window_arguments,
)
from pvbess_gym.envs.options import DEFAULTS, Options
from pvbess_gym.kernels import records
from pvbess_gym.kernels.actions import MODES, fill_masks
from pvbess_gym.kernels.compile import COMPILES, linked
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.step import FEATURES, advance, observe, report_starts, restart
from pvbess_gym.kernels.windows import fill_windows
from pvbess_gym.tasks.task import Task

ACTIONS = ("battery", "grid", "discrete", "targets")
REWARDS = ("saving", "cost")
RESET_OPTIONS = ("site", "start", "stored_kwh")
_NO_LIMIT = 2**62


def check_action_mode(action: str) -> str:
    if action not in ACTIONS:
        raise unknown("action mode", action, ACTIONS)
    return action


class Engine:
    """Steps `count` independent environments on the sites of one split of a task.

    With `scored`, even the training split is played in order, in the episodes that score it. With
    `fills_late`, a site's observations are computed at the first reset there, which needs a caller
    that never steps past an episode's end. The other keywords are the environments' options of
    those names, already checked.
    """

    def __init__(
        self,
        task: Task,
        count: int,
        action: str,
        reward: str,
        split: str,
        options: Options = DEFAULTS,
        *,
        scored: bool = False,
        episode_hours: int | None = None,
        max_episode_steps: int | None = None,
        spread: bool = False,
        threads: int = 1,
        fills_late: bool = False,
    ) -> None:
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        self.task, self.count, self.action, self.split = task.of(split), count, action, split
        self.options, self.episode_hours, self.spread = options, episode_hours, spread
        self.threads = min(threads, count // LEAST_SHARE) if COMPILES else 1
        # A user's sites may not fit together, which should show at once.
        self.fills_late = fills_late and task.builtin
        self.training = split == "train" and not scored
        self.width = 2 if action == "targets" else 1  # the numbers in one action
        fits_a_bill = (episode_hours or 0) <= LONGEST_BILL_HOURS
        self.settings: Records = np.zeros(1, records.SETTINGS)
        for name, value in {
            "action_mode": MODES[action],
            "episode_stride": count if spread else 1,
            "max_steps": min(max_episode_steps or _NO_LIMIT, _NO_LIMIT),
            "rewards_saving": reward == "saving",
            "training": self.training,
            "one_bill": self.training and self.task.has_roles and fits_a_bill,
            "features": FEATURES[task.suite if options.observation == "features" else None],
        }.items():
            self.settings[name] = value
        self.states: Records = np.zeros(count, records.STATE)
        self.states["next_episode"] = np.arange(count) if spread else 0
        self.peaks_kw = np.zeros((count, 2, self.task.world.active.shape[1]))
        self.seeded = self.started = False
        self._bind()

    def _bind(self) -> None:
        """Set everything that follows from the task, and that a pickle can leave out."""
        task, options = self.task, self.options
        world = self.world = task.world
        self.episodes = episode_table(world, self.split, self.training, self.episode_hours)
        self.names, self._table = observation_names(task, options), table_of(task, options)
        self.table = self._table.rows
        if not self.fills_late:
            self._table.fill()
        elif self.started:
            self._table.fill(self.states["site"].tolist())
        self.levels = int(world.plants[0]["charge_levels"])
        self._columns = dict_columns(self.names, options)
        self._plants = world.plants.copy()
        self._plants["index_in_task"] = task.indices
        self._shown = shown_task(task, options).world.steps
        self._arguments = (
            *(self.settings, self._plants, world.steps, world.active, world.hinges, world.tiers),
            *(self.episodes, self._shown, self.table, self.states, self.peaks_kw),
        )
        self._windows = window_arguments(task, options)
        if self._windows:
            self._windows += (world.plants, world.steps, self.states, self.peaks_kw)
        self._unread_scenes = np.zeros(self.count, records.SCENE)
        self._advance: Any = None
        self._fill_windows: Any = None

    def __getstate__(self) -> dict[str, Any]:
        derived = ("world", "episodes", "names", "table")
        return {
            name: value
            for name, value in vars(self).items()
            if name not in derived and not name.startswith("_")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def action_space(self) -> gym.Space[Any]:
        """It carries `made_for`, since a saved SB3 model keeps nothing else of its environment."""
        space: gym.Space[Any] = gym.spaces.Box(-1.0, 1.0, (self.width,), np.float32)
        if self.action == "discrete":
            space = gym.spaces.Discrete(2 * self.levels - 1)
        vars(space)["made_for"] = {
            "task": self.task.name,
            "action": self.action,
            "split": self.split,
            "options": self.options.to_dict(),
        }
        return space

    def observation_space(self) -> gym.Space[Any]:
        return observation_space(self.names, self.options)

    def present(self, seen: Observations) -> Any:
        """A flat observation, or a batch of them, as the observation space has it. No copy."""
        if self._columns is None:
            return seen
        return {key: seen[..., columns] for key, columns in self._columns.items()}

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
        wanted = self._for_each(options or {})
        states, peaks_kw, world = self.states.copy(), self.peaks_kw.copy(), self.world
        indices = np.flatnonzero(chosen).tolist()
        for i in indices:
            if seeds[i] is not None or not self.seeded:
                states["random"][i] = np.random.SeedSequence(seeds[i]).generate_state(1, "u8")[0]
                states["next_episode"][i] = i if self.spread else 0
        if wanted:
            for i in indices:
                picks = {name: values[i] for name, values in wanted.items()}
                self._restart_at(states[i : i + 1], peaks_kw[i : i + 1], **picks)
        else:
            restart(
                self.settings, world.plants, world.steps, self.episodes, states, peaks_kw, chosen
            )
        if self.fills_late:
            self._table.fill(states["site"].tolist())
        self.states[:], self.peaks_kw[:] = states, peaks_kw
        self.seeded = self.started = True
        return self.observe()

    def draw_streams(self, generator: np.random.Generator) -> None:
        """Let `generator` decide the training episodes from here on."""
        self.states["random"] = generator.integers(2**64, size=self.count, dtype=np.uint64)
        self.seeded = True

    def _for_each(self, options: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
        each: dict[str, Sequence[Any]] = {}
        for name, value in options.items():
            if name not in RESET_OPTIONS:
                raise unknown("reset option", name, RESET_OPTIONS)
            if isinstance(value, np.ndarray) and value.dtype.kind != "M":
                value = value.tolist()
            each[name] = list(value) if np.ndim(value) else [value] * self.count
            if len(each[name]) != self.count:
                raise InputError(f"The reset option {name!r} needs 1 or {self.count} values.")
        return each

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
            episodes = episodes[slice(*np.searchsorted(episodes["site"], [index, index + 1]))]
            if start is not None:
                period = period_from(
                    world.sites[index], self.split, start, self.training, self.episode_hours
                )
                episodes = episodes[:1].copy()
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
        """(n, names) It is flat in every mode: see `present`."""
        world, seen = self.world, np.empty((self.count, len(self.names)), np.float32)
        tables = world.plants, self._shown, world.active, self.table
        observe(self.settings, *tables, self.states, self.peaks_kw, seen)
        if self._windows:
            self._fill_windows = self._fill_windows or linked(fill_windows, *self._windows, seen)
            self._fill_windows(*self._windows, seen)
        return seen

    def report_starts(self, chosen: Bools, outcomes: Records, scenes: Records) -> None:
        """Write what a reset tells into the rows of the `chosen` environments."""
        report_starts(self._plants, self.world.steps, self.states, chosen, outcomes, scenes)

    def step(
        self,
        actions: Floats,
        outcomes: Records,
        ended: Bools,
        seen: Observations,
        scenes: Records | None = None,
    ) -> None:
        """Take `actions` (n·width,), and fill the rest. All must be contiguous and typed right.

        An environment whose episode has ended starts its next one instead.
        """
        if scenes is None:
            scenes = self._unread_scenes
        if self._advance is None:
            self._link(actions, outcomes, ended, seen, scenes)
        invalid = self._advance(*self._arguments, actions, outcomes, ended, seen, scenes)
        if invalid >= 0:
            where = f" for environment {invalid // self.width}" if self.count > 1 else ""
            whole = f"a whole number from 0 to {2 * self.levels - 2}"
            needed = whole if self.action == "discrete" else "a finite number"
            given = "NaN" if np.isnan(actions[invalid]) else f"{actions[invalid]:g}"
            raise InputError(f"The action{where} is {given}: it must be {needed}.")
        if self._windows and self.threads <= 1:
            self._fill_windows(*self._windows, seen)

    def _link(self, *buffers: Any) -> None:
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        if self.threads > 1:
            self._advance = Crew(self.threads, self.levels, self._windows).advance
            return
        self._advance = linked(advance, *self._arguments, *buffers)
        if self._windows:
            self.observe()  # links the windows' kernel, which a pickle leaves out

    def action_masks(self) -> Bools:
        """(n, 2·Mc − 1) Which discrete actions the battery can carry out."""
        if self.action != "discrete":
            raise InputError(f"action_masks() needs action='discrete', not {self.action!r}.")
        masks = np.empty((self.count, 2 * self.levels - 1), dtype=bool)
        fill_masks(self.world.plants, self.world.steps, self.states, masks)
        return masks

    def positions(self) -> dict[str, Any]:
        """Each environment's site, step and charge, under the names of the reset options."""
        sites = self.states["site"]
        return {
            "site": self._plants["index_in_task"][sites],
            "start": self.states["row"] - self.world.offsets[sites],
            "stored_kwh": self.states["stored_kwh"].copy(),
        }
