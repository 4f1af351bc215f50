"""A site file's keys. docs/site-file.md describes each."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pvbess_gym.common.toml import Amount, Table
from pvbess_gym.readers.sites.equipment import BatteryTable, GridTable
from pvbess_gym.readers.tariffs.tariff_table import TariffTable
from pvbess_gym.readers.vocabulary.options import SeriesOptions, ZoneName
from pvbess_gym.readers.vocabulary.zones import FIRST_YEAR, LAST_YEAR

STEP_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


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


class LoadTable(SeriesOptions):
    file: str
    net_of_pv: bool | None = None


class PvTable(SeriesOptions):
    file: str
    price: Amount = 0.0
    monthly_retention: Annotated[float, Field(gt=0, le=1)] = 1.0


class SiteTable(Table):
    format: Literal[1] = 1
    name: str | None = None
    like: str | None = None
    timezone: ZoneName | None = None
    year: Annotated[int, Field(ge=FIRST_YEAR, lt=LAST_YEAR)] | None = None
    start: Day | None = None
    end: Day | None = None
    step_minutes: Annotated[int, AfterValidator(_divides_an_hour)] | None = None
    months_in_service: Annotated[int, Field(ge=0, le=1200)] = 0
    load: LoadTable
    pv: PvTable | None = None
    battery: BatteryTable
    tariff: TariffTable
    grid: GridTable | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        if self.load.net_of_pv and self.pv is None:
            raise ValueError("load.net_of_pv needs a [pv] table")
        return self
