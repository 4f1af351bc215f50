"""What the columns beside a column of values say of their quality."""

import re

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field
from pvbess_gym.readers.tables.meaning import companions
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.column import Column

# Quality flags of one letter, and NEM12's, which have the number of a method after it.
_ESTIMATE_CODE = re.compile(r"E|EST|[ESF]\d\d")
_MOST_FLAGS = 200


def flags(field: Field, fields: list[Field], rows: Bools, values: Floats) -> tuple[Bools, Bools]:
    """Which of a column's rows are flagged as invalid or missing, and which as estimates."""
    invalid, estimated = np.zeros((2, len(values)), bool)
    named = [f for f in fields if words.QUALITY.occur_in(f.name) and f is not field]
    own = companions(field, named, fields)
    for column in own + [f for f in fields if f.kind == Kind.TEXT and f not in named]:
        cells = column.cells.take(rows)
        if len(cells.texts) > _MOST_FLAGS:
            continue
        estimated |= cells.map(words.ESTIMATE.occur_in, bool)
        if column in own:
            invalid |= _says_invalid(column.name, cells)
            estimated |= _says_estimated(column.name, cells)
        else:  # in remarks, "missing" may be about something else, unless the value is 0 too
            invalid |= cells.map(words.INVALID.occur_in, bool) & _only_on_zeros(cells, values)
    unexplained = np.where(invalid | estimated, np.nan, values)
    for column in own:
        _warn_of_an_unknown_flag(field.name, column, rows, unexplained)
    return invalid, estimated


def _says_invalid(name: str, cells: Column) -> Bools:
    header = words.plain(name).removeprefix("is ")
    if header == "valid":
        return cells.map(words.NO.match, bool)
    if words.INVALID.match(header):
        return cells.map(words.YES.match, bool)
    # An estimate that stands in for missing data is a value.
    return cells.map(lambda t: words.INVALID.occur_in(t) and not words.ESTIMATE.occur_in(t), bool)


def _says_estimated(name: str, cells: Column) -> Bools:
    if words.ESTIMATE.match(words.plain(name).removeprefix("is ")):
        return cells.map(lambda text: words.YES.match(text) or text == "E", bool)
    return cells.map(lambda text: bool(_ESTIMATE_CODE.fullmatch(text)), bool)


def _only_on_zeros(cells: Column, values: Floats) -> Bools:
    """The rows whose text never stands beside a value other than 0."""
    return np.asarray(np.bincount(cells.codes, np.abs(values) > 0)[cells.codes] == 0)


def _warn_of_an_unknown_flag(name: str, column: Field, rows: Bools, values: Floats) -> None:
    """In any language, a flag that only zeros have may well say that nothing was read."""
    cells = column.cells.take(rows)
    zeros = _only_on_zeros(cells, values) & (values == 0)
    # Exports and PV are 0 most of the time, so any flag may fall on their zeros by chance.
    is_rare = ((values == 0) & ~zeros).sum() < (np.abs(values) > 0).sum()
    if len(cells.texts) > _MOST_FLAGS or not is_rare:
        return
    if (zeros := zeros & ~cells.map(words.NOTHING_USED.match, bool)).sum() >= 3:
        warn(
            f"{zeros.sum():,} value(s) of {quoted(name)} are 0 and have a {quoted(column.name)} "
            f"that no other value has, such as {quoted(cells[int(zeros.argmax())])}. They were "
            "kept. If it means that the meter wasn't read, empty those cells."
        )
