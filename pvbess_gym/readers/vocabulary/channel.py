"""What every file format is read into: named channels of stamped values, still as written."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.readers.vocabulary.units import Unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, MINUTE, Zone, is_night


@dataclass(frozen=True, kw_only=True)
class Stamps:
    """The times of N rows, in the file's order.

    Attributes:
        wall: (N,) Seconds since 1970 on the file's clock.
        lines: (N,) Each row's place in the file.
        line_word: What `lines` counts.
        offsets: (N,) Seconds ahead of UTC, where the stamps say so.
        zone: The clock that the file names for stamps without offsets.
        marks: Which end of its interval a stamp marks, where the file says so.
        lengths: (N,) The intervals' seconds where the file states them, else 0.
        midnights: (N,) The start of each row's day, where rows are numbered within their day.
        estimated: (N,) The rows that the file flags as estimates.
        invalid: (N,) The rows that it flags as wrong or missing.
        has_year: False for a typical year, whose stamps are then in an arbitrary one.
    """

    wall: Ints
    lines: Ints
    line_word: str = "line"
    offsets: Ints | None = None
    zone: Zone | None = None
    marks: Literal["start", "end"] | None = None
    lengths: Ints | None = None
    midnights: Ints | None = None
    estimated: Bools | None = None
    invalid: Bools | None = None
    has_year: bool = True

    def take(self, rows: Ints | Bools) -> "Stamps":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    @property
    def moments(self) -> Ints:
        """(N,) The instants where the offsets are known, and otherwise the times as written."""
        return self.wall if self.offsets is None else self.wall - self.offsets

    def totals(self) -> Bools:
        """(N,) The rows of over an hour that lie over shorter ones, and so repeat their energy."""
        if self.lengths is None or not (long := self.lengths > HOUR + 2 * MINUTE).any():
            return np.zeros(len(self.wall), bool)
        # A row across a clock change seems an hour longer, or to end before it starts.
        backwards = (self.lengths >= DAY - HOUR) & (self.lengths < DAY) & (self.wall % DAY > 0)
        long &= ~(is_night(self.wall) & ((self.lengths <= 2 * HOUR) | backwards))
        short = np.sort(self.moments[~long])
        before, within = np.searchsorted(short, [self.moments, self.moments + self.lengths])
        return np.asarray(long & (within > before))

    @property
    def own_zone(self) -> Zone | None:
        """The clock that the file itself describes."""
        if self.offsets is None:
            return self.zone
        return Zone.observed(self.wall - self.offsets, self.offsets)


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """One quantity in a file.

    Attributes:
        name: What the key `column` matches.
        role: What its name says that it measures.
        unit: Its unit, where the file states one.
        read: Gives its stamps and values, with NaN for no value. It is only called for the
            channels in use, so a fault in another column does no harm.
        cumulative: Whether the values are meter readings, where the format says so.
        writes_zeros: Whether the format has a value for every step, so that a blank is a gap.
        meters: What identifies its meter, where the file says so.
        header: The name of the column that it shares with other kinds of row.
        way_out: Advice for when it is one of several that could be meant.
    """

    name: str
    role: Role
    unit: Unit | None
    read: Callable[[], tuple[Stamps, Floats]]
    cumulative: bool | None = None
    writes_zeros: bool = False
    meters: frozenset[str] = frozenset()
    header: str = ""
    way_out: str = ""


def with_own_names(channels: list[Channel]) -> list[Channel]:
    """Channels that share a name get a number each, so that any of them can be chosen."""
    counts, seen = Counter(channel.name for channel in channels), Counter[str]()
    renamed = []
    for channel in channels:
        seen[channel.name] += 1
        if counts[name := channel.name] > 1:
            channel = replace(channel, name=f"{name} #{seen[name]}", header=channel.header or name)
        renamed.append(channel)
    return renamed
