"""A column of dates as day numbers, with the order of day and month settled by evidence."""

import re

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.dates import NO_YEAR, date_readings, day_number
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.zones import FIRST_YEAR, LAST_YEAR

_LEAP_YEAR = 2000
_ORDERS = {"DMY": "day first", "MDY": "month first", "YMD": "year first"}

Fields = tuple[int, int, int]


def parse_days(dates: Column, lines: Ints, order: str | None) -> tuple[Ints, bool]:
    """(N,) Days since 1970, and whether the dates name their year."""
    readings = [date_readings(text) for text in dates.texts]
    fields = {name: [r.get(name) for r in readings] for name in ([order] if order else _ORDERS)}
    days = {name: [f and _day(f) for f in values] for name, values in fields.items()}
    valid = {name: np.array(values) for name, values in days.items() if None not in values}
    if not valid:
        closest = min(days, key=lambda name: days[name].count(None))
        index = days[closest].index(None)
        raise InputError(
            f"line {lines[dates.first_row(index)]}: {quoted(dates.texts[index])} isn't a date "
            f"from {FIRST_YEAR} to {LAST_YEAR}"
            + (f" with the {_ORDERS[closest]}" if len(set(readings[index].values())) > 1 else "")
            + ". Correct it, or delete the row."
        )
    chosen = _choose_order(valid, dates)
    parts = np.array(fields[chosen])
    yearless = parts[:, 0] == NO_YEAR
    if yearless.all():
        return _days_without_year(parts, dates, valid[chosen][dates.codes]), False
    if yearless.any():
        index = int(yearless.argmax())
        line, text = lines[dates.first_row(index)], quoted(dates.texts[index])
        raise InputError(f"line {line}: {text} has no year, unlike the other dates.")
    return valid[chosen][dates.codes], True


def _day(fields: Fields) -> int | None:
    return day_number(fields[0] or _LEAP_YEAR, fields[1], fields[2])


def _choose_order(valid: dict[str, Ints], dates: Column) -> str:
    distinct: dict[str, Ints] = {}
    for name, days in valid.items():
        if not any(np.array_equal(days, other) for other in distinct.values()):
            distinct[name] = days
    # The wrong order scatters neighbouring days over months or years.
    breaks = {name: int((np.diff(np.unique(days)) > 1).sum()) for name, days in distinct.items()}
    best = [name for name in distinct if breaks[name] == min(breaks.values())]
    if len(best) > 1 and "YMD" in best and "-" not in dates.texts[0]:
        best.remove("YMD")
    if "DMY" in best and all(re.search(r"\d\.\s?\d", text) for text in dates.texts):
        return "DMY"  # nobody writes the month first with points
    if len(best) > 1:
        index = int(np.argmax(distinct[best[0]] != distinct[best[1]]))
        choices = " or ".join(f"{_spell(distinct[name][index])} ({name!r})" for name in best)
        raise InputError(
            f"the date {quoted(dates.texts[index])} could be {choices}. Set {key('date_order')}."
        )
    if {"DMY", "MDY"} <= distinct.keys():
        warn(
            f"the dates fit both 'DMY' and 'MDY'. They were read with the {_ORDERS[best[0]]}, "
            f"which makes the days follow each other. Set {key('date_order')} to settle it."
        )
    return best[0]


def _spell(day: int) -> str:
    date = np.datetime64(int(day), "D").item()
    return f"{date.day} {date:%B %Y}"


def _days_without_year(parts: Ints, dates: Column, leap_days: Ints) -> Ints:
    """Days in a year that is a leap year only if need be. A file may run over New Year once."""
    falls = np.flatnonzero(np.diff(leap_days) < 0)
    later = np.zeros(len(leap_days), bool)
    if len(falls) == 1 and leap_days[falls[0]] - leap_days[falls[0] + 1] > 300:
        later[falls[0] + 1 :] = True
    leap_day = (parts[:, 1:] == (2, 29)).all(axis=1)[dates.codes]
    year = _LEAP_YEAR - int(later[leap_day][0]) if leap_day.any() else _LEAP_YEAR + 1
    months = (year - 1970 + later) * 12 + parts[dates.codes, 1] - 1
    firsts = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.asarray(firsts + parts[dates.codes, 2] - 1)
