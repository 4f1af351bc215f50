"""Which meter a table's rows or columns belong to, and what it says of that meter."""

import re

import numpy as np

from pvbess_gym.common.arrays import Bools
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field
from pvbess_gym.readers.tables.rows.repeats import RowKind
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.numbers import rough_numbers
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.words import Role, role_of

_LONG_NUMBER = re.compile(r"\w*\d{5}\w*")


def meters_of_rows(fields: list[Field], kind: RowKind) -> list[list[str]]:
    """By each column that names a meter, or else a site, or else by the rows' own label."""
    meters, sites = [], []
    for field in fields:
        if find_unit(field.name) or role_of(field.name) not in (Role.UNKNOWN, Role.UNRELATED):
            continue
        is_meter = words.METER.occur_in(field.name) and not words.CUMULATIVE.occur_in(field.name)
        if not is_meter and not words.SITE.match(field.name):
            continue
        names = [text for text in field.cells.take(kind.rows).texts[:5] if text]
        numbered = all(re.search(r"\d\d", name) for name in names)
        if len(names) < 4 and is_meter and numbered:
            meters.append(names)
        elif len(names) < 4 and not is_meter and (numbered or field.kind == Kind.TEXT):
            sites.append(names)
    return meters or sites[:1] or [[number] for number in _LONG_NUMBER.findall(kind.label)]


def meters_in_header(name: str) -> frozenset[str]:
    """The number in a header like `Meter 1001 import` or `+A/84000001`."""
    numbers = _LONG_NUMBER.findall(name.replace("_", " "))
    if not numbers and words.METER.occur_in(name):
        numbers = re.findall(r"\b\w*\d{3}\w*", name.replace("_", " "))
    return frozenset(numbers)


def warn_of_a_multiplier(fields: list[Field], rows: Bools) -> None:
    """Behind a current transformer, a meter sees a part of the energy. Most files allow for it."""
    for field in fields:
        if field.kind == Kind.NUMBER and words.MULTIPLIER.occur_in(field.name):
            factors = rough_numbers(field.cells.take(rows))
            if (factors > 1).any():
                warn(
                    f"its {quoted(field.name)} of {np.nanmax(factors):g} was taken to be in the "
                    "values already. Check the total against a bill, and set scale if it isn't."
                )
