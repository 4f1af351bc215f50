"""Any table of stamped numbers as channels: one for each column, or for each kind of row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted, warn
from pvbess_gym.readers.formats import pvgis
from pvbess_gym.readers.formats.cells import Kind, Sheet
from pvbess_gym.readers.formats.content import Content
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.tables.flags import flags
from pvbess_gym.readers.tables.layout import NoTableError, find_layout
from pvbess_gym.readers.tables.meaning import column_role, column_unit, units_beside, units_in_cells
from pvbess_gym.readers.tables.meters import meters_in_header, meters_of_rows, warn_of_a_multiplier
from pvbess_gym.readers.tables.rows.repeats import RowKind
from pvbess_gym.readers.tables.rows.row_kinds import row_kinds
from pvbess_gym.readers.tables.times.readings_beside import with_marks_of_readings
from pvbess_gym.readers.tables.times.time_fields import read_stamps
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps, with_own_names
from pvbess_gym.readers.vocabulary.dates import PVGIS_STAMP
from pvbess_gym.readers.vocabulary.numbers import (
    parse_numbers,
    rough_numbers,
    shown_marks,
    written_unit,
)
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.words import Role, role_of
from pvbess_gym.readers.vocabulary.zones import HOUR


@dataclass(frozen=True, kw_only=True)
class _Table:
    """A layout whose times have been read.

    Attributes:
        numbers: Those `fields` that may hold values.
        written: The units and currencies in the cells of each.
        stamps_are_open: Whether the user has left it open what the times mark.
    """

    layout: Layout
    stamps: Stamps
    fields: list[Field]
    numbers: list[Field]
    written: Mapping[Field, set[str]]
    stamps_are_open: bool
    decimal: str | None
    usual_decimal: str | None


def channels_of(content: Content, options: SeriesOptions) -> list[Channel]:
    """Every quantity in a file, each under a name of its own."""
    channels = content.channels
    if channels is None:
        channels = _table_channels(
            _sheet(content.sheets, options.sheet), content.line_word, options
        )
    return with_own_names(channels)


def named_sheet(sheets: Mapping[str, Sheet], wanted: str) -> str:
    for name in sheets:
        if not name or name.strip().casefold() == wanted.strip().casefold():
            return name
    raise InputError(f"no sheet is called {quoted(wanted)}. It has {listed([*sheets])}.")


def _sheet(sheets: Mapping[str, Sheet], wanted: str | None) -> Sheet:
    """The sheet that the user names, or the only one that holds a series."""
    if wanted is not None:
        return sheets[named_sheet(sheets, wanted)]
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
    return sheets[tables[0]]


def _holds_a_table(sheet: Sheet) -> bool:
    try:
        return len(find_layout(sheet).fields) > 1
    except InputError as error:
        return not isinstance(error, NoTableError)


def _table_channels(sheet: Sheet, line_word: str, options: SeriesOptions) -> list[Channel]:
    layout = find_layout(sheet)
    stamps, fields = read_stamps(layout, options)
    fields = [field for field in fields if not _repeats_the_time(field, stamps)]
    kinds, labels = row_kinds(layout, fields, stamps, options.duplicates)
    numbers = [field for field in fields if field.kind == Kind.NUMBER and field not in labels]
    # A column of values may be mostly damaged. The user should hear that, not get another column.
    numbers += [f for f in fields if f.kind < Kind.NUMBER and _claims_values(f, labels)]
    numbers = [field for field in numbers if not _is_a_serial_number(field)] or numbers
    marks = shown_marks(text for field in numbers for text in field.cells.texts[:200])
    usual = marks.pop() if len(marks) == 1 and sheet.usual_decimal != "." else sheet.usual_decimal
    table = _Table(
        layout=layout,
        stamps=replace(stamps, line_word=line_word),
        fields=fields,
        numbers=numbers,
        written={f: set(map(written_unit, f.cells.shapes().texts)) - {""} for f in numbers},
        stamps_are_open=options.stamps is None,
        decimal=options.decimal,
        usual_decimal=usual,
    )
    for kind in kinds:
        if kind.is_total:
            warn(
                f"{kind.rows.sum():,} row(s) of {quoted(kind.label)}, from {line_word} "
                f"{layout.lines[kind.rows.argmax()]}, cover more than an hour each. They were left "
                "out, as totals of the other rows."
            )
    channels = [channel for kind in kinds for channel in _channels(table, kind, len(kinds) > 1)]
    if PVGIS_STAMP.fullmatch(layout.fields[0].cells[0]) and _is_pvgis(layout):
        return pvgis.power_channel(channels)
    return channels


def _channels(table: _Table, kind: RowKind, has_others: bool) -> list[Channel]:
    # In a column of quality flags, W isn't watts.
    texts = [f for f in table.fields if f.kind == Kind.TEXT and not words.QUALITY.occur_in(f.name)]
    notes = [cells.texts[0] for f in texts if len((cells := f.cells.take(kind.rows)).texts) == 1]
    measured = [field for field in table.numbers if role_of(field.name) != Role.UNRELATED]
    meters = frozenset(chain(*meters_of_rows(table.fields, kind)) if has_others else ())
    channels = []
    for field in table.numbers:
        name = field.name
        if kind.label:
            name = kind.label if measured == [field] else f"{kind.label}: {field.name}"
        written = table.written[field]
        role = column_role(field.name, kind.label, notes, written)
        if written:
            beside = units_in_cells(field, kind.rows)
        else:
            beside = units_beside(field, table.fields, kind.rows)
        unit = beside.unit if beside else None
        channels.append(
            Channel(
                name=name,
                role=Role.UNRELATED if kind.is_total else role,
                unit=unit or column_unit(field.name, [kind.label, *notes], table.layout),
                read=partial(_read, table, field, kind, beside.factors if beside else 1.0),
                meters=meters or meters_in_header(field.name),
                header=field.name if kind.label else "",
                way_out=kind.way_out,
            )
        )
    return channels


def _read(
    table: _Table, field: Field, kind: RowKind, factors: Floats | float
) -> tuple[Stamps, Floats]:
    cells, stamps = field.cells.take(kind.rows), table.stamps.take(kind.rows)
    values = parse_numbers(cells, stamps.lines, field.name, table.decimal, table.usual_decimal)
    invalid, estimated = flags(field, table.fields, kind.rows, values)
    stamps = replace(stamps, invalid=invalid, estimated=estimated)
    warn_of_a_multiplier(table.fields, kind.rows)
    meters = meters_of_rows(table.fields, kind)
    if changed := next((names for names in meters if len(names) > 1), None):
        warn(
            f"the rows of the meters {listed(changed)} were read as one series, as after a change "
            "of meter. If they measure different things, keep the rows of one."
        )
    if stamps.marks is None and table.stamps_are_open:
        stamps = with_marks_of_readings(table.layout, table.numbers, kind.rows, stamps, values)
    return stamps, values * factors


def _repeats_the_time(field: Field, stamps: Stamps) -> bool:
    """Whether a column holds the rows' times again, in seconds or milliseconds since 1970."""
    if field.kind != Kind.NUMBER or len(field.cells[0]) < 10:
        return False
    cells = field.cells.take(np.arange(min(len(stamps.wall), 50)))
    numbers, wall = rough_numbers(cells)[cells.codes], stamps.wall[:50]
    return any((np.abs(numbers / per_second - wall) <= 15 * HOUR).all() for per_second in (1, 1e3))


def _is_pvgis(layout: Layout) -> bool:
    return any(field.name.lower() in ("p", "t2m", "h_sun") for field in layout.fields)


def _is_a_serial_number(field: Field) -> bool:
    first, *others = field.cells.texts
    telling = len(first) > 5 or words.IDENTITY.match(field.name)
    return telling and not others and first.isdigit() and not find_unit(field.name)


def _claims_values(field: Field, labels: list[Field]) -> bool:
    if field.kind == Kind.BLANK or field in labels:
        return False
    return find_unit(field.name) is not None and any(t[:1].isdigit() for t in field.cells.texts)
