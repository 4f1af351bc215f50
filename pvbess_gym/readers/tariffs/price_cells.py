"""The numbers of a table of prices, each with the month, days and hour that it is for.

Any of the three may run across the page, down it, or stand as a title above a block. So each
number gets its place from the text in its row, above its column, and above its block.
"""

import re
from contextlib import suppress
from typing import NamedTuple

from pvbess_gym.common.errors import InputError
from pvbess_gym.readers.formats.cells import Kind, Sheet, kind_of
from pvbess_gym.readers.tables.headers import spread_merged_cells
from pvbess_gym.readers.tariffs.when import day_types
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.dates import month_named, parse_time
from pvbess_gym.readers.vocabulary.zones import HOUR

_MOST_CELLS = 500_000
_LONGEST_PREAMBLE = 200
_HOUR = re.compile(r"(?i)(h[ebs]?|hour(?: \w+ing)?)?[ _]?(\d\d?)(?:\.0|\s?[-–]\s?\d\d?)?")


class Place(NamedTuple):
    """What some text says of a price. Months count from 0, and days are `Timetable`'s types."""

    year: int | None = None
    months: tuple[int, ...] | None = None
    days: tuple[int, ...] | None = None
    hour: int | None = None

    def over(self, other: "Place") -> "Place":
        return Place(*(b if a is None else a for a, b in zip(self, other, strict=True)))  # type: ignore[arg-type]


class Cell(NamedTuple):
    """A price as written. `label` is the other text around it."""

    text: str
    line: int
    place: Place
    label: str


def price_cells(title: str, sheet: Sheet) -> list[Cell]:
    """Nothing, unless the sheet has prices for every hour and for months, and no dates."""
    if len(sheet.lines) * len(sheet.columns) > _MOST_CELLS or _has_dates(sheet):
        return []
    block, caption = _in_words(title), title
    header: list[str] = []
    above: list[Place] = []
    keys: dict[int, str] = {}
    cells: list[Cell] = []
    after_data = True
    for index, line in enumerate(sheet.lines.tolist()):
        row = sheet.row(index)
        filled = [text for text in row if text]
        if len(filled) == 1 and kind_of(filled[0]) != Kind.NUMBER:
            block, caption = _in_words(filled[0]).over(block), filled[0]
        elif places := _header(row):
            above = places if after_data else list(map(Place.over, places, above))
            header, keys, after_data = row, {}, False
            block = Place(days=places[0].days).over(block) if _is_wide(above) else block
        elif filled and header:
            if any(words.DAY.match(n) and t.isdigit() for n, t in zip(header, row, strict=True)):
                return []  # the days of a month, as in a typical year
            after_data = True
            keys |= {n: t for n, t in enumerate(row) if t and _is_key(n, t, header, above)}
            cells += _row_cells(row, line, header, above, keys, block, caption)
        if index > _LONGEST_PREAMBLE and not cells:
            break
    return cells if len({cell.place.hour for cell in cells}) >= 12 else []


def _has_dates(sheet: Sheet) -> bool:
    dated = (column.shapes().map(kind_of, int)[column.codes] for column in sheet.columns)
    return any((kinds == Kind.DATE).sum() > 20 for kinds in dated)


def _in_words(text: str) -> Place:
    """The months, the days and the year that a text names."""
    parts = words.plain(re.sub(r"(?i)\b(week|work)[ -](?=day|end)", "week", text)).split()
    months = [month - 1 for month in map(month_named, parts) if month]
    days: list[int] = []
    for part in parts:
        with suppress(InputError):
            days += day_types(part.replace("workday", "weekday"))
    if re.search(r"[-–]|\b(to|through)\b", text):  # Jun-Sep, Mon-Fri
        if len(months) == 2:
            months = [(months[0] + n) % 12 for n in range((months[1] - months[0]) % 12 + 1)]
        if len(days) == 2 and days[0] < days[1] < 7:
            days = list(range(days[0], days[1] + 1))
    return Place(months=tuple(months) or None, days=tuple(days) or None)


def _hour(text: str, name: str = "") -> int | None:
    """From 0 to 24. A label that says that it ends its hour gives the hour's start."""
    if match := _HOUR.fullmatch(text):
        hour, name = int(match[2]), f"{name} {match[1] or ''}"
    elif (time := parse_time(text.replace("-", " - "))) and time.seconds % HOUR == 0:
        hour, name = time.seconds // HOUR, "" if time.length else name
    else:
        return None
    if hour > 24:
        return None
    return (hour - 1) % 24 if words.END.occur_in(name) and "-" not in text else hour


def _header(row: list[str]) -> list[Place]:
    """What each cell of a header says of its column, or nothing for any other row."""
    hours = [_hour(text, row[0]) for text in row]
    if len(set(hours) - {None}) >= 24 and sum(kind_of(text) > Kind.TEXT for text in row) <= 24:
        return [
            Place(hour=h) if h is not None else _in_words(t)
            for t, h in zip(row, hours, strict=True)
        ]
    numbers = [text for text in row if kind_of(text) == Kind.NUMBER]
    if numbers == [str(month) for month in range(1, 13)]:
        return [Place(months=(int(t) - 1,)) if t in numbers else _in_words(t) for t in row]
    if numbers or sum(map(bool, row)) < 2:
        return []
    return [_in_words(text) for text in [row[0], *spread_merged_cells(row[1:])]]


def _is_wide(above: list[Place]) -> bool:
    return sum(place.months is not None or place.hour is not None for place in above) > 1


def _is_key(column: int, text: str, header: list[str], above: list[Place]) -> bool:
    """Whether a cell says which row this is, rather than giving a price."""
    name = header[column]
    if kind_of(text) in (Kind.TEXT, Kind.TIME, Kind.DATE):
        return True
    if any(part.occur_in(name) for part in (words.YEAR, words.MONTH, words.HOUR)):
        return above[column].hour is None and text.isdigit()
    return column == 0 and _is_wide(above)


def _row_cells(
    row: list[str],
    line: int,
    header: list[str],
    above: list[Place],
    keys: dict[int, str],
    block: Place,
    caption: str,
) -> list[Cell]:
    """`keys` are filled down from earlier rows, as merged cells leave them empty."""
    hours_across = any(place.hour is not None for place in above)
    own, notes = Place(), []
    for column, text in keys.items():
        name = header[column]
        if text.isdigit() and words.YEAR.occur_in(name):
            own = own._replace(year=int(text))
        elif text.isdigit() and (hours_across or words.MONTH.match(name)):
            if not 1 <= int(text) <= 12:
                return []
            own = own._replace(months=(int(text) - 1,))
        elif not hours_across and (hour := _hour(text, name)) is not None:
            own = own._replace(hour=hour)
        elif kind_of(text) == Kind.TIME:
            return []  # not a whole hour
        elif (said := _in_words(text)) != Place():
            own = own.over(said)
        else:
            notes.append(text)
    cells = []
    for column, text in enumerate(row):
        place = own.over(above[column]).over(block)
        is_sum = words.TOTAL.match(header[column]) or any(map(words.TOTAL.match, notes))
        if text and column not in keys and place.months and place.hour is not None and not is_sum:
            name = "" if _is_wide(above) else header[column]
            cells.append(Cell(text, line, place, " ".join(filter(None, [caption, *notes, name]))))
    return cells
