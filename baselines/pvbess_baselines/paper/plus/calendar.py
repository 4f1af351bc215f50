"""A site's steps, laid out as the days, slots and stages of the model."""

import numpy as np

from pvbess_baselines.paper.plus.backups import STAGE
from pvbess_baselines.paper.plus.chains import WORKDAYS
from pvbess_baselines.planning.forecast.prices import PriceForecast
from pvbess_baselines.planning.history import History
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.kernels.records import Records
from pvbess_gym.markov.intervals import Intervals
from pvbess_gym.model.clock import MINUTES_PER_DAY, month_number

# Shorter steps share a stage: their moves would be lost between two levels of charge.
_STAGE_MINUTES = (15, 20, 30, 60)
_GUESSED_DAYS = 3  # past the published prices. Later days repeat the last of them


class Calendar:
    """What an agent has seen and been told, by the model's times of day."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self.history = briefing, History(briefing)
        self.prices = PriceForecast(briefing, self.history)
        self.minutes = next(m for m in _STAGE_MINUTES if m % briefing.step_minutes == 0)
        self.slots = MINUTES_PER_DAY // self.minutes
        self._bill = month_number(briefing.clock, briefing.billing_day)
        masks = [charge.active[: briefing.stop] for charge in briefing.demand]
        self.active: Bools = np.array(masks, dtype=bool).reshape(-1, briefing.stop).T.copy()

    def record(self, now: Now) -> None:
        """Call at each step."""
        self.history.record(now)
        self.prices.record(now)

    def midnight(self, step: int, days_on: int = 0) -> int:
        """The first step of the day so many after that of `step`, within the data."""
        return int(self.history.day.searchsorted(self.history.day[step] + days_on))

    def bill_stop(self, step: int) -> int:
        """The step after the last of this step's bill, or of the episode."""
        return int(self._bill.searchsorted(self._bill[step], side="right"))

    def past_days(self, step: int, days: int) -> tuple[Floats, int]:
        """(2, days, S) Load and PV in kW on up to so many days before, and the first's weekday.

        A time that a day lacks, as at a clock change, takes the mean of the other days.
        """
        history, steps = self.history, slice(self.midnight(step, -days), self.midnight(step))
        day = history.day[steps] - history.day[steps.start]
        cells, shape = day * self.slots + history.minute[steps] // self.minutes, (-1, self.slots)
        size = (day[-1] + 1) * self.slots
        counts = np.bincount(cells, minlength=size).reshape(shape)
        totals = np.array(
            [np.bincount(cells, kw, size).reshape(shape) for kw in history.kw[:, steps]]
        )
        usual = totals.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=0), 1)
        days_kw = np.where(counts > 0, totals / np.maximum(counts, 1), usual)
        return days_kw, int(history.weekday[steps.start])

    def stages(self, first: int, stop: int) -> tuple[Records, Ints, Bools]:
        """The `STAGE` records of these steps, each one's first step, and (W, D) their windows."""
        intervals = Intervals.over(self.briefing.clock[first:stop], self.minutes)
        starts, stages = first + intervals.starts, np.zeros(len(intervals.starts), STAGE)
        stages["hours"] = intervals.lengths * self.briefing.step_hours
        stages["buy_per_kwh"], stages["sell_per_kwh"] = map(
            intervals.means, self._prices(first, stop)
        )
        stages["slot"] = intervals.slots + self.slots * (self.history.weekday[starts] >= WORKDAYS)
        active = np.logical_or.reduceat(self.active[first:stop], intervals.starts)
        window = np.zeros(len(starts), dtype=np.int64)
        for counts in active.T:  # np.unique over rows takes longer than a solve
            window = np.unique(2 * window + counts, return_inverse=True)[1]
        stages["window"] = window
        windows = np.zeros((window.max() + 1, active.shape[1]), dtype=bool)
        windows[window] = active
        return stages, starts, windows

    def _prices(self, first: int, stop: int) -> Floats:
        day = self.history.steps_per_day
        guessed = min(stop, self.prices.published + _GUESSED_DAYS * day)
        prices = self.prices.between(first, guessed)
        return np.hstack([prices, prices[:, np.arange(stop - guessed) % day - day]])


def days_to_come(
    stages: Records, net_kw: Floats, first_weekday: int, count: int
) -> tuple[Floats, Ints]:
    """Up to `count` of the latest days of `net_kw` (days, S), and the window of each slot.

    Each takes the windows of a day of its kind in `stages`. A kind that they lack is left out.
    """
    slots = net_kw.shape[1]
    day = np.append(0, np.cumsum(np.diff(stages["slot"] % slots) < -slots // 2))
    windows = np.full((day[-1] + 1, slots), stages["window"][0])
    windows[day, stages["slot"] % slots] = stages["window"]
    coming = stages["slot"][day.searchsorted(np.arange(len(windows)))] >= slots
    weekend = (first_weekday + np.arange(len(net_kw))) % 7 >= WORKDAYS
    wanted = np.flatnonzero(np.isin(weekend, coming))[-count:]
    if not wanted.size:
        wanted, weekend = np.arange(len(net_kw)), np.full(len(net_kw), coming[0])
    like = np.zeros(len(wanted), dtype=np.int64)
    for kind in np.unique(coming):
        alike = weekend[wanted] == kind
        like[alike] = np.resize(np.flatnonzero(coming == kind), alike.sum())
    return net_kw[wanted], windows[like]
