"""Stamps as instants: clock changes, however the exporter handled them, and repeated rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import warn
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.zones import (
    AS_WRITTEN,
    DAY,
    HOUR,
    MINUTE,
    Zone,
    is_night,
    offset_text,
    show,
)

_MANY_CONFLICTS = 12


class Points(NamedTuple):
    """Values at distinct, rising instants, with the stated lengths of their intervals or 0."""

    instants: Ints
    values: Floats
    lengths: Ints


def to_points(
    stamps: Stamps, values: Floats, zone: Zone, options: SeriesOptions, *, additive: bool
) -> Points:
    """Place each value in time.

    Args:
        zone: The clock of stamps that have no offsets.
        additive: Whether two values for one interval could be added, unlike prices or readings.
    """
    moves = np.diff(stamps.wall)
    rows = np.flatnonzero(~np.isnan(values))
    newest_first = (moves < 0).sum() > (moves > 0).sum()
    rows = rows[::-1] if newest_first else rows
    stamps, values = replace(stamps, wall=whole_minutes(stamps.wall)).take(rows), values[rows]
    if stamps.offsets is not None:
        instants = stamps.wall - stamps.offsets
    else:
        instants, kept, values = _localize(stamps, values, zone, options, additive)
        stamps = stamps.take(kept)
    order = np.lexsort((stamps.lines, instants))
    return _without_duplicates(stamps.take(order), instants[order], values[order], zone, options)


def whole_minutes(wall: Ints) -> Ints:
    """Without the seconds by which a logger is late, or by which a stamp ends a step early."""
    late = 0
    if (seconds := wall % MINUTE).any():
        turn = np.angle(np.exp(2j * np.pi * seconds / MINUTE).sum()) / (2 * np.pi)
        late = (round(turn * MINUTE) + 15) % MINUTE - 15
    return (wall - late + MINUTE // 2) // MINUTE * MINUTE


def _localize(
    stamps: Stamps, values: Floats, zone: Zone, options: SeriesOptions, additive: bool
) -> tuple[Ints, Ints, Floats]:
    """The instants of the rows that are kept, those rows, and their values."""
    everything = np.arange(len(values))
    if not zone.changes.size:
        return stamps.wall - zone.offsets[0], everything, values
    readings = [_on_clock(stamps.wall, values, zone)]
    if stamps.marks == "end":  # the end may be written on the clock of the interval's start
        instants, skipped = _on_clock(stamps.wall - 1, values, zone)
        readings.append((instants + 1, skipped))
    if stamps.midnights is not None:  # hours may be counted through a day of 23 or 25
        elapsed = zone.instants(stamps.midnights)[0] + stamps.wall - stamps.midnights
        readings.append((elapsed, everything[:0]))
    instants, skipped = min(readings, key=lambda r: _irregularities(r[0]) + len(r[1]))
    instants = _in_file_order(instants, zone)
    if not skipped.size:
        return instants, everything, values

    real = np.delete(everything, skipped)
    extra = skipped[np.isin(instants[skipped], instants[real])]
    missing = (
        f"{show(stamps.wall[skipped[0]])} ({stamps.place(skipped[0])}) doesn't exist in {zone.name}"
    )
    if not extra.size:
        warn(f"{missing}. It was read as the hour after, which the file lacks.")
        return instants, everything, values
    if options.timezone is None and _ignores_clock_changes(stamps.wall, values, extra):
        offset = zone.standard_offset(int(instants[0]))
        warn(
            f"{missing}, and the file shows no clock change, so it was read as standard time "
            f"(UTC{offset_text(offset)}) all year. If it does follow the local clock, set "
            f"timezone = {zone.name!r} beside the file's name (--file-timezone)."
        )
        return stamps.wall - offset, everything, values
    values = values.copy()
    if additive and values[extra].any():
        warn(f"{missing}. Its energy was added to the hour after.")
        by_time = real[np.argsort(instants[real], kind="stable")]
        np.add.at(
            values, by_time[np.searchsorted(instants[by_time], instants[extra])], values[extra]
        )
    else:
        warn(f"{missing}, and was left out.")
    kept = np.delete(everything, extra)
    return instants[kept], kept, values[kept]


def _on_clock(wall: Ints, values: Floats, zone: Zone) -> tuple[Ints, Ints]:
    """Instants, and the rows whose time the clock skips."""
    instants, later = zone.instants(wall)
    skipped = np.flatnonzero(zone.wall(instants) != wall)
    repeats: dict[int, list[int]] = {}
    for row in np.flatnonzero(later != instants).tolist():
        repeats.setdefault(int(wall[row]), []).append(row)
    for first, *others in repeats.values():
        # Where rows are doubled as well, it is the value that tells the two hours apart.
        second = [row for row in others if values[row] != values[first]] or others
        instants[second] = later[second]
    return instants, skipped


def _in_file_order(instants: Ints, zone: Zone) -> Ints:
    """Where the clock goes back, exporters repeat the wrong hour, or mislabel its first row.

    If the night has just one row for each step all the same, their order tells their times.
    """
    backs = zone.changes[np.diff(zone.offsets) < 0]
    for change in backs[(backs > instants.min()) & (backs < instants.max())].tolist():
        rows = np.flatnonzero(np.abs(instants - change) <= 4 * HOUR)
        times = np.unique(instants[rows])
        if not 2 < len(times) < len(rows):
            continue
        regular = np.arange(times[0], times[-1] + 1, np.diff(times).min())
        if len(regular) == len(rows) and (np.abs(regular - instants[rows]) <= HOUR).all():
            moved = np.flatnonzero(regular != instants[rows])
            warn(
                f"{len(moved)} row(s) from {zone.show(regular[moved[0]])} are mislabelled where "
                "the clock goes back. That night has a row for each step, so their order holds."
            )
            instants[rows] = regular
    return instants


def _irregularities(instants: Ints) -> int:
    steps = np.diff(np.sort(instants))
    return int(np.count_nonzero(steps != np.median(steps))) if steps.size else 0


def _ignores_clock_changes(wall: Ints, values: Floats, extra: Ints) -> bool:
    """Whether the rows in the skipped hour are readings, rather than an exporter's padding."""
    if len(np.unique(wall)) < len(wall):
        return False
    near = np.abs(wall - wall[extra[0]]) <= 2 * HOUR
    return bool(values[extra].any() or not values[near].any())


