"""Weighted paths of load less PV over the next two days, by the hour."""

from dataclasses import dataclass

import numpy as np

from pvbess_baselines.planning.forecast.profiles import clear_sky, usual_days
from pvbess_baselines.planning.forecast.series import LEADS, SeriesModel
from pvbess_baselines.planning.history import History
from pvbess_gym.common.arrays import Floats, Ints


@dataclass(frozen=True)
class ForecastSettings:
    """The forecast that all planners share.

    Attributes:
        days: The past days that the models are fitted on.
        paths: The latest days, each of which lends its errors to one path.
        memory_days: A path's weight falls by a factor of e over this age.
        other_day_type: A working day's weight at a weekend, and the other way round.
        clear_sky_days: The span in which each hour is taken to have had a clear sky once.
        load_exponent: The load is modelled at this power, so that errors grow with its level.
        pooled_hours: See `SeriesModel`.
        ridge: See `SeriesModel`.
    """

    days: int = 90
    paths: int = 48
    memory_days: float = 40.0
    other_day_type: float = 0.7
    clear_sky_days: int = 21
    load_exponent: float = 0.5
    pooled_hours: float = 1.5
    ridge: float = 10.0


class NetLoadForecast:
    """Load and PV have a model each, fitted again every day. It needs two whole days of history."""

    def __init__(self, history: History, settings: ForecastSettings) -> None:
        self._history, self._settings = history, settings
        # Where the clock is set back, one hour is longer. Where it skips, one has no steps.
        self._hour = np.maximum.accumulate(
            (history.day - history.day[0]) * 24 + history.minute // 60
        )
        self._starts = np.searchsorted(self._hour, np.arange(self._hour[-1] + 2))
        self._fitted_until = self._first = self._observed = 0

    def paths(self, steps: Ints) -> tuple[Floats, Floats]:
        """(paths, steps) kW in the hour of each of these coming steps, and (paths,) weights."""
        settings, seen = self._settings, self._history.seen
        complete = int(self._hour[seen] if seen < len(self._hour) else self._hour[-1])
        if complete > self._fitted_until + 24 or not self._fitted_until:
            self._fit(complete // 24 * 24)
        if complete > self._observed:
            load_kw, pv_kw = self._hourly(self._observed, complete)
            self._load.observe(self._observed - self._first, load_kw**settings.load_exponent)
            self._pv.observe(self._observed - self._first, pv_kw)
            self._observed = complete

        now = complete - self._first
        load = self._load.paths(now - 1, settings.paths)
        pv_kw = self._pv.paths(now - 1, settings.paths)
        load_kw = np.maximum(load, self._least_load) ** (1 / settings.load_exponent)
        pv_kw = np.minimum(np.maximum(pv_kw, 0), self._most_pv_kw[now : now + LEADS])
        leads = np.minimum(np.maximum(self._hour[steps] - complete, 0), LEADS - 1)
        return (load_kw - pv_kw)[:, leads], self._weights

    def _hourly(self, first: int, stop: int) -> Floats:
        """(2, hours) Mean load and PV. An hour without steps takes the step before it."""
        edges = self._starts[first : stop + 1]
        steps = slice(edges[0] - (edges[0] == edges[1]), edges[-1])
        kw = self._history.kw[:, steps]
        counts = edges[1:] - edges[:-1]
        sums = np.add.reduceat(kw, edges[:-1] - (counts == 0) - steps.start, axis=1)
        return np.asarray(sums / np.maximum(counts, 1))

    def _fit(self, until: int) -> None:
        settings, history = self._settings, self._history
        self._first = max(until - 24 * settings.days, 24 * int(history.minute[0] > 0))
        self._fitted_until = self._observed = until
        load_kw, pv_kw = self._hourly(self._first, until).reshape(2, -1, 24)
        past = len(load_kw)
        days, weekday = past + 4, int(history.weekday[0] + self._first // 24) % 7
        fitting = settings.pooled_hours, settings.ridge

        load = load_kw**settings.load_exponent
        usual = usual_days(load, days, weekday)
        self._load = SeriesModel(load, usual, np.ones_like(usual), *fitting)
        self._least_load = load.min()

        clear_kw = clear_sky(pv_kw, days, settings.clear_sky_days)
        scale_kw = clear_kw + 0.05 * clear_kw.max() + 1e-9  # or dawn would outweigh noon
        usual_kw = usual_days(pv_kw / scale_kw[:past], days, None) * scale_kw
        self._pv = SeriesModel(pv_kw, usual_kw, scale_kw, *fitting)
        self._most_pv_kw = 1.05 * clear_kw.ravel()

        weekend = (weekday + np.arange(past + 1)) % 7 >= 5
        alike = np.where(weekend[:-1] == weekend[-1], 1, settings.other_day_type)
        weights = (alike * np.exp(np.arange(-past, 0) / settings.memory_days))[-settings.paths :]
        self._weights: Floats = weights / weights.sum()
