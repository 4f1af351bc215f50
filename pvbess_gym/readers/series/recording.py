"""One series as its file recorded it, and its way onto a clock."""

import os
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import decode, parse_json, quoted, read_bytes, reading, unpack, warn
from pvbess_gym.readers.formats import green_button, nem12, pvgis
from pvbess_gym.readers.formats.cells import text_sheet
from pvbess_gym.readers.series.choice import Choice, Purpose, choose
from pvbess_gym.readers.series.gaps import shaped
from pvbess_gym.readers.series.instants import Points, to_points, whole_minutes
from pvbess_gym.readers.series.intervals import (
    looks_cumulative,
    running_total,
    to_series,
    usual_step,
)
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.tables import table
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.units import Unit, as_price, parse_unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, MINUTE, Zone, find_zone, show

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Part(NamedTuple):
    """A channel that has been read."""

    channel: Channel
    is_export: bool
    unit: Unit
    stamps: Stamps
    values: Floats


class Placed(NamedTuple):
    """A series, and the exports that were subtracted to make it, if it is a net meter's."""

    series: Series
    export_kwh: float | None


@dataclass(frozen=True)
class Recording:
    """The parts that make one series.

    `name` is its file's, for messages. `pv_beside` names the file's columns of PV that were passed
    over without the user's word.
    """

    name: str
    parts: list[Part]
    options: SeriesOptions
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
            if self._is_cumulative():
                return self._from_readings(zone)
            return self._from_intervals(zone)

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

    def _is_cumulative(self) -> bool:
        # A register that stands still, such as the exports in winter, shows nothing.
        part = max(self.parts, key=lambda part: len(np.unique(part.values)))
        if self.options.cumulative and part.unit.kind != "energy":
            raise InputError(f"cumulative values must be energies, not {part.unit.name}.")
        for stated in (self.options.cumulative, part.channel.cumulative):
            if stated is not None:
                return stated
        known = ~np.isnan(part.values)
        offsets = 0 if part.stamps.offsets is None else part.stamps.offsets
        # Without the times that repeat, whose order isn't known yet.
        _, rows, counts = np.unique(
            (part.stamps.wall - offsets)[known], return_index=True, return_counts=True
        )
        values = part.values[known][rows if counts.min() > 1 else rows[counts == 1]]
        name = part.channel.name
        named_so = words.CUMULATIVE.occur_in(name)
        if part.unit.kind != "energy" or not looks_cumulative(values, name, named_so):
            return False
        warn(
            f"{quoted(name)} never falls, so it was read as a meter's running total. "
            f"Set {key('cumulative')} to settle it."
        )
        return True

    def _from_readings(self, zone: Zone) -> Placed:
        # A logger may write several readings a minute, and any one of them will do.
        crowded = any((part.stamps.wall % MINUTE).any() for part in self.parts)
        options = self.options.model_copy(update={"duplicates": "last"} if crowded else {})
        totals = [
            running_total(to_points(p.stamps, p.values, zone, options, additive=False), zone)
            for p in self.parts
        ]
        edges = _all_instants(totals)
        first, last = max(t.instants[0] for t in totals), min(t.instants[-1] for t in totals)
        edges = edges[(edges >= first) & (edges <= last)]
        step = usual_step(edges)
        stamps = self.parts[0].stamps
        energies = [
            np.diff(np.interp(edges, total.instants, total.values)) * part.unit.factor
            for part, total in zip(self.parts, totals, strict=True)
        ]
        # On a row with a start and an end, the reading is that of the end.
        shift = step if stamps.lengths is not None and stamps.marks == "start" else 0
        net, exported = self._net(energies)
        series = Series(edges=edges + shift, values=net, step=step)
        if (unread := np.diff(edges) >= max(1.5 * step, HOUR * crowded)).any():
            series = shaped(series, unread, zone)
        return Placed(series, None if exported is None else float(exported.sum()))

    def _from_intervals(self, zone: Zone) -> Placed:
        unit = self.parts[0].unit
        _refuse_seconds(self.parts[0].stamps)
        marks = self.options.stamps or self.parts[0].stamps.marks or _marks(self.parts[0].stamps)
        points = [
            to_points(
                replace(part.stamps, marks=marks),
                part.values * (part.unit.factor / unit.factor),
                zone,
                self.options,
                additive=unit.kind != "price",
            )
            for part in self.parts
        ]
        instants = _all_instants(points)
        values = np.full((len(points), len(instants)), np.nan)
        lengths = np.zeros_like(instants)
        for row, part in zip(values, points, strict=True):
            places = np.searchsorted(instants, part.instants)
            row[places], lengths[places] = part.values, part.lengths
        net, exported = self._net(list(np.nan_to_num(values)))
        exports = np.array([part.is_export for part in self.parts])
        kept = _steps_read(values[~exports], values[exports], instants, zone)
        _warn_of_outliers(net, instants, zone, unit)
        series = to_series(
            Points(instants[kept], net[kept], lengths[kept]), unit, marks == "end", zone
        )
        if exported is None:
            return Placed(series, None)
        seconds = np.diff(series.edges)[~np.isnan(series.values)]
        hours = seconds / HOUR if unit.kind == "power" else 1
        return Placed(series, float((exported[kept] * hours).sum() * unit.factor))

    def _net(self, values: list[Floats]) -> tuple[Floats, Floats | None]:
        pairs = list(zip(self.parts, values, strict=True))
        added = np.sum([v for part, v in pairs if not part.is_export], axis=0)
        # Exports may be written with either sign.
        exports = [v if v.sum() >= 0 else -v for part, v in pairs if part.is_export]
        if not exports:
            return added, None
        exported = np.sum(exports, axis=0)
        return added - exported, exported