def _without_duplicates(
    stamps: Stamps, instants: Ints, values: Floats, zone: Zone, options: SeriesOptions
) -> Points:
    lengths = np.zeros_like(instants) if stamps.lengths is None else stamps.lengths
    repeated = np.diff(instants) == 0
    if not repeated.any():
        return Points(instants, values, lengths)
    firsts = np.flatnonzero(np.r_[True, ~repeated])
    conflicts = np.flatnonzero(repeated & (np.diff(values) != 0))
    if conflicts.size and options.duplicates == "error":
        raise _conflict(stamps, values, conflicts, zone)
    action = {"error": "are exact copies, and were left out", "sum": "were added up"}.get(
        options.duplicates, f"were settled by keeping the {options.duplicates} value"
    )
    row, doubt = int(repeated.argmax()) + 1, ""
    if conflicts.size > _MANY_CONFLICTS:
        doubt = (
            " If they are a meter's exports, totals or another meter, that is wrong: leave "
            f"duplicates out, and choose with {key('column')} and {key('export_column')}."
        )
    warn(
        f"{repeated.sum():,} row(s) with a repeated time {action}, from "
        f"{show(stamps.wall[row])} ({stamps.place(row)}).{doubt}"
    )
    kept = np.r_[firsts[1:], len(instants)] - 1 if options.duplicates == "last" else firsts
    merged = np.add.reduceat(values, firsts) if options.duplicates == "sum" else values[kept]
    return Points(instants[kept], merged, lengths[kept])


def _conflict(stamps: Stamps, values: Floats, conflicts: Ints, zone: Zone) -> InputError:
    row = int(conflicts[0])
    more = f" So do {len(conflicts) - 1:,} more, up to {show(stamps.wall[conflicts[-1]])}."
    # Never 'sum': rows that nothing tells apart may be exports, or totals of the others.
    way_out = (
        f"If one corrects the other, delete the wrong row, or set {key('duplicates')} to 'first' "
        "or 'last'."
    )
    if np.abs(values[row : row + 2]).max() > 10 * np.quantile(np.abs(values), 0.9) > 0:
        way_out = "One is far above the other steps. If it is their total, delete such rows."
    elif stamps.offsets is None and is_night(stamps.wall[conflicts]).all():
        backs = zone.changes[np.diff(zone.offsets) < 0]
        if (np.abs(backs - stamps.wall[row]) < DAY).any():
            way_out = f"The clock went back that night, but the rows don't fit its steps. {way_out}"
        else:
            verb = "set" if zone is AS_WRITTEN else "check"
            way_out = (
                f"If the clock went back that night, {verb} {key('timezone')}, such as "
                f"'Europe/Berlin' or 'America/New_York'. {way_out}"
            )
    return InputError(
        f"{show(stamps.wall[row])} appears twice, with {values[row]:g} on {stamps.place(row)} and "
        f"{values[row + 1]:g} on {stamps.place(row + 1)}.{more * (len(conflicts) > 1)} {way_out}"
    )
