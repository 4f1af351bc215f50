"""Where a sheet's data is: the rows between preamble and footer, and the header above them."""

import re

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Bools, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.formats.cells import Kind, Sheet, kind_of
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.tables.headers import MOST_HEADER_ROWS, column_names, one_row_a_step
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.words import Role, role_of

Kinds = NDArray[np.int8]

_MOST_CAPTIONS = 200


class NoTableError(InputError):
    """A sheet that holds no series at all, such as a workbook's cover sheet."""


def find_layout(sheet: Sheet) -> Layout:
    # (columns, rows)
    kinds = np.array([c.shapes().map(kind_of, np.int8)[c.codes] for c in sheet.columns])
    if not (kinds == Kind.NUMBER).any():
        raise NoTableError("it has no rows with a time and a number.")
    anchor, is_data = _anchor(kinds)
    usual = np.array([_usual_kind(column[is_data]) for column in kinds])
    for index in np.flatnonzero(usual == Kind.TIME).tolist():  # a day's total, under its date
        is_data &= ~sheet.columns[index].map(words.TOTAL.match, bool)
    has_number = (kinds[usual == Kind.NUMBER] == Kind.NUMBER).any(axis=0)
    complete = is_data & has_number & (kinds[usual >= Kind.TIME] >= Kind.TIME).all(axis=0)
    if not complete.any():
        raise NoTableError("it has no rows with a time and a number.")
    titles = np.flatnonzero((kinds[anchor] == Kind.DATE) & (np.count_nonzero(kinds, axis=0) == 1))
    is_data[titles] &= usual[anchor] != Kind.TIME or Kind.DATE in usual
    titles = titles[~is_data[titles]]  # dates on rows of their own, each above its day's times
    kinds[:, titles] = Kind.BLANK

    above = np.flatnonzero(kinds[:, : complete.argmax()].any(axis=0)).tolist()
    while above and _is_below_header(sheet.row(above[-1]), anchor, bool(is_data[above[-1]])):
        above.pop()
    if len(above) > 1 and _is_data_under(sheet.row(above[-1]), kinds[:, above[-2]], usual):
        above.pop()
    first = above[-1] + 1 if above else 0
    if len(above) > 1 and _is_a_caption_under(kinds[:, above[-1]], kinds[:, above[-2]], usual):
        above.pop()
    names, header_rows = column_names([sheet.row(row) for row in above[-MOST_HEADER_ROWS:]], usual)
    is_data[:first] = False
    others = np.flatnonzero(~is_data & kinds.any(axis=0))
    _check_other_rows(sheet, others[others >= first], anchor, has_number, is_data)

    fields = [
        Field(name or f"column {index + 1}", Kind(kind), column.take(is_data))
        for index, (name, kind, column) in enumerate(zip(names, usual, sheet.columns, strict=True))
        if name or kind != Kind.BLANK
    ]
    if titles.size:
        latest = np.searchsorted(titles, np.flatnonzero(is_data)) - 1
        if latest[0] < 0:
            raise InputError(f"line {sheet.lines[is_data][0]} has a time, but no date above it.")
        fields.append(Field("date", Kind.DATE, sheet.columns[anchor].take(titles[latest])))
    if header_rows:
        _check_header_fits(sheet, kinds, is_data, above[-header_rows:])
        fields += _sections(sheet, kinds, is_data, above[-header_rows:], usual)
    preamble = [sheet.row(row) for row in above[: len(above) - header_rows][:200]]
    captions = {int(sheet.lines[row]): " ".join(sheet.row(row)) for row in others[:_MOST_CAPTIONS]}
    layout = Layout(fields, sheet.lines[is_data], preamble, captions, sheet.usual_decimal)
    return one_row_a_step(layout)


def _is_data_under(row: list[str], upper: Kinds, usual: Ints) -> bool:
    """Whether a row of decimals follows a whole header, as a first reading with a bad time does."""
    values = [row[index] for index in np.flatnonzero(usual == Kind.NUMBER)]
    are_decimals = all(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in values)
    return are_decimals and bool((upper[usual >= Kind.NUMBER] == Kind.TEXT).all())


def _is_a_caption_under(row: Kinds, upper: Kinds, usual: Ints) -> bool:
    """Whether a note, such as a meter's number, stands between header and data."""
    names_no_values = not row[usual == Kind.NUMBER].any()
    return bool(names_no_values and (upper[usual >= Kind.NUMBER] == Kind.TEXT).all())


