"""A site's steps, grouped into the intervals that one decision covers."""

from dataclasses import dataclass

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock, Floats, Ints
from pvbess_gym.model.clock import MINUTES_PER_DAY, minute_of_day


def opens_interval(clock: Clock, minutes: int) -> Bools:
    """Whether each step is the first of an interval. An hour that the clock repeats is two."""
    time = clock.astype("datetime64[m]").astype(np.int64)
    return np.concatenate([[True], (np.diff(time // minutes) != 0) | (np.diff(time) <= 0)])


@dataclass(frozen=True, eq=False)
class Intervals:
    """Consecutive intervals over a run of steps.

    Attributes:
        per_day: T, the number of decisions in a day.
        starts: (n,) Each interval's first step.
        lengths: (n,) Its number of steps.
        slots: (n,) Its place in the day, from 0 to T − 1: the paper's h − 1.
    """

    per_day: int
    starts: Ints
    lengths: Ints
    slots: Ints

    @classmethod
    def over(cls, clock: Clock, minutes: int) -> "Intervals":
        starts = np.flatnonzero(opens_interval(clock, minutes))
        lengths = np.diff(starts, append=len(clock))
        slots = minute_of_day(clock[starts]) // minutes
        return cls(MINUTES_PER_DAY // minutes, starts, lengths, slots)

    def means(self, steps: Floats) -> Floats:
        """(n,) Each interval's mean of a value given for each step."""
        return np.asarray(np.add.reduceat(steps, self.starts) / self.lengths)

    def slot_means(self, values: Floats) -> Floats:
        """(T,) The mean by time of day of a value given for each interval.

        A time of day that never occurs takes the mean of all.
        """
        counts = np.bincount(self.slots, minlength=self.per_day)
        totals = np.bincount(self.slots, values, self.per_day)
        return np.where(counts > 0, totals / np.maximum(counts, 1), values.mean())
