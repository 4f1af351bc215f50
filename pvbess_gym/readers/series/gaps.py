"""Filling the gaps of a series, and reporting each."""

from dataclasses import replace

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, warn
from pvbess_gym.model.clock import minute_of_day, month_of_year, weekday
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.zones import AS_WRITTEN, DAY, HOUR, MINUTE, Zone

LONGEST_FILLED = 2 * HOUR
_NEARBY_DAYS = 14


def spans_of(steps: Bools, edges: Ints) -> Ints:
    """(K, 2) The start and the end of each run of marked intervals."""
    return edges[np.flatnonzero(np.diff(np.r_[False, steps, False]))].reshape(-1, 2)


def filled(
    series: Series, start: int, stop: int, long_gaps: str, zone: Zone, names: str = ""
) -> Series:
    """The series with no gap from `start` to `stop`. Gaps elsewhere don't matter.

    `names` are those of its channels, where the file's others have other gaps.
    """
    gaps = spans_of(np.isnan(series.values), series.edges)
    gaps = gaps[(gaps[:, 1] > start) & (gaps[:, 0] < stop)]
    if not gaps.size:
        return series
    is_long = gaps[:, 1] - gaps[:, 0] > LONGEST_FILLED
    if is_long.any() and long_gaps == "error":
        by_months = bool((np.diff(gaps) > 27 * DAY).sum() > 3)
        raise InputError(
            f"{names or 'it'} has {is_long.sum():,} gap(s) of over two hours: "
            f"{describe(gaps[is_long], zone)}. "
            f"Set start and end to a span without them, or set {key('long_gaps')} to 'typical' "
            "(the same hours of nearby days) or 'zero' (as for PV that isn't logged at night)."
            + f" If its months come from different years, set {key('typical_year')}."
            * by_months
        )
    result, inside = _cut_into_steps(series, np.clip(gaps, start, stop))
    middles, rates = (result.edges[:-1] + result.edges[1:]) / 2, result.rates.copy()
    known = ~np.isnan(rates)
    in_long = inside & is_long[np.searchsorted(gaps[:, 0], middles).clip(1) - 1]
    rates[inside] = np.interp(middles[inside], middles[known], rates[known])
    if in_long.any():
        rates[in_long] = 0 if long_gaps == "zero" else _typical_rates(result, known, in_long)
    seconds = 1 if series.is_price else np.diff(result.edges)
    values = np.where(inside, rates * seconds, result.values)
    how = "with zeros" if long_gaps == "zero" else "from the same hours of nearby days"
    for which, steps, method in (
        (~is_long, inside & ~in_long, "by interpolation"),
        (is_long, in_long, how),
    ):
        if which.any():
            added = "" if series.is_price else f", adding {values[steps].sum():,.3f} kWh"
            times, hint = describe(gaps[which], zone), _clock_hint(gaps[which], zone)
            whose = f" in {names}" if names else ""
            warn(f"filled {which.sum():,} gap(s){whose} {method}{added}: {times}.{hint}")
    return replace(result, values=values)


def _clock_hint(gaps: Ints, zone: Zone) -> str:
    """On times as written, the hour that the clock skips in spring looks like a gap."""
    starts = gaps[np.diff(gaps)[:, 0] == HOUR, 0].astype("datetime64[s]").astype("datetime64[m]")
    spring = np.isin(month_of_year(starts), (3, 4, 9, 10))
    if (
        zone is AS_WRITTEN
        and (spring & (weekday(starts) == 6) & (minute_of_day(starts) <= 180)).any()
    ):
        return (
            f" If the clock went forward that night, set {key('timezone')}. Without it, a PV file "
            "in standard time is an hour off all summer."
        )
    return ""


def shaped(series: Series, unread: Bools, zone: Zone) -> Series:
    """Share out the energy between far-apart meter readings as the nearby days did theirs."""
    spans = np.column_stack([series.edges[:-1][unread], series.edges[1:][unread]])
    warn(
        f"the meter wasn't read in {len(spans):,} gap(s): {describe(spans, zone)}. The readings "
        "around each give its energy, which was shared out like that of nearby days."
    )
    result, inside = _cut_into_steps(series, spans)
    if inside.all():
        return result
    owner = np.searchsorted(spans[:, 0], result.edges[:-1][inside], side="right") - 1
    seconds = np.diff(result.edges)[inside]
    # The tiny even share decides where the nearby days have nothing at those hours.
    weights = (np.abs(_typical_rates(result, ~inside, inside)) + 1e-15) * seconds
    values = result.values.copy()
    values[inside] = series.values[unread][owner] * weights / np.bincount(owner, weights)[owner]
    return replace(result, values=values)


def describe(spans: Ints, zone: Zone, most: int = 8) -> str:
    """(K, 2) spans of time, for a message."""
    texts = [
        f"{zone.show(start)} to {zone.show(stop)} ({_duration(stop - start)})"
        for start, stop in spans[:most].tolist()
    ]
    rest = len(spans) - most
    return ", ".join(texts) + (f" and {rest:,} more" if rest > 0 else "")


def _duration(seconds: int) -> str:
    if seconds < HOUR:
        return f"{seconds // MINUTE} min"
    return f"{seconds / HOUR:.4g} h" if seconds < 3 * DAY else f"{seconds / DAY:.1f} days"


def _cut_into_steps(series: Series, spans: Ints) -> tuple[Series, Bools]:
    """The series with the spans cut into steps, and which of its intervals are those steps."""
    check_rows(int(np.diff(spans).sum()) // series.step, "missing steps")
    cuts = [np.r_[np.arange(start, stop, series.step), stop] for start, stop in spans.tolist()]
    edges = np.union1d(series.edges, np.concatenate(cuts))
    inside = np.searchsorted(spans.ravel(), edges[:-1], side="right") % 2 == 1
    return replace(series, edges=edges, values=series.on(edges)), inside


def _typical_rates(series: Series, known: Bools, wanted: Bools) -> Floats:
    """For each wanted interval, the mean rate at its time of day on the nearest known days."""
    slots = series.edges[:-1] % DAY // series.step
    rates = series.rates
    result = np.full(len(rates), rates[known].mean())
    order = np.argsort(slots, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1):
        have, need = rows[known[rows]], rows[wanted[rows]]
        if have.size and need.size:
            sums, place = np.r_[0, np.cumsum(rates[have])], np.searchsorted(have, need)
            low = (place - _NEARBY_DAYS // 2).clip(0)
            high = (place + _NEARBY_DAYS // 2).clip(max=len(have))
            result[need] = (sums[high] - sums[low]) / (high - low)
    return np.asarray(result[wanted])
