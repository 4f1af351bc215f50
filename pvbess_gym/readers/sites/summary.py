"""How one file is read, in a few figures."""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np

from pvbess_gym.common.errors import InputWarning
from pvbess_gym.common.source import reading
from pvbess_gym.readers.series.gaps import filled
from pvbess_gym.readers.series.recording import Recording, open_file
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.series.typical import laid_over
from pvbess_gym.readers.sites.assemble import check_pv
from pvbess_gym.readers.sites.span import default_year, year_span
from pvbess_gym.readers.vocabulary.options import SeriesOptions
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
    warnings: tuple[str, ...] = ()


def summarize(
    path: str | os.PathLike[str], options: SeriesOptions, timezone: str | None = None
) -> Summary:
    """Read a file as a site in `timezone` would. Its warnings are returned, not raised."""
    with warnings.catch_warnings(record=True) as caught, reading(path):
        warnings.simplefilter("always", InputWarning)
        zone = find_zone(timezone) if timezone else None
        summary = _summarize(open_file(path, "any", options), zone)
    said = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, InputWarning))
    return replace(summary, warnings=tuple(said))


def _summarize(recording: Recording, site_zone: Zone | None) -> Summary:
    zone = site_zone or recording.own_zone or AS_WRITTEN
    series, export_kwh = recording.place(zone)
    if recording.is_typical:
        span = year_span(recording, series, default_year(series), zone)
        series = laid_over(series, *span, zone.standard_offset(span[0]))
    whole = filled(series, series.start, series.stop, recording.options.long_gaps, zone)
    part = recording.parts[0]
    if part.channel.role == Role.PV and not series.is_price:
        check_pv(whole.values * np.sign(whole.values.sum()), zone.wall(whole.edges))
    summary = Summary(
        columns=[part.channel.name for part in recording.parts],
        unit=part.unit.name,
        clock=zone.name,
        typical_year=recording.is_typical,
        start=_iso(series.start, zone),
        end=_iso(series.stop, zone),
        step_minutes=series.step // MINUTE,
        steps=round((series.stop - series.start) / series.step),
        negative_steps=int((series.values < 0).sum()),
    )
    return _with_amounts(summary, series, whole, export_kwh)


def _with_amounts(
    summary: Summary, read: Series, whole: Series, export_kwh: float | None
) -> Summary:
    if read.is_price:
        mean = np.average(whole.values, weights=np.diff(whole.edges))
        return replace(summary, mean_price=_tidy(mean))
    total = np.nansum(read.values)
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
