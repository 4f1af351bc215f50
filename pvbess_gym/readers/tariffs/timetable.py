"""A site's steps on the calendar, and the months, days and hours that a tariff names."""

import re
from calendar import day_name, month_name
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from pvbess_gym.common.arrays import Bools, Clock, Floats, Ints
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.source import quoted
from pvbess_gym.common.toml import Table
from pvbess_gym.model.clock import (
    MINUTES_PER_DAY,
    day_number,
    minute_of_day,
    month_number,
    month_of_year,
    weekday,
)
from pvbess_gym.readers.vocabulary.dates import parse_time
from pvbess_gym.readers.vocabulary.options import as_list, parsable
from pvbess_gym.readers.vocabulary.zones import DAY, MINUTE, Zone

SUNDAY, HOLIDAY = 6, 7
# A pattern has a value for each month, type of day (Monday to Sunday, then holidays) and minute.
PATTERN_SHAPE = (12, 8, MINUTES_PER_DAY)

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_TYPES = {
    "weekday": (0, 1, 2, 3, 4),
    "weekend": (5, 6),
    "holiday": (HOLIDAY,),
    **{name: (number,) for number, name in enumerate(_WEEK)},
}


@dataclass(frozen=True, eq=False)
class Timetable:
    """T equal steps between (T + 1,) `edges`, in seconds since 1970, on a zone's clock."""

    edges: Ints
    zone: Zone
    holidays: Sequence[str | date] = ()

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @property
    def step_minutes(self) -> int:
        return int(self.edges[1] - self.edges[0]) // MINUTE

    @cached_property
    def clock(self) -> Clock:
        return (self.zone.wall(self.edges[:-1]) // MINUTE).astype("datetime64[m]")

    @cached_property
    def month(self) -> Ints:
        """(T,) 0 is January."""
        return month_of_year(self.clock) - 1

    @cached_property
    def day_type(self) -> Ints:
        """(T,) 0 is Monday, and 7 a holiday."""
        first, last = (self.clock[index].item().year for index in (0, -1))
        days = [day for entry in self.holidays for day in holiday_dates(entry, first, last)]
        numbers = np.array(days, "datetime64[D]").astype(np.int64)
        return np.where(np.isin(day_number(self.clock), numbers), HOLIDAY, weekday(self.clock))

    def lay_out(self, pattern: np.ndarray) -> Floats:
        """(T,) A pattern's mean over each step."""
        blocks = pattern.reshape(12, 8, -1, self.step_minutes).astype(np.float64)
        # Measured from the first minute, so that a price that holds all step keeps its digits.
        means = blocks[..., 0] + (blocks - blocks[..., :1]).mean(axis=-1)
        slot = minute_of_day(self.clock) // self.step_minutes
        return np.asarray(means[self.month, self.day_type, slot])

    @cached_property
    def share_of_day(self) -> Floats:
        """(T,) Each step's part of its day, which has 23 or 25 hours when the clock changes."""
        days = day_number(self.clock)
        return self._share(days * DAY, (days + 1) * DAY)

    @cached_property
    def share_of_month(self) -> Floats:
        """(T,) Each step's part of its whole month, however little of it the site covers."""
        months = month_number(self.clock).astype("datetime64[M]")
        return self._share(*((months + n).astype("datetime64[s]").astype(np.int64) for n in (0, 1)))

    @property
    def days_billed(self) -> Floats:
        """(T,) The days that the site covers in each step's month."""
        month = month_number(self.clock)
        return np.asarray(
            np.bincount(month - month[0], self.share_of_day)[month - month[0]].round(9)
        )

    def describe(self, step: int) -> str:
        day = self.day_type[step]
        name = "holiday" if day == HOLIDAY else day_name[day]
        return f"{self.zone.show(self.edges[step])}, a {name} in {month_name[self.month[step] + 1]}"

    def _share(self, opens: Ints, closes: Ints) -> Floats:
        seconds = self.zone.instants(closes)[0] - self.zone.instants(opens)[0]
        return np.asarray(self.step_minutes * MINUTE / np.maximum(seconds, 1))


def holiday_dates(entry: str | date, first_year: int, last_year: int) -> list[date]:
    """One date, or the public holidays of a country (`US`) or a region (`DE-BY`)."""
    if isinstance(entry, date):
        return [entry]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", entry):
        return [date.fromisoformat(entry)]
    import holidays  # slow to import, and most sites have none

    country, _, region = entry.strip().upper().partition("-")
    try:
        if not re.fullmatch("[A-Z]{2,3}", country):
            raise NotImplementedError
        years = range(first_year, last_year + 1)
        return list(holidays.country_holidays(country, subdiv=region or None, years=years))
    except NotImplementedError as error:
        raise InputError(
            f"no holidays are known for {quoted(entry)}. Use an ISO code such as 'US', 'GB-ENG' "
            "or 'DE-BY', or a list of dates."
        ) from error


def parse_minute(text: str) -> int:
    """The minute of the day of `16:30`, `4:30 pm` or `16`."""
    time = parse_time(text.strip())
    if time is None or time.offset is not None or time.length or time.seconds > DAY:
        raise InputError(f"{quoted(text)} isn't a time of day like '16:30'.")
    return time.seconds // MINUTE


def _minutes(hours: str) -> Bools:
    """(1440,) The minutes within a range such as `22:00-06:00`."""
    ends = re.split(r"[-–—]|\bto\b", hours)
    if len(ends) != 2:
        raise InputError(f"{quoted(hours)} isn't a range like '16:00-21:00'.")
    start, stop = map(parse_minute, ends)
    first_half, last_half = (re.search(r"(?i)[ap]\.?\s?m", end) for end in ends)
    if last_half and not first_half and 60 <= start < 13 * 60 and ends[0].strip()[0] != "0":
        start = (stop - 1 - (stop - 1 - start) % 720) % MINUTES_PER_DAY  # 4-9 pm, and 11-2 pm
    if start == stop:
        raise InputError(f"{quoted(hours)} is empty. For the whole day, leave hours out.")
    minute = np.arange(MINUTES_PER_DAY)
    inside = (minute >= min(start, stop)) & (minute < max(start, stop))
    return inside if start < stop else ~inside


def _day_types(name: str) -> tuple[int, ...]:
    wanted = name.strip().lower()
    for known, types in _DAY_TYPES.items():
        if wanted in (known, f"{known}s") or (known in _WEEK and wanted == known[:3]):
            return types
    raise unknown("day", name, [f"{known}s" for known in _DAY_TYPES])


_ONE_OR_MORE = (BeforeValidator(as_list), Field(min_length=1))
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], *_ONE_OR_MORE]


class When(Table):
    """Some months, days and hours. A key that is left out means all."""

    months: Months | None = None
    days: Annotated[list[Annotated[str, parsable(_day_types)]], *_ONE_OR_MORE] | None = None
    hours: Annotated[list[Annotated[str, parsable(_minutes)]], *_ONE_OR_MORE] | None = None

    @property
    def day_types(self) -> set[int]:
        return {number for name in self.days or [] for number in _day_types(name)}

    def pattern(self, holidays_are_sundays: bool) -> Bools:
        months = np.isin(np.arange(1, 13), self.months or range(1, 13))
        days = np.isin(np.arange(8), list(self.day_types or range(8)))
        days[HOLIDAY] |= holidays_are_sundays and days[SUNDAY]
        minutes = np.any([_minutes(hours) for hours in self.hours or ["0-24"]], axis=0)
        return np.asarray(months[:, None, None] & days[:, None] & minutes)
