"""Which of a table's columns tell the time, and the stamps that they make together."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quietly, quoted, warn
from pvbess_gym.readers.formats.cells import Kind
from pvbess_gym.readers.tables.fields import Field, Layout
from pvbess_gym.readers.tables.times.named_zones import with_named_zone, zone_in
from pvbess_gym.readers.tables.times.numeric_times import numbered_steps, numeric_time_fields
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.dates import parse_time, split_stamp
from pvbess_gym.readers.vocabulary.days import parse_days
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, MINUTE


class _Source(NamedTuple):
    """A way to tell each row's time."""

    name: str
    dates: Column
    times: Column
    numbered: bool = False

    @property
    def marks(self) -> Literal["start", "end"] | None:
        if self.numbered or words.START.occur_in(self.name):
            return "start"
        return "end" if words.END.occur_in(self.name) else None


def read_stamps(layout: Layout, options: SeriesOptions) -> tuple[Stamps, list[Field]]:
    """Each row's stamp, and the fields that are left once those of the time are taken out."""
    timed, rest = numeric_time_fields(layout)
    sources = _sources(timed)
    if not sources:
        return _stamps_by_position(layout), rest
    source = _main_source(sources, options.time_column)
    stamps = _parse(source, layout.lines, options)
    ends = [other for other in sources if other.marks == "end"]
    if source.marks != "end" and ends and stamps.lengths is None:
        stamps = replace(stamps, lengths=_lengths(stamps, ends[0], options), marks="start")
    _check_times_of_day(stamps, rest)
    if stamps.marks is None and any(
        words.STAMPED_AT_END.occur_in(" ".join(row)) for row in layout.preamble
    ):
        stamps = replace(stamps, marks="end")
    if stamps.offsets is None and stamps.has_year:
        stamps = with_named_zone(stamps, source.name, layout, options)
    return stamps, [field for field in rest if not words.ZONE.match(field.name)]


def _lengths(stamps: Stamps, end: _Source, options: SeriesOptions) -> Ints:
    """(N,) The seconds from each row's start to its end, or 0 where that isn't known."""
    seconds = end.times.map(lambda text: (parse_time(text) or [np.nan])[0], np.float64)
    lengths = _with_whole_days(stamps.wall, (seconds - stamps.wall) % DAY)
    with suppress(InputError), quietly():
        days, _ = parse_days(end.dates, stamps.lines, options.date_order)
        dated = (days * DAY + np.nan_to_num(seconds)).astype(np.int64) - stamps.wall
        if np.mean(long := dated >= DAY) < 0.5:  # or else it is the end of the whole download
            lengths = np.where(long, dated, lengths)
    return lengths


def _with_whole_days(wall: Ints, lengths: Floats) -> Ints:
    """Among rows of an hour or less, one from midnight to midnight lasts a day at least."""
    if np.mean((lengths > 0) & (lengths <= HOUR)) > 0.5:
        lengths = np.where((lengths == 0) & (wall % DAY == 0), DAY, lengths)
    else:
        lengths = np.where(lengths <= HOUR, lengths, 0)
    return np.nan_to_num(lengths).astype(np.int64)


def _check_times_of_day(stamps: Stamps, others: list[Field]) -> None:
    """Many rows for each date aren't repeats of one time: their times couldn't be read."""
    if (stamps.wall % DAY).any() or len(stamps.wall) < 12 * len(np.unique(stamps.wall)):
        return
    hint = ""
    for field in others:
        if field.kind == Kind.TEXT and len(field.cells.texts) >= 12:
            hint = f" Column {quoted(field.name)} has {quoted(field.cells[0])}.{_garbled(field)}"
    raise InputError(
        f"it has many rows for each date, but no time of day that can be read.{hint} "
        "Write times like 13:30."
    )


def _garbled(*fields: Field) -> str:
    if all(field.cells[0].isascii() for field in fields):
        return ""
    return f" If that looks garbled, set {key('encoding')}, such as 'mac_roman' or 'cp1250'."


