"""What a learner sees: a table with one row a step, to which the kernel adds the battery's state.

A row depends on load and PV up to its own step, on the prices published by then, and on the
calendar. Windows are in hours, so the names are the same at every step length.
"""

import numpy as np

from pvbess_gym.arrays import Floats, Observations
from pvbess_gym.clock import MINUTES_PER_DAY, minute_of_day, month_number, runs, weekday
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.site import Site

HOURS_BACK = (1, 2, 3)
WINDOWS_AHEAD = ((1, 2), (2, 3), (3, 5), (5, 8), (8, 12), (12, 18), (18, 24))
PRICE_HOURS_AHEAD = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21)
FORECAST_DAYS = 7


def state_names(site: Site) -> list[str]:
    """The values that `kernels.observation.observe_state` fills in."""
    peaks = [f"{kind}:{c.name}" for c in site.tariff.demand for kind in ("peak", "idle_peak")]
    return ["state_of_charge", *peaks]


def _earlier(values: Floats, steps: int) -> Floats:
    """The series `steps` ago, and 0 before the data starts."""
    return np.concatenate([np.zeros(steps), values])[: len(values)]


def _power(site: Site) -> dict[str, Floats]:
    scale = site.scales.power_kw * site.step_hours
    hour, day = 60 // site.step_minutes, site.steps_per_day
    net = site.net_kwh / scale
    columns = {"load": site.load_kwh / scale, "pv": site.pv_kwh / scale, "net": net}
    columns |= {f"net_{h}h_ago": _earlier(net, h * hour) for h in HOURS_BACK}
    lags = [(d + 1) * day for d in range(FORECAST_DAYS)]
    padded = np.concatenate([net, np.zeros(day + 1)])
    seen = sum(_earlier(np.ones(len(padded)), lag) for lag in lags)
    usual = sum(_earlier(padded, lag) for lag in lags) / np.maximum(seen, 1)
    total, now = np.concatenate([[0.0], np.cumsum(usual)]), np.arange(site.steps)
    columns["usual_net"] = usual[: site.steps]
    for first, last in WINDOWS_AHEAD:
        window = total[now + last * hour] - total[now + first * hour]
        columns[f"usual_net_{first}-{last}h_ahead"] = window / ((last - first) * hour)
    return columns


def _prices(site: Site) -> dict[str, Floats]:
    """A price that isn't published yet is stood in for by that of the day before."""
    scales, now = site.scales, np.arange(site.steps)
    buy = (site.tariff.buy_per_kwh - scales.price_per_kwh) / scales.price_spread_per_kwh
    columns = {"sell": site.tariff.sell_per_kwh / scales.price_per_kwh}
    for hours in PRICE_HOURS_AHEAD:
        ahead = now + hours * 60 // site.step_minutes
        known = np.where(ahead < site.published_until, ahead, ahead - site.steps_per_day)
        columns[f"buy_{hours}h_ahead" if hours else "buy"] = buy[np.maximum(known, 0)]
    return columns


def _calendar(site: Site) -> dict[str, Floats]:
    day_angle = 2 * np.pi * minute_of_day(site.clock) / MINUTES_PER_DAY
    days_into_year = (site.clock - site.clock.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    year_angle = 2 * np.pi * days_into_year / 365.25
    columns = {
        "hour_sin": np.sin(day_angle),
        "hour_cos": np.cos(day_angle),
        "year_sin": np.sin(year_angle),
        "year_cos": np.cos(year_angle),
        "weekend": (weekday(site.clock) >= 5).astype(float),
    }
    if site.tariff.is_monthly:
        lengths = [stop - start for start, stop in runs(month_number(site.clock))]
        columns["month_progress"] = np.concatenate([np.arange(n) / n for n in lengths])
    return columns | {f"billed:{c.name}": c.active.astype(float) for c in site.tariff.demand}


def observation_table(site: Site) -> tuple[tuple[str, ...], Observations]:
    """The names, and a table of (T + 1, names). The last row stands for the step after the data."""
    columns = {name: np.zeros(site.steps) for name in state_names(site)}
    columns["health"] = site.capacity_kwh / (site.battery.capacity_kwh or 1.0)
    columns |= _power(site) | _prices(site) | _calendar(site)
    table = np.empty((site.steps + 1, len(columns)), dtype=np.float32)
    for index, values in enumerate(columns.values()):
        table[:-1, index] = np.clip(values, -LIMIT, LIMIT)
    table[-1] = table[-2]
    return tuple(columns), table
