"""How low the battery could have held each billed peak in the past weeks.

This is an estimate for observations, from each past day's energy balance. It plans nothing.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.observation import MAIN_SHARE
from pvbess_gym.model.clock import day_number, minute_of_day, runs
from pvbess_gym.model.site import Site

DAYS_BACK = 28
_HALVINGS = 12


def price_shares(site: Site) -> Floats:
    """(T, D) Each demand charge's price as a share of the dearest one that its month bills."""
    charges = site.tariff.demand
    prices = np.array([max([c.price_per_kw, *(price for _, price in c.tiers)]) for c in charges])
    shares = np.zeros((site.steps, len(charges)))
    for start, stop in runs(site.billing_month):
        billed = prices * [charge.active[start:stop].any() for charge in charges]
        shares[start:stop] = billed / (billed.max(initial=0) or 1.0)
    return shares


def holdable_peaks_kw(site: Site) -> Floats:
    """(T, D) Peaks that the battery could have held on each of the 28 days before a step's.

    This month's charged hours are laid over all those days, weekends included. The main charges
    share the battery, and a lesser one gets the highest limit that they leave in its hours. A
    charge that isn't billed in the month has 0. The first day has only the site's power scale.
    """
    day = day_number(site.clock) - day_number(site.clock[:1])
    slot = minute_of_day(site.clock) // site.step_minutes
    net_kw = np.zeros((day[-1] + 1, site.steps_per_day))
    net_kw[day, slot] = site.net_kwh / site.step_hours
    main = price_shares(site) >= MAIN_SHARE
    peaks_kw = np.zeros(main.shape)
    for start, stop in runs(site.billing_month):
        hours = np.zeros((main.shape[1], site.steps_per_day), dtype=bool)
        for d, charge in enumerate(site.tariff.demand):
            hours[d, slot[start:stop][charge.active[start:stop]]] = True
        first = max(day[start] - DAYS_BACK, 0)
        daily_kw = _daily_peaks(site, start, net_kw[first : day[stop - 1] + 1], hours, main[start])
        padded = np.pad(daily_kw, ((DAYS_BACK, 0), (0, 0)))
        highest = sliding_window_view(padded, DAYS_BACK, axis=0).max(axis=-1)
        if first == 0:
            highest[0] = site.scales.power_kw * hours.any(axis=1)
        peaks_kw[start:stop] = highest[day[start:stop] - first]
    return peaks_kw


def _daily_peaks(site: Site, step: int, net_kw: Floats, hours: Bools, main: Bools) -> Floats:
    """(days, D) From each day's net load (days, slots) and each charge's hours (D, slots)."""
    battery = site.battery
    usable_kwh = (site.capacity_kwh[step] - battery.min_kwh) * battery.discharge_efficiency
    top_kw = np.maximum(net_kw.max(axis=1, keepdims=True), 0)

    def holds(limit_kw: Floats) -> Bools:
        over_kw = np.maximum(net_kw - limit_kw, 0)
        stored_kw = np.clip((limit_kw - net_kw) * battery.charge_efficiency, 0, battery.charge_kw)
        refill_kwh = stored_kw.sum(axis=1) * site.step_hours * battery.discharge_efficiency
        has_energy = over_kw.sum(axis=1) * site.step_hours <= np.minimum(usable_kwh, refill_kwh)
        has_power = over_kw.max(axis=1) <= battery.discharge_kw * battery.discharge_efficiency
        return np.asarray(has_energy & has_power)[:, None]

    limit_kw = np.full(net_kw.shape, np.inf)
    for charged in hours[main]:
        outside = np.where(charged, 0, np.inf)
        alone_kw = _lowest(lambda level_kw, rest=outside: holds(level_kw + rest), top_kw)
        limit_kw = np.minimum(limit_kw, alone_kw + outside)
    # Each limit could have been held alone. All rise alike until they can be held together.
    limit_kw = limit_kw + _lowest(lambda rise_kw: holds(limit_kw + rise_kw), top_kw)
    return np.asarray((np.minimum(limit_kw, top_kw)[:, None] * hours).max(axis=-1))


def _lowest(holds: Callable[..., Bools], high: Floats) -> Floats:
    """For each day, the lowest value from 0 to `high` that holds, by bisection."""
    low = np.zeros_like(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        held = holds(middle)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return high
