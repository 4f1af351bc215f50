"""The demand charges as a plan sees them: a few heights for the peaks, and what each would cost."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.ladders import (
    CHANCES,
    MINOR,
    RISES,
    Needs,
    PeakSettings,
    month_needs,
)
from pvbess_baselines.planning.peaks.reserve import reserve_kwh
from pvbess_gym.agent import Now
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel

__all__ = ["PeakSettings", "PeakTargets", "Targets"]

_FILLING_HOURS = 12.0  # the highest caps leave room to fill the battery in this time
_STEEPNESS = 10.0  # in one row of levels, the last gap over the first


class Targets(NamedTuple):
    """The peaks that B blocks count towards, this month's and the next's, at Z levels.

    Attributes:
        caps_kw: (peaks, Z) Each peak's height at each level. The lowest costs nothing.
        costs: (Z,) What each level is expected to add to the bills.
        excess_per_kw: (B, peaks) The price of passing a cap in one block, if it counts there.
        reserve_kwh: (B,) The usable energy to have before each block.
        missing_per_kwh: (B,) The price of each kWh short of that.
        held_per_kwh: (B,) The worth of each kWh in store before each block.
        free_kw: For each of the site's charges, the peak up to which all this holds.
    """

    caps_kw: Floats
    costs: Floats
    excess_per_kw: Floats
    reserve_kwh: Floats
    missing_per_kwh: Floats
    held_per_kwh: Floats
    free_kw: tuple[float, ...]

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.caps_kw)

    def passed(self, peaks_kw: Floats) -> bool:
        """Whether a peak has risen above its lowest level."""
        return bool(self.free_kw) and any(map(float.__gt__, peaks_kw.tolist(), self.free_kw))


@lru_cache(maxsize=64)
def _no_targets(blocks: int) -> Targets:
    none = np.zeros(blocks)
    return Targets(np.zeros((0, 1)), np.zeros(1), np.zeros((blocks, 0)), none, none, none, ())


@lru_cache(maxsize=4)
def _row(levels: int) -> Floats:
    """(1, levels) From 0 to 1, with gaps that grow."""
    heights = np.cumsum([0.0, *np.geomspace(1, _STEEPNESS, levels - 1)])
    return np.asarray(heights / heights[-1])[None]


@lru_cache(maxsize=4)
def _rows(dearest: tuple[float, ...], others: tuple[float, ...]) -> Floats:
    """(2, Z) Each pair of heights, row by row."""
    return np.reshape(np.meshgrid(dearest, others, indexing="ij"), (2, -1))


class PeakTargets:
    def __init__(self, outlook: Outlook, settings: PeakSettings) -> None:
        self._outlook, self._settings = outlook, settings
        self._needs: dict[int, Needs] = {}
        self._ladders: dict[int, tuple[int, Floats]] = {}

    def targets(self, now: Now, steps: Ints, forecast: Blocks) -> Targets:
        """The targets for the blocks of `forecast`, which start at `steps`."""
        outlook, settings = self._outlook, self._settings
        if not outlook.briefing.demand or not (active := outlook.active[steps]).any():
            return _no_targets(len(steps))
        months = outlook.month[steps]
        this, last = int(months[0]), int(months[-1])
        ladder, paid_kw, counted = self._ladder(now, this), now.peaks_kw, active
        if last != this:
            ladder = np.vstack([ladder, self._ladder(now, last)])
            paid_kw = np.append(paid_kw, np.zeros_like(paid_kw))
            counted = np.hstack([active & (months == month)[:, None] for month in (this, last)])
        peaks = np.flatnonzero(counted.any(axis=0) & (ladder[:, 0] > 0))
        if not len(peaks):
            return _no_targets(len(steps))
        ladder, paid_kw = ladder[peaks], paid_kw[peaks]
        per_kw = np.ascontiguousarray(counted[:, peaks] * ladder[:, 0])

        usable_kwh = now.capacity_kwh - outlook.briefing.battery.min_kwh
        filling_kw = min(usable_kwh / _FILLING_HOURS, outlook.briefing.battery.charge_kw)
        if np.count_nonzero(ladder[:, 0] > MINOR * ladder[:, 0].max()) > 1:
            heights = _rows(settings.dearest_heights, settings.other_heights)
        else:
            heights = _row(settings.levels)
        caps_kw, costs = _levels(ladder, paid_kw, per_kw, forecast.net_kw, filling_kw, heights)
        reserve = reserve_kwh(
            outlook.hourly_plant,
            usable_kwh,
            forecast.hours,
            forecast.net_kw,
            forecast.weights,
            np.where(per_kw > 0, np.maximum(ladder[:, 2], paid_kw), np.inf).min(axis=1),
            settings.surprise_hours,
            settings.surprise_spread,
        )
        at_stake = per_kw.sum(axis=1) * forecast.hours
        worths = settings.surprise_chance * at_stake, settings.shortfall_chance * at_stake
        free_kw = np.full(counted.shape[1], np.inf)
        free_kw[peaks] = caps_kw[:, 0] + 1e-6 * caps_kw[:, -1]
        free = tuple(free_kw[: active.shape[1]].tolist())
        return Targets(caps_kw, costs, per_kw, reserve, *worths, free)

    def _ladder(self, now: Now, month: int) -> Floats:
        """(charges, 3 + rungs) price, balance, likely, rungs"""
        outlook, settings, history = self._outlook, self._settings, self._outlook.history
        day = int(history.day[now.step])
        if month not in self._ladders or self._ladders[month][0] != day:
            first, stop = np.searchsorted(outlook.month, [month, month + 1]).tolist()
            if month not in self._needs or day >= self._needs[month].day + settings.balance_days:
                self._needs[month] = month_needs(outlook, now, slice(first, stop), settings)
            needs, per_day = self._needs[month], history.steps_per_day
            days_left = (stop - max(first, now.step + per_day)) / per_day
            rungs_kw = needs.rungs_kw(settings.independence * days_left)
            likely_kw = np.array([np.interp(settings.cap_chance, CHANCES, kw) for kw in rungs_kw])
            price_per_kw = needs.price_per_kw * (1 - settings.daily_upset * max(days_left, 0))
            columns = [price_per_kw, needs.balance_kw, likely_kw, rungs_kw]
            self._ladders[month] = day, np.column_stack(columns)
        return self._ladders[month][1]


@kernel
def _levels(
    ladder: Floats,
    paid_kw: Floats,
    per_kw: Floats,
    net_kw: Floats,
    filling_kw: float,
    heights: Floats,
) -> tuple[Floats, Floats]:
    """(peaks, Z) caps and (Z,) costs. The dearest peak has the first row of `heights`, and the
    others the last. A height of 1 lets through the highest load of all paths, and `filling_kw`.
    """
    price_per_kw, balance_kw, rungs_kw = ladder[:, 0], ladder[:, 1], ladder[:, 3:]
    axes, levels = heights.shape
    low_kw, high_kw, dearest = np.full(axes, np.inf), np.full(axes, -np.inf), price_per_kw.argmax()
    for peak in range(len(ladder)):
        axis = 0 if peak == dearest else axes - 1
        if price_per_kw[peak] > MINOR * price_per_kw[dearest]:
            free_kw = max(paid_kw[peak], rungs_kw[peak, 0])
            low_kw[axis] = min(low_kw[axis], free_kw - balance_kw[peak])
            for b in range(len(per_kw)):
                if per_kw[b, peak] > 0:
                    for path in range(len(net_kw)):
                        high_kw[axis] = max(high_kw[axis], net_kw[path, b] - balance_kw[peak])
    caps_kw, costs = np.empty((len(ladder), levels)), np.zeros(levels)
    for peak in range(len(ladder)):
        axis = 0 if peak == dearest else axes - 1
        span_kw = max(high_kw[axis] - low_kw[axis], 0.0) + filling_kw
        free_kw = max(paid_kw[peak], rungs_kw[peak, 0])
        for z in range(levels):
            caps_kw[peak, z] = max(
                free_kw, balance_kw[peak] + low_kw[axis] + heights[axis, z] * span_kw
            )
            for rung in range(len(RISES)):
                rise_kw = max(caps_kw[peak, z] - max(free_kw, rungs_kw[peak, rung]), 0.0)
                costs[z] += price_per_kw[peak] * RISES[rung] * rise_kw
    return caps_kw, costs
