"""The episodes of a split, and the one that a reset's options ask for."""

import re
from typing import Any

import numpy as np

from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.kernels.records import EPISODE, Records
from pvbess_gym.kernels.world import World
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period, billing_months


def _training_periods(site: Site) -> list[Period]:
    stretches = site.periods("train")
    if site.tariff.is_monthly:
        return [month for stretch in stretches for month in billing_months(site.clock, stretch)]
    week = 7 * site.steps_per_day
    # A week stops short of its stretch's end, so even its last observation is of a training step.
    weeks = [Period(t, t + week) for start, stop in stretches for t in range(start, stop - week)]
    return weeks or stretches


def first_charge_kwh(site: Site, split: str, start: int = 0) -> float:
    """What the battery holds when an episode starts, outside training."""
    wanted = site.battery.start_kwh if split == "all" else site.battery.min_kwh
    return min(wanted, float(site.capacity_kwh[start]))


def episode_table(world: World, split: str) -> Records:
    """`EPISODE` records for the split, site by site and in order of time."""
    tables = []
    for index, site in enumerate(world.sites):
        found = _training_periods(site) if split == "train" else site.periods(split)
        if not found:
            raise InputError(f"Site {site.name!r} is too short to have a {split} split. Use 'all'.")
        table = np.zeros(len(found), EPISODE)
        table["site"], table["stored_kwh"] = index, first_charge_kwh(site, split)
        table["start"], table["stop"] = (np.array(found) + world.offsets[index]).T
        tables.append(table)
    return np.concatenate(tables, dtype=EPISODE)


def site_index(world: World, site: Any) -> int:
    """The index of a site that is given by index or by name."""
    names = [each.name for each in world.sites]
    if isinstance(site, int | np.integer) and 0 <= site < len(names):
        return int(site)
    if isinstance(site, str) and site in names:
        return names.index(site)
    raise InputError(f"{unknown('site', site, names)} An index from 0 works too.")


def period_from(site: Site, split: str, start: Any) -> Period:
    """The episode from `start`, a step's index or its local time, to where it would end."""
    if not isinstance(start, int | np.integer):
        if getattr(start, "tzinfo", None) or re.search(r":\d\d\s*(Z|[+-]\d)", str(start)):
            raise InputError(
                f"start {start} has a time zone. Give the site's local time, with none."
            )
        try:
            matches = np.flatnonzero(site.clock == np.datetime64(start))
        except (TypeError, ValueError) as error:
            raise InputError(f"start {start!r} is neither a step's index nor a time.") from error
        if not matches.size:
            first, last = site.clock[[0, -1]]
            raise InputError(f"No step starts at {start}. They run from {first} to {last}.")
        start = matches[0]
    stretches = site.periods(split)
    for stretch in stretches:
        if stretch.start <= start < stretch.stop:
            rest = Period(int(start), stretch.stop)
            if split != "train":
                return rest
            if site.tariff.is_monthly:
                return billing_months(site.clock, rest)[0]
            return Period(rest.start, min(rest.start + 7 * site.steps_per_day, rest.stop))
    spans = ", ".join(f"{a} to {b - 1}" for a, b in stretches)
    raise InputError(f"start {start} is outside the {split} split, whose steps are {spans}.")