def open_file(path: str | os.PathLike[str], purpose: Purpose, options: SeriesOptions) -> Recording:
    """Read a file of any known format, which its content tells, not its name."""
    with reading(path):
        data = unpack(read_bytes(path))
        if data.startswith(_WORKBOOKS):
            channels = table.workbook_channels(data, options)
        else:
            text = decode(data, options.encoding)
            del data
            channels = _text_channels(text, options)
        return record(str(path), choose(channels, purpose, options), purpose, options)


def _text_channels(text: str, options: SeriesOptions) -> list[Channel]:
    head = text[:1000].lstrip()
    if head.lower().startswith(("<!doctype html", "<html", "%pdf")):
        raise InputError("it is a web page or a PDF, not data. Download it as CSV or xlsx.")
    if head.startswith("<"):
        return green_button.xml_channels(text)
    if (
        head.startswith("{")
        or '{"inputs"' in head
        or "".join(head.split()).startswith(("[{", "[[", "[]"))
    ):
        return pvgis.json_channels(parse_json(text))
    if nem12.is_nem12(text):
        return nem12.nem12_channels(text)
    return table.table_channels(text_sheet(text), options)


def record(name: str, choice: Choice, purpose: Purpose, options: SeriesOptions) -> Recording:
    """Read the chosen channels, and settle their units."""
    parts = []
    for is_export, channels in enumerate((choice.added, choice.exports)):
        for channel in channels:
            stamps, values = channel.read()
            if not np.isnan(values).all():
                unit = _unit(channel, purpose, options.unit)
                parts.append(Part(channel, bool(is_export), unit, stamps, values))
    if all(part.is_export for part in parts):
        raise InputError(f"column {quoted(choice.added[0].name)} has no values.")
    if len({part.unit.kind for part in parts}) > 1:
        units = " and ".join(f"{quoted(part.channel.name)} in {part.unit.name}" for part in parts)
        raise InputError(f"{units} can't be combined. Set {key('column')}.")
    return Recording(name, parts, options, choice.pv_beside)


def _unit(channel: Channel, purpose: Purpose, given: str | None) -> Unit:
    is_price = purpose == "price" or (purpose == "any" and channel.role == Role.PRICE)
    stated, unit = channel.unit, parse_unit(given) if given else channel.unit
    if unit is None:
        choices = "'per kWh', 'cents per kWh' or 'per MWh'" if is_price else "W, kW, Wh, kWh or MWh"
        raise InputError(
            f"the unit of {quoted(channel.name)} isn't stated. Set {key('unit')} to {choices}."
        )
    if is_price or (purpose == "any" and stated and stated.kind == "price"):
        unit = as_price(unit)
        stated = as_price(stated) if stated and stated.kind != "power" else stated
    elif unit.kind == "price" and purpose != "any":
        raise InputError(f"{quoted(channel.name)} holds prices ({unit.name}), not the {purpose}.")
    if stated and stated != unit:
        warn(f"{quoted(channel.name)} was read in {unit.name}, though the file says {stated.name}.")
    return unit


def _all_instants(points: list[Points]) -> Ints:
    return reduce(np.union1d, [part.instants for part in points])


def _steps_read(imports: Floats, exports: Floats, instants: Ints, zone: Zone) -> Bools:
    """(N,) Which instants have a reading, from (parts, N) values in each direction.

    Some meters leave out the direction in which nothing flowed. But a blank import is a gap if
    nothing was exported either, or if the file writes other imports of 0.
    """
    no_import, no_export = (np.isnan(values).all(axis=0) for values in (imports, exports))
    writes_zeros = (np.nansum(imports, axis=0)[~no_import] == 0).any()
    kept = ~no_import | (np.nan_to_num(exports).any(axis=0) & ~writes_zeros)
    for name, blank in (("imports", no_import), ("exports", no_export & bool(len(exports)))):
        if (times := instants[blank & kept]).size:
            warn(
                f"the {name} have no value at {len(times):,} time(s) from {zone.show(times[0])} to "
                f"{zone.show(times[-1])}, and were taken as 0. If they are missing, set start and "
                "end to a span without those times."
            )
    return np.asarray(kept)


def _refuse_seconds(stamps: Stamps) -> None:
    distances = np.diff(np.unique(stamps.wall))
    if distances.size and (seconds := np.median(distances)) < 0.8 * MINUTE:
        raise InputError(
            f"its rows are {seconds:g} seconds apart, but steps must be from 1 to 60 minutes. "
            "Export it by the minute or coarser."
        )


def _marks(stamps: Stamps) -> Literal["start", "end"]:
    """Whole days from one step past midnight up to midnight are stamped at their ends."""
    wall = np.unique(whole_minutes(stamps.wall))
    if len(wall) < 24 or wall[0] % DAY != wall[1] - wall[0]:
        return "start"
    if wall[-1] % DAY:
        warn(
            f"its first time is {show(wall[0])}, one step past midnight. Each was read as the "
            f"start of its interval. If they are the ends, set {key('stamps')} to 'end'."
        )
        return "start"
    warn(
        f"its times run from {show(wall[0])} to {show(wall[-1])}, so each was read as the end of "
        f"its interval. Set {key('stamps')} to 'start' or 'end' to settle it."
    )
    return "end"


def _warn_of_outliers(values: Floats, instants: Ints, zone: Zone, unit: Unit) -> None:
    sizes = np.abs(values[values != 0])
    if sizes.size >= 20 and sizes.max() > 200 * np.quantile(sizes, 0.95, method="lower"):
        row = int(np.abs(values).argmax())
        warn(
            f"the value {values[row]:g} {unit.name} at {zone.show(instants[row])} is over 200 "
            "times the usual high. It was kept. If it stands for no data, empty the cell."
        )
