"""Laying one year's values over another year, by date and standard time."""

import math
from dataclasses import replace

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, warn
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.vocabulary.zones import DAY

_LEAP_DAY = 59


def laid_over(series: Series, start: int, stop: int, offset: int) -> Series:
    """The series on each calendar day from `start` to `stop`. Of several years, the last counts.

    Days are those of standard time, `offset` seconds ahead of UTC, since the sun doesn't follow
    the clock change. Days that the series lacks at either end are left out.
    """
    slot = math.gcd(series.step, DAY, (series.start + offset) % DAY)
    per_day = DAY // slot
    check_rows(max(series.stop - series.start, stop - start) // slot, "steps")
    edges = np.arange(series.start, series.stop + 1, slot)
    values = series.on(edges)
    known = np.flatnonzero(~np.isnan(values))
    year = np.full(366 * per_day, np.nan)
    places, last = np.unique(_place(edges[known] + offset, slot)[::-1], return_index=True)
    year[places] = values[known][::-1][last]

    edges = np.arange((start + offset) // slot * slot - offset, stop + slot, slot)
    places = _place(edges[:-1] + offset, slot)
    copied = (places // per_day == _LEAP_DAY) & np.isnan(year[places])
    values = year[places - per_day * copied]
    found = np.flatnonzero(~np.isnan(values))
    if not found.size:
        raise InputError("it has none of the calendar days of the site's span.")
    if copied[found].any():
        warn("it has no 29 February, so 28 February was used twice.")
    first, end = found[0], found[-1] + 1
    return replace(series, edges=edges[first : end + 1], values=values[first:end])


def in_year(wall: int, years_later: int) -> int:
    """The same date and time, some years later."""
    month = np.datetime64(wall, "s").astype("datetime64[M]")
    begins, moved = np.array([month, month + 12 * years_later]).astype("datetime64[s]").astype(int)
    return int(wall - begins + moved)


def year_of(wall: int) -> int:
    return int(np.datetime64(wall, "s").astype("datetime64[Y]").astype(int)) + 1970


def _place(wall: Ints, slot: int) -> Ints:
    """Each time's slot in a year of 366 days."""
    months = wall.astype("datetime64[s]").astype("datetime64[M]")
    first_days = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    into_month = wall - months.astype("datetime64[s]").astype(np.int64)
    return np.asarray((first_days[months.astype(np.int64) % 12] * DAY + into_month) // slot)
