"""The episodes of a split, and the one that a reset's options ask for."""

import re
from typing import Any

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.kernels.records import EPISODE, Records
from pvbess_gym.kernels.world import World
from pvbess_gym.model.clock import day_number, runs
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period, periods
from pvbess_gym.tasks.task import Task

WEEK_HOURS = 7 * 24
LONGEST_BILL_HOURS = 31 * 24


def _a_month_on(site: Site, starts: Ints) -> Ints:
    """The step at the same time a month later, which may lie past the data."""
    month = site.clock[starts].astype("datetime64[M]")
    days = (month + 1).astype("datetime64[D]") - month.astype("datetime64[D]")
    return np.asarray(starts + days.astype(np.int64) * site.steps_per_day)


def _training_stops(site: Site, starts: Ints, hours: int | None) -> Ints:
    """Where episodes would end if the data went on: after `hours`, or else a month or a week."""
    if hours is None and site.tariff.is_monthly:
        return _a_month_on(site, starts)
    return starts + (hours or WEEK_HOURS) * 60 // site.step_minutes


def _trains_on_its_bills(site: Site, hours: int | None) -> bool:
    return site.tariff.is_monthly and site.role is None and hours is None


def _training_periods(site: Site, hours: int | None) -> Ints:
    """(episodes, 2) Starts and stops: from any step, or from any day under a monthly tariff."""
    stretches = periods(site.split_mask("train"))
    if _trains_on_its_bills(site, hours):
        return np.array([month for stretch in stretches for month in site.bills(stretch)])
    found = [np.zeros((0, 2), np.int64)]
    for first, stop in stretches:
        if site.tariff.is_monthly:
            starts = first + np.array([a for a, _ in runs(day_number(site.clock[first:stop]))])
        else:
            starts = np.arange(first, stop)
        stops = _training_stops(site, starts, hours)
        # It stops short of its stretch's end, so even its last observation is of a training step.
        found.append(np.column_stack([starts, stops])[stops < stop])
    whole = np.concatenate(found)
    if hours and stretches and not len(whole):
        longest = max(stop - first for first, stop in stretches) * site.step_hours
        raise InputError(
            f"episode_hours is {hours}: it must be under {longest:g}, as site {site.name!r} has no "
            "longer unbroken stretch of training steps."
        )
    return whole if len(whole) else np.array(stretches)


def first_charge_kwh(site: Site, split: str, start: int = 0) -> float:
    """What the battery holds when an episode starts, outside training."""
    wanted = site.battery.start_kwh if split == "all" else site.battery.min_kwh
    return min(wanted, float(site.capacity_kwh[start]))


def episode_table(
    world: World, split: str, training: bool = False, hours: int | None = None
) -> Records:
    """`EPISODE` records for the split, site by site and in order of time."""
    tables = []
    for index, site in enumerate(world.sites):
        found = _training_periods(site, hours) if training else site.periods(split)
        if not len(found):
            raise InputError(f"Site {site.name!r} is too short to have a {split} split. Use 'all'.")
        table = np.zeros(len(found), EPISODE)
        table["site"], table["stored_kwh"] = index, first_charge_kwh(site, split)
        table["start"], table["stop"] = (np.array(found) + world.offsets[index]).T
        tables.append(table)
    return np.concatenate(tables, dtype=EPISODE)


def site_index(task: Task, site: Any) -> int:
    """The place in `task.sites` of a site that is given by name, or by its index in the whole."""
    names = [each.name for each in task.sites]
    if isinstance(site, int | np.integer) and site in task.indices:
        return task.indices.index(int(site))
    if isinstance(site, str) and site in names:
        return names.index(site)
    if task.only:
        indices = f"An index from {task.indices[0]} to {task.indices[-1]} works too."
        raise InputError(f"{unknown(f'{task.only} site', site, names)} {indices}")
    raise InputError(f"{unknown('site', site, names)} An index from 0 works too.")


def period_from(
    site: Site, split: str, start: Any, training: bool, hours: int | None = None
) -> Period:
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
    stretches = periods(site.split_mask(split)) if training else site.periods(split)
    for stretch in stretches:
        if stretch.start <= start < stretch.stop:
            rest = Period(int(start), stretch.stop)
            if not training:
                return rest
            if _trains_on_its_bills(site, hours):
                return site.bills(rest)[0]
            stop = _training_stops(site, np.array([start]), hours).item()
            return Period(rest.start, min(stop, rest.stop))
    spans = ", ".join(f"{a} to {b - 1}" for a, b in stretches)
    raise InputError(f"start {start} is outside the {split} split, whose steps are {spans}.")
