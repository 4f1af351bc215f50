"""The Gymnasium environment for one building."""

from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_gym.common.arrays import Bools
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.infos import Info, blank_records, single_info
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.render import RENDER_MODES, Frame
from pvbess_gym.envs.shell import Settings, Shell, Sites, held_task, require_site
from pvbess_gym.tasks.load import TaskLike


class BatteryEnv(Shell, gym.Env[Any, Any]):
    """A grid-tied building with PV and a battery, whose bill the agent lowers.

    ## Actions

    | `action` | Space | Meaning |
    |---|---|---|
    | `"battery"` | Box(-1, 1) | A share of rated power. Positive charges |
    | `"grid"` | Box(-1, 1) | The wanted import is a·abs(a)·scale: 0 is self-consumption |
    | `"discrete"` | Discrete(2·Mc − 1) | Multiples of Δc, with idling in the middle |
    | `"targets"` | Box(-1, 1, (2,)) | A charge level to steer to, and a cap on the import |

    A request past a limit is cut to it. `action_masks()` marks the discrete actions that fit.

    ## Observations

    | `observation` | Space | Holds |
    |---|---|---|
    | `"features"` | Box(-10, 10) | This step's load and PV, forecasts, and what a rule would do |
    | `"raw"` | Box(-10, 10) | Charge, calendar, ratings, peaks, and windows of the series |
    | `"dict"` | Dict | The same as `"raw"`, by name and in physical units |

    `observation_names` names each value. The windows have one mean for each hour: load and PV over
    the last `history_hours`, and the prices that are published for the next 24.

    ## Rewards and info

    `"saving"` is the step's cost with an idle battery less its real cost, scaled to order 1.
    `"cost"` is minus the step's cost, in currency. Costs are what the step adds to the bill, plus
    wear. `reset` and `step` give the same `info` keys, and at a reset the cost and flows are 0:

    | Keys | Meaning |
    |---|---|
    | `site`, `start`, `step` | Indices: in `task.sites`, of the episode's first step, of this one |
    | `load_kwh`, `pv_kwh`, `buy_per_kwh`, `sell_per_kwh` | What the world brought in this step |
    | `cost`, `grid_kwh`, `battery_kwh`, `curtailed_kwh` | What came of it. Imports are positive |
    | `stored_kwh`, `lost_kwh` | The charge afterwards, and what a fall in capacity took from it |

    ## Start and end

    In `split="train"` an episode is a random week, or a month where the bill depends on the month
    so far, with a random charge. `"validation"`, `"test"` and `"all"` go through their episodes in
    order, and a seed starts that order again. An episode ends by truncation.
    `reset(options={"site": ..., "start": ..., "stored_kwh": ...})` picks a site by index or name
    and a start by step or time.

    Args:
        task: A built-in task's name, the path of a site file or task file, a `Site` or a `Task`.
        action: `"battery"`, `"grid"`, `"discrete"` or `"targets"`.
        reward: `"saving"` or `"cost"`.
        split: `"train"`, `"validation"`, `"test"` or `"all"`.
        render_mode: `"ansi"` for a line of text, or `"rgb_array"` for the last two days.
        observation: `"features"`, `"raw"` or `"dict"`.
        history_hours: How far the raw windows of load and PV reach back.
        foresight_hours: Show the true load and PV this far ahead, in any observation.
        delay: Show only load and PV that are one step old, so that the agent acts before it sees
            them. The grid and targets actions still follow the real load, as an inverter does.
        episode_hours: The length of a training episode. Other splits keep their episodes.
        spread: It matters only among several copies: see `BatteryVectorEnv`.
        settings: Keys of the site file to change at every site: `{"battery.capacity_kwh": 20}`.
        sites: The sites to keep, by name or index. With this or `settings`, the task's name says
            that it is changed.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 12}  # noqa: RUF012
    _fills_late = True  # a first step needn't wait a second for the features of all sites

    def __init__(
        self,
        task: TaskLike,
        *,
        action: str = "battery",
        reward: str = "saving",
        split: str = "train",
        render_mode: str | None = None,
        observation: str = "features",
        history_hours: int = 24,
        foresight_hours: int = 0,
        delay: bool = False,
        episode_hours: int | None = None,
        spread: bool | None = None,
        settings: Settings = None,
        sites: Sites = None,
    ) -> None:
        options = Options(
            observation=observation,
            history_hours=history_hours,
            foresight_hours=foresight_hours,
            delay=delay,
        )
        modes = action, reward, split, render_mode
        self._open(
            held_task(task, split, settings, sites), 1, modes, options, episode_hours, spread
        )
        self.action_space = self._engine.action_space()
        self.observation_space = self._engine.observation_space()
        self._outcome, self._scene = blank_records(1)
        self._ended = np.ones(1, dtype=bool)
        self._seen = np.zeros((1, len(self.observation_names)), np.float32)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        seen = self._engine.reset([seed], options)
        self._engine.report_starts(np.ones(1, dtype=bool), self._outcome, self._scene)
        self._ended[0] = False
        for recorder in self._recorders:
            recorder.clear()
        return self._engine.present(seen[0]), single_info(self._outcome, self._scene)[1]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        engine = self._engine
        if self._ended.item():
            raise gym.error.ResetNeeded("No episode is running: call reset() before step().")
        try:
            self._actions[:] = action if engine.width == 1 else np.reshape(action, 2)
        except (TypeError, ValueError) as error:
            needed = "one number" if engine.width == 1 else "two numbers"
            raise InputError(f"The action must be {needed}, not {action!r}.") from error
        engine.step(self._actions, self._outcome, self._ended, self._seen, self._scene)
        for recorder in self._recorders:
            recorder.add(self._outcome[0])
        reward, info = single_info(self._outcome, self._scene)
        return engine.present(self._seen[0].copy()), reward, False, self._ended.item(), info

    def action_masks(self) -> Bools:
        """Which discrete actions the battery can carry out now."""
        return np.asarray(self._engine.action_masks()[0])

    def render(self) -> Frame | None:
        """A line of text, or a picture of the last two days."""
        return self._recorders[0].draw(self.render_mode) if self._recorders else None


class SiteEnv(BatteryEnv):
    """`BatteryEnv` on a user's own site."""

    def __init__(self, site: TaskLike | None = None, **options: Any) -> None:
        super().__init__(require_site(site), **options)
