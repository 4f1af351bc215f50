"""What a column of numbers holds, from its header and from the text around it."""

import re
from itertools import dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.numbers import is_no_value, written_unit
from pvbess_gym.readers.vocabulary.units import Unit, bare_unit, find_unit, mentions_money
from pvbess_gym.readers.vocabulary.words import Role, role_of


class RowUnits(NamedTuple):
    """The unit of a column's first row, and what turns each row's value into that unit."""

    unit: Unit
    factors: Floats


def column_role(header: str, label: str, notes: list[str], written: set[str]) -> Role:
    role = role_of(header)
    if role == Role.UNRELATED or (role != Role.PRICE and any(map(mentions_money, written))):
        return Role.UNRELATED
    if any(words.GAS.occur_in(note) and not words.ELECTRICITY.occur_in(note) for note in notes):
        return Role.UNRELATED
    if role != Role.PRICE and label and role_of(label) != Role.UNKNOWN:
        # A label such as "Meter ID 7" only names the rows.
        only_names = words.IDENTITY.occur_in(label) or label.startswith("block ")
        return role if only_names and role_of(label) == Role.UNRELATED else role_of(label)
    if role == Role.UNKNOWN:
        stated = {role_of(note) for note in notes} - {Role.UNKNOWN, Role.UNRELATED}
        return stated.pop() if len(stated) == 1 else role
    return role


def column_unit(header: str, notes: list[str], layout: Layout) -> Unit | None:
    """The nearest statement of the unit: in the header, the row, or the preamble."""
    if stated := find_unit(header):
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


def is_one_kind_of_unit(texts: list[str]) -> bool:
    """Whether the cells are all units of energy, or all of power, or all of price."""
    units = [bare_unit(text) for text in texts if not is_no_value(text)]
    return all(units) and len({unit.kind for unit in units if unit}) == 1


def units_in_cells(field: Field, rows: Bools) -> RowUnits | None:
    """The units of cells like `950 W` and `1.2 kW`, as dashboards write them."""
    cells = field.cells.take(rows)
    shapes = cells.shapes()
    units = map(written_unit, shapes.texts)
    written = shapes.with_texts(text if bare_unit(text) else "" for text in units)
    if not any(written.texts):
        return None
    if not is_one_kind_of_unit(written.texts):
        mixed = listed(sorted(filter(None, written.texts)))
        raise InputError(f"column {quoted(field.name)} mixes {mixed}. Use one unit.")
    return _row_units(Column(written.codes[cells.codes], written.texts))


def units_beside(field: Field, fields: list[Field], rows: Bools) -> RowUnits | None:
    """The units of a column that has a column of units beside it, which may change."""
    candidates = [f for f in fields if f.kind == Kind.TEXT and words.UNIT.match(f.name)]
    beside = companions(field, candidates, fields)
    if not beside or find_unit(field.name):
        return None
    cells = beside[0].cells.take(rows)
    return _row_units(cells) if is_one_kind_of_unit(cells.texts) else None


def _row_units(cells: Column) -> RowUnits:
    units = [bare_unit(text) for text in cells.texts]
    first = next(filter(None, units))
    factors = np.array([(unit or first).factor / first.factor for unit in units])
    return RowUnits(first, factors[cells.codes] if len(units) > 1 else factors)


def companions(field: Field, candidates: list[Field], fields: list[Field]) -> list[Field]:
    """Of several columns of units or flags, those that belong to a column of values."""
    if len(candidates) < 2:
        return candidates
    own = set(words.plain(field.name).split())
    shared = [len(own & set(words.plain(other.name).split())) for other in candidates]
    if shared.count(max(shared)) == 1:
        return [candidates[shared.index(max(shared))]]
    order = [
        other
        for other in fields
        if other in candidates
        or other is field
        or (other.kind == Kind.NUMBER and role_of(other.name) != Role.UNRELATED)
    ]
    if order[0] in candidates and order[-1] not in candidates:  # each stands before its values
        order.reverse()
    after = dropwhile(lambda other: other not in candidates, order[order.index(field) :])
    return list(takewhile(lambda other: other in candidates, after)) or candidates
