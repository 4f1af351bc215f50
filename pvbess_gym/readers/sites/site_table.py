"""A site file's keys. docs/site-file.md describes each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pvbess_gym.common.toml import Amount, Table
from pvbess_gym.readers.sites.equipment import BatteryTable, GridTable
from pvbess_gym.readers.tariffs.tariff_table import TariffTable
from pvbess_gym.readers.vocabulary.options import Day, SeriesOptions, StepMinutes, ZoneName
from pvbess_gym.readers.vocabulary.zones import FIRST_YEAR, LAST_YEAR

__all__ = ["Day", "LoadTable", "PvTable", "SiteTable"]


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
    step_minutes: StepMinutes | None = None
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
