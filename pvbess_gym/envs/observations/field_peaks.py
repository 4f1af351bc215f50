"""The import limits that the battery could have held on each of the past days.

Powers are in usable capacities an hour. A day's limit is found by bisection, on a battery that is
full at the start of the day before and charges whenever the limit lets it.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.envs.observations.field_levels import Ratings
from pvbess_gym.envs.observations.peak_levels import DAYS_BACK
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.observation import MAIN_SHARE
from pvbess_gym.model.clock import day_number, minute_of_day, runs
from pvbess_gym.model.site import Site

_HALVINGS = 10


class Holdable(NamedTuple):
    """Each is (T, D), for each demand charge, and 0 in a month that doesn't bill it.

    Attributes:
        month: The lowest limit that would have held on all of the last 28 days.
        mostly: The same on all but the three hardest of them.
        week: The same on the last 7 days.
        share: The charge's price, as a share of the month's dearest.
    """

    month: Floats
    mostly: Floats
    week: Floats
    share: Floats


@kernel(fastmath=True)
def _lowest_rise(net: Floats, limits: Floats, counted: Bools, battery: Ratings) -> Floats:
    """(days,) The least that the `limits` of the `counted` slots must rise by, to hold.

    `net` and `limits` are (2 days of slots, days).
    """
    slots, days = net.shape
    hours, per_out = 48 / slots, 1 / battery.discharge_efficiency
    low, high = np.zeros(days), np.zeros(days)
    for s in range(slots):
        high[:] = np.maximum(high, (net[s] - limits[s]) * counted[s])
    for _ in range(_HALVINGS):
        middle, level, short = (low + high) / 2, np.ones(days), np.zeros(days)
        for s in range(slots):
            free, judged = 0.0 if counted[s] else 1e9, 1.0 if 2 * s >= slots else 0.0
            for d in range(days):
                excess = net[s, d] - limits[s, d] - middle[d] - free
                taken = max(excess, 0.0) * per_out
                put = min(max(-excess, 0.0) * battery.charge_efficiency, battery.charge)
                after = level[d] + (put - taken) * hours
                short[d] += judged * max(-after, taken - battery.discharge, 0.0)
                level[d] = min(max(after, 0.0), 1.0)
        low, high = np.where(short > 0, middle, low), np.where(short > 0, high, middle)
    return high


def _daily_limits(net: Floats, hours: Bools, main: Bools, battery: Ratings) -> Floats:
    """(days, D) The main charges share the battery. A lesser one is taken alone."""
    alone = np.zeros((net.shape[1], len(hours)))
    for d in np.flatnonzero(hours.any(axis=1)):
        alone[:, d] = _lowest_rise(net, np.zeros(net.shape), hours[d], battery)
    if main.sum() > 1:
        limits = np.where(hours[main].T[:, None], alone[:, main], alone.max(axis=1)[:, None])
        counted = np.asarray(hours[main].any(axis=0))
        lowest = np.ascontiguousarray(limits.min(axis=-1))
        alone[:, main] += _lowest_rise(net, lowest, counted, battery)[:, None]
    return alone


def holdable(site: Site, net: Floats, battery: Ratings) -> Holdable:
    """A month's charged hours are laid over all the past days, weekends included."""
    day = day_number(site.clock) - day_number(site.clock[:1])
    slot = minute_of_day(site.clock) // site.step_minutes
    by_day = np.zeros((day[-1] + 2, site.steps_per_day))  # row 0 is the day before the data
    by_day[day + 1, slot] = net
    two_days = np.hstack([by_day[:-1], by_day[1:]])
    charges = site.tariff.demand
    prices = np.array([max([c.price_per_kw, *(price for _, price in c.tiers)]) for c in charges])

    def charged_slots(month: tuple[int, int]) -> list[list[bool]]:
        steps, day_slots = slice(*month), site.steps_per_day
        counts = (np.bincount(slot[steps], c.active[steps], day_slots) for c in charges)
        return [(count > 0).tolist() for count in counts]

    found = np.zeros((4, site.steps, len(charges)))
    for slots, alike in groupby(runs(site.billing_month), charged_slots):
        months, hours = list(alike), np.tile(slots, 2)
        steps = slice(months[0][0], months[-1][1])
        billed = prices * hours.any(axis=1)
        share = billed / (billed.max() or 1.0)
        first = max(day[steps][0] - DAYS_BACK, 0)
        days = np.ascontiguousarray(two_days[first : day[steps][-1] + 1].T)
        limits = _daily_limits(days, hours, share >= MAIN_SHARE, battery)
        past = sliding_window_view(np.pad(limits, ((DAYS_BACK, 0), (0, 0))), DAYS_BACK, axis=0)
        ranked = np.sort(past, axis=-1)
        summary = np.stack([ranked[..., -1], ranked[..., -4], past[..., -7:].max(axis=-1)])
        found[:3, steps], found[3, steps] = summary[:, day[steps] - first], share
    return Holdable(*found)
