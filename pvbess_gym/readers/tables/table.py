"""Any table of stamped numbers as channels: one for each column, or for each kind of row."""

import re
from functools import partial

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted
from pvbess_gym.readers.formats import pvgis
from pvbess_gym.readers.formats.cells import Kind, Sheet, workbook_sheets
from pvbess_gym.readers.tables.layout import Field, Layout, NoTableError, find_layout
from pvbess_gym.readers.tables.time_fields import read_stamps
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.column import joined
from pvbess_gym.readers.vocabulary.dates import PVGIS_STAMP
from pvbess_gym.readers.vocabulary.numbers import parse_numbers, shown_marks, written_unit
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.units import Unit, bare_unit, find_unit, mentions_money
from pvbess_gym.readers.vocabulary.words import Role, role_of

_MOST_ROW_KINDS = 500


def workbook_channels(data: bytes, options: SeriesOptions) -> list[Channel]:
    """The channels of the sheet that the user names, or of the only one that holds a series."""
    sheets = workbook_sheets(data)
    if options.sheet is not None:
        for name, sheet in sheets.items():
            if name.strip().casefold() == options.sheet.strip().casefold():
                return table_channels(sheet, options)
        raise InputError(f"no sheet is called {quoted(options.sheet)}. It has {listed([*sheets])}.")
    # Cover sheets and summaries have a few rows of dates and numbers too.
    longest = max((len(sheet.lines) for sheet in sheets.values()), default=0)
    long = {name: sheet for name, sheet in sheets.items() if len(sheet.lines) >= min(24, longest)}
    tables = [name for name, sheet in long.items() if len(long) == 1 or _holds_a_table(sheet)]
    if not tables:
        raise InputError(
            f"none of the sheets {listed([*sheets])} has rows with a time and a number."
        )
    if len(tables) > 1:
        raise InputError(f"the sheets {listed(tables)} all hold data. Set {key('sheet')}.")
    return table_channels(sheets[tables[0]], options)


def _holds_a_table(sheet: Sheet) -> bool:
    try:
        return len(find_layout(sheet).fields) > 1
    except InputError as error:
        return not isinstance(error, NoTableError)


def table_channels(sheet: Sheet, options: SeriesOptions) -> list[Channel]:
    layout = find_layout(sheet)
    stamps, fields = read_stamps(layout, options)
    labels = _row_labels(fields, stamps)
    numbers = [f for f in fields if f.kind == Kind.NUMBER and not any(f is g for g in labels)]
    # A column of values may be mostly damaged. The user should hear that, not get another column.
    numbers += [f for f in fields if f.kind < Kind.NUMBER and _claims_values(f, labels)]
    numbers = [field for field in numbers if not _is_a_serial_number(field)] or numbers
    # In a column of quality flags, W isn't watts.
    texts = [f for f in fields if f.kind == Kind.TEXT and not words.QUALITY.occur_in(f.name)]
    unread = _flagged_missing(fields, len(layout.lines))
    marks = shown_marks(text for field in numbers for text in field.cells.texts[:200])
    usual = marks.pop() if len(marks) == 1 and sheet.usual_decimal != "." else sheet.usual_decimal

    def read(field: Field, rows: Bools) -> tuple[Stamps, Floats]:
        cells, lines = field.cells.take(rows), layout.lines[rows]
        values = parse_numbers(cells, lines, field.name, options.decimal, usual)
        return stamps.take(rows), np.where(unread[rows] & (values == 0), np.nan, values)

    channels = []
    measured = [field for field in numbers if role_of(field.name) != Role.UNRELATED]
    for label, rows in _row_groups(labels, len(layout.lines)):
        notes = [cells.texts[0] for f in texts if len((cells := f.cells.take(rows)).texts) == 1]
        for field in numbers:
            alone = len(measured) == 1 and field is measured[0]
            name = field.name if not label else label if alone else f"{label}: {field.name}"
            written = {written_unit(text) for text in field.cells.texts[:2000]} - {""}
            role = _role(field.name, label, notes, written)
            unit = _unit(field.name, [label, *notes], written, layout)
            channels.append(
                Channel(name=name, role=role, unit=unit, read=partial(read, field, rows))
            )
    if PVGIS_STAMP.fullmatch(layout.fields[0].cells[0]) and _is_pvgis(layout):
        return pvgis.power_channel(channels)
    return channels


def _flagged_missing(fields: list[Field], rows: int) -> Bools:
    """The rows in which a 0 only stands for no reading."""
    flagged = np.zeros(rows, bool)
    for field in fields:
        if words.QUALITY.occur_in(field.name):
            flagged |= field.cells.map(words.NO_READING.match, bool)
    return flagged


def _is_pvgis(layout: Layout) -> bool:
    return any(field.name.lower() in ("p", "t2m", "h_sun") for field in layout.fields)


def _is_a_serial_number(field: Field) -> bool:
    first, *others = field.cells.texts
    telling = len(first) > 5 or words.IDENTITY.match(field.name)
    return telling and not others and first.isdigit() and not find_unit(field.name)


def _claims_values(field: Field, labels: list[Field]) -> bool:
    if field.kind == Kind.BLANK or any(field is label for label in labels):
        return False
    return find_unit(field.name) is not None and any(t[:1].isdigit() for t in field.cells.texts)


