"""The dates, months, days and hours that a part of a tariff names."""

import re
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pvbess_gym.common.arrays import Bools, Clock
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.source import quoted
from pvbess_gym.common.toml import Table
from pvbess_gym.model.clock import MINUTES_PER_DAY
from pvbess_gym.readers.tariffs.timetable import HOLIDAY, SUNDAY
from pvbess_gym.readers.vocabulary.dates import parse_time
from pvbess_gym.readers.vocabulary.options import Day, as_list, parsable
from pvbess_gym.readers.vocabulary.zones import DAY, MINUTE

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_TYPES = {
    "weekday": (0, 1, 2, 3, 4),
    "weekend": (5, 6),
    "holiday": (HOLIDAY,),
    **{name: (number,) for number, name in enumerate(_WEEK)},
}


def parse_minute(text: str) -> int:
    """The minute of the day of `16:30`, `4:30 pm` or `16`."""
    time = parse_time(text.strip())
    if time is None or time.offset is not None or time.length or time.seconds > DAY:
        raise InputError(f"{quoted(text)} isn't a time of day like '16:30'.")
    return time.seconds // MINUTE


def minute_as_text(minute: int) -> str:
    """The inverse of `parse_minute`, as in `04:30`."""
    return f"{minute // 60:02}:{minute % 60:02}"


def range_ends(hours: str) -> list[str]:
    ends = re.split(r"[-–—]|\bto\b", hours)
    if len(ends) != 2:
        raise InputError(f"{quoted(hours)} isn't a range like '16:00-21:00'.")
    return [end.strip() for end in ends]


def _minutes(hours: str) -> Bools:
    """(1440,) The minutes within a range such as `22:00-06:00`."""
    ends = range_ends(hours)
    start, stop = map(parse_minute, ends)
    first_half, last_half = (re.search(r"(?i)[ap]\.?\s?m", end) for end in ends)
    if last_half and not first_half and 60 <= start < 13 * 60 and ends[0][0] != "0":
        start = (stop - 1 - (stop - 1 - start) % 720) % MINUTES_PER_DAY  # 4-9 pm, and 11-2 pm
    if start == stop:
        raise InputError(f"{quoted(hours)} is empty. For the whole day, leave hours out.")
    minute = np.arange(MINUTES_PER_DAY)
    inside = (minute >= min(start, stop)) & (minute < max(start, stop))
    return inside if start < stop else ~inside


def day_types(name: str) -> tuple[int, ...]:
    wanted = name.strip().lower()
    for known, types in _DAY_TYPES.items():
        if wanted in (known, f"{known}s") or (known in _WEEK and wanted == known[:3]):
            return types
    raise unknown("day", name, [f"{known}s" for known in _DAY_TYPES])


def time_as_text(value: object) -> object:
    """TOML has times of its own, written without quotes."""
    return f"{value:%H:%M}" if isinstance(value, time) else value


def _not_a_time(value: object) -> object:
    if isinstance(value, int | time) or (isinstance(value, str) and re.match(r"\d\d?:", value)):
        raise ValueError(
            'it is a date, like 2024-01-31. For times of day, write hours = "16:00-21:00"'
        )
    return value


def _whole_hour(text: str) -> None:
    if parse_minute(text) not in range(0, MINUTES_PER_DAY, 60):
        raise ValueError("it must be a whole hour, like '06:00'")


def _not_a_name(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(f"{quoted(value)} should be a number from 1 to 12, without quotes")
    return value


_ONE_OR_MORE = (BeforeValidator(as_list), Field(min_length=1))
_Date = Annotated[Day, BeforeValidator(_not_a_time)]
_Month = Annotated[int, Field(ge=1, le=12), BeforeValidator(_not_a_name)]
Months = Annotated[list[_Month], *_ONE_OR_MORE]


class When(Table):
    """Some dates, months, days and hours. A key that is left out means all."""

    start: _Date | None = None
    end: _Date | None = None
    dates: Annotated[list[_Date], *_ONE_OR_MORE] | None = None
    dates_begin_at: Annotated[str, BeforeValidator(time_as_text), parsable(_whole_hour)] = "00:00"
    months: Months | None = None
    days: Annotated[list[Annotated[str, parsable(day_types)]], *_ONE_OR_MORE] | None = None
    hours: Annotated[list[Annotated[str, parsable(_minutes)]], *_ONE_OR_MORE] | None = None

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if parse_minute(self.dates_begin_at) and not self.turns.size:
            raise ValueError("dates_begin_at needs dates, start or end")
        return self

    @property
    def day_types(self) -> set[int]:
        return {number for name in self.days or [] for number in day_types(name)}

    @property
    def turns(self) -> Clock:
        """Every time at which `in_force` may change."""
        named = [day for day in (self.start, self.end, *(self.dates or [])) if day]
        days = np.array(named, "datetime64[D]")
        turns: Clock = np.r_[days, days + np.timedelta64(1, "D")] + self._day_begins
        return turns

    @property
    def _day_begins(self) -> np.timedelta64:
        return np.timedelta64(parse_minute(self.dates_begin_at), "m")

    def in_force(self, clock: Clock) -> Bools:
        """Whether each time is on one of the dates."""
        inside = np.ones(len(clock), bool)
        days = (clock - self._day_begins).astype("datetime64[D]")
        if self.start:
            inside &= days >= np.datetime64(self.start)
        if self.end:
            inside &= days <= np.datetime64(self.end)
        if self.dates:
            inside &= np.isin(days, np.array(self.dates, "datetime64[D]"))
        return inside

    def pattern(self, holidays_are_sundays: bool) -> Bools:
        """The months, days and hours, whatever the dates."""
        months = np.isin(np.arange(1, 13), self.months or range(1, 13))
        days = np.isin(np.arange(8), list(self.day_types or range(8)))
        days[HOLIDAY] |= holidays_are_sundays and days[SUNDAY]
        minutes = np.any([_minutes(hours) for hours in self.hours or ["0-24"]], axis=0)
        return np.asarray(months[:, None, None] & days[:, None] & minutes)


def patterns(entries: Sequence[When]) -> list[Bools]:
    """Holidays count as Sundays, unless one of the entries names them."""
    named = any(HOLIDAY in entry.day_types for entry in entries)
    return [entry.pattern(holidays_are_sundays=not named) for entry in entries]
