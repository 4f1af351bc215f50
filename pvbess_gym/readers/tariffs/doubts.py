"""Warnings about a typed tariff that is valid, but hardly what its author meant."""

import re
from collections.abc import Mapping

import numpy as np

from pvbess_gym.common.arrays import Clock, Floats
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.tariffs.tariff_table import PriceFile, TariffTable
from pvbess_gym.readers.tariffs.when import minute_as_text, parse_minute, range_ends

# Cents among whole units are off by 100. A critical peak price is up to some 15 times the night's,
# and early feed-in tariffs paid up to three times the buy price.
_BUY_OVER_BUY, _SELL_OVER_BUY, _BUY_OVER_SELL = 30, 5, 100
_ONE_UNIT = "If one is in cents, give all prices in the same unit."
_ON_A_DIAL = re.compile(r"([1-9]|1[0-2])(:\d\d)?")


def doubt_times(table: TariffTable, clock: Clock) -> None:
    for key, entries in (("periods", table.periods), ("demand", table.demand)):
        for number, entry in enumerate(entries, start=1):
            place = f"tariff.{key}[{number}]"
            if not entry.in_force(clock).any():
                first, last = clock[[0, -1]].astype("datetime64[D]")
                warn(
                    f"none of the dates of {place} is within the site's span, {first} to {last}, "
                    "so it never applies. To price this data by it, leave its dates out."
                )
            for hours in entry.hours or []:
                _doubt_hours(hours, place)


def _doubt_hours(hours: str, place: str) -> None:
    ends = range_ends(hours)
    start, stop = map(parse_minute, ends)
    if all(map(_ON_A_DIAL.fullmatch, ends)) and min(start, stop) < parse_minute("10:00"):
        read = f"{minute_as_text(start)}-{minute_as_text(stop)}"
        warn(
            f"the hours {quoted(hours)} of {place} are read as '{read}'. Write them so if that "
            "is right, and else add am or pm."
        )
    if stop % 15 == 14:
        warn(
            f"the hours {quoted(hours)} of {place} leave out their last minute, since a range "
            "stops at its end. Let it end one minute later."
        )


def doubt_prices(table: TariffTable, series: Mapping[str, Floats], buy: Floats) -> None:
    """`series` holds the prices of files, and `buy` (T,) is the whole buy price."""
    buys, fees, sells = (_typed(table, key) for key in ("buy", "add", "sell"))
    if isinstance(table.buy, PriceFile):
        fees["tariff.buy.add"] = table.buy.add
        if mean := float(np.abs(series["buy"]).mean()):
            buys["the mean of tariff.buy's file"] = mean
    if buys:
        least = min(buys, key=lambda place: buys[place])
        most, price = max((buys | fees).items(), key=lambda pair: pair[1])
        if price >= _BUY_OVER_BUY * buys[least]:
            warn(f"{most} is {price:g}, but {least} only {buys[least]:g}. {_ONE_UNIT}")
    for place, price in sells.items():
        if price >= _SELL_OVER_BUY * buy.max() > 0 or price * _BUY_OVER_SELL <= buy.min():
            warn(f"{place} is {price:g}, but the mean buy price {buy.mean():.4g}. {_ONE_UNIT}")
            break


def _typed(table: TariffTable, key: str) -> dict[str, float]:
    """The numbers above 0 that are given for `key`, by their places."""
    given = getattr(table, key, None)
    values = {f"tariff.{key}": given}
    if isinstance(given, list):
        values = {f"tariff.{key}[{n}]": price for n, price in enumerate(given, start=1)}
    for number, period in enumerate(table.periods, start=1):
        values[f"tariff.periods[{number}].{key}"] = getattr(period, key)
    return {place: x for place, x in values.items() if isinstance(x, float) and x > 0}
