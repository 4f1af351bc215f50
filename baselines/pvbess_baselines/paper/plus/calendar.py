"""A site's steps, laid out as the days, slots and stages of the model."""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.paper.plus.chains import WORKDAYS, weekends
from pvbess_baselines.planning.bellman import STAGE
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


class Cycle(NamedTuple):
    """The T stages of one period of the model.

    Attributes:
        edges: (T + 1,) Each stage's first step, and the step after the last.
        stages: (T,) `STAGE` records.
        slots: (T,) Each one's row in the chains.
        active: (T, D) Whether each demand charge counts it.
    """

    edges: Ints
    stages: Records
    slots: Ints
    active: Bools


class Calendar:
    """What an agent has seen and been told. A day has S = `slots` stages of `minutes` each."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self.history = briefing, History(briefing)
        self.prices = PriceForecast(briefing, self.history)
        self.minutes = next(m for m in _STAGE_MINUTES if m % briefing.step_minutes == 0)
        self.slots = MINUTES_PER_DAY // self.minutes
        self._bill = month_number(briefing.clock, briefing.billing_day)
        masks = [charge.active[: briefing.stop] for charge in briefing.demand]
        self.active: Bools = np.array(masks, dtype=bool).reshape(-1, briefing.stop).T

    def record(self, now: Now) -> None:
        """Call at each step."""
        self.history.record(now)
        self.prices.record(now)

    def midnight(self, step: int, days_on: int = 0) -> int:
        """The first step of the day so many after that of `step`, or the nearest end of all."""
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
        cells = day * self.slots + history.minute[steps] // self.minutes
        size, shape = (day[-1] + 1) * self.slots, (2, -1, self.slots)
        counts = np.bincount(cells, minlength=size).reshape(shape[1:])
        totals = np.reshape([np.bincount(cells, kw, size) for kw in history.kw[:, steps]], shape)
        usual = totals.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=0), 1)
        days_kw = np.where(counts > 0, totals / np.maximum(counts, 1), usual)
        return days_kw, int(history.weekday[steps.start])

    def cycle(self, first: int, stop: int) -> Cycle:
        """The stages of these steps, with prices as published and then as on recent days."""
        intervals = Intervals.over(self.briefing.clock[first:stop], self.minutes)
        starts, stages = first + intervals.starts, np.zeros(len(intervals.starts), STAGE)
        stages["hours"] = intervals.lengths * self.briefing.step_hours
        buy, sell = self._prices(first, stop)
        stages["buy_per_kwh"], stages["sell_per_kwh"] = intervals.means(buy), intervals.means(sell)
        slots = intervals.slots + self.slots * (self.history.weekday[starts] >= WORKDAYS)
        active = np.logical_or.reduceat(self.active[first:stop], intervals.starts)
        return Cycle(np.append(starts, stop), stages, slots, np.ascontiguousarray(active))

    def _prices(self, first: int, stop: int) -> Floats:
        day = self.history.steps_per_day
        guessed = min(stop, self.prices.published + _GUESSED_DAYS * day)
        prices = self.prices.between(first, guessed)
        return np.hstack([prices, prices[:, np.arange(stop - guessed) % day - day]])

    def days_like(
        self, cycle: Cycle, net_kw: Floats, first_weekday: int, count: int
    ) -> tuple[Floats, Bools]:
        """Up to `count` of the last days of `net_kw` (days, S), and (days, S, D) what counts them.

        Each takes the demand charges of a day of its kind in `cycle`. A kind that the cycle lacks
        is left out, unless there is no other.
        """
        day = self.history.day[cycle.edges[:-1]] - self.history.day[cycle.edges[0]]
        active = np.zeros((day[-1] + 1, self.slots, cycle.active.shape[1]), dtype=bool)
        active[day, cycle.slots % self.slots] = cycle.active
        coming = weekends(int(self.history.weekday[cycle.edges[0]]), len(active))
        past = weekends(first_weekday, len(net_kw))
        wanted = np.flatnonzero((past == coming.min()) | (past == coming.max()))[-count:]
        if not wanted.size:
            wanted = np.arange(len(net_kw))
        like = np.zeros(len(wanted), dtype=np.int64)
        for kind in set(coming.tolist()):
            alike = past[wanted] == kind
            like[alike] = np.resize(np.flatnonzero(coming == kind), alike.sum())
        return net_kw[wanted], active[like]
