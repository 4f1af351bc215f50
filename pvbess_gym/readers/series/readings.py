"""Meter readings: running totals, with their dips and restarts, as energy between the readings."""

from dataclasses import replace
from functools import reduce

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.series.combine import Placed, Term
from pvbess_gym.readers.series.gaps import shaped
from pvbess_gym.readers.series.instants import Points, to_points
from pvbess_gym.readers.series.intervals import regular_step, usual_step
from pvbess_gym.readers.series.parts import Part
from pvbess_gym.readers.series.series import Series, added
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.zones import HOUR, MINUTE, Zone

_LONGEST_DIP = 2000  # readings


def are_readings(parts: list[Part], stated: bool | None) -> list[bool]:
    """Whether each part is a running total. `stated` is the user's word."""
    # A register that stands still, such as the exports in winter, shows nothing.
    busiest = max(parts, key=lambda part: len(np.unique(part.values)))
    if stated and busiest.unit.kind != "energy":
        raise InputError(f"cumulative values must be energies, not {busiest.unit.name}.")
    if stated is not None:
        return [stated and part.unit.kind == "energy" for part in parts]
    usual = _is_a_running_total(busiest)

    def is_one(part: Part) -> bool:
        if part is busiest:
            return usual
        moves = np.diff(_in_order(part))
        if usual and part.unit.kind == "energy":
            return bool(5 * (moves < 0).sum() <= max((moves > 0).sum(), 10))
        return not (moves < 0).any() and _is_a_running_total(part)

    return [is_one(part) for part in parts]


def _in_order(part: Part) -> Floats:
    """Without the times that repeat, whose order isn't known yet."""
    known = ~np.isnan(part.values)
    _, rows, counts = np.unique(part.stamps.moments[known], return_index=True, return_counts=True)
    return part.values[known][rows if counts.min() > 1 else rows[counts == 1]]


def _is_a_running_total(part: Part) -> bool:
    if part.channel.cumulative is not None:
        return part.channel.cumulative
    name = part.channel.name
    named_so = words.CUMULATIVE.occur_in(name)
    if part.unit.kind != "energy" or not _looks_cumulative(_in_order(part), name, named_so):
        return False
    warn(
        f"{quoted(name)} never falls, so it was read as a meter's running total. "
        f"Set {key('cumulative')} to settle it."
    )
    return True


def _looks_cumulative(values: Floats, name: str, named_so: bool) -> bool:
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
    steady = bool(falls) and np.median(values) > 100 * np.median(np.abs(moves[moves != 0]))
    if falls and (
        rises > 50 * falls or (rises > 5 * falls and (named_so or steady or restarts >= falls > 1))
    ):
        raise InputError(
            f"{quoted(name)} rises {rises:,} times and falls {falls:,} time(s), so it could be a "
            f"meter's running total that dips or restarts. Set {key('cumulative')} to true if it "
            "is, and to false if each value is one step's energy."
        )
    if steady and named_so:
        warn(
            f"{quoted(name)} barely moves, but each value was read as one step's energy. If it is "
            f"the running total of a meter that also runs backwards, set {key('cumulative')}."
        )
    return False


def from_readings(parts: list[Part], zone: Zone, options: SeriesOptions) -> Placed:
    """The energy between readings, over the time that all the registers cover."""
    # A logger may write several readings a minute, and any one of them will do.
    crowded = any((part.stamps.wall % MINUTE).any() for part in parts)
    options = options.model_copy(update={"duplicates": "last"} if crowded else {})
    totals = [
        repaired(to_points(p.stamps, p.values, zone, options, additive=False), p.channel.name, zone)
        for p in parts
    ]
    every = reduce(np.union1d, [total.instants for total in totals])
    first, last = max(t.instants[0] for t in totals), min(t.instants[-1] for t in totals)
    edges = every[(every >= first) & (every <= last)]
    step = usual_step(edges)
    if max(first - every[0], every[-1] - last) > max(step, HOUR * crowded):
        warn(
            f"only {zone.show(first)} to {zone.show(last)} is used, which all its registers cover."
        )
    # Registers that were read at the same times have the same gaps.
    alike: dict[bytes, Series] = {}
    exported = []
    for part, total in zip(parts, totals, strict=True):
        own = edges if crowded else np.unique(total.instants.clip(first, last))
        kwh = np.diff(np.interp(own, total.instants, total.values)) * part.unit.factor
        if part.is_export:
            kwh = -kwh if kwh.sum() >= 0 else kwh  # exports may be written with either sign
            exported.append(-float(kwh.sum()))
        if others := alike.get(own.tobytes()):
            kwh = kwh + others.values
        alike[own.tobytes()] = Series(edges=own, values=kwh, step=step)
    # On a row with a start and an end, the reading is that of the end.
    stamps = parts[0].stamps
    shift = step if stamps.lengths is not None and stamps.marks == "start" else 0
    series = []
    for one in alike.values():
        own_step = max(step, regular_step(one.edges) or 0)
        unread = np.diff(one.edges) >= max(1.5 * own_step, HOUR * crowded)
        one = replace(one, edges=one.edges + shift)
        series.append(shaped(one, unread, zone) if unread.any() else one)
    return Placed([Term("", added(series))], sum(exported) if exported else None)


