"""What a table's top rows say: the columns' names, or a time or a day for each column."""

import re
from dataclasses import replace

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.readers.formats.cells import Kind, kind_of
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.dates import parse_time
from pvbess_gym.readers.vocabulary.units import bare_unit

MOST_HEADER_ROWS = 6


def column_names(rows: list[list[str]], usual: Ints) -> tuple[list[str], int]:
    """The columns' names, from the last of `rows`, and how many rows they take."""
    names, used = _nearest_names(rows[-3:], usual)
    numeric = np.flatnonzero(usual == Kind.NUMBER).tolist()

    def distinct(texts: list[str]) -> int:
        return len({texts[index] for index in numeric})

    # Loggers write the device, the quantity, its type and its unit on a row each.
    for height, row in enumerate(reversed(rows[:-used]), start=used + 1):
        if sum(bool(row[index]) for index in numeric) < 2 or Kind.DATE in map(kind_of, row):
            break
        longer = _stacked(_spread_over_numbers(row, usual), names)
        names_each = height == 3 == used + 1 and len({row[n] for n in numeric} - {""}) == len(
            numeric
        )
        if distinct(longer) > distinct(names) or names_each:
            names, used = longer, height
    return names, used


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    return [" ".join(f"{a} {b}".split()) for a, b in zip(upper, lower, strict=True)]


def _nearest_names(rows: list[list[str]], usual: Ints) -> tuple[list[str], int]:
    numeric = np.flatnonzero(usual == Kind.NUMBER).tolist()
    names, used = [""] * len(usual), 0
    for row in reversed(rows):
        filled = [row[index] for index in numeric if row[index]]
        if not filled or (used and sum(map(bool, row)) < min(2, len(row))):
            break
        if any(cell for cell in names) and len(filled) < len(numeric):
            row = _spread_over_numbers(row, usual)
        names = _stacked(row, names)
        used += 1
        # A row of units leaves the names to the row above.
        if not all(bare_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|\S?", cell) for cell in filled):
            break
        if not any(map(bare_unit, filled)):
            break
    return names, used


def _spread_over_numbers(row: list[str], usual: Ints) -> list[str]:
    """A neighbour's name must not reach a column of times, whose own name says what they mark."""
    cells = zip(row, spread_merged_cells(row), usual, strict=True)
    return [own if kind >= Kind.TIME else spread for own, spread, kind in cells]


def spread_merged_cells(row: list[str]) -> list[str]:
    spread = row[:1]
    for cell in row[1:]:
        spread.append(cell or spread[-1])
    return spread


def one_row_a_step(layout: Layout) -> Layout:
    """Unfold a table with a row for each day and a column for each time, or the reverse."""
    times = {
        index: time
        for index, field in enumerate(layout.fields)
        if field.kind in (Kind.NUMBER, Kind.BLANK) and (time := _time_in_header(field.name))
    }
    dates = {i: f.name for i, f in enumerate(layout.fields) if kind_of(f.name) == Kind.DATE}
    if len(times) >= 23:
        heading = ("period", Kind.NUMBER) if min(times.values()).isdigit() else ("time", Kind.TIME)
    elif len(dates) > 1 and not layout.of_kind(Kind.DATE):
        times, heading = dates, ("date", Kind.DATE)
    else:
        return layout
    rows = np.repeat(np.arange(len(layout.lines)), len(times))
    steps = [layout.fields[index] for index in times]
    labels = list(times.values())
    values = Column.of(step.cells[row] for row in range(len(layout.lines)) for step in steps)
    clock = Column(np.tile(np.arange(len(times), dtype=np.int32), len(layout.lines)), labels)
    unit = re.search(r"\b[kKM]?[wW][hH]?\b", steps[0].name)
    kept = [
        Field(field.name, field.kind, field.cells.take(rows))
        for index, field in enumerate(layout.fields)
        # Numbers beside the day's steps are totals or constants, unless they date the row.
        if index not in times and (field.kind != Kind.NUMBER or _dates_or_names_a_row(field.name))
    ]
    added = [
        Field(*heading, clock),
        Field(f"value ({unit[0]})" if unit else "value", Kind.NUMBER, values),
    ]
    return replace(layout, fields=kept + added, lines=layout.lines[rows])


def _dates_or_names_a_row(name: str) -> bool:
    dating = (words.TIME, words.YEAR, words.MONTH, words.DAY, words.HOUR)
    return any(part.match(name) for part in dating) or words.IDENTITY.occur_in(name)


def _time_in_header(name: str) -> str | None:
    name = re.sub(r"[(\[]?\b(?:[km]?wh?|usage|consumption)\b[)\]]?", "", name.lower()).strip(" _")
    if match := re.fullmatch(
        r"(?:h|he|hr|hour|hour ending|p|period|interval)?[ _]?(\d{1,3})", name
    ):
        return match[1]
    return name if kind_of(name) == Kind.TIME and parse_time(name) else None
