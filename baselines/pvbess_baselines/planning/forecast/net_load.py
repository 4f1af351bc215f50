"""Weighted paths of load less PV over the next two days, by the hour."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvbess_baselines.planning.forecast.profiles import averages, best_blend, clear_sky
from pvbess_baselines.planning.forecast.series import LEADS, SeriesModel
from pvbess_baselines.planning.history import History
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel

_DAYS_AVERAGED = 90  # earlier days have next to no weight in what is usual
_DAYS_AHEAD = 3  # today, and as far as the leads reach from its end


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
        refit_days: How long blends and slopes are kept. The averages take in each new day.
    """

    days: int = 365
    paths: int = 64
    memory_days: float = 40.0
    other_day_type: float = 0.7
    clear_sky_days: int = 21
    load_exponent: float = 0.5
    pooled_hours: float = 1.5
    ridge: float = 10.0
    refit_days: int = 32


class _Fit(NamedTuple):
    """The models, whose hours count from the day `first`. They serve before the day `expires`."""

    first: int
    expires: int
    load: SeriesModel
    pv: SeriesModel
    load_blend: Floats
    pv_blend: Floats


class _Day(NamedTuple):
    """What holds through a day: the paths' weights, and limits on load and on each hour's PV."""

    number: int
    weights: Floats
    least_load: float
    most_pv_kw: Floats


