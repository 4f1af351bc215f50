"""Times that are written as plain numbers, turned into the usual text."""

import re

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.column import Column, joined
from pvbess_gym.readers.vocabulary.numbers import rough_numbers
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.zones import DAY

_SPREADSHEET_1970 = 25569
# The steps of a day, by the highest number that they reach. The clock change adds an hour.
_STEPS_PER_DAY = (24, 48, 96, 144, 288, 1440)


def numeric_time_fields(layout: Layout) -> tuple[list[Field], list[Field]]:
    """The fields that tell the time, and the others.

    Among the first, those of the kind NUMBER count the steps of each day from 1.
    """
    fields = [_plain_hours(field) for field in _with_halves(layout.fields)]
    timed = [field for field in fields if field.kind >= Kind.TIME]
    rest = [field for field in fields if field.kind < Kind.TIME]

    def take(names: words.Words, kinds: tuple[Kind, ...] = (Kind.NUMBER,)) -> Field | None:
        for index, field in enumerate(rest):
            if field.kind in kinds and _is_called(field.name, names):
                return rest.pop(index)
        return None

    for field in list(rest):
        unnamed = field is fields[0] and not timed
        named = words.TIME.occur_in(field.name) and not find_unit(field.name)
        if field.kind == Kind.NUMBER and (named or unnamed) and (cells := _dated(field, named)):
            timed.append(Field(field.name, Kind.DATE, cells))
            rest = [other for other in rest if other is not field]
    year, month, day = (
        take(words.YEAR),
        take(words.MONTH, (Kind.NUMBER, Kind.TEXT)),
        take(words.DAY),
    )
    if month and day and not any(field.kind == Kind.DATE for field in timed):
        timed.append(Field("date", Kind.DATE, _date_from_parts(year, month, day)))
    hour, minute, period = take(words.HOUR), take(words.MINUTE), take(words.PERIOD)
    if (first := hour or period) and not any(field.kind == Kind.TIME for field in timed):
        clock = _clock_from_parts(first, minute, period if hour else None)
        has_times = any(":" in text for field in timed for text in field.cells.texts[:3])
        if clock:
            timed.append(clock)
        elif timed and not has_times:
            raise InputError(f"column {quoted(first.name)} doesn't hold hours or steps of a day.")
    return timed, rest


def _with_halves(fields: list[Field]) -> list[Field]:
    """A column of AM and PM joins the times before it."""
    result = fields[:1]
    for field in fields[1:]:
        last, texts = result[-1], field.cells.texts
        if last.kind >= Kind.TIME and all(text.upper() in ("AM", "PM") for text in texts):
            result[-1] = Field(last.name, last.kind, joined([last.cells, field.cells], " "))
        else:
            result.append(field)
    return result


def _plain_hours(field: Field) -> Field:
    """Hours written as `HE07` or `06 - 07` become the number or the time that they stand for."""
    if not (_is_called(field.name, words.HOUR) or _is_called(field.name, words.PERIOD)):
        return field
    texts = field.cells.texts
    if all(re.fullmatch(r"(?i)HE?\s?[0-9]{1,2}", text) for text in texts):
        return Field(
            field.name, Kind.NUMBER, field.cells.with_texts(t.lstrip("HEhe ") for t in texts)
        )
    if all(re.fullmatch(r"[0-9]{1,2}\s?[-–]\s?[0-9]{1,2}", text) for text in texts):
        ranges = (re.sub(r"\s?[-–]\s?", ":00 - ", text) + ":00" for text in texts)
        return Field(field.name, Kind.TIME, field.cells.with_texts(ranges))
    return field


def _is_called(name: str, names: words.Words) -> bool:
    """Whether a header is one of the names, perhaps with words like `ending` or `of day`."""
    if names.match(name):
        return True
    qualified = names is words.HOUR or names is words.PERIOD
    core = words.QUALIFIER.removed_from(name.partition("(")[0])
    return qualified and names.match(words.END.removed_from(words.START.removed_from(core)))


