"""What every file format is read into: named channels of stamped values, still as written."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.readers.vocabulary.units import Unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import Zone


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
    has_year: bool = True

    def take(self, rows: Ints | Bools) -> "Stamps":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    @property
    def own_zone(self) -> Zone | None:
        """The clock that the file itself describes."""
        if self.offsets is None:
            return self.zone
        return Zone.observed(self.wall - self.offsets, self.offsets)


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One quantity in a file.

    Attributes:
        name: What the key `column` matches.
        role: What its name says that it measures.
        unit: Its unit, where the file states one.
        read: Gives its stamps and values, with NaN for no value. It is only called for the
            channels in use, so a fault in another column does no harm.
        cumulative: Whether the values are meter readings, where the format says so.
    """

    name: str
    role: Role
    unit: Unit | None
    read: Callable[[], tuple[Stamps, Floats]]
    cumulative: bool | None = None
