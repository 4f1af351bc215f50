"""The series in any JSON document, as sheets: lists of records, of pairs, or side by side."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows
from pvbess_gym.readers.formats.cells import Kind, Sheet, cell_text, collect, kind_of
from pvbess_gym.readers.vocabulary import words

_DEEPEST = 12
_UNIX_TIME = re.compile(r"1\d{9}(?:\d{3})?(?:\.0+)?")

Record = dict[str, Any]
Keys = tuple[str, ...]


class _List(NamedTuple):
    """Records, the keys that lead to them, and what the objects around them say."""

    keys: Keys
    around: Record
    records: list[Record]


def json_sheets(items: list[Any]) -> dict[str, Sheet]:
    """A sheet for each set of fields that comes with times, under the keys that lead to it."""
    by_keys: dict[Keys, list[_List]] = defaultdict(list)
    for found in _lists(items, (), {}, 0):
        by_keys[found.keys].append(found)
    by_fields: dict[frozenset[str], list[_List]] = defaultdict(list)
    for lists in by_keys.values():
        if any(_is_series(found) for found in lists):
            fields = frozenset(name for found in lists for r in found.records for name in r)
            by_fields[fields] += lists
    sizes = [sum(len(found.records) for found in lists) for lists in by_fields.values()]
    if not sizes:
        raise InputError(
            "it is JSON, but has no list of records with a time and a number, such as "
            '[{"time": "2024-01-31 13:30", "kWh": 0.4}, ...].'
        )
    check_rows(sum(sizes))
    # Daily sums and notes on the request often come along with the series.
    return {
        ".".join(lists[0].keys) or "records": _sheet(lists)
        for lists, size in zip(by_fields.values(), sizes, strict=True)
        if 12 * size > max(sizes)
    }


def _lists(node: Any, keys: Keys, around: Record, depth: int) -> Iterator[_List]:
    if depth > _DEEPEST or not node or not _is_nested(node):
        return
    if isinstance(node, list):
        if all(isinstance(row, list) and not any(map(_is_nested, row)) for row in node):
            yield _List(keys, around, _from_rows(node))
            return
        if records := [_flat(item) for item in node if isinstance(item, dict)]:
            yield _List(keys, around, records)
        for item in node:
            if isinstance(item, list) or _holds_a_series(item):
                yield from _lists(item, keys, around, depth + 1)
        return
    if _is_by_time(node) and not any(isinstance(value, list) for value in node.values()):
        records = [
            {"time": time} | (_flat(value) if isinstance(value, dict) else {"value": value})
            for time, value in node.items()
        ]
        yield _List(keys, around, records)
        return
    around = around | _notes(node) | {k: value for k, value in node.items() if _describes(k, value)}
    if records := _side_by_side(node):
        yield _List((*keys, "columns"), around, records)
        return
    for key, value in node.items():
        if kind_of(key) == Kind.DATE:
            yield from _lists(value, keys, around | {"date": key}, depth + 1)
        else:
            yield from _lists(value, (*keys, key), around, depth + 1)


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _holds_a_series(item: Any, depth: int = 0) -> bool:
    if not isinstance(item, dict) or depth > _DEEPEST:
        return isinstance(item, list)
    return _is_by_time(item) or any(_holds_a_series(value, depth + 1) for value in item.values())


def _is_time(value: Any) -> bool:
    text = cell_text(value)
    return kind_of(text) == Kind.DATE or bool(_UNIX_TIME.fullmatch(text))


def _is_by_time(node: Record) -> bool:
    return len(node) > 1 and all(map(_is_time, node))


def _describes(key: str, value: Any) -> bool:
    """Whether a field beside a list could say what it holds: a unit, a name, a meter, a day."""
    if isinstance(value, str) and kind_of(value) != Kind.NUMBER:
        return len(value) <= 60
    return isinstance(value, int | str) and words.IDENTITY.occur_in(key)


def _notes(node: Record) -> Record:
    """The unit and the clock, where they stand in an object of their own beside the list."""
    notes = {}
    for name, inner in node.items():
        if isinstance(inner, dict) and not _holds_a_series(inner):
            for path, value in _flat({name: inner}).items():
                *_, owner, last = path.split(".")
                if not isinstance(value, str):
                    continue
                if words.ZONE.match(last) or words.UNIT.match(last):
                    notes[last] = value
                elif words.UNIT.occur_in(owner) and not words.TIME.match(last):
                    notes[f"{last} unit"] = value
    return notes


def _flat(record: Record, depth: int = 0) -> Record:
    """Inner objects' fields under dotted names. Lists are left out."""
    flat = {key: value for key, value in record.items() if not _is_nested(value)}
    for key, inner in record.items():
        if isinstance(inner, dict) and depth < _DEEPEST and not _is_by_time(inner):
            flat |= {f"{key}.{name}": value for name, value in _flat(inner, depth + 1).items()}
    return flat


def _from_rows(rows: list[list[Any]], names: list[Any] | None = None) -> list[Record]:
    if names is None and all(kind_of(cell_text(cell)) == Kind.TEXT for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    width = max(map(len, rows), default=0)
    header = [*map(str, names or []), *(f"column {n + 1}" for n in range(len(names or []), width))]
    return [dict(zip(header, row, strict=False)) for row in rows]


def _side_by_side(node: Record) -> list[Record]:
    """The records of equally long lists, or of rows under a list of their columns' names."""
    names, rows = node.get("columns"), node.get("data", node.get("values"))
    if isinstance(names, list) and isinstance(rows, list) and rows:
        if all(isinstance(row, list) and not any(map(_is_nested, row)) for row in rows):
            records, index = _from_rows(rows, names), node.get("index")
            if isinstance(index, list) and len(index) == len(rows) and _is_time(index[0]):
                return [{"time": time} | r for time, r in zip(index, records, strict=True)]
            return records
        return []
    plain = {k: v for k, v in node.items() if isinstance(v, list) and not any(map(_is_nested, v))}
    longest = max(map(len, plain.values()), default=0)
    columns = {key: values for key, values in plain.items() if len(values) == longest > 1}
    if len(columns) < 2 or not any(_is_time(values[0]) for values in columns.values()):
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_series(found: _List) -> bool:
    times = (value for record in [*found.records[:5], found.around] for value in record.values())
    parts = found.records and any(words.MONTH.match(name) for name in found.records[0])
    numbers = (
        kind_of(cell_text(value)) == Kind.NUMBER and not _is_time(value)
        for record in found.records
        for value in record.values()
    )
    return (bool(parts) or any(map(_is_time, times))) and any(numbers)


def _sheet(lists: list[_List]) -> Sheet:
    own = list(dict.fromkeys(name for found in lists for r in found.records for name in r))
    has_dates = any(
        _is_time(value) for found in lists for r in found.records[:1] for value in r.values()
    )
    around = list(
        dict.fromkeys(
            name
            for found in lists
            for name, value in found.around.items()
            if name not in own and not (has_dates and kind_of(cell_text(value)) >= Kind.TIME)
        )
    )
    # Lists with the same fields are told apart by their keys, which may also name a unit.
    last = len({found.keys[-1:] for found in lists}) == len({found.keys for found in lists})
    rows = (
        [
            *(cell_text(record.get(name)) for name in own),
            *(cell_text(found.around.get(name)) for name in around),
            _label(found.keys[-1:] if last else found.keys),
        ]
        for found in lists
        for record in found.records
    )
    return collect(enumerate(chain([[*own, *around, "list"]], rows)), ".")


def _label(keys: Keys) -> str:
    text = ".".join(keys)
    return text if kind_of(text) <= Kind.TEXT else f"list {text}"
