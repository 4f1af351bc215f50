"""`PVBESS/Markov-v0`: the paper's model as an environment."""

import warnings
from bisect import bisect_right
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_gym.common.arrays import Bools, Observations
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.envs.engine import REWARDS
from pvbess_gym.envs.episodes import site_index
from pvbess_gym.envs.infos import Info, one_info
from pvbess_gym.envs.render import HOURS_SHOWN, RENDER_MODES, Frame, check_render_mode
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.kernels.world import enough_levels
from pvbess_gym.markov.mdp import MOST_LEVELS, Levels, check_levels
from pvbess_gym.markov.month import fit_month, month_steps
from pvbess_gym.markov.observations import state_observations
from pvbess_gym.markov.render import Visit, draw
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.task import Task

RESET_OPTIONS = ("hour", "state")


def _index(what: str, given: Any, count: int) -> int:
    if type(given) in (int, np.int64) and 0 <= given < count:  # the usual case, at every step
        return int(given)
    value = np.asarray(given)
    number = value.item() if value.size == 1 and value.dtype.kind in "iuf" else -1
    if not (0 <= number < count and number % 1 == 0):
        raise InputError(f"{what} is {given!r}: it must be a whole number from 0 to {count - 1}.")
    return int(number)


def _find_site(task: Task, site: int | str) -> tuple[Site, int]:
    """A site and its index. For a training site, no other role's data is read."""
    try:
        part = task.of("train")
        place = site_index(part, site)
    except InputError:
        part, place = task, site_index(task, site)
    return part.sites[place], part.indices[place]


