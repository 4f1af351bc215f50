"""Which quantity each row holds, where a table has several.

Rows that share a time are told apart by their span, by a label, or by their place in the file.
Only what none of those explains is left to count as a duplicate.
"""

import numpy as np

from pvbess_gym.common.arrays import Bools, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.tables.meaning import is_one_kind_of_unit
from pvbess_gym.readers.tables.rows.day_sums import day_sums
from pvbess_gym.readers.tables.rows.repeats import RowKind, count_clashes, find_blocks, shared_times
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.column import Column, joined
from pvbess_gym.readers.vocabulary.numbers import is_no_value, rough_numbers
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.words import Role, role_of
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, MINUTE

_MOST_KINDS = 500
_MOST_CODES = 50
_DIRECTION_CODES = ({"i", "e"}, {"d", "r"}, {"in", "out"}, {"imp", "exp"}, {"del", "rec"})


def row_kinds(
    layout: Layout, fields: list[Field], stamps: Stamps, duplicates: str
) -> tuple[list[RowKind], list[Field]]:
    """The kinds of row, and the fields that label them."""
    totals = stamps.totals()
    shared = shared_times(stamps, ~totals)
    candidates = [field for field in fields if _could_label(field)] + _spans(stamps)
    labels = _labels(candidates, stamps, ~totals)
    values = _value_fields([field for field in fields if field not in labels])
    # With 'first' or 'last', the user has said that the odd repeat is a correction.
    if duplicates not in ("first", "last"):
        labels += _label_of_a_few(candidates, labels, values, stamps, shared)
    numbers = rough_numbers(values[0].cells)[values[0].cells.codes] if values else None
    kinds = []
    for label, rows in _groups(labels, ~totals):
        if numbers is not None and (sums := day_sums(stamps.wall, numbers, rows)).any():
            totals, rows = totals | sums, rows & ~sums
            shared = shared & shared_times(stamps, ~totals)
        blocks = find_blocks(layout, values, stamps, rows, shared, duplicates)
        kinds += [block._replace(label=f"{label} {block.label}".strip()) for block in blocks]
    if totals.any():
        kinds.append(RowKind("totals", totals, is_total=True))
    return _with_totals_marked(kinds, stamps), labels


def _could_label(field: Field) -> bool:
    if not 1 < len(field.cells.texts) <= _MOST_KINDS:
        return False
    if field.kind == Kind.TEXT:
        return True
    if find_unit(field.name):
        return False
    if words.CODE.match(field.name):
        return len(field.cells.texts) <= _MOST_CODES
    named = words.IDENTITY.occur_in(field.name) or words.METER.match(field.name)
    return named and all(text.isdigit() for text in field.cells.texts)


def _spans(stamps: Stamps) -> list[Field]:
    """The length of each row as a label, where hours and quarter-hours share a table."""
    if stamps.lengths is None or (stamps.lengths == stamps.lengths[0]).all():
        return []
    minutes = np.ceil(stamps.lengths / (5 * MINUTE)).astype(np.int64) * 5
    usable = (minutes > 0) & (minutes <= 60)
    if not usable.any():
        return []
    minutes = np.where(usable, minutes, np.bincount(minutes[usable]).argmax())
    lengths, codes = np.unique(minutes, return_inverse=True)
    cells = Column(codes.astype(np.int32), [f"{length} minutes" for length in lengths])
    return [Field("span", Kind.TEXT, cells)] if len(lengths) > 1 else []


def _codes(labels: list[Field], rows: int) -> Ints:
    if not labels:
        return np.zeros(rows, np.int64)
    return joined([field.cells for field in labels], "").codes.astype(np.int64)


def _slots(labels: list[Field], stamps: Stamps) -> Ints:
    """(N,) A number that rows share if their time and their labels are the same."""
    return stamps.moments * 2**24 + _codes(labels, len(stamps.wall))


