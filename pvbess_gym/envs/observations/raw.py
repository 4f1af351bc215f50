"""The raw observation's values for one step, scaled or in physical units. It has no forecast.

The windows that follow these values are in `windows.py`.
"""

from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats, Observations
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.model.clock import day_number, minute_of_day, runs, weekday
from pvbess_gym.model.site import Site

PHYSICAL_LIMIT = 1e12  # Gymnasium and its clients ask for finite bounds
PRICE_HOURS = 24
_CAPACITY_HOURS = 6  # a battery of 1 holds this many hours of the typical net load
_PEAK_HOURS = 100  # a demand price of 1 makes a kW cost as much as this many kWh
_DAYS_A_YEAR = 365.2425

Columns = dict[str, Floats | float]


class Quantity(NamedTuple):
    """One key of the dict observation, and the columns that stand for it in the raw one."""

    key: str
    physical: Floats | float
    scaled: Columns


def shows_month(site: Site) -> bool:
    """Whether `month_progress` is shown. A site that is like a task has just that task's names."""
    return bool(site.tariff.demand) if site.like else site.tariff.is_monthly


def month_progress(site: Site) -> Floats:
    """(T,) The share of its bill's steps that lie before each step."""
    lengths = [stop - start for start, stop in runs(site.billing_month)]
    return np.concatenate([np.arange(n) / n for n in lengths])


def published_hours(site: Site) -> Floats:
    """(T,) For how many whole hours after each step the prices are known, up to a day."""
    steps_ahead = site.published_until - np.arange(site.steps) - 1
    return np.asarray(np.minimum(steps_ahead // (60 // site.step_minutes), PRICE_HOURS), float)


def scaled_buy(site: Site) -> Floats:
    scales = site.scales
    return (site.tariff.buy_per_kwh - scales.price_per_kwh) / scales.price_spread_per_kwh


def _state(site: Site) -> list[Quantity]:
    """Blanks, in the order in which `kernels.windows` fills them in."""
    quantities = [Quantity("stored_kwh", 0.0, {"state_of_charge": 0.0})]
    for charge in site.tariff.demand:
        quantities.append(Quantity(f"peak_kw:{charge.name}", 0.0, {f"peak:{charge.name}": 0.0}))
    if site.tariff.tiers and not site.like:
        quantities.append(Quantity("month_import_kwh", 0.0, {"month_import": 0.0}))
    return quantities


def _turn(name: str, share: Floats) -> Columns:
    return {f"{name}_sin": np.sin(2 * np.pi * share), f"{name}_cos": np.cos(2 * np.pi * share)}


def _calendar(site: Site) -> list[Quantity]:
    hour, day = minute_of_day(site.clock) / 60, weekday(site.clock).astype(float)
    new_year = site.clock.astype("datetime64[Y]")
    day_of_year = (day_number(site.clock) - day_number(new_year)).astype(float)
    quantities = [
        Quantity("hour", hour, _turn("hour", hour / 24)),
        Quantity("weekday", day, _turn("weekday", day / 7) | {"weekend": (day >= 5).astype(float)}),
        Quantity("day_of_year", day_of_year + 1, _turn("season", day_of_year / _DAYS_A_YEAR)),
    ]
    if shows_month(site):
        progress = month_progress(site)
        quantities.append(Quantity("month_progress", progress, {"month_progress": progress}))
    return quantities


def _battery(site: Site) -> list[Quantity]:
    battery, scales = site.battery, site.scales
    size = site.capacity_kwh / (_CAPACITY_HOURS * scales.power_kw)
    new_kwh = battery.capacity_kwh or 1.0
    efficiencies = {
        "charge_efficiency": battery.charge_efficiency,
        "discharge_efficiency": battery.discharge_efficiency,
    }
    return [
        Quantity("capacity_kwh", site.capacity_kwh, {"capacity": size}),
        Quantity("min_kwh", battery.min_kwh, {"reserve": battery.min_kwh / new_kwh}),
        Quantity("charge_kw", battery.charge_kw, {"charge_rate": battery.charge_kw / new_kwh}),
        Quantity(
            "discharge_kw", battery.discharge_kw, {"discharge_rate": battery.discharge_kw / new_kwh}
        ),
        *(Quantity(name, value, {name: value}) for name, value in efficiencies.items()),
        Quantity(
            "wear_per_kwh",
            battery.wear_per_kwh,
            {"wear": battery.wear_per_kwh / scales.price_per_kwh},
        ),
    ]


def _power(site: Site) -> list[Quantity]:
    load_kw, pv_kw = site.load_kwh / site.step_hours, site.pv_kwh / site.step_hours
    return [
        Quantity("load_kw", load_kw, {"load": load_kw / site.scales.power_kw}),
        Quantity("pv_kw", pv_kw, {"pv": pv_kw / site.scales.power_kw}),
    ]


def _tariff(site: Site) -> list[Quantity]:
    tariff, price, hours = site.tariff, site.scales.price_per_kwh, published_hours(site)
    spread = site.scales.price_spread_per_kwh / price
    quantities = [
        Quantity(
            "buy_per_kwh", tariff.buy_per_kwh, {"buy": scaled_buy(site), "buy_spread": spread}
        ),
        Quantity("sell_per_kwh", tariff.sell_per_kwh, {"sell": tariff.sell_per_kwh / price}),
        Quantity("published_hours", hours, {"published": hours / PRICE_HOURS}),
    ]
    for charge in tariff.demand:
        name, counts = charge.name, charge.active.astype(float)
        billed = np.isin(site.billing_month, site.billing_month[charge.active])
        per_kw = charge.price_per_kw * billed.astype(float)
        scaled = per_kw / (_PEAK_HOURS * price)
        quantities += [
            Quantity(f"counts:{name}", counts, {f"counts:{name}": counts}),
            Quantity(f"price_per_kw:{name}", per_kw, {f"price:{name}": scaled}),
        ]
    return quantities


def raw_table(site: Site, physical: bool = False) -> tuple[tuple[str, ...], Observations]:
    """The names, and a table of (T + 1, names). The last row stands for the step after the data."""
    columns: Columns = {}
    for part in (_state, _calendar, _battery, _power, _tariff):
        for quantity in part(site):
            columns |= {quantity.key: quantity.physical} if physical else quantity.scaled
    limit = PHYSICAL_LIMIT if physical else LIMIT
    table = np.empty((len(columns), site.steps + 1), dtype=np.float32)
    for index, values in enumerate(columns.values()):
        table[index, :-1] = np.clip(values, -limit, limit)
    table[:, -1] = table[:, -2]
    return tuple(columns), table.T
