"""NEM12, Australia's meter file: a 200 record opens a channel, and each 300 record is a day."""

import csv
import re
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, quoted, warn
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.days import parse_days
from pvbess_gym.readers.vocabulary.numbers import parse_numbers
from pvbess_gym.readers.vocabulary.units import Unit, bare_unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, Zone, show

MARKET_TIME = Zone.fixed(10 * HOUR)

_OPENING = re.compile(r'(?ms)^"?200"?([,;\t]).*^"?300"?\1 *"?20\d{6}"?\1')
_ROLES = {"E": Role.IMPORT, "B": Role.EXPORT}  # by the first letter of the channel's suffix
_ESTIMATES = ("E", "S", "F")  # forward estimates, substitutes and final substitutes


class _Stream(NamedTuple):
    """What a 200 record says of the days that follow it."""

    nmi: str
    suffix: str
    serial: str
    unit: Unit | None
    per_day: int


class _Day(NamedTuple):
    stream: _Stream
    line: int
    date: str
    updated: str
    cells: list[str]
    flags: list[str]


def is_nem12(text: str) -> bool:
    return bool(_OPENING.search(text, 0, 2000) or re.match(r'"?100\W+NEM12\b', text))


def nem12_channels(text: str) -> list[Channel]:
    """One channel for each connection point and suffix, such as E1 or B1."""
    if not (every := _days(text)):
        raise InputError("it is NEM12, but has no readings: no line starts with 300.")
    check_rows(sum(len(day.cells) for day in every))
    several = len({day.stream.nmi for day in every}) > 1
    by_channel = defaultdict(list)
    for day in every:
        nmi, suffix, _, unit, _ = day.stream
        by_channel[nmi, suffix, unit and unit.kind].append(day)
    channels = []
    for (nmi, suffix, _), days in by_channel.items():
        unit, name = days[-1].stream.unit, f"{nmi} " * several + suffix
        channels.append(
            Channel(
                name=name,
                role=_ROLES.get(suffix[:1], Role.UNKNOWN) if unit else Role.UNRELATED,
                unit=unit,
                read=partial(_read, days, name),
                cumulative=False,
                writes_zeros=True,
                meters=frozenset([nmi]),
            )
        )
    return channels


def _days(text: str) -> list[_Day]:
    opening = _OPENING.search(text, 0, 2000)
    reader = csv.reader(text.split("\n"), delimiter=opening[1] if opening else ",")
    days: list[_Day] = []
    stream = None
    try:
        for record in reader:
            kind, *cells = [cell.strip() for cell in record] or [""]
            if kind == "200":
                if not 1 <= (minutes := int(cells[7])) <= 60 or 60 % minutes:
                    raise ValueError
                unit = bare_unit(cells[6])
                stream = _Stream(cells[0], cells[3].upper(), cells[5], unit, 1440 // minutes)
            elif kind == "300":
                days.append(_day(stream, cells, reader.line_num))
            elif kind == "400":
                for interval in range(max(int(cells[0]), 1), int(cells[1]) + 1):
                    days[-1].flags[interval - 1] = cells[2][:1].upper()
    except (ValueError, LookupError, csv.Error) as error:
        line = quoted(text.split("\n")[reader.line_num - 1], 40)
        raise InputError(
            f"line {reader.line_num}: {line} isn't a whole NEM12 record. A 200 record gives the "
            "minutes of a step, and a 300 record a date, a value for each step and a quality flag."
        ) from error
    return days


def _day(stream: _Stream | None, cells: list[str], line: int) -> _Day:
    if stream is None:
        raise ValueError
    values, (quality, *rest) = cells[1 : stream.per_day + 1], cells[stream.per_day + 1 :]
    if not quality[:1].isalpha():
        raise ValueError
    # After the flag come a reason's code, its text, and the time of the update.
    updated = rest[2].ljust(14, "0") if len(rest) > 2 and rest[2].isdigit() else ""
    return _Day(stream, line, cells[0], updated, values, [quality[0].upper()] * len(values))


def _read(days: list[_Day], name: str) -> tuple[Stamps, Floats]:
    counts, lines = np.array([(len(day.cells), day.line) for day in days]).T
    dates, _ = parse_days(Column.of(day.date for day in days), lines, None)
    lengths = np.repeat(DAY // counts, counts)
    starts = np.concatenate([np.arange(count) for count in counts]) * lengths
    flags = np.array([flag for day in days for flag in day.flags])
    stamps = Stamps(
        wall=np.repeat(dates, counts) * DAY + starts,
        lines=np.repeat(lines, counts),
        zone=MARKET_TIME,
        marks="start",
        lengths=lengths,
        estimated=np.isin(flags, _ESTIMATES),
    )
    cells = Column.of(cell for day in days for cell in day.cells)
    factors = np.array([day.stream.unit.factor if day.stream.unit else 1 for day in days])
    values = parse_numbers(cells, stamps.lines, name, None, ".")
    values *= np.repeat(factors / factors[-1], counts)
    values[flags == "N"] = np.nan  # zeros that stand for no reading
    kept = _standing(days, dates, np.split(values, np.cumsum(counts)[:-1]), name)
    return stamps.take(kept), values[kept]


def _standing(days: list[_Day], dates: Ints, values: list[Floats], name: str) -> Bools:
    """Which steps stand, where a day is given more than once."""
    kept = [np.ones(len(day), bool) for day in values]
    versions, replaced = defaultdict(list), []
    for index, date in enumerate(dates.tolist()):
        if not np.isnan(values[index]).all():
            versions[date].append(index)
    for date, same in versions.items():
        if len(same) == 1:
            continue
        if _is_a_change_of_meter([days[i] for i in same], [values[i] for i in same]):
            owner = np.nan_to_num(np.abs([values[i] for i in same]), nan=-1).argmax(axis=0)
            for place, index in enumerate(same):
                kept[index] = owner == place
        elif all(updates := [days[index].updated for index in same]):
            for index in same:
                kept[index][:] = days[index].updated == max(updates)
            replaced += [date] * (len(set(updates)) > 1)
    if replaced:
        warn(
            f"{len(replaced):,} day(s) of {quoted(name)} were issued more than once, from "
            f"{show(min(replaced) * DAY)[:10]}. The version with the latest update time was used."
        )
    return np.concatenate(kept)


def _is_a_change_of_meter(days: list[_Day], values: list[Floats]) -> bool:
    """Whether an old and a new meter each give their own part of a day."""
    if len({day.stream.serial for day in days}) < len(days) or len(set(map(len, values))) > 1:
        return False
    return bool(np.count_nonzero(np.nan_to_num(values), axis=0).max() <= 1)
