"""From values at instants to values over intervals: what the times mark, the step, the gaps."""

from dataclasses import replace
from functools import reduce
from typing import Literal

import numpy as np

from pvbess_gym.common.arrays import Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import warn
from pvbess_gym.readers.series.instants import Points, to_points, whole_minutes
from pvbess_gym.readers.series.parts import Part
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.units import Unit
from pvbess_gym.readers.vocabulary.zones import AS_WRITTEN, DAY, HOUR, MINUTE, Zone, show


def usual_step(instants: Ints) -> int:
    """The most common distance between rising instants, which must be an hour or less."""
    if len(instants) < 2:
        raise InputError("it has one time only, so the length of a step is unknown.")
    distances, counts = np.unique(np.diff(instants), return_counts=True)
    step = int(distances[counts.argmax()])
    if counts.max() < counts.sum() / 3:  # a logger that writes whenever something changes
        step = int(np.sort(np.diff(instants))[(len(instants) - 2) // 2])
    if HOUR < step <= HOUR + 2 * MINUTE:
        return HOUR
    if step > HOUR:
        apart = f"{step / DAY:g} day(s)" if step >= DAY else f"{step / HOUR:g} hours"
        raise InputError(
            f"its rows are {apart} apart, but steps must be from 1 to 60 minutes. "
            "Download the hourly or quarter-hourly data."
        )
    return step


def regular_step(instants: Ints) -> int | None:
    """The step that most of the instants keep, if they are enough to show one."""
    distances, counts = np.unique(np.diff(instants), return_counts=True)
    regular = counts.sum() >= 3 and counts.max() >= 0.4 * counts.sum()
    return (
        int(distances[counts.argmax()]) if regular and distances[counts.argmax()] <= HOUR else None
    )


def from_intervals(
    parts: list[Part], zone: Zone, site_zone: Zone, options: SeriesOptions
) -> list[Series]:
    """Each part over its own intervals, in kWh or per kWh."""
    marks = options.stamps or parts[0].stamps.marks or _marks(parts, zone, site_zone)
    points = []
    for part in parts:
        _refuse_seconds(part.stamps)
        stamps, additive = replace(part.stamps, marks=marks), part.unit.kind != "price"
        points.append(to_points(stamps, part.values, zone, options, additive=additive))
    if len(points) > 1:
        points = _with_borrowed_steps(points, marks == "end")
    return [
        _to_series(own, part.unit, marks == "end", zone)
        for part, own in zip(parts, points, strict=True)
    ]


def _with_borrowed_steps(points: list[Points], at_end: bool) -> list[Points]:
    """A channel with only a few scattered values has the steps of the others."""
    scattered = [not own.lengths.any() and not _keeps_a_step(own.instants) for own in points]
    if not any(scattered):
        return points
    every = reduce(np.union1d, [own.instants for own in points])
    steps = _own_steps(-every[::-1] if at_end else every, np.zeros_like(every))
    steps = steps[::-1] if at_end else steps
    return [
        own._replace(lengths=steps[np.searchsorted(every, own.instants)]) if borrows else own
        for own, borrows in zip(points, scattered, strict=True)
    ]


def _keeps_a_step(instants: Ints) -> bool:
    """Every other quarter-hour, now and then, isn't a step of half an hour."""
    step, distances = regular_step(instants), np.diff(instants)
    return step is not None and (step == distances.min() or np.mean(distances == step) > 0.9)


def _refuse_seconds(stamps: Stamps) -> None:
    distances = np.diff(np.unique(stamps.wall))
    if distances.size and (seconds := np.median(distances)) < 0.8 * MINUTE:
        raise InputError(
            f"its rows are {seconds:g} seconds apart, but steps must be from 1 to 60 minutes. "
            "Export it by the minute or coarser."
        )


def _marks(parts: list[Part], zone: Zone, site_zone: Zone) -> Literal["start", "end"]:
    """Whole days from one step past midnight up to midnight are stamped at their ends."""
    wall = np.unique(whole_minutes(np.concatenate([part.stamps.wall for part in parts])))
    if len(wall) > 24 and not wall[0] % DAY and not wall[-1] % DAY:
        # A row for the first midnight may stand there with no value: nothing has ended yet.
        known = np.concatenate([part.stamps.wall[~np.isnan(part.values)] for part in parts])
        if whole_minutes(np.array([known.min(), known.max()])).tolist() == [wall[1], wall[-1]]:
            wall = wall[1:]
    if len(wall) < 24:
        return "start"
    if zone.is_utc and zone is not AS_WRITTEN and wall[0] % DAY not in (0, wall[1] - wall[0]):
        wall = site_zone.wall(wall)  # times in UTC, for the days of the site's own clock
    if wall[0] % DAY != wall[1] - wall[0]:
        return "start"
    if wall[-1] % DAY:
        warn(
            f"its first time is {show(wall[0])}, one step past midnight. Each was read as the "
            f"start of its interval. If they are the ends, set {key('stamps')} to 'end'."
        )
        return "start"
    warn(
        f"its times run from {show(wall[0])} to {show(wall[-1])}, so each was read as the end of "
        f"its interval. Set {key('stamps')} to 'start' or 'end' to settle it."
    )
    return "end"


def _to_series(points: Points, unit: Unit, at_end: bool, zone: Zone) -> Series:
    """Give each value its interval. What is left between the intervals is a gap."""
    instants, values, stated = points
    if at_end:  # the mirror image of stamps at the start
        instants, values, stated = -instants[::-1], values[::-1], stated[::-1]
    steps = _own_steps(instants, stated)
    distances = np.r_[np.diff(instants), steps[-1]]
    # A late stamp is jitter, not a gap, until half a step is missing.
    # One row may also stand for several steps, if it says so.
    whole = (distances < 1.5 * steps) | (stated == distances)
    lengths = np.where(whole, distances, steps)
    values = values * unit.factor * (lengths / HOUR if unit.kind == "power" else 1)
    gaps = np.flatnonzero(lengths < distances) + 1
    edges = np.insert(
        np.r_[instants, instants[-1] + lengths[-1]], gaps, (instants + lengths)[gaps - 1]
    )
    values = np.insert(values, gaps, np.nan)
    if at_end:
        edges, values = -edges[::-1], values[::-1]
    if (changes := np.flatnonzero(np.diff(steps))).size:
        sizes = " and ".join(f"{step // MINUTE}" for step in np.unique(steps))
        change = int(abs(instants[changes[0] + 1]))
        warn(f"it has steps of {sizes} minutes, with a change at {zone.show(change)}.")
    if (odd := np.flatnonzero(np.abs(lengths - steps) > steps / 4)).size:
        warn(
            f"{len(odd):,} row(s) are off the {steps[odd[0]] // MINUTE}-minute grid, from "
            f"{zone.show(int(abs(instants[odd[0]])))}. Each was taken to last until the next."
        )
    return Series(edges=edges, values=values, step=int(steps.min()), is_price=unit.kind == "price")


def _own_steps(instants: Ints, stated: Ints) -> Ints:
    """(N,) The step in force at each row. It changes where a meter or a market did."""
    stated = (stated + MINUTE // 2) // MINUTE * MINUTE
    stated = stated + MINUTE * (stated % (5 * MINUTE) == 4 * MINUTE)  # from 0:00 to 0:14
    distances = np.diff(instants)
    known = (stated > 0) & (stated <= HOUR) & np.r_[stated[:-1] <= distances, True]
    if known.mean() > 0.9:
        steps = stated
    else:
        usual = usual_step(instants)
        starts = np.flatnonzero(np.r_[True, np.diff(distances) != 0])
        runs = np.diff(np.r_[starts, len(distances)])
        # Only a day of equal distances shows a new step. A few of them are missing rows.
        lasting = np.repeat(runs, runs) * distances >= DAY
        known = np.r_[(distances == usual) | (lasting & (distances <= HOUR)), False]
        steps = np.r_[distances, usual]
        if not known.any():
            return np.full(len(instants), usual)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return np.asarray(steps[latest])
