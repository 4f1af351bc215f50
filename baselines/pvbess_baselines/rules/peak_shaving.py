"""The `peak-shaving` rule: hold imports under a limit, and recharge whenever they are below it."""

import numpy as np

from pvbess_baselines.planning.history import History
from pvbess_baselines.planning.peaks.needs import daily_needs
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.kernels.world import plant_record

DAYS = 28


class PeakShaving:
    """Its limit is the lowest that the battery could have held on all of the last `DAYS`.

    It learns that each day, and never holds imports below a peak that the month has paid for.
    """

    def reset(self, briefing: Briefing) -> None:
        self._history, self._demand = History(briefing), briefing.demand
        limits = briefing.import_limit_kw, briefing.export_limit_kw
        self._plant = plant_record(briefing.battery, briefing.step_hours, *limits)
        self._day = -1

    def act(self, now: Now) -> float:
        history = self._history
        history.record(now)
        if history.too_short:
            return -now.net_kw
        if history.day[now.step] != self._day:
            self._day, self._limit_kw = history.day[now.step], self._learn(now)
        pairs = zip(self._demand, now.peaks_kw.tolist(), strict=True)
        paid_kw = min((kw for charge, kw in pairs if charge.active[now.step]), default=0.0)
        return max(self._limit_kw, paid_kw) - now.net_kw

    def _learn(self, now: Now) -> float:
        _, net_kw = self._history.last_days(DAYS)
        per_day = self._history.steps_per_day
        needs = daily_needs(self._plant, now.capacity_kwh, net_kw, np.zeros_like(net_kw), per_day)
        return float(needs.max())
