"""Which steps are for training, validation and test, and the episodes that they form."""

from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock
from pvbess_gym.common.errors import unknown
from pvbess_gym.model.clock import MINUTES_PER_DAY, day_number, month_number, runs

ROLES = ("train", "validation", "test")
SPLITS = (*ROLES, "all")
TEST_MONTHS = (3, 6, 9, 12)
VALIDATION_MONTHS = (5, 11)


class Period(NamedTuple):
    """The steps from `start` up to, but not including, `stop`."""

    start: int
    stop: int


class Role(NamedTuple):
    """A site that serves one split only, from step `start` on. What comes before is history."""

    split: str
    start: int


def split_mask(clock: Clock, step_minutes: int, split: str, billing_day: int = 1) -> Bools:
    """(T,) Whether each step belongs to the split, at a site that has no role.

    Data with at least a week in each test and validation month is split by month. Other data is
    split by time, in the same shares: a half, a sixth and a third, in whole days if it can be.
    """
    if split not in SPLITS:
        raise unknown("split", split, SPLITS)
    if split == "all":
        return np.ones(len(clock), dtype=bool)
    month = month_number(clock, billing_day) % 12 + 1
    days_in = np.bincount(month, minlength=13) * step_minutes / MINUTES_PER_DAY
    if days_in[[*TEST_MONTHS, *VALIDATION_MONTHS]].min() >= 7:
        label = np.isin(month, VALIDATION_MONTHS) + 2 * np.isin(month, TEST_MONTHS)
    else:
        day = day_number(clock) - day_number(clock[:1])
        position = day if day[-1] >= 5 else np.arange(len(clock))
        label = np.digitize(6 * position // (position[-1] + 1), [3, 4])
    return np.asarray(label == SPLITS.index(split))


def periods(mask: Bools) -> list[Period]:
    """The unbroken stretches of a mask."""
    return [Period(start, stop) for start, stop in runs(mask) if mask[start]]
