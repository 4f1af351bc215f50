"""Delimited text and typed values as sheets of cells, before anything is known of their meaning."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from functools import lru_cache
from itertools import count, islice, zip_longest

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows
from pvbess_gym.readers.vocabulary.column import Column, shape
from pvbess_gym.readers.vocabulary.dates import date_readings, parse_time, split_stamp
from pvbess_gym.readers.vocabulary.numbers import is_no_value, is_number

MAX_COLUMNS = 2000
MAX_CELLS = 200_000_000

_SEPARATORS = "\t;|,"


class Kind(IntEnum):
    """What a cell looks like."""

    BLANK = 0
    TEXT = 1
    NUMBER = 2
    TIME = 3
    DATE = 4  # with or without a time


@dataclass(frozen=True)
class Sheet:
    """Equally long columns, each row's line in the file, and the decimal mark to expect."""

    columns: list[Column]
    lines: Ints
    usual_decimal: str | None

    def row(self, index: int) -> list[str]:
        return [column[index] for column in self.columns]


def kind_of(text: str) -> Kind:
    return _kind_of_shape(shape(text)) if len(text) < 100 else Kind.TEXT


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if is_no_value(shape):
        return Kind.BLANK
    if is_number(shape):
        return Kind.NUMBER
    day, clock = split_stamp(shape)
    if clock and not parse_time(clock, check=False):
        return Kind.TEXT
    if not day:
        return Kind.TIME if clock else Kind.TEXT
    return Kind.DATE if date_readings(day) else Kind.TEXT


def text_sheet(text: str) -> Sheet:
    """The cells of CSV, TSV and the like."""
    check_rows(text.count("\n") - 1)
    declared = re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(text)
    usual = {",": ".", ";": ","}.get(separator)
    return collect(_records(text, separator), usual)


def _find_separator(text: str) -> str:
    """The separator that yields the most dates and numbers."""
    sample = [line[:2000] for line in text[:300_000].split("\n")[:400]]

    def typed_cells(separator: str) -> int:
        # Line by line, so that a stray quote in a preamble can't swallow the rest.
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample
        )
        return sum(kind_of(_clean(cell)) > Kind.TEXT for row in rows for cell in row[:50])

    scores = {separator: typed_cells(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return " " if 4 * scores[best] < typed_cells(" ") else best


def _lines(text: str) -> Iterator[str]:
    """Line by line, without a second copy of a large text."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _records(text: str, separator: str) -> Iterator[tuple[int, Sequence[str]]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: a quote isn't closed, or a cell is too long.") from error


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of data, rather than an address or a note."""
    inner = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(sum(kind_of(_clean(cell)) > Kind.TEXT for cell in line) > 1 for line in inner)


def _clean(cell: str) -> str:
    """Without odd spaces, and without the marks that keep a spreadsheet from converting it."""
    cell = cell.strip()
    if not cell.isascii():
        cell = " ".join(re.sub("[\u200b-\u200f\u202a-\u202e]", "", cell).split())
    if cell[:1] in "='\"":
        cell = cell.lstrip("=").strip("\"'")
    return cell


def collect(records: Iterable[tuple[int, Sequence[str]]], usual_decimal: str | None) -> Sheet:
    """A sheet from rows of cells, each with its line."""
    indexes: list[dict[str, int]] = []
    pieces: list[list[np.ndarray]] = []
    lines: list[int] = []
    stream = iter(records)
    while chunk := list(islice(stream, 500)):
        numbers, rows = zip(*chunk, strict=True)
        width = max(len(indexes), *map(len, rows))
        check_shape(len(lines) + len(rows), width)
        while len(indexes) < width:
            indexes.append(defaultdict(count(1).__next__, {"": 0}))
            pieces.append([np.zeros(len(lines), np.int32)])
        columns = zip_longest(*rows, fillvalue="")
        for index, parts in zip(indexes, pieces, strict=True):
            cells = next(columns, [""] * len(rows))
            parts.append(np.fromiter(map(index.__getitem__, cells), np.int32))
        lines += numbers
    raw = (Column(np.concatenate(p), list(i)) for i, p in zip(indexes, pieces, strict=True))
    return Sheet([_cleaned(column) for column in raw], np.array(lines, np.int64), usual_decimal)


def _cleaned(column: Column) -> Column:
    if all(_clean(text) == text for text in column.shapes().texts):
        return column
    return column.with_texts(map(_clean, column.texts))


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. "
            "Delete the columns that aren't needed."
        )


def cell_text(cell: object) -> str:
    """A typed value, as a table of text would have it."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        # The trailing 0 keeps 1.234 from ever being taken for thousands.
        text = repr(cell)
        if cell.is_integer():
            return str(int(cell))
        return text + "0" if text[-1].isdigit() and "e" not in text else text
    if isinstance(cell, date) and cell.year <= 1900:  # a time of 24:00 or more
        clock = cell.time() if isinstance(cell, datetime) else time()
        cell = timedelta(days=1, hours=clock.hour, minutes=clock.minute)
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).replace("\0", "")
