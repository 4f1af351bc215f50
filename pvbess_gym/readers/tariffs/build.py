"""A `[tariff]` table, laid out over a site's steps."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate, warn
from pvbess_gym.model.tariff import EnergyTier, Tariff
from pvbess_gym.readers.tariffs.demand import demand_charges
from pvbess_gym.readers.tariffs.doubts import doubt_prices, doubt_times
from pvbess_gym.readers.tariffs.price_table import PriceTable
from pvbess_gym.readers.tariffs.prices import by_period, prices
from pvbess_gym.readers.tariffs.tariff_table import TariffTable, TierTable
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.tariffs.urdb import NET_METERING, NOT_PAID, urdb_tariff
from pvbess_gym.readers.tariffs.when import parse_minute

_DAY_AHEAD = "13:00"


def build_tariff(
    table: TariffTable,
    timetable: Timetable,
    folder: Path,
    series: Mapping[str, Floats],
    price_tables: Mapping[str, PriceTable] | None = None,
) -> Tariff:
    """Lay out a tariff.

    Args:
        folder: What the path of a URDB record is relative to.
        series: (T,) The prices of `buy` or `sell`, where those come from a file.
        price_tables: The same, where the file has them by month and hour.
    """
    timetable = replace(timetable, holidays=table.holidays, billing_day=table.billing_day)
    published = table.published_at or (_DAY_AHEAD if series else "always")
    series = dict(series) | {
        side: own.lay_out(timetable) * getattr(table, side).scale
        for side, own in (price_tables or {}).items()
    }
    sets_sell = table.sell is not None or any(p.sell is not None for p in table.periods)
    if table.urdb is None:
        buy = prices("buy", table, timetable, series, np.nan)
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
    if any(period.add is not None for period in table.periods):
        buy = tariff.buy_per_kwh + by_period("add", table.periods, timetable, 0.0)
        sell = buy if tariff.export_rule == NET_METERING else tariff.sell_per_kwh
        tariff = replace(tariff, buy_per_kwh=buy, sell_per_kwh=sell)
    if sets_sell:
        rest = tariff.buy_per_kwh if table.sell == "buy" else 0.0
        sell = prices("sell", table, timetable, series, rest)
        tariff = replace(tariff, sell_per_kwh=sell, export_rule=_export_rule(tariff, sell))
    doubt_times(table, timetable.clock)
    doubt_prices(table, series, tariff.buy_per_kwh)
    if tariff.tiers and tariff.export_rule == NET_METERING:
        warn(
            "with tiers, net metering is approximate: imports alone count towards the tiers, and "
            "exports earn the first tier's price. A utility may net the month's kWh first."
        )
    fixed = _shares(timetable, table.fixed_per_month, table.fixed_per_day)
    minimum = _shares(timetable, table.minimum_per_month, table.minimum_per_day)
    if fixed is not None and tariff.fixed is not None:
        fixed = fixed + tariff.fixed
    return replace(
        tariff,
        published_at_minute=None if published == "always" else parse_minute(published),
        demand=(*tariff.demand, *demand_charges(table.demand, timetable)),
        billing_day=table.billing_day,
        fixed=tariff.fixed if fixed is None else fixed,
        minimum=tariff.minimum if minimum is None else minimum,
    )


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


def _tiers(entries: list[TierTable], timetable: Timetable) -> tuple[EnergyTier, ...]:
    above, extra = np.zeros((2, len(entries), timetable.steps))
    depth = 0
    for month in range(12):
        steps = timetable.month_of_bill == month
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