def _role(header: str, label: str, notes: list[str], written: set[str]) -> Role:
    role = role_of(header)
    if role == Role.UNRELATED or (role != Role.PRICE and any(map(mentions_money, written))):
        return Role.UNRELATED
    if any(words.GAS.occur_in(note) and not words.ELECTRICITY.occur_in(note) for note in notes):
        return Role.UNRELATED
    if role != Role.PRICE and label and role_of(label) != Role.UNKNOWN:
        # A label such as "Meter ID 7" only names the rows.
        return (
            role
            if words.IDENTITY.occur_in(label) and role_of(label) == Role.UNRELATED
            else role_of(label)
        )
    if role == Role.UNKNOWN:
        stated = {role_of(note) for note in notes} - {Role.UNKNOWN, Role.UNRELATED}
        return stated.pop() if len(stated) == 1 else role
    return role


def _unit(header: str, notes: list[str], written: set[str], layout: Layout) -> Unit | None:
    """The nearest statement of the unit: in the cells, the header, the row, or the preamble."""
    in_cells = {unit for unit in map(bare_unit, written) if unit}
    if len(in_cells) > 1:
        raise InputError(f"column {quoted(header)} mixes {listed(sorted(written))}. Use one unit.")
    if stated := next(iter(in_cells), None) or find_unit(header):
        return stated
    above = [cell for row in layout.preamble for cell in row if cell]
    declared = r"(?i)(?:\b(?:units?|uom|einheit|eenheid|unit[ée])\s*[:=]|\bin)\s*(\S+)"
    for candidates in (
        map(bare_unit, notes),
        map(find_unit, notes),
        map(bare_unit, _declared_cells(layout.preamble)),
        (bare_unit(match.rstrip(".,")) for cell in above for match in re.findall(declared, cell)),
        map(find_unit, _titles(layout.preamble)),
    ):
        if units := set(candidates) - {None}:
            return units.pop() if len(units) == 1 else None
    return None


def _titles(preamble: list[list[str]]) -> list[str]:
    """Lines like `Hourly usage (kWh)`. One with a value beside it describes that value."""
    alone = ["".join(row) for row in preamble if sum(map(bool, row)) == 1]
    return [
        text
        for text in alone
        if re.search(r"(?i)[(\[][km]?wh?[)\]]$", text) and role_of(text) in (Role.LOAD, Role.PV)
    ]


def _declared_cells(preamble: list[list[str]]) -> list[str]:
    """The cells beside or below one that says `Unit`. That of `Size,5,kW` isn't the data's."""
    cells = []
    for index, row in enumerate(preamble):
        for place, cell in enumerate(row):
            if words.UNIT.occur_in(cell):
                cells += row[place + 1 : place + 2]
                cells += [below[place] for below in preamble[index + 1 : index + 2]]
    return cells


def _row_labels(fields: list[Field], stamps: Stamps) -> list[Field]:
    """The fields that say which quantity a row holds, where a table interleaves several."""
    candidates = [
        field
        for field in fields
        if 1 < len(field.cells.texts) <= _MOST_ROW_KINDS
        and (field.kind == Kind.TEXT or _is_an_identifier(field))
    ]
    labels = [field for field in candidates if _changes_the_meaning(field)]
    if not candidates:
        return []
    instants = stamps.wall if stamps.offsets is None else stamps.wall - stamps.offsets

    def distinct_rows(chosen: list[Field]) -> int:
        codes = joined([field.cells for field in chosen], "").codes if chosen else 0
        return len(np.unique(instants * 2**24 + codes))

    while (count := distinct_rows(labels)) < 0.9 * len(instants):
        best = max(candidates, key=lambda field: distinct_rows([*labels, field]))
        if distinct_rows([*labels, best]) < 1.1 * count:
            break
        labels.append(best)
    # A column of units needn't be in the name where another label already implies it.
    for field in [field for field in labels if words.UNIT.occur_in(field.name)]:
        others = [other for other in labels if other is not field]
        if others and _kinds_of_row(others) == _kinds_of_row(labels):
            labels = others
    return labels


def _kinds_of_row(labels: list[Field]) -> int:
    return len(joined([field.cells for field in labels], "").texts)


def _is_an_identifier(field: Field) -> bool:
    named = words.IDENTITY.occur_in(field.name) and not find_unit(field.name)
    return named and all(text.isdigit() for text in field.cells.texts)


def _changes_the_meaning(field: Field) -> bool:
    texts = [text for text in field.cells.texts if text]
    if field.kind != Kind.TEXT or len(texts) < 2:
        return False
    if words.SOURCE.occur_in(field.name) or words.UNIT.match(field.name):
        return len({text.casefold() for text in texts}) > 1
    if "" in field.cells.texts:  # remarks, which most rows don't have
        return False
    roles = set(map(role_of, texts))
    return bool(roles & {Role.EXPORT, Role.PV}) and bool(roles & {Role.IMPORT, Role.LOAD})


def _row_groups(labels: list[Field], rows: int) -> list[tuple[str, Bools]]:
    if not labels:
        return [("", np.ones(rows, bool))]
    names = joined([field.cells for field in labels], " ")
    if len(names.texts) > _MOST_ROW_KINDS:
        raise InputError(f"it mixes {len(names.texts):,} kinds of row. Keep those of one meter.")
    codes: Ints = names.codes.astype(np.int64)
    return [(text.strip() or "(blank)", codes == i) for i, text in enumerate(names.texts)]