def _sources(timed: list[Field]) -> list[_Source]:
    sources, days = [], []
    current = [field for field in timed if not words.REVISED.occur_in(field.name)]
    for field in current if any(field.kind == Kind.DATE for field in current) else timed:
        if field.kind == Kind.DATE:
            dates, times = _dates_and_times(field.cells)
            sources.append(_Source(field.name, dates, times))
            days.append(Field(field.name, Kind.DATE, _filled_down(dates)))
    clocks = [field for field in timed if field.kind != Kind.DATE]
    if not days:
        return []
    for clock in clocks:
        at_end = words.END.occur_in(clock.name)
        most = max(len(day.cells.texts) for day in days)
        varied = [day for day in days if len(day.cells.texts) >= most - 1]
        day = next((day for day in varied if words.END.occur_in(day.name) == at_end), varied[0])
        numbered = clock.kind == Kind.NUMBER
        name = (
            clock.name if at_end or words.START.occur_in(clock.name) else f"{day.name} {clock.name}"
        )
        times = numbered_steps(clock.cells) if numbered else clock.cells
        sources.append(_Source(name, day.cells, times, numbered))
    # Spreadsheets drop the time at midnight, but a column with no time at all is only a date.
    return [source for source in sources if len(source.times.texts) > 1] or sources


def _dates_and_times(cells: Column) -> tuple[Column, Column]:
    """Nearly every stamp is distinct, but those of one shape are cut in the same places."""
    shapes = cells.shapes()
    cuts = []
    for text in shapes.texts:
        date, time = split_stamp(text)
        if not (text.startswith(date) and text.endswith(time)):
            parts = [split_stamp(text) for text in cells.texts]  # they are respelt or reordered
            return cells.with_texts(d for d, _ in parts), cells.with_texts(t for _, t in parts)
        cuts.append((len(date), len(text) - len(time)))
    ends, starts = np.array(cuts)[shapes.codes].T.tolist()
    dates = [text[:end] for text, end in zip(cells.texts, ends, strict=True)]
    times = [text[start:] for text, start in zip(cells.texts, starts, strict=True)]
    return cells.with_texts(dates), cells.with_texts(times)


def _filled_down(dates: Column) -> Column:
    """A date may stand only on the first row of its day."""
    filled = dates.map(bool, bool)
    return dates.take(np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0)))


def _main_source(sources: list[_Source], wanted: str | None) -> _Source:
    if wanted is not None:
        named = [s for s in sources if words.plain(wanted) == words.plain(s.name)]
        named = named or [s for s in sources if words.plain(wanted) in words.plain(s.name)]
        if not named:
            names = listed([source.name for source in sources])
            raise InputError(f"no time column is called {quoted(wanted)}. It has {names}.")
        return named[0]
    if len(sources) == 1:
        return sources[0]
    counts = [len(np.unique(s.dates.codes.astype(np.int64) << 32 | s.times.codes)) for s in sources]
    varied = [s for s, count in zip(sources, counts, strict=True) if count >= 0.9 * max(counts)]

    def merit(source: _Source) -> tuple[bool, ...]:
        sample = [time for time in map(parse_time, source.times.texts[:200]) if time]
        return (
            source.marks != "end",
            any(time.offset for time in sample),
            "local" in source.name.lower(),
            any(time.offset == 0 for time in sample) or bool(zone_in(source.name)),
            source.marks == "start",
        )

    best = [source for source in varied if merit(source) == max(map(merit, varied))]
    first = best[0]
    if rivals := [
        s.name for s in best if (s.dates[0], s.times[0]) != (first.dates[0], first.times[0])
    ]:
        warn(
            f"times were read from {quoted(first.name)}, not from {listed(rivals)}. "
            f"Set {key('time_column')} to settle it."
        )
    return first


