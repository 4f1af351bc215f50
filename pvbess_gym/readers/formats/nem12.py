"""NEM12, Australia's meter file: a 200 record opens a channel, and each 300 record is a day."""

import csv
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, quoted
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.days import parse_days
from pvbess_gym.readers.vocabulary.numbers import parse_numbers
from pvbess_gym.readers.vocabulary.units import bare_unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, Zone

_OPENING = re.compile(r'(?ms)^"?200"?([,;\t]).*^"?300"?\1 *"?20\d{6}"?\1')
_MARKET_TIME = Zone.fixed(10 * HOUR)
_ROLES = {"E": Role.IMPORT, "B": Role.EXPORT}  # by the first letter of the channel's suffix


class _Day(NamedTuple):
    line: int
    date: str
    cells: list[str]


def is_nem12(text: str) -> bool:
    return bool(_OPENING.search(text, 0, 2000))


def nem12_channels(text: str) -> list[Channel]:
    """One channel for each connection point and suffix, such as E1 or B1."""
    streams = _streams(text)
    check_rows(sum(len(day.cells) for days in streams.values() for day in days))
    several = len({nmi for nmi, _, _ in streams}) > 1
    channels = []
    for (nmi, suffix, unit_name), days in streams.items():
        unit = bare_unit(unit_name)
        role = _ROLES.get(suffix[:1], Role.UNKNOWN) if unit else Role.UNRELATED
        name = f"{nmi} " * several + suffix
        read = partial(_read, days, name)
        channels.append(Channel(name=name, role=role, unit=unit, read=read, cumulative=False))
    return channels


def _streams(text: str) -> dict[tuple[str, str, str], list[_Day]]:
    opening = _OPENING.search(text, 0, 2000)
    reader = csv.reader(text.split("\n"), delimiter=opening[1] if opening else ",")
    streams: dict[tuple[str, str, str], list[_Day]] = {}
    stream, per_day = ("", "", ""), 0
    try:
        for record in reader:
            kind, *cells = [cell.strip() for cell in record] or [""]
            if kind == "200":
                if not 1 <= int(cells[7]) <= 60 or 60 % int(cells[7]):
                    raise ValueError
                stream, per_day = (
                    (cells[0], cells[3].upper(), cells[6].lower()),
                    1440 // int(cells[7]),
                )
            elif kind == "300":
                values, quality = cells[1 : per_day + 1], cells[per_day + 1]
                if not per_day or not quality[:1].isalpha():
                    raise ValueError
                if quality == "N":  # zeros that stand for no reading
                    values = [""] * per_day
                streams.setdefault(stream, []).append(_Day(reader.line_num, cells[0], values))
            elif kind == "400" and cells[2] == "N":
                for interval in range(max(int(cells[0]), 1), int(cells[1]) + 1):
                    streams[stream][-1].cells[interval - 1] = ""
    except (ValueError, LookupError, csv.Error) as error:
        line = quoted(text.split("\n")[reader.line_num - 1], 40)
        raise InputError(
            f"line {reader.line_num}: {line} isn't a whole NEM12 record. A 200 record gives the "
            "minutes of a step, and a 300 record a date, a value for each step and a quality flag."
        ) from error
    return streams


def _read(days: list[_Day], name: str) -> tuple[Stamps, Floats]:
    counts, lines = np.array([(len(day.cells), day.line) for day in days]).T
    dates, _ = parse_days(Column.of(day.date for day in days), lines, None)
    lengths = np.repeat(DAY // counts, counts)
    starts = np.concatenate([np.arange(count) for count in counts]) * lengths
    stamps = Stamps(
        wall=np.repeat(dates, counts) * DAY + starts,
        lines=np.repeat(lines, counts),
        zone=_MARKET_TIME,
        marks="start",
        lengths=lengths,
    )
    cells = Column.of(cell for day in days for cell in day.cells)
    return stamps, parse_numbers(cells, stamps.lines, name, None, ".")
