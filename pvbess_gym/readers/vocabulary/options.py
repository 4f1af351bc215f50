"""The keys that settle what a file leaves open."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pvbess_gym.common.toml import Table
from pvbess_gym.readers.vocabulary.units import parse_unit
from pvbess_gym.readers.vocabulary.zones import FIRST_YEAR, LAST_YEAR, find_zone

STEP_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


def parsable(parse: Callable[[Any], object]) -> AfterValidator:
    """Refuse a value that `parse` refuses, and otherwise keep it as it was written."""

    def check(value: object) -> object:
        parse(value)
        return value

    return AfterValidator(check)


def as_list(value: object) -> object:
    """Let one item stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_date(value: object) -> date:
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{str(value)[:40]!r} isn't a date like 2024-01-31") from None
    if moment.hour or moment.minute or not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"it must be a date from {FIRST_YEAR} to {LAST_YEAR}, with no time")
    return moment.date()


def _divides_an_hour(minutes: int) -> int:
    if minutes not in STEP_MINUTES:
        raise ValueError(f"it must be one of {', '.join(map(str, STEP_MINUTES))}")
    return minutes


Day = Annotated[date, BeforeValidator(_as_date)]
StepMinutes = Annotated[int, AfterValidator(_divides_an_hour)]
ZoneName = Annotated[str, parsable(find_zone)]
Names = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]
DateOrder = Literal["DMY", "MDY", "YMD"]


class SeriesOptions(Table):
    """How to read one series. docs/site-file.md describes each key."""

    column: Names | None = None
    export_column: Names | None = None
    unit: Annotated[str, parsable(parse_unit)] | None = None
    scale: Annotated[float, Field(ge=-1e12, le=1e12)] = 1.0
    timezone: ZoneName | None = None
    time_column: str | None = None
    date_order: (
        Annotated[DateOrder, BeforeValidator(lambda v: v.upper() if isinstance(v, str) else v)]
        | None
    ) = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    cumulative: bool | None = None
    typical_year: bool = False
    long_gaps: Literal["error", "zero", "typical"] = "error"
    duplicates: Literal["error", "first", "last", "sum"] = "error"
    sheet: str | None = None
    encoding: str | None = None


def key(name: str) -> str:
    """A key for a message, with its spelling in `pvbess inspect`."""
    return f"{name} (--{name.replace('_', '-')})"
