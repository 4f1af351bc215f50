"""Prices by month, type of day and hour, as California's export rates are published."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted, reading, warn
from pvbess_gym.model.clock import minute_of_day
from pvbess_gym.readers.formats.cells import Sheet
from pvbess_gym.readers.formats.content import Content
from pvbess_gym.readers.tables.table import channels_of, named_sheet
from pvbess_gym.readers.tariffs.price_cells import Cell, price_cells
from pvbess_gym.readers.tariffs.timetable import HOLIDAY, SUNDAY, Timetable
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.numbers import parse_numbers
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.units import Unit, as_price, find_unit, parse_unit

ANY_YEAR = 0
_SHAPE = (12, 8, 24)


@dataclass(frozen=True)
class PriceTable:
    """For each year, or for `ANY_YEAR`, (12, 8, 24) prices per kWh. NaN is no price."""

    name: str
    unit: Unit
    years: Mapping[int, Floats]
    names_holidays: bool

    def lay_out(self, timetable: Timetable) -> Floats:
        """(T,) Each step's price."""
        years = timetable.clock.astype("datetime64[Y]").astype(np.int64) + 1970
        place = timetable.month, timetable.day_type, minute_of_day(timetable.clock) // 60
        prices = np.full(timetable.steps, np.nan)
        for year, table in sorted(self.years.items()):
            prices = np.where((years == year) | (year == ANY_YEAR), table[place], prices)
        with reading(self.name):
            if np.isnan(prices).any():
                step = timetable.describe(int(np.isnan(prices).argmax()))
                raise InputError(f"the table has no price for {step}.")
            if self.names_holidays and not timetable.holidays:
                warn("it has prices for holidays, which apply once holidays is set under [tariff].")
        return prices


def channels_or_prices(
    name: str, content: Content, options: SeriesOptions
) -> list[Channel] | PriceTable:
    """A file's channels, or else the table of prices that it holds in place of a series."""
    try:
        return channels_of(content, options)
    except InputError:
        if table := _find_table(name, content.sheets, options):
            return table
        raise


def _find_table(
    name: str, sheets: Mapping[str, Sheet], options: SeriesOptions
) -> PriceTable | None:
    if options.sheet is not None and sheets:
        title = named_sheet(sheets, options.sheet)
        sheets = {title: sheets[title]}
    found = {title: price_cells(title, sheet) for title, sheet in sheets.items()}
    if not (cells := [cell for own in found.values() for cell in own]):
        return None
    if options.timezone:
        raise InputError("a table by month and hour is on the site's clock. Leave timezone out.")
    used = [sheets[title] for title, own in found.items() if own]
    unit = _unit(used, options.unit)
    lines = np.array([cell.line for cell in cells])
    texts = Column.of(cell.text for cell in cells)
    values = parse_numbers(texts, lines, "prices", options.decimal, used[0].usual_decimal)
    hours = {cell.place.hour for cell in cells}
    ending = options.stamps == "end" or (options.stamps is None and 24 in hours and 0 not in hours)
    tables = [
        _by_year(_named(cells, values * unit.factor, wanted), ending)
        for wanted in options.column or [""]
    ]
    years = {
        year: np.sum([t.get(year, np.nan) * np.ones(_SHAPE) for t in tables], axis=0)
        for year in tables[0]
    }
    holidays = any(HOLIDAY in (cell.place.days or ()) for cell in cells)
    return PriceTable(name, unit, years, holidays)


def _unit(sheets: list[Sheet], given: str | None) -> Unit:
    if given:
        return as_price(parse_unit(given))
    texts = {text for sheet in sheets for column in sheet.columns for text in column.texts}
    units = {unit for text in texts if re.search("(?i)wh|watt", text) and (unit := find_unit(text))}
    if len(units) != 1 or (unit := units.pop()).kind != "price":
        raise InputError(
            "it is a table by month and hour, which is only read as prices, and it doesn't state "
            f"their unit. Set {key('unit')} to 'per kWh', 'cents per kWh' or 'per MWh'."
        )
    return unit


def _named(cells: list[Cell], values: Floats, wanted: str) -> list[tuple[Cell, float]]:
    """The prices that have some words beside or above them."""
    labels = list(dict.fromkeys(cell.label for cell in cells))
    fitting = {label for label in labels if words.plain(wanted) in words.plain(label)}
    if not fitting:
        raise InputError(f"no prices are called {quoted(wanted)}. It has {listed(labels)}.")
    return [pair for pair in zip(cells, values.tolist(), strict=True) if pair[0].label in fitting]


def _by_year(prices: list[tuple[Cell, float]], ending: bool) -> dict[int, Floats]:
    years: dict[int, Floats] = {}
    seen: dict[tuple[int, int, int, int], tuple[Cell, float]] = {}
    for cell, price in prices:
        year, months, days, hour = cell.place
        hour = ((hour or 0) - ending) % 24
        table = years.setdefault(year or ANY_YEAR, np.full(_SHAPE, np.nan))
        for month, day in product(months or (), days or range(8)):
            other, before = seen.setdefault((year or ANY_YEAR, month, day, hour), (cell, price))
            if before != price and not np.isnan(price):
                raise _two_prices(other, cell)
            table[month, day, hour] = before
    for table in years.values():  # holidays count as Sundays, as in periods
        table[:, HOLIDAY] = np.where(
            np.isnan(table[:, HOLIDAY]), table[:, SUNDAY], table[:, HOLIDAY]
        )
    return years


def _two_prices(first: Cell, second: Cell) -> InputError:
    way_out = "Name each type of day in words, such as 'weekday' and 'weekend'."
    if first.label != second.label:
        way_out = (
            f"They are {quoted(first.label)} and {quoted(second.label)}. Set {key('column')} to "
            "words that only one of them has, or to a list of the parts of one price."
        )
    return InputError(
        f"line {first.line} and line {second.line} give two prices for one time. {way_out}"
    )
