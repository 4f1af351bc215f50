"""What a learner sees: a table with one row a step, to which the kernel adds the battery's state.

A row depends on load and PV up to its own step, on the prices published by then, and on the
calendar. Windows are in hours, so the names are the same at every step length. Powers are in
units of the site's `scales.power_kw`, and every value is cut to ±10.

`docs/environments.md` describes each value.

The day of the year is left out, as it lets a network learn the six training months by heart.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats, Observations
from pvbess_gym.envs.observations.peak_levels import holdable_peaks_kw, price_shares
from pvbess_gym.envs.observations.raw import month_progress, scaled_buy, shows_month
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.model.clock import MINUTES_PER_DAY, minute_of_day, weekday
from pvbess_gym.model.site import Site

SURPRISE_HOURS = (6, 24)
USUAL_DAYS = 7
NET_WINDOWS = ((1, 2), (2, 4), (4, 7), (7, 12), (12, 24))
PRICE_WINDOWS = ((1, 2), (2, 3), (3, 5), (5, 8), (8, 12), (12, 24))
EXTREME_HOURS = 12
SUNSHINE_HOURS = 2
SURPLUS_HOURS = 12
_DIM = 0.05  # PV below this says little about the weather


def _state(site: Site) -> dict[str, Floats]:
    """The first columns, in the order in which `kernels.observation` completes them."""
    blank = np.zeros(site.steps)
    columns = {"state_of_charge": blank, "rule_action": blank}
    if site.tariff.demand:
        columns["headroom"] = blank
        holdable, shares = holdable_peaks_kw(site) / site.scales.power_kw, price_shares(site)
        for d, charge in enumerate(site.tariff.demand):
            columns |= {
                f"peak:{charge.name}": blank,
                f"idle_peak:{charge.name}": blank,
                f"peak_margin:{charge.name}": holdable[:, d],
                f"billed:{charge.name}": shares[:, d] * charge.active,
            }
    return columns


def _earlier(values: Floats, steps: int) -> Floats:
    """The series `steps` ago, and 0 before the data starts."""
    return np.concatenate([np.zeros(steps), values])[: len(values)]


def _power(site: Site) -> dict[str, Floats]:
    scale = site.scales.power_kw * site.step_hours
    net, share = site.net_kwh / scale, site.net_kwh / (site.scales.grid_kw * site.step_hours)
    columns = {"load": site.load_kwh / scale, "pv": site.pv_kwh / scale, "net": net}
    columns["idle_action"] = np.sign(share) * np.sqrt(np.abs(share))
    columns["net_1h_ago"] = _earlier(net, 60 // site.step_minutes)
    return columns | _forecasts(site, columns["load"], columns["pv"])


def _usual(values: Floats, day: int) -> Floats:
    """(T + day + 1,) The mean at the same time of the last days. It is known a day ahead."""
    lags = [(d + 1) * day for d in range(USUAL_DAYS)]
    padded = np.concatenate([values, np.zeros(day + 1)])
    seen = sum(_earlier(np.ones(len(padded)), lag) for lag in lags)
    return np.asarray(sum(_earlier(padded, lag) for lag in lags) / np.maximum(seen, 1))


def _recent_mean(values: Floats, steps: int) -> Floats:
    total = np.cumsum(values)
    return (total - _earlier(total, steps)) / steps


def _forecasts(site: Site, load: Floats, pv: Floats) -> dict[str, Floats]:
    """Forecasts from the same times of the last days, and how far off they have just been."""
    hour, day, now = 60 // site.step_minutes, site.steps_per_day, np.arange(site.steps)
    usual_load, usual_pv = _usual(load, day), _usual(pv, day)
    usual = usual_load - usual_pv
    total, columns = np.concatenate([[0.0], np.cumsum(usual)]), {}
    for first, last in NET_WINDOWS:
        window = total[now + last * hour] - total[now + first * hour]
        columns[f"usual_net_{first}-{last}h_ahead"] = window / ((last - first) * hour)
    surprise = (load - pv - usual[now]) * (now >= day)
    columns |= {f"net_surprise_{h}h": _recent_mean(surprise, h * hour) for h in SURPRISE_HOURS}

    shone, expected = (_recent_mean(each[now], SUNSHINE_HOURS * hour) for each in (pv, usual_pv))
    sunshine = np.minimum((shone + _DIM) / (expected + _DIM), 2.0)
    columns["sunshine"] = 2 * (sunshine - 1)
    ahead = (now + h * hour for h in range(1, SURPLUS_HOURS + 1))
    surplus = sum(np.maximum(sunshine * usual_pv[then] - usual_load[then], 0) for then in ahead)
    batteries = surplus * site.scales.power_kw / (site.battery.capacity_kwh or 1.0)
    columns[f"surplus_{SURPLUS_HOURS}h_ahead"] = np.minimum(batteries, 2.0)
    return columns


def _prices(site: Site) -> dict[str, Floats]:
    """A price that isn't published yet is stood in for by that of the day before."""
    scales, buy = site.scales, scaled_buy(site)
    ahead = np.arange(site.steps) + np.arange(24)[:, None] * (60 // site.step_minutes)
    known = np.where(ahead < site.published_until, ahead, ahead - site.steps_per_day)
    change = buy[np.maximum(known, 0)] - buy  # (hours ahead, T)
    columns = {"buy": buy, "sell": site.tariff.sell_per_kwh / scales.price_per_kwh}
    for first, last in PRICE_WINDOWS:
        columns[f"buy_change_{first}-{last}h_ahead"] = change[first:last].mean(axis=0)
    soon = change[1 : EXTREME_HOURS + 1]
    columns[f"buy_change_lowest_{EXTREME_HOURS}h"] = soon.min(axis=0)
    columns[f"buy_change_highest_{EXTREME_HOURS}h"] = soon.max(axis=0)
    return columns


def _calendar(site: Site) -> dict[str, Floats]:
    angle = 2 * np.pi * minute_of_day(site.clock) / MINUTES_PER_DAY
    weekend = (weekday(site.clock) >= 5).astype(float)
    columns = {"hour_sin": np.sin(angle), "hour_cos": np.cos(angle), "weekend": weekend}
    if shows_month(site):
        columns["month_progress"] = month_progress(site)
    return columns


def observation_table(site: Site) -> tuple[tuple[str, ...], Observations]:
    """The names, and a table of (T + 1, names). The last row stands for the step after the data."""
    columns = _state(site) | {"health": site.capacity_kwh / (site.battery.capacity_kwh or 1.0)}
    columns |= _power(site) | _prices(site) | _calendar(site)
    table = np.empty((site.steps + 1, len(columns)), dtype=np.float32)
    for index, values in enumerate(columns.values()):
        table[:-1, index] = np.clip(values, -LIMIT, LIMIT)
    table[-1] = table[-2]
    return tuple(columns), table