def _anchor(kinds: Kinds) -> tuple[int, Bools]:
    """The column that tells data rows from others, and those rows."""
    timed, numeric = kinds >= Kind.TIME, kinds == Kind.NUMBER
    counts = (timed & numeric.any(axis=0)).sum(axis=1)
    if counts.max() > 0.3 * numeric.any(axis=0).sum():
        return int(counts.argmax()), timed[counts.argmax()].copy()
    counts = numeric.sum(axis=1)
    anchor = int(np.argmax(counts >= 0.8 * counts.max()))
    return anchor, numeric[anchor].copy()


def _usual_kind(kinds: Kinds) -> int:
    counts = np.bincount(kinds, minlength=len(Kind))
    counts[Kind.BLANK] = 0
    return len(Kind) - 1 - int(counts[::-1].argmax()) if counts.any() else Kind.BLANK


def _is_below_header(row: list[str], anchor: int, timed: bool) -> bool:
    """Whether a row just above the first whole one is a total, or data with something missing."""
    kinds = [kind_of(cell) for cell in row]
    if timed:
        return True
    if Kind.NUMBER not in kinds or kinds.count(Kind.NUMBER) > 20:  # hours can head the columns
        return False
    return row[anchor][:1].isdigit() or words.TOTAL.occur_in(row[anchor])


def _check_other_rows(
    sheet: Sheet, rows: Ints, anchor: int, has_number: Bools, is_data: Bools
) -> None:
    """Notes and totals may be skipped, but never a reading whose time can't be read."""
    last = int(np.flatnonzero(is_data)[-1])
    skipped = []
    for row in rows.tolist():
        text = sheet.columns[anchor][row]
        if not has_number[row] and not text[:1].isdigit():
            continue
        if any(words.TOTAL.occur_in(cell) for cell in sheet.row(row)[: anchor + 2]):
            continue
        if has_number[row] and (row < last or text[:1].isdigit()):
            raise InputError(
                f"line {sheet.lines[row]}: {quoted(text)} in column {anchor + 1} isn't a date or "
                "time like those of the other rows. Correct it, or delete the row."
            )
        skipped.append(row)
    if skipped:
        line = sheet.lines[skipped[0]]
        warn(f"left out {len(skipped)} row(s) with no usable time, from line {line}.")


def _check_header_fits(sheet: Sheet, kinds: Kinds, is_data: Bools, header_rows: list[int]) -> None:
    headers = [sheet.row(row) for row in header_rows]
    width = max(index for header in headers for index, name in enumerate(header) if name) + 1
    if (longer := is_data & (kinds[width:] == Kind.NUMBER).any(axis=0)).any():
        raise InputError(
            f"line {sheet.lines[longer.argmax()]} has more cells than the header on line "
            f"{sheet.lines[header_rows[0]]}. If its numbers hold commas, they need quotes, or "
            "another separator. Otherwise give each column a name."
        )


def _sections(
    sheet: Sheet, kinds: Kinds, is_data: Bools, header_rows: list[int], usual: Ints
) -> list[Field]:
    """Each row's header, where blocks of rows, such as imports and exports, have one each.

    A header may also repeat, as on each page of a report. One that doesn't only rename the values
    starts a second table.
    """
    used, rows = usual >= Kind.NUMBER, np.flatnonzero(is_data)
    heads = np.flatnonzero((kinds[used] == Kind.TEXT).all(axis=0))
    heads = heads[(heads > rows[0]) & (heads < rows[-1])]
    heads = heads[~np.isin(heads + 1, heads) & np.isin(heads, np.r_[rows - 1, rows - 2])]
    known = [sheet.row(row) for row in header_rows]
    others = [row for row in heads.tolist() if sheet.row(row) not in known]
    if not others or used.sum() < 2:
        return []
    heads = np.r_[header_rows[-1], heads]
    headers = Column.of(" ".join(np.array(sheet.row(row))[used]) for row in heads.tolist())
    roles = [role_of(text) for text in headers.texts]
    directions = len(roles) == 2 and set(roles) in (
        {Role.EXPORT, r} for r in (Role.IMPORT, Role.LOAD)
    )
    renames = directions or np.count_nonzero(usual == Kind.NUMBER) == 1
    if not renames or len(set(map(find_unit, headers.texts))) > 1:
        raise InputError(
            f"line {sheet.lines[others[0]]} starts a second table, with another header. "
            "Save each table as a file of its own."
        )
    if directions:
        headers = headers.with_texts("export" if r == Role.EXPORT else "import" for r in roles)
    return [Field("table header", Kind.TEXT, headers.take(np.searchsorted(heads, rows) - 1))]
