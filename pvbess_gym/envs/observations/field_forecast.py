"""The day ahead of each step, as far as that step can know it.

Arrays of (24, T) hold the mean of each of the 24 hours that follow step t. Powers are in the
caller's unit.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.model.clock import minute_of_day, regular_clock, weekday
from pvbess_gym.model.site import Site

Hourly = NDArray[np.float32]

HOURS = 24
_USUAL_DAYS = 10  # the time constant of what is usual at a time of day
_CLEAR_RETENTION = 0.98  # of the brightest PV at a time of day, from one day to the next
_AHEAD = np.arange(HOURS, dtype=np.float32)[:, None] + 0.5


class Forecast(NamedTuple):
    """What is expected, and the evidence for it.

    Attributes:
        load: (24, T) The expected load.
        pv: (24, T) The expected PV.
        doubt: (24, T) How far the net load may well be from the expected, either way.
        evidence: (T,) for each name: how the last hours and days compare with the usual.
    """

    load: Hourly
    pv: Hourly
    doubt: Hourly
    evidence: dict[str, Floats]


@kernel
def _smooth(values: Floats, steps: float) -> Floats:
    """An exponential moving average, which is a plain mean until it has seen `steps` values."""
    means, mean = np.empty(len(values)), 0.0
    for t in range(len(values)):
        mean += (values[t] - mean) * (1 / min(t + 1, max(steps, 1.0)))
        means[t] = mean
    return means


@kernel
def _usual(values: Floats, slot: Ints, kind: Ints, day: int) -> Floats:
    """(T + day,) The recent mean at each step's `slot` of the day, shifted for its `kind` of day.

    Each value is known a day ahead.
    """
    usual = np.zeros(len(values) + day)
    mean, seen, shift = np.zeros(day), np.zeros(day), np.zeros((2, day))
    for t in range(len(values)):
        now, then = slot[t], slot[t + day]
        if seen[now]:
            error = values[t] - mean[now] - shift[kind[t], now]
            shift[kind[t], now] += error / _USUAL_DAYS
        seen[now] = min(seen[now] + 1, _USUAL_DAYS)
        mean[now] += (values[t] - shift[kind[t], now] - mean[now]) / seen[now]
        usual[t + day] = max(mean[then] + shift[kind[t + day], then], 0.0)
    return usual


@kernel
def _sunny_days(pv: Floats, day: int) -> tuple[Floats, Floats]:
    """(T + day,) The usual PV and that of a clear day. The sun keeps no summer time."""
    usual, clear = np.zeros(len(pv) + day), np.zeros(len(pv) + day)
    for t in range(len(pv)):
        usual[t + day] = usual[t] + (pv[t] - usual[t]) / min(t // day + 1, _USUAL_DAYS)
        clear[t + day] = max(pv[t], _CLEAR_RETENTION * clear[t], usual[t + day])
    return usual, clear


def hours_ahead(values: Floats, hour: int) -> Hourly:
    """(24, T) From values of (T + a day,), with `hour` steps in an hour. A view."""
    steps = len(values) - HOURS * hour
    means = np.convolve(values[1:], np.full(hour, 1 / hour), "valid").astype(np.float32)
    return sliding_window_view(means, steps)[::hour]


def prices_ahead(site: Site, prices: Floats) -> Hourly:
    """(24, T) An hour whose prices aren't published yet has those of the day before."""
    hour, day = 60 // site.step_minutes, site.steps_per_day
    coming = hours_ahead(np.pad(prices, (0, day)), hour)
    before = hours_ahead(np.pad(prices, (day, 0), "edge"), hour)
    known_hours = np.minimum((site.published_until - 1 - np.arange(site.steps)) // hour, HOURS)
    return np.where(known_hours.astype(np.float32) > _AHEAD, coming, before)


@kernel(fastmath=True)
def _corrected(
    usual_load: Hourly, usual_pv: Hourly, clear_pv: Hourly, evidence: Hourly
) -> tuple[Hourly, Hourly, Hourly]:
    """Carry the last hours' surprises forward. Each fades at its own pace."""
    load, pv, doubt = np.empty_like(usual_load), np.empty_like(usual_pv), np.empty_like(usual_pv)
    busy_1h, busy_24h, spread, sun_1h, sun_24h = evidence
    one, half = np.float32(1), np.float32(0.5)
    for k in range(HOURS):
        load_fading = np.float32(0.7 * np.exp(-(k + 0.5) / 4))
        sun_fading = np.float32(np.exp(-(k + 0.5) / 7))
        cloud = np.float32(0.5 * (1 - np.exp(-(k + 1) / 3)))
        for t in range(load.shape[1]):
            busy = load_fading * busy_1h[t] + (one - load_fading) * half * busy_24h[t]
            sun = sun_fading * sun_1h[t] + (one - sun_fading) * half * sun_24h[t]
            load[k, t] = usual_load[k, t] * (one + busy)
            pv[k, t] = min(usual_pv[k, t] * (one + sun), clear_pv[k, t])
            doubt[k, t] = spread[t] * load[k, t] + cloud * pv[k, t]
    return load, pv, doubt


def forecast(site: Site, load: Floats, pv: Floats) -> Forecast:
    """From the site's load and PV, in a unit in which the battery's power is about 1."""
    hour, day, now = 60 // site.step_minutes, site.steps_per_day, slice(site.steps)
    later = regular_clock(site.clock[-1], day + 1, site.step_minutes)[1:]
    clock = np.concatenate([site.clock, later])
    slot, weekend = minute_of_day(clock) // site.step_minutes, weekday(clock) // 5
    usual_load = _usual(load, slot, weekend, day)
    usual_pv, clear_pv = _sunny_days(pv, day)
    mean_load, mean_pv = (_smooth(each, _USUAL_DAYS * day) + 1e-6 for each in (load, pv))
    has_past = np.arange(site.steps) >= day

    def surprise(values: Floats, usual: Floats, hours: int, least: Floats) -> Floats:
        error = _smooth((values - usual[now]) * has_past, hours * hour)
        return np.clip(error / (_smooth(usual[now], hours * hour) + least), -1.0, 3.0)

    error_3h = _smooth((load - usual_load[now]) * has_past, 3 * hour)
    evidence = {
        "load_surprise_1h": surprise(load, usual_load, 1, 0.3 * mean_load),
        "load_surprise_24h": surprise(load, usual_load, 24, 0.1 * mean_load),
        "load_spread": _smooth(np.abs(error_3h), _USUAL_DAYS * day) / mean_load,
        "pv_surprise_1h": surprise(pv, usual_pv, 1, 0.1 * mean_pv),
        "pv_surprise_24h": surprise(pv, usual_pv, 24, 0.1 * mean_pv),
    }
    load_ahead, pv_ahead, clear_ahead = (
        np.array(hours_ahead(each, hour), order="C") for each in (usual_load, usual_pv, clear_pv)
    )
    surprises = np.array(list(evidence.values()), np.float32)
    expected = _corrected(load_ahead, pv_ahead, clear_ahead, surprises)
    evidence["load_surprise_4h"] = surprise(load, usual_load, 4, 0.2 * mean_load)
    evidence["pv_surprise_4h"] = surprise(pv, usual_pv, 4, 0.1 * mean_pv)
    return Forecast(*expected, evidence | {"usual_load": mean_load})
