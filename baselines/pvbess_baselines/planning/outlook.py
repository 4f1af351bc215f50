"""All that a planner knows and expects, with the time ahead cut into blocks.

A block is an hour of the clock, or the part of one in which the tariff stays the same. Planning by
blocks keeps the work nearly the same at any step length.
"""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.planning.forecast.net_load import ForecastSettings, NetLoadForecast
from pvbess_baselines.planning.forecast.prices import PriceForecast
from pvbess_baselines.planning.history import History
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.world import plant_record
from pvbess_gym.model.clock import month_number

_SHORTEST_PRICE_MINUTES = 15
_FINE_HOURS = 12  # further ahead, prices are averaged over the hour


class Blocks(NamedTuple):
    """B blocks, and S paths through them.

    Attributes:
        hours: (B,) Each block's length.
        buy_per_kwh: (B,)
        sell_per_kwh: (B,)
        net_kw: (S, B) Load less PV.
        weights: (S,) The paths' probabilities.
    """

    hours: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    net_kw: Floats
    weights: Floats

    @property
    def mean_kw(self) -> Floats:
        """(B,) The expected net load."""
        return self.weights @ self.net_kw

    @property
    def spread_kwh(self) -> Floats:
        """(B,) The highest standard deviation that the energy used has had, up to each block."""
        return _spread_kwh(self.net_kw, self.weights, self.hours)


@kernel
def _spread_kwh(net_kw: Floats, weights: Floats, hours: Floats) -> Floats:
    spread_kwh, used_kwh, highest = np.empty(len(hours)), np.zeros(len(weights)), 0.0
    for b in range(len(hours)):
        mean_kwh, variance = 0.0, 0.0
        for path in range(len(weights)):
            used_kwh[path] += net_kw[path, b] * hours[b]
            mean_kwh += weights[path] * used_kwh[path]
        for path in range(len(weights)):
            variance += weights[path] * (used_kwh[path] - mean_kwh) ** 2
        highest = max(highest, variance)
        spread_kwh[b] = np.sqrt(highest)
    return spread_kwh


class Outlook:
    """`active` is (steps, charges): whether each demand charge counts each step."""

    def __init__(self, briefing: Briefing, settings: ForecastSettings) -> None:
        self.briefing = briefing
        self.history = history = History(briefing)
        self.prices = PriceForecast(briefing, history)
        self._net_load = NetLoadForecast(history, settings)
        limits = briefing.import_limit_kw, briefing.export_limit_kw
        self.plant = plant_record(briefing.battery, briefing.step_hours, *limits)
        self.hourly_plant = plant_record(briefing.battery, 1.0, *limits)
        self.month = month_number(briefing.clock, briefing.billing_day)
        masks = [charge.active[: briefing.stop] for charge in briefing.demand]
        self.active = np.array(masks, dtype=bool).reshape(-1, briefing.stop).T
        self._always_cut = np.diff(history.minute // 60, prepend=-1) != 0
        self._always_cut[1:] |= (self.active[1:] != self.active[:-1]).any(axis=1)
        self._may_cut = history.minute % _SHORTEST_PRICE_MINUTES < briefing.step_minutes

    def record(self, now: Now) -> None:
        """Call at each step, before planning."""
        self.history.record(now)
        self.prices.record(now)

    def edges(self, step: int, hours: int) -> Ints:
        """(B + 1,) The first step of each block over so many hours, and the step after the last."""
        per_hour = 60 // self.briefing.step_minutes
        stop = min(step + hours * per_hour, self.briefing.stop)
        if per_hour == 1:
            return np.arange(step, stop + 1)
        cut = np.append(self._always_cut[step:stop], True)
        fine = min(step + _FINE_HOURS * per_hour, stop)
        changes = np.diff(self.prices.between(step, fine)).any(axis=0)
        cut[1 : fine - step] |= changes & self._may_cut[step + 1 : fine]
        cut[0] = True
        return step + np.flatnonzero(cut)

    def blocks(self, now: Now, edges: Ints) -> Blocks:
        """The forecast for blocks that start now. All paths agree on the first block."""
        steps = edges[1:] - edges[:-1]
        prices = self.prices.between(edges[0], edges[-1])
        buy, sell = np.add.reduceat(prices, edges[:-1] - edges[0], axis=1) / steps
        net_kw, weights = self._net_load.paths(edges[:-1])
        measured = (1 + 1 / steps[0]) / 2  # later steps lie halfway between now and the forecast
        net_kw[:, 0] = measured * now.net_kw + (1 - measured) * (weights @ net_kw[:, 0])
        return Blocks(steps * self.briefing.step_hours, buy, sell, net_kw, weights)

    def margin_per_kwh(self, now: Now, blocks: Blocks, share: float) -> float:
        """What a departure from self-consumption must be expected to gain.

        It is `share` of the mean price where forecast errors are as large as the battery, and
        next to nothing where there are none. Without it, a plan stakes tomorrow's free PV on the
        thinnest of gains, and on a tie exports a surplus that may not come again.
        """
        doubt = min(blocks.spread_kwh[-1] / (now.capacity_kwh - self.plant["min_kwh"]), 1.0)
        return float((1e-4 + share * doubt) * abs(blocks.buy_per_kwh).sum() / len(blocks.hours))

    def leftover_per_kwh(self, edges: Ints, blocks: Blocks) -> float:
        """The worth of a kWh stored after the last block: what it saves at the lowest price."""
        if edges[-1] == self.briefing.stop:
            return 0.0
        battery = self.briefing.battery
        saved = blocks.buy_per_kwh.min() * battery.discharge_efficiency - battery.wear_per_kwh
        return max(float(saved), 0.0)
