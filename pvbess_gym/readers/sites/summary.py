"""How one file is read, in a few figures."""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np

from pvbess_gym.common.errors import InputWarning
from pvbess_gym.common.source import quietly, reading
from pvbess_gym.readers.formats.content import Content, read_content
from pvbess_gym.readers.series.choice.listing import MOST_LISTED, Listed, listing
from pvbess_gym.readers.series.choice.roles import Purpose
from pvbess_gym.readers.series.recording import Recording, counting, record
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.sites.assemble import check_pv
from pvbess_gym.readers.sites.span import default_year, laid_over_span, year_span
from pvbess_gym.readers.tables.table import channels_of
from pvbess_gym.readers.tariffs.price_table import PriceTable, channels_or_prices
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.vocabulary.options import SeriesOptions
from pvbess_gym.readers.vocabulary.units import parse_unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import (
    AS_WRITTEN,
    HOUR,
    MINUTE,
    Zone,
    find_zone,
    offset_text,
    show,
)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What `pvbess inspect` shows. Figures that don't apply to the file are None.

    Attributes:
        start: The first interval's start, in ISO 8601, with its offset where the clock is known.
        end: The last interval's end.
        total_kwh: The sum of the file's own values. For a net meter, imports less exports.
        filled_kwh: What filling the gaps adds to that.
        mean_price: Per kWh, over time.
        choices: What the file has to choose from, where something was left out unasked.
    """

    columns: list[str]
    unit: str
    clock: str
    typical_year: bool
    start: str
    end: str
    step_minutes: int
    steps: int
    total_kwh: float | None = None
    filled_kwh: float | None = None
    import_kwh: float | None = None
    export_kwh: float | None = None
    peak_kw: float | None = None
    mean_price: float | None = None
    negative_steps: int
    choices: list[Listed] | None = None
    warnings: tuple[str, ...] = ()


def summarize(
    path: str | os.PathLike[str], options: SeriesOptions, timezone: str | None = None
) -> Summary:
    """Read a file as a site in `timezone` would. Its warnings are returned, not raised."""
    with warnings.catch_warnings(record=True) as caught, reading(path):
        warnings.simplefilter("always", InputWarning)
        zone = find_zone(timezone) if timezone else None
        content = read_content(path, options.encoding)
        summary = _of_content(str(path), content, options, zone)
    said = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, InputWarning))
    return replace(summary, warnings=tuple(said))


def list_channels(path: str | os.PathLike[str], options: SeriesOptions) -> list[Listed]:
    """Every column and kind of row in a file, whether or not one can be chosen."""
    with reading(path), quietly():
        content = read_content(path, options.encoding)
        with counting(content):
            return listing(channels_of(content, options))


def _of_content(name: str, content: Content, options: SeriesOptions, zone: Zone | None) -> Summary:
    with counting(content):
        channels = channels_or_prices(name, content, options)
        if isinstance(channels, PriceTable):
            return _of_price_table(channels)
        asks_for_prices = options.unit and parse_unit(options.unit).kind == "price"
        purpose: Purpose = "price" if asks_for_prices else "any"
        recording = record(name, channels, purpose, options)
    summary = _of_recording(recording, zone or recording.own_zone or AS_WRITTEN)
    used = [part.channel for part in recording.parts]
    # Totals are left out unasked, and so is whatever could have been meant instead.
    rivals = [c for c in channels if c.role != Role.UNRELATED or (c.header and c.unit)]
    if options.column or all(channel in used for channel in rivals):
        return summary
    return replace(summary, choices=listing(rivals[:MOST_LISTED]))


def _of_recording(recording: Recording, zone: Zone) -> Summary:
    placed = recording.place(zone)
    if recording.is_typical:
        span = year_span(recording, placed, default_year(placed), zone)
        placed = laid_over_span(placed, span, zone)
    series = placed.as_read()
    whole = placed.filled(series.start, series.stop, recording.options.long_gaps, zone)
    part = recording.parts[0]
    if part.channel.role == Role.PV and not series.is_price:
        check_pv(whole.values * np.sign(whole.values.sum()), zone.wall(whole.edges))
    summary = Summary(
        columns=[part.channel.name for part in recording.parts],
        unit=" and ".join(dict.fromkeys(part.unit.name for part in recording.parts)),
        clock=zone.name,
        typical_year=recording.is_typical,
        start=_iso(series.start, zone),
        end=_iso(series.stop, zone),
        step_minutes=series.step // MINUTE,
        steps=round((series.stop - series.start) / series.step),
        negative_steps=int((series.values < 0).sum()),
    )
    return _with_amounts(summary, series, whole, placed.export_kwh)


def _of_price_table(table: PriceTable) -> Summary:
    """On the calendar of its first year, or else of 2018, with no holidays."""
    year = min(table.years) or 2018
    start, stop = (int(np.datetime64(str(year + n), "s").astype(np.int64)) for n in (0, 1))
    with quietly():
        prices = table.lay_out(Timetable(np.arange(start, stop + 1, HOUR), AS_WRITTEN))
    return Summary(
        columns=["prices by month, type of day and hour"],
        unit=table.unit.name,
        clock=AS_WRITTEN.name,
        typical_year=not min(table.years),
        start=_iso(start, AS_WRITTEN),
        end=_iso(stop, AS_WRITTEN),
        step_minutes=60,
        steps=len(prices),
        mean_price=_tidy(prices.mean()),
        negative_steps=int((prices < 0).sum()),
    )


def _with_amounts(
    summary: Summary, read: Series, whole: Series, export_kwh: float | None
) -> Summary:
    if read.is_price:
        mean = np.average(whole.values, weights=np.diff(whole.edges))
        return replace(summary, mean_price=_tidy(mean))
    total = read.values.sum()
    return replace(
        summary,
        total_kwh=_tidy(total),
        filled_kwh=round(float(whole.values.sum() - total), 6) + 0.0,
        import_kwh=None if export_kwh is None else _tidy(total + export_kwh),
        export_kwh=None if export_kwh is None else _tidy(export_kwh),
        peak_kw=_tidy(whole.rates.max() * HOUR),
    )


def _tidy(value: float | np.floating) -> float:
    """Without the last digits, which depend on the order of a sum."""
    return float(f"{value:.12g}")


def _iso(instant: int, zone: Zone) -> str:
    offset = int(zone.offset_at(np.array([instant]))[0])
    suffix = "" if zone is AS_WRITTEN else offset_text(offset)
    return f"{show(instant + offset).replace(' ', 'T')}:00{suffix}"
