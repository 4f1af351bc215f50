"""The price of a kWh at each coming step: as published, or else as on recent days."""

import numpy as np

from pvbess_baselines.planning.history import History
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats
from pvbess_gym.model.clock import month_number

_DAY_WEIGHTS = 0.8 ** np.arange(14)  # of the latest published days, newest first


class PriceForecast:
    """A buy price includes the energy tier in which the month is on course to end."""

    def __init__(self, briefing: Briefing, history: History) -> None:
        self._history, self._tiers = history, briefing.tiers
        self._step_hours = briefing.step_hours
        self._month = month_number(briefing.clock, briefing.billing_day)
        self._start = briefing.start
        self._prices = np.zeros((2, briefing.stop))
        self.published = min(len(briefing.buy_per_kwh), briefing.stop)
        self._prices[0, : self.published] = briefing.buy_per_kwh[: self.published]
        self._prices[1, : self.published] = briefing.sell_per_kwh[: self.published]
        self._guessed = self.published

    def record(self, now: Now) -> None:
        """Call at each step."""
        self._month_import_kwh = now.month_import_kwh
        known = min(now.step + len(now.buy_ahead_per_kwh), len(self._month))
        if known > self.published:
            new = slice(self.published - now.step, known - now.step)
            self._prices[0, self.published : known] = now.buy_ahead_per_kwh[new]
            self._prices[1, self.published : known] = now.sell_ahead_per_kwh[new]
            self.published = self._guessed = known

    def between(self, first: int, stop: int) -> Floats:
        """(2, steps) Buy and sell prices."""
        if stop > self._guessed:
            self._guess()
        prices = self._prices[:, first:stop].copy()
        if self._tiers:
            total_kwh = self._month_total_kwh()
            for tier in self._tiers:
                prices[0] += tier.extra_per_kwh[first:stop] * (
                    total_kwh > tier.above_kwh[first:stop]
                )
        return prices

    def _guess(self) -> None:
        day, known = self._history.steps_per_day, self.published
        weights = _DAY_WEIGHTS[: known // day][::-1]
        recent = self._prices[:, known - len(weights) * day : known].reshape(2, -1, day)
        unknown = self._prices[:, known : known + 3 * day]
        unknown[:] = np.tile(weights @ recent / weights.sum(), 3)[:, : unknown.shape[1]]
        self._guessed = known + unknown.shape[1]

    def _month_total_kwh(self) -> float:
        """The imports so far and to come. The last week's net load stands in for a slow start."""
        history = self._history
        step = history.seen - 1
        first, stop = np.searchsorted(self._month, self._month[step] + np.arange(2))
        _, net_kw = history.last_days(7)
        day_kwh = max(net_kw.mean(), 0) * self._step_hours * history.steps_per_day
        steps = step - max(first, self._start) + history.steps_per_day
        pace_kwh = (self._month_import_kwh + day_kwh) / steps
        return float(self._month_import_kwh + pace_kwh * (stop - step))
