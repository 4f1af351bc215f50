"""Calendar fields of local wall-clock times, and the runs of steps that they form."""

from itertools import pairwise

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock, Ints

MINUTES_PER_DAY = 1440


def regular_clock(start: str | np.datetime64, steps: int, step_minutes: int = 60) -> Clock:
    """The starts of `steps` steps on a calendar with no clock change."""
    clock: Clock = np.array(start, "datetime64[m]") + np.arange(steps) * np.timedelta64(
        step_minutes, "m"
    )
    return clock


def minute_of_day(clock: Clock) -> Ints:
    return clock.astype("datetime64[m]").astype(np.int64) % MINUTES_PER_DAY


def day_number(clock: Clock) -> Ints:
    """Days since 1970, never falling: a clock set back over midnight doesn't reopen a day."""
    return np.maximum.accumulate(clock.astype("datetime64[D]").astype(np.int64))


def weekday(clock: Clock) -> Ints:
    """0 is Monday."""
    return (day_number(clock) + 3) % 7


def month_number(clock: Clock, first_day: int = 1) -> Ints:
    """Months since January 1970, never falling. Each starts on its `first_day`."""
    days = day_number(clock) - (first_day - 1)
    if not len(days):
        return days
    # Converting each day once is much faster than converting each step.
    months = np.arange(days[0], days[-1] + 1).astype("datetime64[D]").astype("datetime64[M]")
    numbers: Ints = months.astype(np.int64)[days - days[0]]
    return numbers


def month_of_year(clock: Clock) -> Ints:
    """1 is January."""
    return month_number(clock) % 12 + 1


def runs(labels: Ints | Bools) -> list[tuple[int, int]]:
    """`(start, stop)` of each run of equal labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(pairwise(edges))