def _labels(candidates: list[Field], stamps: Stamps, among: Bools) -> list[Field]:
    """The fields that say which quantity a row holds, where a table interleaves several."""
    if not candidates:
        return []
    labels = [field for field in candidates if _changes_the_meaning(field)]

    def distinct_rows(chosen: list[Field]) -> int:
        return len(np.unique(_slots(chosen, stamps)[among]))

    while (count := distinct_rows(labels)) < 0.9 * among.sum():
        # A flag of quality may follow the quantity by chance, so it is the last resort.
        best = max(
            candidates,
            key=lambda f: (distinct_rows([*labels, f]), not words.QUALITY.occur_in(f.name)),
        )
        gained = distinct_rows([*labels, best]) - count
        by_chance = words.QUALITY.occur_in(best.name) and gained < 0.9 * (among.sum() - count)
        if gained < 0.1 * count or by_chance:
            break
        labels.append(best)
    # A column of units needn't be in the name where another label already implies it.
    for field in [field for field in labels if words.UNIT.occur_in(field.name)]:
        others = [other for other in labels if other is not field]
        if others and _codes(others, 0).max() == _codes(labels, 0).max():
            labels = others
    return labels


def _changes_the_meaning(field: Field) -> bool:
    texts = [text for text in field.cells.texts if not is_no_value(text)]
    if field.kind != Kind.TEXT or len(texts) < 2 or is_one_kind_of_unit(texts):
        return False
    if words.SOURCE.occur_in(field.name) or words.UNIT.match(field.name):
        return len({text.casefold() for text in texts}) > 1
    if "" in field.cells.texts:  # remarks, which most rows don't have
        return False
    if {text.casefold() for text in texts} in _DIRECTION_CODES:
        return not words.QUALITY.occur_in(field.name)
    roles = set(map(role_of, texts))
    if Role.EXPORT in roles and not words.QUALITY.occur_in(field.name):
        return len(roles) > 1
    return bool(roles & {Role.EXPORT, Role.PV}) and bool(roles & {Role.IMPORT, Role.LOAD})


def _value_fields(fields: list[Field]) -> list[Field]:
    """The columns most likely to hold the values, and not a count of the rows."""
    numbers = [f for f in fields if f.kind == Kind.NUMBER and role_of(f.name) != Role.UNRELATED]
    told = [f for f in numbers if find_unit(f.name) or role_of(f.name) != Role.UNKNOWN]
    return (told or [f for f in numbers if f.name != "column 1"] or numbers)[:8]


def _label_of_a_few(
    candidates: list[Field], labels: list[Field], values: list[Field], stamps: Stamps, shared: Bools
) -> list[Field]:
    """The field that tells a few rows of another kind from those whose times they share."""
    if not shared.any() or not (before := count_clashes(values, _slots(labels, stamps), shared)):
        return []
    for field in candidates:
        remarks = "" in field.cells.texts or words.QUALITY.occur_in(field.name)
        rows, sharing = (np.bincount(field.cells.codes, w) for w in (None, shared))
        if remarks or field in labels or np.count_nonzero(2 * sharing < rows) > 1:
            continue
        others = [value for value in values if value is not field]
        if (
            others
            and count_clashes(others, _slots([*labels, field], stamps), shared) <= before / 10
        ):
            return [field]
    return []


def _groups(labels: list[Field], among: Bools) -> list[tuple[str, Bools]]:
    if not labels:
        return [("", among)]
    names = joined([field.cells for field in labels], " ")
    if len(names.texts) > _MOST_KINDS:
        raise InputError(f"it mixes {len(names.texts):,} kinds of row. Keep those of one meter.")
    groups = [
        (t.strip() or "(blank)", among & (names.codes == i)) for i, t in enumerate(names.texts)
    ]
    return [(label, rows) for label, rows in groups if rows.any()]


def _with_totals_marked(kinds: list[RowKind], stamps: Stamps) -> list[RowKind]:
    """Beside rows of an hour or less, a kind that comes once a day at most is their total."""
    if len(kinds) < 2:
        return kinds
    closest = [np.diff(np.unique(stamps.moments[kind.rows])).min(initial=DAY) for kind in kinds]
    if min(closest) > HOUR:
        return kinds
    return [
        kind._replace(is_total=True)
        if apart >= DAY - HOUR and role_of(kind.label) not in (Role.EXPORT, Role.UNRELATED)
        else kind
        for kind, apart in zip(kinds, closest, strict=True)
    ]
