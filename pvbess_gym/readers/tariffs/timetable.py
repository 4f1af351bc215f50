"""A site's steps on the calendar: their months, types of day and bills."""

import re
from calendar import day_name, month_name
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pvbess_gym.common.arrays import Clock, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted
from pvbess_gym.model.clock import (
    MINUTES_PER_DAY,
    day_number,
    minute_of_day,
    month_number,
    month_of_year,
    weekday,
)
from pvbess_gym.readers.vocabulary.zones import DAY, MINUTE, Zone

SUNDAY, HOLIDAY = 6, 7
# A pattern has a value for each month, type of day (Monday to Sunday, then holidays) and minute.
PATTERN_SHAPE = (12, 8, MINUTES_PER_DAY)


@dataclass(frozen=True, eq=False)
class Timetable:
    """T equal steps between (T + 1,) `edges`, in seconds since 1970, on a zone's clock."""

    edges: Ints
    zone: Zone
    holidays: Sequence[str | date] = ()
    billing_day: int = 1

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
    def bill(self) -> Ints:
        """(T,) The month in which each step's bill opens, counted from January 1970."""
        return month_number(self.clock, self.billing_day)

    @cached_property
    def month_of_bill(self) -> Ints:
        """(T,) The month that holds most of each step's bill. 0 is January."""
        return (self.bill + (self.billing_day > 16)) % 12

    @cached_property
    def day_type(self) -> Ints:
        """(T,) 0 is Monday, and 7 a holiday."""
        first, last = (self.clock[index].item().year for index in (0, -1))
        days = [day for entry in self.holidays for day in holiday_dates(entry, first, last)]
        numbers = np.array(days, "datetime64[D]").astype(np.int64)
        return np.where(np.isin(day_number(self.clock), numbers), HOLIDAY, weekday(self.clock))

    def lay_out(self, pattern: np.ndarray, *, by_bill: bool = False) -> Floats:
        """(T,) A pattern's mean over each step. `by_bill` keeps each bill within one month."""
        blocks = pattern.reshape(12, 8, -1, self.step_minutes).astype(np.float64)
        # Measured from the first minute, so that a price that holds all step keeps its digits.
        means = blocks[..., 0] + (blocks - blocks[..., :1]).mean(axis=-1)
        slot = minute_of_day(self.clock) // self.step_minutes
        month = self.month_of_bill if by_bill else self.month
        return np.asarray(means[month, self.day_type, slot])

    @cached_property
    def share_of_day(self) -> Floats:
        """(T,) Each step's part of its day, which has 23 or 25 hours when the clock changes."""
        days = day_number(self.clock)
        return self._share(days * DAY, (days + 1) * DAY)

    @cached_property
    def share_of_month(self) -> Floats:
        """(T,) Each step's part of its whole bill, however little of it the site covers."""
        months = self.bill.astype("datetime64[M]")
        opens, closes = ((months + n).astype("datetime64[s]").astype(np.int64) for n in (0, 1))
        later = (self.billing_day - 1) * DAY
        return self._share(opens + later, closes + later)

    @property
    def days_billed(self) -> Floats:
        """(T,) The days that the site covers on each step's bill."""
        bill = self.bill - self.bill[0]
        return np.asarray(np.bincount(bill, self.share_of_day)[bill].round(9))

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
        # The library looks a code up among all of its names, and SUN is one of its weekdays.
        if not re.fullmatch("[A-Z]{2,3}", country) or not callable(getattr(holidays, country, 0)):
            raise NotImplementedError
        years = range(first_year, last_year + 1)
        return list(holidays.country_holidays(country, subdiv=region or None, years=years))
    except NotImplementedError as error:
        raise InputError(
            f"no holidays are known for {quoted(entry)}. Use an ISO code such as 'US', 'GB-ENG' "
            "or 'DE-BY', or a list of dates. Days of the week go under `days` in a period."
        ) from error
