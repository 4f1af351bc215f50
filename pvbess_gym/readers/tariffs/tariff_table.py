"""The `[tariff]` table of a site file."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from pvbess_gym.common.source import quoted
from pvbess_gym.common.toml import Amount, Table
from pvbess_gym.readers.tariffs.timetable import HOLIDAY, holiday_dates
from pvbess_gym.readers.tariffs.when import Months, When, parse_minute, time_as_text
from pvbess_gym.readers.vocabulary.options import SeriesOptions, StepMinutes, as_list, parsable

Price = Annotated[float, Field(ge=-1e9, le=1e9)]


class PriceFile(SeriesOptions):
    """A series of prices, or a table of them by month and hour: the file's, scaled, plus `add`."""

    file: str
    add: Price = 0.0


def _form(value: object) -> str:
    if isinstance(value, dict | PriceFile):
        return "<file>"
    if isinstance(value, list):
        return "<hourly>"
    return "<word>" if isinstance(value, str) else "<number>"


def _one_for_each_hour(prices: list[float]) -> list[float]:
    if len(prices) != 24:
        raise ValueError(
            f"it needs 24 prices, one for each hour, but has {len(prices)}. For other times, "
            "use [[tariff.periods]]"
        )
    return prices


def _is_buy(word: str) -> str:
    if word.strip().lower() != "buy":
        raise ValueError(
            f"{word[:40]!r} isn't a price. Write a number without quotes, 24 numbers, "
            '{ file = "prices.csv" }, or sell = "buy" for net metering'
        )
    return "buy"


def _checked_time(value: object) -> object:
    value = time_as_text(value)
    if isinstance(value, str) and value != "always" and parse_minute(value) == 1440:
        raise ValueError("it must be before 24:00")
    return value


def _in_every_month(day: int) -> int:
    if day > 28:
        raise ValueError(f"not every month has a day {day}. Take the nearer of 28 and 1")
    return day


_Holidays = Annotated[str | date, parsable(lambda entry: holiday_dates(entry, 2020, 2020))]
Prices = Annotated[
    Annotated[Price, Tag("<number>")]
    | Annotated[list[Price], AfterValidator(_one_for_each_hour), Tag("<hourly>")]
    | Annotated[PriceFile, Tag("<file>")]
    | Annotated[str, AfterValidator(_is_buy), Tag("<word>")],
    Discriminator(_form),
]


class PeriodTable(When):
    """The prices of some times. `add` comes on top of the buy price."""

    name: str = ""
    buy: Price | None = None
    sell: Price | None = None
    add: Price | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.buy is None and self.sell is None and self.add is None:
            raise ValueError("a period needs buy, sell or add")
        return self


class DemandTierTable(Table):
    above_kw: Amount
    price_per_kw: Amount


def _one_peak_a_bill(table: object) -> object:
    for name in table if isinstance(table, dict) else ():
        if re.search(
            r"(?i)ratchet|look_?back|peaks|highest|(^|_)(top|mean|average|avg)", str(name)
        ):
            raise ValueError(
                f"{quoted(name)} can't be set: ratchets and means of several peaks aren't "
                "modelled. A demand charge is a price on each bill's one highest import"
            )
    return table


class DemandTable(When):
    """A price on each bill's highest import within some days and hours."""

    name: str = ""
    price_per_kw: Amount
    per: Literal["month", "day"] = "month"
    window_minutes: StepMinutes | None = None
    tiers: list[DemandTierTable] = Field(default_factory=list)

    _refuse_others = model_validator(mode="before")(_one_peak_a_bill)


class TierTable(Table):
    """Imports past `above_kwh` in a month cost `add` more than the buy price."""

    above_kwh: Amount
    add: Price
    per: Literal["month", "day"] = "month"
    months: Months | None = None


class TariffTable(Table):
    """docs/site-file.md describes each key."""

    buy: Prices | None = None
    sell: Prices | None = None
    periods: list[PeriodTable] = Field(default_factory=list)
    urdb: str | None = None
    urdb_label: str | None = None
    holidays: Annotated[list[_Holidays], BeforeValidator(as_list)] = Field(default_factory=list)
    published_at: Annotated[str | None, BeforeValidator(_checked_time)] = None
    demand: list[DemandTable] = Field(default_factory=list)
    tiers: list[TierTable] = Field(default_factory=list)
    fixed_per_month: Price = 0.0
    fixed_per_day: Price = 0.0
    minimum_per_month: Amount = 0.0
    minimum_per_day: Amount = 0.0
    billing_day: Annotated[int, Field(ge=1), AfterValidator(_in_every_month)] = 1

    _refuse_others = model_validator(mode="before")(_one_peak_a_bill)

    @property
    def window_minutes(self) -> int:
        """The longest time over which a demand charge takes its means, or 0."""
        return max((charge.window_minutes or 0 for charge in self.demand), default=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        typed = self.buy is not None or any(period.buy is not None for period in self.periods)
        if self.urdb is None and not typed:
            raise ValueError("it needs buy, periods or urdb")
        if self.urdb is not None and (typed or self.tiers):
            raise ValueError("urdb sets the buy prices and tiers, so leave out one or the other")
        if self.urdb is None and self.urdb_label is not None:
            raise ValueError("urdb_label needs urdb")
        if self.buy == "buy":
            raise ValueError('only sell can be "buy"')
        if not self.holidays and any(HOLIDAY in w.day_types for w in (*self.periods, *self.demand)):
            raise ValueError('days names holidays, so say which: holidays = "US", or their dates')
        return self
