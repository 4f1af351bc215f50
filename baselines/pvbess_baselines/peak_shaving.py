"""The `peak-shaving` rule: hold imports under a limit, and recharge whenever they are below it."""

from dataclasses import dataclass

import numpy as np

from pvbess_baselines.history import History
from pvbess_baselines.peaks.needs import daily_needs
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.world import plant_record


@dataclass(frozen=True)
class PeakShavingSettings:
    """The limit is the lowest that the battery could have held on a `share` of the last `days`."""

    days: int = 28
    share: float = 0.9


class PeakShaving:
    """Learns its limit each day, and never sets it below what the month has already reached."""

    def __init__(self, settings: PeakShavingSettings | None = None) -> None:
        self.settings = settings or PeakShavingSettings()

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
        _, net_kw = self._history.last_days(self.settings.days)
        per_day = self._history.steps_per_day
        needs = daily_needs(self._plant, now.capacity_kwh, net_kw, np.zeros_like(net_kw), per_day)
        return float(np.quantile(needs, self.settings.share))
