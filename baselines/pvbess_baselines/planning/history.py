"""The past as a planner has seen it: its briefing, and then each step of the episode."""

import numpy as np

from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats
from pvbess_gym.model.clock import MINUTES_PER_DAY, day_number, minute_of_day, weekday

DAYS_NEEDED = 3  # with less history, a planner acts as self-consumption


class History:
    """Load and PV in kW up to the latest step seen, and the calendar up to the episode's end."""

    def __init__(self, briefing: Briefing) -> None:
        self.minute = minute_of_day(briefing.clock)
        self.day = day_number(briefing.clock)
        self.weekday = weekday(briefing.clock)
        self.steps_per_day = MINUTES_PER_DAY // briefing.step_minutes
        self.seen = briefing.start
        self._kw = np.zeros((2, briefing.stop))
        self._kw[:, : self.seen] = briefing.load_kwh, briefing.pv_kwh
        self._kw /= briefing.step_hours

    def record(self, now: Now) -> None:
        """Call at each step, before planning: the step itself is then part of the history."""
        self._kw[:, now.step] = now.load_kw, now.pv_kw
        self.seen = now.step + 1

    @property
    def kw(self) -> Floats:
        """(2, steps seen) Load and PV."""
        return self._kw[:, : self.seen]

    def last_days(self, days: int) -> tuple[slice, Floats]:
        """The steps of up to so many whole days before the latest step, and their net load."""
        stop = self.seen - 1
        steps = slice(stop - min(days, stop // self.steps_per_day) * self.steps_per_day, stop)
        return steps, self._kw[0, steps] - self._kw[1, steps]

    @property
    def too_short(self) -> bool:
        """Whether under three days came before the latest step."""
        return self.seen <= DAYS_NEEDED * self.steps_per_day