def _parse(source: _Source, lines: Ints, options: SeriesOptions) -> Stamps:
    days, has_year = parse_days(source.dates, lines, options.date_order)
    texts = source.times.texts
    if any("cdt" in text.lower() for text in texts):  # beside CDT, CST can only be American
        texts = [re.sub("(?i)cst", "-06:00", text) for text in texts]
    times = np.empty((len(texts), 3))
    for index, text in enumerate(texts):
        time = parse_time(text or "0:00")
        if time is None:
            line = lines[source.times.first_row(index)]
            raise InputError(f"line {line}: {quoted(text)} isn't a time of day.")
        times[index] = time.seconds, np.nan if time.offset is None else time.offset, time.length
    _ranges_mistaken_for_offsets(times)
    seconds, offsets, lengths = times[source.times.codes].T
    seconds = _midnight_as_24(days, seconds.astype(np.int64))
    marks = "start" if lengths.any() else source.marks
    if marks != "start" and len(texts) > 1 and (seconds % (5 * MINUTE) == 4 * MINUTE).all():
        seconds, marks = seconds + MINUTE, "end"  # each names its step's last minute
    if marks is None and seconds.max() >= DAY and seconds.min() > 0:
        marks = "end"
    if np.isnan(offsets).any() and zone_in(source.name):
        offsets[:] = np.nan  # the header names the clock, and only rows at its changes say more
    return Stamps(
        wall=days * DAY + seconds,
        lines=lines,
        offsets=_checked_offsets(offsets, lines) if has_year else None,
        marks=marks,
        lengths=_with_whole_days(days * DAY + seconds, lengths) if lengths.any() else None,
        midnights=days * DAY if source.numbered or seconds.max() > DAY else None,
        has_year=has_year,
    )


def _ranges_mistaken_for_offsets(times: Floats) -> None:
    """`04:00-05:00` is a range if, all through the column, the second time follows the first."""
    lengths = (-times[:, 1] - times[:, 0]) % DAY
    if len(times) > 1 and np.mean((lengths > 0) & (lengths <= HOUR)) > 0.9:
        times[:, 1], times[:, 2] = np.nan, np.nan_to_num(lengths)


def _midnight_as_24(days: Ints, seconds: Ints) -> Ints:
    """Some files end each day with 00:00, still under that day's date."""
    same_day, moves = np.diff(days) == 0, np.sign(np.diff(seconds))
    midnight = seconds == 0
    if not same_day.any() or not midnight.any():
        return seconds
    direction = moves[same_day & ~midnight[1:] & ~midnight[:-1] & (moves != 0)]
    if not direction.size or abs(direction.mean()) < 0.9:  # the rows are in no order
        return seconds
    opens = np.r_[True, ~same_day] if direction.mean() > 0 else np.r_[~same_day, True]
    if midnight[opens].mean() > 0.5:  # so a later 00:00 begins the same day's next series
        return seconds
    late = same_day & (np.abs(np.diff(seconds)) >= DAY - HOUR)
    closes = np.r_[False, late] if direction.mean() > 0 else np.r_[late, False]
    closing_days = np.unique(days[closes & midnight])
    if len(closing_days) > 0.9 * len(np.unique(days[midnight])):
        return np.where(midnight, DAY, seconds)
    return seconds


def _checked_offsets(offsets: Floats, lines: Ints) -> Ints | None:
    missing = np.isnan(offsets)
    if missing.all():
        return None
    if missing.any():
        raise InputError(
            f"line {lines[missing.argmax()]}: the time has no UTC offset, but that of line "
            f"{lines[missing.argmin()]} has one. Give all of them one, or none."
        )
    if (wrong := np.abs(offsets) > 14 * HOUR).any():
        raise InputError(f"line {lines[wrong.argmax()]}: the UTC offset is over 14 hours.")
    return offsets.astype(np.int64)


def _stamps_by_position(layout: Layout) -> Stamps:
    """Rows with no dates can only be the steps of one whole year."""
    if (rows := len(layout.lines)) < 3:
        raise InputError("it has no rows with a time and a number.")
    for year, days in (("2001", 365), ("2000", 366)):
        minutes, rest = divmod(days * DAY // MINUTE, rows)
        if minutes and not rest and 60 % minutes == 0:
            warn(
                f"it has no dates, so its {rows:,} rows were read as one year from 1 January, "
                f"in steps of {minutes} minutes."
            )
            start = np.datetime64(year, "s").astype(np.int64)
            wall = start + np.arange(rows) * minutes * MINUTE
            return Stamps(wall=wall, lines=layout.lines, marks="start", has_year=False)
    first = ", ".join(f"{quoted(f.name)} = {quoted(f.cells[0])}" for f in layout.fields[:4])
    way_out = "Write times like 2024-01-31 13:30."
    if any(words.MONTH.match(field.name) for field in layout.fields):
        way_out += " A table of prices by month and hour needs each of the 24 hours."
    raise InputError(
        f"no column holds dates that can be read. Line {layout.lines[0]} has {first}."
        f"{_garbled(*layout.fields[:4])} {way_out}"
    )
