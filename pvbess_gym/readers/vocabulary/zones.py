"""Clocks: the offset from UTC at each instant. Times are whole seconds since 1970."""

import re
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from pvbess_gym.common.arrays import Bools, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted

MINUTE, HOUR, DAY = 60, 3600, 86400
FIRST_YEAR, LAST_YEAR = 1950, 2100

_OFFSET = re.compile(r"(?:utc|gmt|[a-z]{3,4}(?=[+-]\d{4}))?\s*([+-])\s*(\d\d?)(?::?(\d\d))?")
# CST and IST are left out: each names several zones.
_ABBREVIATION_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1},
    **{"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "edt": -4, "est": -5, "cdt": -5},
    **{"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10},
}


@dataclass(frozen=True, eq=False)
class Zone:
    """A wall clock.

    Attributes:
        name: Names the clock in messages.
        changes: (K,) The instants at which the offset changes, rising.
        offsets: (K + 1,) Seconds ahead of UTC before, between and after the changes.
    """

    name: str
    changes: Ints
    offsets: Ints

    @classmethod
    def fixed(cls, offset: int) -> "Zone":
        name = f"UTC{offset_text(offset)}" if offset else "UTC"
        return cls(name, np.zeros(0, np.int64), np.array([offset]))

    @classmethod
    def observed(cls, instants: Ints, offsets: Ints) -> "Zone":
        """The clock that a file's own offsets describe."""
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], offsets[order]
        changed = np.flatnonzero(np.diff(offsets)) + 1
        if not changed.size:
            return cls.fixed(int(offsets[0]))
        return cls("the file's UTC offsets", instants[changed], offsets[np.r_[0, changed]])

    @property
    def is_utc(self) -> bool:
        return not self.offsets.any()

    def offset_at(self, instants: Ints) -> Ints:
        return self.offsets[np.searchsorted(self.changes, instants, side="right")]

    def wall(self, instants: Ints) -> Ints:
        return instants + self.offset_at(instants)

    def standard_offset(self, instant: int) -> int:
        """The offset of winter time, in the year around an instant."""
        return int(self.offset_at(instant + DAY * np.arange(-180, 181, 30)).min())

    def instants(self, wall: Ints) -> tuple[Ints, Ints]:
        """The first and the last instant at which the clock shows each time.

        They differ in the hour that repeats. A time that the clock skips is read on the clock
        before the change, so 02:30 becomes 03:30.
        """
        early, late = wall - self.offset_at(wall - DAY), wall - self.offset_at(wall + DAY)
        early_fits, late_fits = self.wall(early) == wall, self.wall(late) == wall
        first = np.where(late_fits & ~early_fits, late, early)
        return first, np.where(late_fits, late, first)

    def instant(self, wall: int) -> int:
        return int(self.instants(np.array([wall]))[0][0])

    def show(self, instant: int) -> str:
        """An instant as this clock shows it, for messages."""
        return show(int(self.wall(np.array([instant]))[0]))


AS_WRITTEN = Zone("times as written", np.zeros(0, np.int64), np.zeros(1, np.int64))


def show(wall: int) -> str:
    return str(np.datetime64(int(wall), "s").astype("datetime64[m]")).replace("T", " ")


def is_night(wall: Ints) -> Bools:
    """Whether each time is within the hours in which clocks are changed."""
    hours = wall % DAY // HOUR
    return np.asarray((hours <= 3) | (hours == 23))


def could_change(wall: Ints) -> Bools:
    """Whether each time is in the night of a weekend in spring or autumn."""
    months = wall.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    weekend = (wall // DAY + 3) % 7 >= 5
    return np.asarray(is_night(wall) & weekend & np.isin(months, (3, 4, 9, 10, 11)))


def offset_text(offset: int) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) % HOUR // 60:02}"


def parse_offset(text: str) -> int | None:
    """Seconds ahead of UTC for `+01:00`, `UTC-8`, `Z` or `PDT`, and None for anything else."""
    text = text.strip().lower().replace("−", "-")
    if match := _OFFSET.fullmatch(text):
        seconds = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return -seconds if match[1] == "-" else seconds
    hours = _ABBREVIATION_HOURS.get(text)
    return None if hours is None else int(hours * HOUR)


@cache
def find_zone(name: str) -> Zone:
    """The clock of an IANA name, or of a fixed offset such as `UTC+10`."""
    offset = parse_offset(name)
    # As a zone's name, CET includes summer time.
    if offset is not None and abs(offset) <= 14 * HOUR and name.upper()[1:] != "ET":
        return Zone.fixed(offset)
    try:
        return _tabulate(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        names = {known.lower(): known for known in sorted(available_timezones())}
    wanted = name.strip().lower().replace(" ", "_")
    if wanted in names:
        return _tabulate(ZoneInfo(names[wanted]))
    near = [key for key in names if key.endswith(f"/{wanted}")] or get_close_matches(wanted, names)
    hint = f" Did you mean {names[near[0]]!r}?" if near else ""
    raise InputError(
        f"unknown timezone {quoted(name)}.{hint} Write it like 'Europe/Berlin' or 'UTC+10'."
    )


def _tabulate(info: ZoneInfo) -> Zone:
    """Find each change by bisection, so that millions of times can be converted at once."""

    def offset(instant: int) -> int:
        shift = datetime.fromtimestamp(instant, info).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    samples = range(0, (LAST_YEAR + 1 - 1970) * 366 * DAY, 14 * DAY)
    changes, offsets = [], [offset(0)]
    for sample in samples[1:]:
        if offset(sample) != offsets[-1]:
            before, after = sample - samples.step, sample
            while after - before > 1:
                middle = (before + after) // 2
                same = offset(middle) == offsets[-1]
                before, after = (middle, after) if same else (before, middle)
            changes.append(after)
            offsets.append(offset(sample))
    return Zone(info.key, np.array(changes, np.int64), np.array(offsets))
