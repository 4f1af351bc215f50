"""One series as its file recorded it, and its way onto a clock."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted, reading, warn
from pvbess_gym.readers.formats.content import Content, read_content
from pvbess_gym.readers.series import doubts
from pvbess_gym.readers.series.choice.choose import choose
from pvbess_gym.readers.series.choice.roles import Purpose
from pvbess_gym.readers.series.combine import Placed, combined
from pvbess_gym.readers.series.intervals import from_intervals
from pvbess_gym.readers.series.parts import Part, read_part
from pvbess_gym.readers.series.readings import are_readings, from_readings
from pvbess_gym.readers.series.series import added
from pvbess_gym.readers.tables.table import channels_of
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import Zone, find_zone, show


@dataclass(frozen=True)
class Recording:
    """The parts that make one series.

    `name` is its file's, for messages. `pv_beside` names the file's columns of PV that were passed
    over without the user's word.
    """

    name: str
    parts: list[Part]
    options: SeriesOptions
    purpose: Purpose
    pv_beside: tuple[str, ...] = ()

    @property
    def has_year(self) -> bool:
        return self.parts[0].stamps.has_year

    @property
    def is_typical(self) -> bool:
        """Whether it stands for any year."""
        return self.options.typical_year or not self.has_year

    @property
    def own_zone(self) -> Zone | None:
        """The clock that the stamps are on, where the user or the file says so."""
        stamps = self.parts[0].stamps
        if self.options.timezone and stamps.offsets is None:
            return find_zone(self.options.timezone)
        return stamps.own_zone

    def place(self, site_zone: Zone) -> Placed:
        """The series in kWh or per kWh, unscaled, with its gaps still open."""
        with reading(self.name):
            zone = self.own_zone or site_zone
            if not self.has_year:  # a typical year keeps standard time
                recent = int(np.datetime64("2020", "s").astype(int))
                zone = Zone.fixed(zone.standard_offset(recent))
            self._warn_of_empty_ends()
            placed = self._placed(zone, site_zone)
            self._warn_of_odd_values(placed, zone, site_zone)
            return placed

    def _warn_of_odd_values(self, placed: Placed, zone: Zone, site_zone: Zone) -> None:
        series, role = placed.as_read(), self.parts[0].channel.role
        doubts.warn_of_outliers(series, zone)
        doubts.warn_of_a_change_of_unit(series, zone)
        if series.is_price or self.purpose == "pv":
            return
        if self.purpose == "any" and role in (Role.PV, Role.EXPORT, Role.PART):
            return
        doubts.warn_of_days_of_zeros(added([term.series for term in placed.terms]), zone)
        if self.options.scale > 0:
            doubts.warn_of_exports_at_night(series, site_zone)

    def _placed(self, zone: Zone, site_zone: Zone) -> Placed:
        cumulative = are_readings(self.parts, self.options.cumulative)
        if all(cumulative):
            return from_readings(self.parts, zone, self.options)
        readings = list(compress(self.parts, cumulative))
        others = [part for part, is_one in zip(self.parts, cumulative, strict=True) if not is_one]
        series = from_intervals(others, zone, site_zone, self.options)
        series += [from_readings([part], zone, self.options).as_read() for part in readings]
        return combined(others + readings, series, zone)

    def _warn_of_empty_ends(self) -> None:
        """Before the first value and after the last there is no gap to fill, only less data."""
        walls = np.concatenate([part.stamps.wall for part in self.parts])
        blank = [np.isnan(p.values) | (p.is_export & (p.values == 0)) for p in self.parts]
        known = walls[~np.concatenate(blank)]
        if empty := len(np.unique(walls[(walls < known.min()) | (walls > known.max())])):
            warn(
                f"{empty:,} time(s) at its start or end have no value, so only the rows from "
                f"{show(known.min())} to {show(known.max())} are used."
            )


def open_file(path: str | os.PathLike[str], purpose: Purpose, options: SeriesOptions) -> Recording:
    """Read the series in a file of any known format."""
    with reading(path):
        content = read_content(path, options.encoding)
        with counting(content):
            return record(str(path), channels_of(content, options), purpose, options)


@contextmanager
def counting(content: Content) -> Iterator[None]:
    """The errors of a table name its lines, which in JSON are records and in Parquet rows."""
    try:
        yield
    except InputError as error:
        if content.line_word == "line":
            raise
        message = re.sub(r"\b[Ll]ine(?= \d)", content.line_word, str(error))
        raise InputError(message) from error.__cause__


def record(
    name: str, channels: list[Channel], purpose: Purpose, options: SeriesOptions
) -> Recording:
    """Choose among the channels, read the chosen ones, and settle their units."""
    choice = choose(channels, purpose, options)
    parts, empty = [], []
    for channel in choice.added + choice.exports:
        if part := read_part(channel, channel in choice.exports, purpose, options.unit):
            parts.append(part)
        elif channel in choice.added:
            empty.append(channel.name)
    if all(part.is_export for part in parts):
        raise InputError(f"column {quoted(empty[0])} has no values.")
    if empty:
        warn(f"{listed(empty)} has no values, and was left out.")
    if len({part.unit.kind == "price" for part in parts}) > 1:
        units = " and ".join(f"{quoted(part.channel.name)} in {part.unit.name}" for part in parts)
        raise InputError(f"{units} can't be combined. Set {key('column')}.")
    return Recording(name, parts, options, purpose, choice.pv_beside)
