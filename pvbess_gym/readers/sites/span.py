"""The clock and the stretch of time that a site's series have in common."""

from calendar import isleap
from collections.abc import Mapping
from datetime import date

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, reading, warn
from pvbess_gym.readers.series.combine import Placed
from pvbess_gym.readers.series.recording import Recording
from pvbess_gym.readers.series.typical import in_year, laid_over, year_of
from pvbess_gym.readers.sites.site_table import SiteTable
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.vocabulary.options import STEP_MINUTES
from pvbess_gym.readers.vocabulary.zones import AS_WRITTEN, DAY, MINUTE, Zone, find_zone

Span = tuple[int, int]


def site_zone(timezone: str | None, recordings: Mapping[str, Recording]) -> Zone:
    """The clock that the tariff's hours are on: the user's, or else that of the first file."""
    if timezone:
        return find_zone(timezone)
    zones = [(r, zone) for r in recordings.values() if (zone := r.own_zone)]
    if not zones:
        return AS_WRITTEN
    source, zone = zones[0]
    if zone.is_utc or source is not recordings["load"]:
        warn(
            f"no timezone is set, so the tariff's hours and any times without an offset were taken "
            f"on the clock of {source.name} ({zone.name}). Set timezone to the site's own."
        )
    return zone


def _site_step(table: SiteTable, load_step: int) -> int:
    """In seconds: the user's, or else the load's, unless peaks are means over a longer time."""
    if table.step_minutes:
        return MINUTE * table.step_minutes
    own = max(minutes for minutes in STEP_MINUTES if minutes * MINUTE <= load_step)
    if (window := table.tariff.window_minutes) > own:
        warn(
            f"the load's steps of {own} minutes were joined into steps of {window}, the "
            "window_minutes of a demand charge. Set step_minutes to that to confirm it."
        )
    return MINUTE * max(own, window)


def default_year(series: Placed) -> int:
    """A calendar for a typical year. 2018 starts on a Monday, as simulation tools assume."""
    return 2020 if isleap(year_of(series.start + DAY)) else 2018


def year_span(recording: Recording, series: Placed, year: int, zone: Zone) -> Span:
    """Where a typical year goes: on its own dates if it names no year, else on the whole of one."""
    if recording.has_year:
        return _midnight(date(year, 1, 1), zone), _midnight(date(year + 1, 1, 1), zone)
    offset = zone.standard_offset(series.start)
    later = year - year_of(series.start + offset)
    start, stop = (in_year(edge + offset, later) for edge in (series.start, series.stop))
    return zone.instant(start), zone.instant(stop)


def laid_over_span(series: Placed, span: Span, zone: Zone) -> Placed:
    return series.each(lambda term: laid_over(term, *span, zone.standard_offset(span[0])))


def common_timetable(
    table: SiteTable, recordings: Mapping[str, Recording], series: dict[str, Placed], zone: Zone
) -> Timetable:
    """The steps that every series covers. Typical years in `series` are laid over them."""
    typical = [k for k, r in recordings.items() if r.is_typical]
    dated = [(s.start, s.stop) for name, s in series.items() if name not in typical]
    if "load" in typical:
        wanted = _typical_span(table, recordings["load"], series["load"], dated, zone)
    else:
        wanted = _span_of_load(table, series["load"], zone)
    for name in typical:
        with reading(recordings[name].name):
            series[name] = laid_over_span(series[name], wanted, zone)

    start = max(wanted[0], *(part.start for part in series.values()))
    stop = min(wanted[1], *(part.stop for part in series.values()))
    covers = "; ".join(
        f"{recordings[name].name} covers {_text((part.start, part.stop), zone)}"
        for name, part in series.items()
    )
    way_out = (
        "Use files of the same dates, or set typical_year = true beside a file's name to lay its "
        "year over the load's."
    )
    if stop <= start:
        raise InputError(f"the series don't overlap: {covers}. {way_out}")
    if (start, stop) != wanted:
        warn(f"only {_text((start, stop), zone)} is used, since {covers}. {way_out}")
    return _steps((start, stop), _site_step(table, series["load"].step), zone)


def _text(span: Span, zone: Zone) -> str:
    return f"{zone.show(span[0])} to {zone.show(span[1])}"


def _midnight(day: date, zone: Zone, days_later: int = 0) -> int:
    return zone.instant(((day - date(1970, 1, 1)).days + days_later) * DAY)


def _asked(table: SiteTable, span: Span, zone: Zone) -> Span:
    """`start` and `end`, where they are set."""
    return (
        _midnight(table.start, zone) if table.start else span[0],
        _midnight(table.end, zone, 1) if table.end else span[1],
    )


def _span_of_load(table: SiteTable, load: Placed, zone: Zone) -> Span:
    asked = _asked(table, (load.start, load.stop), zone)
    start, stop = max(asked[0], load.start), min(asked[1], load.stop)
    covers = f"the load covers {_text((load.start, load.stop), zone)}"
    if stop <= start:
        raise InputError(f"start and end leave no data: {covers}.")
    if (start, stop) != asked:
        warn(f"start and end reach past the data: {covers}.")
    years = [year_of(int(wall)) for wall in zone.wall(np.array([start, stop - 1]))]
    if table.year and not years[0] <= table.year <= years[1]:
        warn(
            f"year = {table.year} has no effect, since the load names its own. To move it, set "
            "typical_year = true under [load]."
        )
    return start, stop


def _typical_span(
    table: SiteTable, recording: Recording, load: Placed, dated: list[Span], zone: Zone
) -> Span:
    named = table.start or table.end
    year = table.year or (named and named.year)
    if not year and dated:
        return dated[0]
    if not year:
        year = default_year(load)
        warn(
            f"{recording.name} is a typical year, and was put on the calendar of {year}. Weekdays "
            "and holidays depend on that: set year to choose."
        )
    span = year_span(recording, load, year, zone)
    start, stop = _asked(table, span, zone)
    if stop <= start or (table.year and not span[0] <= start < span[1]):
        raise InputError(f"start and end don't fit the load, which is put in the year {year}.")
    return start, stop


def _steps(span: Span, step: int, zone: Zone) -> Timetable:
    """Whole steps within a span, in line with the hours of the clock."""
    first = span[0] + -int(zone.wall(np.array([span[0]]))[0]) % step
    steps = (span[1] - first) // step
    if steps < 1:
        raise InputError(f"{_text(span, zone)} is less than a step of {step // MINUTE} minutes.")
    check_rows(steps, "steps")
    edges = first + step * np.arange(steps + 1)
    if (used := (first, int(edges[-1]))) != span:
        warn(f"steps follow the clock, so {_text(span, zone)} was cut to {_text(used, zone)}.")
    return Timetable(edges, zone)