def repaired(points: Points, name: str, zone: Zone) -> Points:
    """Meter readings without dips and spikes, and carried on across restarts."""
    instants, values, lengths = points = _without_opening_zeros(points, name, zone)
    moves = np.diff(values)
    if not (moves < 0).any():
        return points
    rise = float(np.median(moves[moves > 0])) if (moves > 0).any() else 0.0
    halved = (values[1:] < values[:-1] / 2) & (values[:-1] > 0)
    odd = (moves < 0) & (halved | (-moves > 10 * _usual_high(np.abs(moves[moves != 0]))))
    if (backwards := (moves < 0) & ~odd).sum() >= max(3, 0.02 * np.count_nonzero(moves)):
        warn(
            f"{quoted(name)} runs backwards in {backwards.sum():,} steps, as a net meter does. "
            "That was read as exports."
        )
    else:
        odd = moves < 0
    restarts_below = 10 * _usual_high(moves[moves > 0])
    kept, carried, falls = np.ones(len(values), bool), np.zeros(len(values)), []
    for fall in (np.flatnonzero(odd) + 1).tolist():
        if not kept[fall]:
            continue
        falls.append(fall)
        if wrong := _spike(values, fall, 20 * rise) or _dip(values, fall, 20 * rise):
            kept[wrong] = False
        elif halved[fall - 1] and values[fall] <= restarts_below:
            carried[fall] = values[fall - 1]
        else:  # another meter, which didn't start from 0: what the step took isn't known
            carried[fall] = rise - moves[fall - 1]
    if falls:
        warn(
            f"the meter reading drops {len(falls):,} time(s), first at "
            f"{zone.show(instants[falls[0]])}, from {values[falls[0] - 1]:.10g} to "
            f"{values[falls[0]]:.10g}. A dip or a spike was left out where the reading came back, "
            "and otherwise read as a restart or a new meter."
        )
    return Points(instants[kept], (values + np.cumsum(carried))[kept], lengths[kept])


def _without_opening_zeros(points: Points, name: str, zone: Zone) -> Points:
    """A logger may write 0 until it first hears from the meter, whose total is far from that."""
    first = int(np.argmax(points.values != 0))
    rates = np.diff(points.values) / np.diff(points.instants)
    later = rates[first:][rates[first:] > 0]
    if not first or later.size < 12 or rates[first - 1] < 100 * later.max():
        return points
    warn(
        f"{quoted(name)} is 0 until it jumps to {points.values[first]:.10g} at "
        f"{zone.show(points.instants[first])}. The zeros were taken as no reading."
    )
    return Points(*(part[first:] for part in points))  # type: ignore[arg-type]


def _usual_high(sizes: Floats) -> float:
    return float(np.quantile(sizes, 0.9, method="lower")) if sizes.size else 0.0


def _spike(values: Floats, fall: int, large: float) -> slice | None:
    """The few readings before a fall, if they had jumped up by as much."""
    for start in range(fall - 1, max(fall - 4, 0), -1):
        before, jump = values[start - 1], values[start] - values[start - 1]
        if min(jump, before) > large and 0 <= values[fall] - before < jump / 2:
            return slice(start, fall)
    return None


def _dip(values: Floats, fall: int, large: float) -> slice | None:
    """The readings from a fall on, if the total then comes back to where it was."""
    before, ahead = values[fall - 1], values[fall:]
    # A dropout may stand at one value for any time.
    moved = int(np.argmax(ahead != ahead[0])) if (ahead[:_LONGEST_DIP] == ahead[0]).all() else 0
    back = moved + np.flatnonzero(ahead[moved : moved + _LONGEST_DIP] >= before)
    if not back.size:
        return None
    depth, jump = before - ahead[0], ahead[back[0]] - ahead[back[0] - 1]
    # A counter that restarts each day gets back there too, but from nothing and step by step.
    is_slight = depth <= min(large, before / 2)
    return (
        slice(fall, fall + back[0]) if is_slight or (before > large and jump > depth / 2) else None
    )
