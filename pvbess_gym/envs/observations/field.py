"""The features of the field suite, which let one policy serve buildings of any size.

A row depends on load and PV up to its own step, on the prices published by then, and on the
calendar. Energies are in usable capacities of the battery, and prices in the mean of the day ahead,
so a site gives the same rows at ten times its size or its prices. Hints and peaks are in the units
of the `targets` action. `docs/observations.md` describes each value.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats, Observations
from pvbess_gym.envs.observations.field_forecast import (
    Forecast,
    Hourly,
    forecast,
    hours_ahead,
    prices_ahead,
)
from pvbess_gym.envs.observations.field_levels import Ratings, highest_sum, reserve, worth_holding
from pvbess_gym.envs.observations.field_peaks import holdable
from pvbess_gym.kernels.observation import LIMIT, MAIN_SHARE
from pvbess_gym.model.clock import MINUTES_PER_DAY, minute_of_day, runs, weekday
from pvbess_gym.model.site import Site

Columns = dict[str, Floats | Hourly]

NET_WINDOWS = ((0, 1), (1, 2), (2, 4), (4, 7), (7, 11), (11, 16), (16, 24))
PV_WINDOWS = ((0, 3), (3, 8), (8, 24))
PRICE_WINDOWS = ((0, 1), (1, 2), (2, 4), (4, 8), (8, 16))
EXTREME_HOURS = 12
FILL_HOURS = 4  # a power of 1 would fill the battery in this time
_TIE = 1e-4  # of the price level: a later hour must be better by this much
_NO_LIMIT = 1e3


def _usable_kwh(site: Site) -> float:
    """The unit of energy. A site with no battery takes one from its load."""
    return site.battery.capacity_kwh - site.battery.min_kwh or FILL_HOURS * site.scales.power_kw


def _ratings(site: Site) -> Ratings:
    battery, unit_kwh = site.battery, _usable_kwh(site)
    powers = (min(kw / unit_kwh, _NO_LIMIT) for kw in (battery.charge_kw, battery.discharge_kw))
    rest = battery.charge_efficiency, battery.discharge_efficiency, battery.wear_per_kwh
    return Ratings(*map(np.float32, (*powers, *rest)))


def _power(load: Floats, pv: Floats, expected: Forecast, net_ahead: Hourly) -> Columns:
    powers: Columns = {"net": load - pv, "pv": pv, "usual_load": expected.evidence["usual_load"]}
    for first, last in NET_WINDOWS:
        powers[f"net_{first}-{last}h_ahead"] = net_ahead[first:last].mean(axis=0)
    for first, last in PV_WINDOWS:
        powers[f"pv_{first}-{last}h_ahead"] = expected.pv[first:last].mean(axis=0)
    columns: Columns = {"surplus_ahead": np.minimum(highest_sum(-net_ahead), 3.0)}
    return columns | expected.evidence | {name: FILL_HOURS * each for name, each in powers.items()}


def _prices(site: Site, days: dict[str, Hourly], battery: Ratings) -> Columns:
    buy, sell = site.tariff.buy_per_kwh, site.tariff.sell_per_kwh
    buy_ahead, sell_ahead = prices_ahead(site, buy), prices_ahead(site, sell)
    level = np.maximum(np.abs(buy_ahead).mean(axis=0), 0.1 * np.abs(buy) + 1e-9)
    # What a stored kWh costs if it is bought now, and what it saves if it is used now.
    values = {
        "charge_to": buy / battery.charge_efficiency,
        "keep": buy * battery.discharge_efficiency - battery.wear_per_kwh,
    }
    columns: Columns = {}
    for name, value in values.items():
        least = (value + _TIE * level).astype(np.float32)
        for day, net in days.items():
            columns[name + day] = worth_holding(net, buy_ahead, sell_ahead, least, battery)
    columns |= {"buy": buy / level - 1, "sell": sell / level}
    ahead = {f"{a}-{b}h_ahead": buy_ahead[a:b].mean(axis=0) for a, b in PRICE_WINDOWS}
    ahead[f"lowest_{EXTREME_HOURS}h"] = buy_ahead[:EXTREME_HOURS].min(axis=0)
    ahead[f"highest_{EXTREME_HOURS}h"] = buy_ahead[:EXTREME_HOURS].max(axis=0)
    return columns | {f"buy_change_{name}": (then - buy) / level for name, then in ahead.items()}


def _demand(site: Site, net: Floats, days: dict[str, Hourly], battery: Ratings) -> Columns:
    """The first columns are in the order in which `kernels.observation` completes them."""
    charges, held = site.tariff.demand, holdable(site, net, battery)
    active = np.column_stack([charge.active for charge in charges])
    grid_scale, blank = site.scales.grid_kw / _usable_kwh(site), np.zeros(site.steps)
    months = runs(site.billing_month)
    columns: Columns = {
        "month_progress": np.concatenate([np.arange(b - a) / (b - a) for a, b in months])
    }
    for d, charge in enumerate(charges):
        columns |= {
            f"peak:{charge.name}": blank,
            f"peak_margin:{charge.name}": blank,
            f"holdable:{charge.name}": np.sqrt(np.minimum(held.month[:, d] / grid_scale, 1.0)),
            f"billed:{charge.name}": held.share[:, d] * active[:, d],
        }
    # The limit of each hour ahead is today's, for whichever main charges count that hour.
    hour, day = 60 // site.step_minutes, site.steps_per_day
    limits = np.where(held.share >= MAIN_SHARE, held.month, _NO_LIMIT)
    limit_ahead = np.full(days[""].shape, _NO_LIMIT, np.float32)
    for d in np.flatnonzero((limits < _NO_LIMIT).any(axis=0)).tolist():
        counted = hours_ahead(np.pad(active[:, d], (0, day)).astype(float), hour) > 0
        np.minimum(limit_ahead, limits[:, d].astype(np.float32), out=limit_ahead, where=counted)
    for name in ("", "_if_dull"):
        columns[f"reserve{name}"] = reserve(days[name] - limit_ahead, battery)
    limit = np.where(active, limits, _NO_LIMIT).min(axis=1)
    columns["cap_hint"] = np.sqrt(np.minimum(limit / grid_scale, 1.0))
    columns["headroom"] = np.clip(FILL_HOURS * (limit - net), -2.0, 2.0)
    for name, lower in (("mostly", held.mostly), ("week", held.week)):
        columns[f"holdable_{name}"] = FILL_HOURS * ((lower - held.month) * held.share).sum(axis=1)
    return columns


def _calendar(site: Site) -> Columns:
    angle = (2 * np.pi / MINUTES_PER_DAY * minute_of_day(site.clock)).astype(np.float32)
    weekend = (weekday(site.clock) >= 5).astype(float)
    return {"hour_sin": np.sin(angle), "hour_cos": np.cos(angle), "weekend": weekend}


def field_table(site: Site) -> tuple[tuple[str, ...], Observations]:
    """The names, and a table of (T + 1, names). The last row stands for the step after the data."""
    unit_kwh, battery = _usable_kwh(site) * site.step_hours, _ratings(site)
    load, pv = site.load_kwh / unit_kwh, site.pv_kwh / unit_kwh
    expected = forecast(site, load, pv)
    net = expected.load - expected.pv
    days = {"": net, "_if_dull": net + expected.doubt, "_if_bright": net - expected.doubt}
    prices, blank = _prices(site, days, battery), np.zeros(site.steps)
    demand = _demand(site, load - pv, days, battery) if site.tariff.demand else {}
    # The kernel finds `level_hint` from these, and from the demand charges' columns after them.
    columns: Columns = {"state_of_charge": blank, "level_hint": blank, "cap_hint": blank + 1}
    columns |= {name: prices[name] for name in ("charge_to", "keep")}
    columns |= demand | prices | _power(load, pv, expected, net) | _calendar(site)
    by_column = np.array(list(columns.values()), np.float32)
    table = np.empty((site.steps + 1, len(columns)), np.float32)
    table[:-1] = np.clip(by_column, -LIMIT, LIMIT, out=by_column).T
    table[-1] = table[-2]
    return tuple(columns), table
