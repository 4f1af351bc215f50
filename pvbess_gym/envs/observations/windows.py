"""Windows of load, PV and prices, with one mean for each hour at any step length.

A window of the past ends where this step starts, and one ahead starts where it ends. Both run
forward in time. An hour outside the data is 0, and so is one whose prices are not all published.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.envs.observations.raw import (
    PHYSICAL_LIMIT,
    PRICE_HOURS,
    published_hours,
    scaled_buy,
)
from pvbess_gym.envs.options import Options
from pvbess_gym.kernels import records
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.model.site import Site

_PRICES = ("buy", "sell")


class Window(NamedTuple):
    series: str  # load, pv, buy or sell
    hours: int
    ahead: bool

    @property
    def key(self) -> str:
        """Its name in the dict observation."""
        unit = "per_kwh" if self.series in _PRICES else "kw"
        return f"{self.series}_{'ahead' if self.ahead else 'past'}_{unit}"

    def names(self, physical: bool) -> list[str]:
        if physical:
            return [f"{self.key}[{h}]" for h in range(self.hours)]
        if self.ahead:
            return [f"{self.series}_{h}h_ahead" for h in range(1, self.hours + 1)]
        return [f"{self.series}_{h}h_ago" for h in range(self.hours, 0, -1)]


def windows_of(options: Options) -> list[Window]:
    """The windows that follow the table's columns, in order."""
    windows = []
    if options.observation != "features":
        windows += [Window(series, options.history_hours, False) for series in ("load", "pv")]
        windows += [Window(series, PRICE_HOURS, True) for series in _PRICES]
    windows += [Window(series, options.foresight_hours, True) for series in ("load", "pv")]
    return [window for window in windows if window.hours]


def limit_of(options: Options) -> float:
    """The size at which each value of an observation is cut."""
    return PHYSICAL_LIMIT if options.observation == "dict" else LIMIT


def _series(site: Site, name: str, physical: bool) -> Floats:
    if name == "buy":
        return site.tariff.buy_per_kwh if physical else scaled_buy(site)
    if name == "sell":
        return site.tariff.sell_per_kwh / (1.0 if physical else site.scales.price_per_kwh)
    power_kw = (site.load_kwh if name == "load" else site.pv_kwh) / site.step_hours
    return power_kw / (1.0 if physical else site.scales.power_kw)


def pack_windows(sites: Sequence[Site], names: Sequence[str], options: Options) -> tuple[Any, ...]:
    """The first four arguments of `kernels.windows.fill_windows`, for observations of `names`."""
    windows, physical = windows_of(options), options.observation == "dict"
    limit, raw = limit_of(options), options.observation != "features"
    packed = np.zeros(len(windows), records.WINDOW)
    for w, window in enumerate(windows):
        column = names.index(window.names(physical)[0])
        packed[w] = column, window.hours, window.ahead, window.series in _PRICES

    most_per_hour = max(60 // site.step_minutes for site in sites)
    padding = (max(window.hours for window in windows) + 1) * most_per_hour
    length = sum(site.steps + 1 + padding for site in sites) + padding
    series, first = np.zeros((len(windows), length), np.float32), padding
    for site in sites:
        hour = 60 // site.step_minutes
        for w, window in enumerate(windows):
            means = np.convolve(_series(site, window.series, physical), np.ones(hour)) / hour
            series[w, first - hour + 1 : first + site.steps] = np.clip(means, -limit, limit)
        first += site.steps + 1 + padding

    def column_of(name: str) -> int:
        return names.index(name) if name in names else -1

    layout = np.zeros(1, records.LAYOUT)
    imports = column_of("month_import_kwh" if physical else "month_import")
    layout[0] = limit, raw, physical, padding, imports, column_of("month_progress")
    known = np.concatenate([np.append(published_hours(site), 0) for site in sites])
    return layout, packed, series, known.astype(np.int8)
