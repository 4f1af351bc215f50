"""From values at instants to values over intervals: the step, the gaps, and meter readings."""

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.series.instants import Points
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.units import Unit
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, MINUTE, Zone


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


def to_series(points: Points, unit: Unit, at_end: bool, zone: Zone) -> Series:
    """Give each value its interval. What is left between the intervals is a gap."""
    instants, values, stated = points
    if at_end:  # the mirror image of stamps at the start
        instants, values, stated = -instants[::-1], values[::-1], stated[::-1]
    steps = _own_steps(instants, stated)
    distances = np.r_[np.diff(instants), steps[-1]]
    # A late stamp is jitter, not a gap, until half a step is missing.
    lengths = np.where(distances < 1.5 * steps, distances, steps)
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


def looks_cumulative(values: Floats, name: str, named_so: bool) -> bool:
    """Whether energies, in the order of time, are a meter's running total."""
    moves = np.diff(values)
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    far_above_its_moves = bool(rises) and values[0] > 20 * moves.max()
    is_ramp = rises > max(5 * falls, 11) and np.allclose(moves[moves > 0], moves.max())
    if is_ramp and not (named_so or far_above_its_moves):
        # No building draws so evenly, so this is a made-up profile rather than a counter.
        warn(
            f"{quoted(name)} climbs in equal steps. Each value was read as one step's energy. If "
            f"it is a meter's running total, set {key('cumulative')}."
        )
        return False
    if not falls and rises:
        return named_so or rises >= 12 or (far_above_its_moves and rises >= 3)
    # A counter only falls when it restarts. Consumption falls about as often as it rises.
    restarts = int((values[1:] < 0.1 * values[:-1]).sum())
    if falls and (
        rises > 50 * falls or (rises > 5 * falls and (named_so or restarts >= falls > 1))
    ):
        raise InputError(
            f"{quoted(name)} rises {rises:,} times and falls {falls:,} time(s), so it could be a "
            f"meter's running total that restarts. Set {key('cumulative')} to true if it is, and "
            "to false if each value is one step's energy."
        )
    return False


def running_total(points: Points, zone: Zone) -> Points:
    """Meter readings with dropouts removed, and carried on across restarts."""
    instants, values, lengths = points
    falls = np.flatnonzero((values[1:] < values[:-1] / 2) & (values[:-1] > 0)) + 1
    if not falls.size:
        return points
    moves = np.diff(values)
    large = 20 * np.median(moves[moves > 0]) if (moves > 0).any() else 0
    changes = np.flatnonzero(moves) + 1
    kept, carried = np.ones(len(values), bool), np.zeros(len(values))
    for fall in falls.tolist():
        after = changes[np.searchsorted(changes, fall, side="right") :][:1]
        if after.size and values[after[0]] >= values[fall - 1] > large:
            kept[fall : after[0]] = False
        else:
            carried[fall] = values[fall - 1]
    warn(
        f"the meter reading drops {len(falls):,} time(s), first at {zone.show(instants[falls[0]])}."
        " A drop was left out where the reading came back, and otherwise read as a restart from 0."
    )
    return Points(instants[kept], (values + np.cumsum(carried))[kept], lengths[kept])