def _dated(field: Field, named: bool) -> Column | None:
    """Unix times, a spreadsheet's day numbers, or digits like 202401311330."""
    values = rough_numbers(field.cells)
    if np.isnan(values).any():
        return None
    low, high = values.min(), values.max()
    for digits in (8, 10, 12, 14):
        in_range = low >= 1950 * 10 ** (digits - 4) and high < 2101 * 10 ** (digits - 4)
        if in_range and (named or digits > 8):
            return field.cells.with_texts(f"{v:.0f}{'00' * (digits == 10)}" for v in values)
    for per_second in (1, 1e3, 1e6, 1e9):
        if low >= 5e8 * per_second and high < 4e9 * per_second and (named or high > low):
            return field.cells.with_texts(_iso(values / per_second, "Z"))
    # A leading zero shows a date like 061323, not a count of days.
    if named and low >= 30_000 and high < 73_000 and not min(field.cells.texts).startswith("0"):
        seconds = (values - _SPREADSHEET_1970) * DAY
        return field.cells.with_texts(_iso(np.round(seconds / 60) * 60, ""))
    return None


def _iso(seconds: Floats, suffix: str) -> list[str]:
    stamps = np.round(seconds).astype(np.int64).astype("datetime64[s]")
    return [text + suffix for text in np.datetime_as_string(stamps).tolist()]


def _date_from_parts(year: Field | None, month: Field, day: Field) -> Column:
    def whole(field: Field) -> Column:
        pairs = zip(field.cells.texts, rough_numbers(field.cells), strict=True)
        return field.cells.with_texts(text if np.isnan(v) else f"{v:g}" for text, v in pairs)

    names = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    months = whole(month)
    months = months.with_texts(
        by_number.get(text, f"{text} ?" if text.isdigit() else text) for text in months.texts
    )
    return joined([whole(day), months, *([whole(year)] if year else [])], " ")


def _clock_from_parts(hour: Field, minute: Field | None, quarter: Field | None) -> Field | None:
    hours = rough_numbers(hour.cells)[hour.cells.codes]
    if np.isnan(hours).any() or hours.min() < 0:
        return None
    whole = bool((hours % 1 == 0).all())
    counted = whole and hours.min() == 1 and hours.max() >= 24
    name = hour.name
    if minute:
        minutes = rough_numbers(minute.cells)[minute.cells.codes]
        # In weather files hour 1 is the first, and minute 60 ends it.
        if counted and (minutes[hours == 24] > 0).any():
            hours = hours - 1
            name += " ending" * bool(minutes.max() == 60)
        minutes = hours * 60 + minutes
    elif (
        quarter and (parts := rough_numbers(quarter.cells)).min() == 1 and parts.max() in (2, 4, 12)
    ):
        minutes = (hours - counted) * 60 + (parts[quarter.cells.codes] - 1) * 60 / parts.max()
        name = "start"
    elif counted and hours.max() <= 1500:
        return Field(name, Kind.NUMBER, hour.cells)
    elif not whole:
        minutes = hours * (1440 if hours.max() <= 1 else 60)
    elif hours.max() <= 24:
        minutes = hours * 60
    elif (hours % 100 < 60).all() and hours.max() >= 2300:
        minutes = hours // 100 * 60 + hours % 100
    elif hours.max() + 1 in _STEPS_PER_DAY:
        minutes = hours * 1440 / (hours.max() + 1)
    else:
        return None
    if not (minutes <= 1500).all() or minutes.min() < 0:
        return None
    distinct, codes = np.unique(np.round(minutes).astype(np.int64), return_inverse=True)
    return Field(name, Kind.TIME, Column(codes.astype(np.int32), list(map(_clock, distinct))))


def numbered_steps(numbers: Column) -> Column:
    """The starting times of steps that are numbered from 1 in each day."""
    values = rough_numbers(numbers)
    per_day = next(count for count in _STEPS_PER_DAY if values.max() <= count * 25 / 24)
    return numbers.with_texts(_clock(int(value - 1) * 1440 // per_day) for value in values)


def _clock(minutes: int) -> str:
    return f"{minutes // 60}:{minutes % 60:02}"
