"""A `[tariff]` table, laid out over a site's steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate, warn
from pvbess_gym.model.tariff import DemandCharge, EnergyTier, Tariff
from pvbess_gym.readers.tariffs.tariff_table import PriceFile, TariffTable, TierTable
from pvbess_gym.readers.tariffs.timetable import (
    HOLIDAY,
    PATTERN_SHAPE,
    Timetable,
    When,
    parse_minute,
)
from pvbess_gym.readers.tariffs.urdb import NET_METERING, NOT_PAID, urdb_tariff

_DAY_AHEAD = "13:00"


def build_tariff(
    table: TariffTable, timetable: Timetable, folder: Path, series: Mapping[str, Floats]
) -> Tariff:
    """Lay out a tariff.

    Args:
        folder: What the path of a URDB record is relative to.
        series: (T,) The prices of `buy` or `sell`, where those come from a file.
    """
    timetable = replace(timetable, holidays=table.holidays)
    sets_sell = table.sell is not None or any(p.sell is not None for p in table.periods)
    if table.urdb is None:
        buy = _prices("buy", table, timetable, series, np.nan)
        if np.isnan(buy).any():
            raise InputError(
                f"no period gives a buy price for {timetable.describe(int(np.isnan(buy).argmax()))}"
                ". Add one, or set buy under [tariff] as the price of all other times."
            )
        tariff = Tariff(
            buy_per_kwh=buy,
            sell_per_kwh=np.zeros_like(buy),
            tiers=_tiers(table.tiers, timetable),
            export_rule=NOT_PAID,
        )
    else:
        tariff = urdb_tariff(locate(folder, table.urdb), table.urdb_label, timetable, not sets_sell)
    if sets_sell:
        rest = tariff.buy_per_kwh if table.sell == "buy" else 0.0
        sell = _prices("sell", table, timetable, series, rest)
        tariff = replace(tariff, sell_per_kwh=sell, export_rule=_export_rule(tariff, sell))
    if tariff.tiers and tariff.export_rule == NET_METERING:
        warn(
            "with tiers, net metering is approximate: imports alone count towards the tiers, and "
            "exports earn the first tier's price. A utility may net the month's kWh first."
        )
    published = table.published_at or (_DAY_AHEAD if series else "always")
    fixed = _shares(timetable, table.fixed_per_month, table.fixed_per_day)
    minimum = _shares(timetable, table.minimum_per_month, table.minimum_per_day)
    if fixed is not None and tariff.fixed is not None:
        fixed = fixed + tariff.fixed
    return replace(
        tariff,
        published_at_minute=None if published == "always" else parse_minute(published),
        demand=tariff.demand + _demand_charges(table, timetable),
        fixed=tariff.fixed if fixed is None else fixed,
        minimum=tariff.minimum if minimum is None else minimum,
    )


def _patterns(entries: Sequence[When]) -> list[Bools]:
    """Holidays count as Sundays, unless one of the entries names them."""
    named = any(HOLIDAY in entry.day_types for entry in entries)
    return [entry.pattern(holidays_are_sundays=not named) for entry in entries]


def _prices(
    side: str,
    table: TariffTable,
    timetable: Timetable,
    series: Mapping[str, Floats],
    otherwise: Floats | float,
) -> Floats:
    """(T,) The price of the first period that fits, or else that of the key `side` itself."""
    given = getattr(table, side)
    if isinstance(given, PriceFile):
        otherwise = series[side] + given.add
    elif isinstance(given, list):
        otherwise = timetable.lay_out(np.broadcast_to(np.repeat(given, 60), PATTERN_SHAPE))
    elif isinstance(given, float):
        otherwise = given
    prices, taken = np.zeros(PATTERN_SHAPE), np.zeros(PATTERN_SHAPE, bool)
    periods = {n: p for n, p in enumerate(table.periods, start=1) if getattr(p, side) is not None}
    for number, pattern in zip(periods, _patterns(list(periods.values())), strict=True):
        if not (pattern & ~taken).any():
            raise InputError(
                f"tariff.periods[{number}] never applies: the first period that fits a time "
                "sets its price, and earlier ones cover all of this one. Move it up."
            )
        prices[pattern & ~taken] = getattr(periods[number], side)
        taken |= pattern
    if not taken.any():
        return np.broadcast_to(otherwise, timetable.steps)
    blocks = prices.reshape(-1, timetable.step_minutes)
    if (blocks != blocks[:, :1]).any():
        warn(
            f"a {side} period changes within a step of {timetable.step_minutes} minutes, so such "
            "steps get the mean price. A smaller step_minutes avoids that."
        )
    left = 1 - timetable.lay_out(taken)
    return timetable.lay_out(prices) + np.where(left > 0, left * otherwise, 0)


def _export_rule(tariff: Tariff, sell: Floats) -> str:
    if not sell.any():
        return NOT_PAID
    if np.array_equal(sell, tariff.buy_per_kwh):
        return NET_METERING
    if sell.min() == sell.max():
        return f"paid {sell[0]:g} per kWh"
    return f"paid each step's sell price, from {sell.min():.4g} to {sell.max():.4g} per kWh"


def _shares(timetable: Timetable, per_month: float, per_day: float) -> Floats | None:
    if not per_month and not per_day:
        return None
    return per_month * timetable.share_of_month + per_day * timetable.share_of_day


def _demand_charges(table: TariffTable, timetable: Timetable) -> tuple[DemandCharge, ...]:
    charges = []
    for number, entry in enumerate(table.demand, start=1):
        # Charges stack, so what one says of holidays doesn't bear on another.
        share = timetable.lay_out(*_patterns([entry]))
        name = entry.name or f"demand {number}"
        if ((share > 0) & (share < 1)).any():
            warn(f"the hours of {name!r} cut through steps. Those at least half inside count.")
        tiers = tuple((tier.above_kw, tier.price_per_kw) for tier in entry.tiers)
        charges.append(
            DemandCharge(
                name=name, active=share >= 0.5, price_per_kw=entry.price_per_kw, tiers=tiers
            )
        )
    return tuple(charges)


def _tiers(entries: list[TierTable], timetable: Timetable) -> tuple[EnergyTier, ...]:
    above, extra = np.zeros((2, len(entries), timetable.steps))
    depth = 0
    for month in range(12):
        steps = timetable.month == month
        ladder = [entry for entry in entries if month + 1 in (entry.months or [month + 1])]
        depth = max(depth, len(ladder))
        for level, entry in enumerate(ladder):
            days = timetable.days_billed[steps] if entry.per == "day" else 1
            above[level, steps] = entry.above_kwh * days
            extra[level, steps] = entry.add - (ladder[level - 1].add if level else 0)
            if level and (above[level, steps] <= above[level - 1, steps]).any():
                raise InputError(
                    f"tariff.tiers: in month {month + 1}, each must start above the last."
                )
    return tuple(EnergyTier(above_kwh=above[k], extra_per_kwh=extra[k]) for k in range(depth))