class MarkovEnv(gym.Env[Observations, Any]):
    """A building whose load and PV are drawn from the paper's chains, fitted on one month.

    The model is `mdp`, so the optimal policy and any policy's regret are known exactly: see
    `pvbess_baselines.solve` and `pvbess_baselines.regret`. A step is an hour.

    ## Actions

    Discrete(2·Mc − 1): multiples of Δc, with idling in the middle. `action_masks()` marks those
    that Eq. 4 allows, and any other is cut to the nearest that it allows.

    ## Observations

    A float32 vector of order 1, named by `observation_names`. It is `observations[hour, state]`.

    ## Rewards

    `"saving"` is the step's cost with an idle battery less its real cost, scaled to order 1.
    `"cost"` is minus the step's cost, in currency. Both have the same optimal policies. `info`, at
    a reset too, has the keys of the other environments, and the next `hour` and `state`, which
    index a table of actions. `start` and `step` count hours from the episode's first midnight.

    ## Start and end

    An episode starts at midnight with a random charge, and with load and PV as often as they were
    seen then. `reset(options={"hour": ..., "state": ...})` picks the start. The process has no end:
    `gym.make` truncates it after a week, or after its `max_episode_steps`.

    ## Arguments

    `task` is a task's name, a site file, a task file or a `Site`. `site` picks one of its sites
    by index or name. `month` runs from 1 to 12. `levels` is (Mc, Ml, Mp): by default (10, 6, 6),
    with more charge levels if one Δc would pass the power limit.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 12}  # noqa: RUF012

    def __init__(
        self,
        task: TaskLike = "hotel",
        *,
        month: int = 7,
        levels: tuple[int, int, int] | None = None,
        site: int | str = 0,
        action: str = "discrete",
        reward: str = "saving",
        render_mode: str | None = None,
    ) -> None:
        if action != "discrete":
            raise InputError(f"PVBESS/Markov-v0 has only action='discrete', not {action!r}.")
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        self.render_mode = check_render_mode(render_mode)
        source, self._site = _find_site(load_task(task), site)
        needed = enough_levels(source.battery, 1.0, 2)
        default = Levels(min(max(Levels().charge, needed), MOST_LEVELS))
        chosen = check_levels(default if levels is None else levels)
        self.mdp = fit_month(source, month, chosen)
        if chosen.charge < needed:
            message = (
                f"With {chosen.charge} charge levels, one step of Δc passes the power limit of "
                f"{source.name}'s battery, so it can't cycle. Use {needed} or more."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        if source.tariff.is_monthly:
            message = f"Markov-v0 leaves out {source.name}'s demand charges, tiers and minimum."
            warnings.warn(message, InputWarning, stacklevel=2)
        self.observation_names, self.observations = state_observations(self.mdp, source.scales)
        self.observation_space = gym.spaces.Box(
            -LIMIT, LIMIT, (len(self.observation_names),), np.float32
        )
        self.action_space = gym.spaces.Discrete(2 * chosen.charge - 1)
        self._name = f"model of {source.name}"
        # Frames are dated from the month's first day, though no step is a step of the data.
        self._first_day = source.clock[month_steps(source, month).start].astype("datetime64[D]")
        self._start = self._hours_passed = 0
        self._load_kw, self._pv_kw = self.mdp.load.kw.tolist(), self.mdp.pv.kw.tolist()
        self._prices = np.column_stack([self.mdp.buy_per_kwh, self.mdp.sell_per_kwh]).tolist()
        self._saving_scale = source.scales.reward / source.step_hours if reward == "saving" else 0.0
        self._bounds = [c.transitions.cumsum(axis=2).tolist() for c in (self.mdp.load, self.mdp.pv)]
        self._visits: deque[Visit] = deque(maxlen=HOURS_SHOWN)
        self._position: tuple[int, int] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Info]:
        options, mdp = options or {}, self.mdp
        for name in options:
            if name not in RESET_OPTIONS:
                raise unknown("reset option", name, RESET_OPTIONS)
        hour = _index("hour", options.get("hour", 0), mdp.shape[0])
        state = _index("state", options.get("state", 0), mdp.shape[1])
        super().reset(seed=seed)
        if "state" not in options:
            bounds = (chain.frequencies[hour].cumsum().tolist() for chain in (mdp.load, mdp.pv))
            state = self._draw_state(int(self.np_random.integers(mdp.charge_levels)), *bounds)
        self._visits.clear()
        self._start = self._hours_passed = hour
        info = self._info(hour, state, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0))
        return self._arrive(hour, state, info), info

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Info]:
        (hour, state), mdp = self._current(), self.mdp
        action = _index("The action", action, 2 * mdp.charge_levels - 1)
        charge, joint = divmod(state, mdp.joint_levels)
        load, pv = divmod(joint, mdp.pv.levels)
        # `mdp.effect` does the same for arrays, at many times the cost for one action.
        (least, most), idle = mdp.action_range, -mdp.moves.item(0)
        move = min(max(action, least.item(state)), most.item(state)) - mdp.idle_action
        cost, _, battery, grid, curtailed, shift = mdp.effects.item(hour, idle + move, joint)
        reward = -cost
        if self._saving_scale:
            idle_cost = mdp.effects.item(hour, idle, joint)[0]
            reward = (idle_cost - cost) / self._saving_scale
        bounds = self._bounds[0][hour][load], self._bounds[1][hour][pv]
        following = self._draw_state(charge + shift, *bounds)
        powers_kw = self._load_kw[hour][load], self._pv_kw[hour][pv]
        info = self._info(hour, following, (cost, grid, battery), curtailed, powers_kw)
        self._hours_passed += 1
        if self.render_mode:
            self._visits.append(Visit(hour, state, info["stored_kwh"], grid, cost))
        return self._arrive((hour + 1) % mdp.shape[0], following, info), reward, False, False, info

    def action_masks(self) -> Bools:
        """Which actions the battery can carry out now."""
        return np.array(self.mdp.action_masks[self._current()[1]])

    def render(self) -> Frame | None:
        """A line of text, or a picture of the last two days."""
        if not self.render_mode:
            return None
        past = list(self._visits)
        start = self._first_day + np.timedelta64(self._hours_passed - len(past), "h")
        return draw(self.render_mode, self._name, self.mdp, start, self._current(), past)

    def _current(self) -> tuple[int, int]:
        if self._position is None:
            raise gym.error.ResetNeeded("No episode is running: call reset() first.")
        return self._position

    def _draw_state(self, charge: int, *cumulative_chances: list[float]) -> int:
        """The state with this charge level, and random levels of load and PV."""
        state = charge
        for bounds in cumulative_chances:
            level = bisect_right(bounds, self.np_random.random() * bounds[-1])
            state = state * len(bounds) + level
        return state

    def _info(
        self,
        hour: int,
        reached: int,
        exchange: tuple[float, float, float],
        curtailed_kwh: float,
        load_and_pv_kwh: tuple[float, float],
    ) -> Info:
        """For an hour that leads to the state `reached`. `exchange` is cost, grid and battery."""
        stored_kwh = self.mdp.stored_kwh.item(reached // self.mdp.joint_levels)
        flows = *exchange, stored_kwh, curtailed_kwh, 0.0, *load_and_pv_kwh  # nothing ages
        return one_info((*flows, *self._prices[hour], self._site, self._start, self._hours_passed))

    def _arrive(self, hour: int, state: int, info: Info) -> Observations:
        self._position = info["hour"], info["state"] = hour, state
        return np.array(self.observations[hour, state])
