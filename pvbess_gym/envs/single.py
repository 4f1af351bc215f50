"""The Gymnasium environment for one building."""

from typing import Any

import gymnasium as gym
import numpy as np

from pvbess_gym.common.arrays import Bools, Observations
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.engine import Engine, check_action_mode, held_task
from pvbess_gym.envs.options import Options
from pvbess_gym.envs.render import RENDER_MODES, Frame, Recorder, check_render_mode
from pvbess_gym.kernels.records import OUTCOME
from pvbess_gym.tasks.load import TaskLike, load_task


class BatteryEnv(gym.Env[Observations, Any]):
    """A grid-tied building with PV and a battery, whose bill the agent lowers.

    ## Actions

    | `action` | Space | Meaning |
    |---|---|---|
    | `"battery"` | Box(-1, 1) | A share of rated power. Positive charges |
    | `"grid"` | Box(-1, 1) | The wanted import is a·abs(a)·scale: 0 is self-consumption |
    | `"discrete"` | Discrete(2·Mc − 1) | Multiples of Δc, with idling in the middle |

    A request past a limit is cut to it. `action_masks()` marks the discrete actions that fit.

    ## Observations

    A float32 vector of order 1, named by `observation_names`. It has this step's load and PV.

    ## Rewards

    `"saving"` is the step's cost with an idle battery less its real cost, scaled to order 1.
    `"cost"` is minus the step's cost, in currency. Costs are what the step adds to the bill, plus
    wear. `info` has `cost`, `grid_kwh`, `battery_kwh`, `stored_kwh`, `curtailed_kwh`, and
    `lost_kwh`, which is stored energy that a fall in capacity took away.

    ## Start and end

    In `split="train"` an episode is a random week, or a billing month where the bill depends on
    the month so far, with a random charge. `"validation"`, `"test"` and `"all"` go through their
    episodes in order, and a seed starts that order again. An episode ends by truncation.
    `reset(options={"site": ..., "start": ..., "stored_kwh": ...})` picks a site by index or name
    and a start by step or time, and `reset`'s `info` gives the three that were used.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 12}  # noqa: RUF012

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
    ) -> None:
        task = load_task(task)
        self.options = Options(
            observation=observation,
            history_hours=history_hours,
            foresight_hours=foresight_hours,
            delay=delay,
        )
        self._engine = Engine(task, 1, check_action_mode(action), reward, split, self.options)
        self.task, self.action_mode, self.split = held_task(task, split), action, split
        self.observation_names = self._engine.names
        self.action_space = self._engine.action_space()
        self.observation_space = self._engine.observation_space()
        self.render_mode = check_render_mode(render_mode)
        self._recorder = Recorder(self._engine) if render_mode else None
        self._action = np.zeros(self._engine.width)
        self._outcome = np.zeros(1, OUTCOME)
        self._ended = np.ones(1, dtype=bool)
        self._seen = np.zeros((1, len(self.observation_names)), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        seen = self._engine.reset([seed], options)
        self._ended[0] = False
        if self._recorder:
            self._recorder.clear()
        return seen[0], {name: values.item() for name, values in self._engine.positions().items()}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if self._ended.item():
            raise gym.error.ResetNeeded("No episode is running: call reset() before step().")
        try:
            self._action[:] = action if self._engine.width == 1 else np.reshape(action, 2)
        except (TypeError, ValueError) as error:
            needed = "one number" if self._engine.width == 1 else "two numbers"
            raise InputError(f"The action must be {needed}, not {action!r}.") from error
        self._engine.step(self._action, self._outcome, self._ended, self._seen)
        reward, cost, _, grid, battery, stored, curtailed, lost = self._outcome.item()
        if self._recorder:
            self._recorder.add(self._outcome[0])
        info = {
            "cost": cost,
            "grid_kwh": grid,
            "battery_kwh": battery,
            "stored_kwh": stored,
            "curtailed_kwh": curtailed,
            "lost_kwh": lost,
        }
        return self._seen[0].copy(), reward, False, self._ended.item(), info

    def action_masks(self) -> Bools:
        """Which discrete actions the battery can carry out now."""
        return np.asarray(self._engine.action_masks()[0])

    def render(self) -> Frame | None:
        """A line of text, or a picture of the last two days."""
        return self._recorder.draw(self.render_mode) if self._recorder else None


def require_site(site: TaskLike | None) -> TaskLike:
    if site is None:
        raise InputError("PVBESS/Site-v0 needs site=: the path of a site file, or a Site.")
    return site


class SiteEnv(BatteryEnv):
    """`BatteryEnv` on a user's own site."""

    def __init__(self, site: TaskLike | None = None, **options: Any) -> None:
        super().__init__(require_site(site), **options)