class NetLoadForecast:
    """Load and PV have a model each. It needs two whole days of history."""

    def __init__(self, history: History, settings: ForecastSettings) -> None:
        self._history, self._settings = history, settings
        # Where the clock is set back, one hour is longer. Where it skips, one has no steps.
        self._hour = np.maximum.accumulate(
            (history.day - history.day[0]) * 24 + history.minute // 60
        )
        self._starts = np.searchsorted(self._hour, np.arange(self._hour[-1] + 2))
        self._hourly = np.zeros((2, len(self._starts)))  # load at its exponent, and PV
        self._observed = 0
        self._fit: _Fit | None = None

    def paths(self, steps: Ints) -> tuple[Floats, Floats]:
        """(paths, steps) kW in the hour of each of these coming steps, and (paths,) weights."""
        complete = int(self._hour[min(self._history.seen, len(self._hour) - 1)])
        fit = self._catch_up(complete)
        day, latest = self._day, complete - 1 - 24 * fit.first
        net_kw = _net_kw(
            fit.load.paths(latest, len(day.weights)),
            fit.pv.paths(latest, len(day.weights)),
            self._hour[steps] - complete,
            day.least_load,
            self._settings.load_exponent,
            day.most_pv_kw[(complete - 1) % 24 + 1 :],
        )
        return net_kw, day.weights

    def _catch_up(self, complete: int) -> _Fit:
        """Take in the hours before the hour `complete`."""
        exponent, today = self._settings.load_exponent, (complete - 1) // 24
        _by_hour(self._history.kw, self._starts, self._observed, complete, exponent, self._hourly)
        if self._fit is None or today >= self._fit.expires:
            self._fit, self._observed = self._fitted(today), 24 * today
            self._day = self._opened(self._fit, today)
        elif today > self._day.number:
            self._observe(self._fit, 24 * today)
            self._day = self._opened(self._fit, today)
        self._observe(self._fit, complete)
        return self._fit

    def _observe(self, fit: _Fit, stop: int) -> None:
        first, self._observed = self._observed, stop
        fit.load.observe(first - 24 * fit.first, self._hourly[0, first:stop])
        fit.pv.observe(first - 24 * fit.first, self._hourly[1, first:stop])

    def _tables(self, today: int, days: int) -> tuple[Floats, Floats, int]:
        """(days, 24) Load and PV on the whole days before today, and the first one's weekday."""
        first = max(today - days, int(self._history.minute[0] > 0))
        load, pv_kw = self._hourly[:, 24 * first : 24 * today].reshape(2, -1, 24)
        return load, pv_kw, int(self._history.weekday[0] + first) % 7

    def _sky(self, pv_kw: Floats, days: int) -> tuple[Floats, Floats]:
        """(days, 24) The output under a clear sky, and the unit in which PV is modelled."""
        clear_kw = clear_sky(pv_kw, days, self._settings.clear_sky_days)
        noon_kw = clear_kw.max(axis=1, keepdims=True) + 0.02 * clear_kw.max()
        return clear_kw, clear_kw + 0.05 * noon_kw + 1e-9  # or dawn would outweigh noon

    def _fitted(self, today: int) -> _Fit:
        settings = self._settings
        load, pv_kw, weekday = self._tables(today, settings.days)
        past = len(load)
        kept = max(min(settings.refit_days, past // 5), 1)  # a short past is soon out of date
        days = past + kept + _DAYS_AHEAD

        def model(table: Floats, scale: Floats, weekday: int | None) -> tuple[SeriesModel, Floats]:
            relative = table / scale[:past]
            options = averages(relative, range(days), weekday)
            blend = best_blend(relative, options)
            usual = (blend @ options).reshape(days, 24) * scale
            return SeriesModel(table, usual, scale, settings.pooled_hours, settings.ridge), blend

        load_model, load_blend = model(load, np.ones((days, 24)), weekday)
        pv_model, pv_blend = model(pv_kw, self._sky(pv_kw, days)[1], None)
        return _Fit(today - past, today + kept, load_model, pv_model, load_blend, pv_blend)

    def _opened(self, fit: _Fit, today: int) -> _Day:
        """Tell the models what is usual from today on."""
        settings = self._settings
        days = min(settings.days, max(settings.paths, _DAYS_AVERAGED))
        load, pv_kw, weekday = self._tables(today, days)
        past, hour = len(load), 24 * (today - fit.first)
        ahead = range(past, past + _DAYS_AHEAD)
        fit.load.expect(hour, fit.load_blend @ averages(load, ahead, weekday), 1.0)
        clear_kw, scale_kw = self._sky(pv_kw, ahead.stop)
        shares = fit.pv_blend @ averages(pv_kw / scale_kw[:past], ahead, None)
        fit.pv.expect(hour, shares * scale_kw[past:].ravel(), scale_kw[past:].ravel())

        weekend = (weekday + np.arange(past + 1)) % 7 >= 5
        alike = np.where(weekend[:-1] == weekend[-1], 1, settings.other_day_type)
        weights = (alike * np.exp(np.arange(-past, 0) / settings.memory_days))[-settings.paths :]
        return _Day(today, weights / weights.sum(), load.min(), 1.05 * clear_kw[past:].ravel())


@kernel
def _by_hour(
    kw: Floats, starts: Ints, first: int, stop: int, exponent: float, hourly: Floats
) -> None:
    """Fill in these hours' means. An hour without steps takes the step before it."""
    for hour in range(first, stop):
        steps = range(max(min(starts[hour], starts[hour + 1] - 1), 0), starts[hour + 1])
        load_kw, pv_kw = 0.0, 0.0
        for step in steps:
            load_kw += kw[0, step] / len(steps)
            pv_kw += kw[1, step] / len(steps)
        hourly[0, hour], hourly[1, hour] = load_kw**exponent, pv_kw


@kernel
def _net_kw(
    load: Floats, pv_kw: Floats, leads: Ints, least_load: float, exponent: float, most_pv_kw: Floats
) -> Floats:
    """(paths, leads) Load less PV, each within its limits. `load` is used up."""
    for path in range(len(load)):
        row = load[path]
        for lead in range(LEADS):
            row[lead] = max(row[lead], least_load)
        if exponent == 0.5:  # many times faster than a power
            for lead in range(LEADS):
                row[lead] *= row[lead]
        else:
            for lead in range(LEADS):
                row[lead] **= 1 / exponent
        for lead in range(LEADS):
            row[lead] -= min(max(pv_kw[path, lead], 0.0), most_pv_kw[lead])
    net_kw = np.empty((len(load), len(leads)))
    for index in range(len(leads)):
        lead = min(max(leads[index], 0), LEADS - 1)
        for path in range(len(load)):
            net_kw[path, index] = load[path, lead]
    return net_kw
