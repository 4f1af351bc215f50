"""What looks wrong in a series' values, whatever its file calls them. Nothing is changed."""

import numpy as np

from pvbess_gym.common.source import warn
from pvbess_gym.readers.series.gaps import describe, spans_of
from pvbess_gym.readers.series.series import Series
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, Zone

_FEWEST_VALUES = 20


def warn_of_outliers(series: Series, zone: Zone) -> None:
    sizes = np.abs(series.rates)
    ranked = np.sort(sizes[sizes > 0])[::-1]
    if ranked.size < _FEWEST_VALUES:
        return
    few = max(3, ranked.size // 1000)
    count = int((ranked > 200 * ranked[ranked.size // 20]).sum())
    apart = np.flatnonzero(ranked[:few] > 10 * ranked[1 : few + 1])
    if apart.size and not series.is_price:  # prices do spike, so there only a 99999 counts
        count = int(apart[-1]) + 1
    # A mark for no data, such as -999, may fill any share of the steps.
    rest = ranked[ranked < ranked[0]]
    if len(np.unique(rest)) >= _FEWEST_VALUES and ranked[0] > 50 * rest[0]:
        count = max(count, len(ranked) - len(rest))
    if count:
        step = int(sizes.argmax())
        factor, unit = (1, "per kWh") if series.is_price else (HOUR, "kW")
        warn(
            f"{count:,} step(s) are far above all others, up to {series.rates[step] * factor:,.6g} "
            f"{unit} at {zone.show(series.edges[step])}, against {ranked[count] * factor:,.6g}. "
            "They were kept. If such a value is a fault or stands for no data, empty its cell."
        )


def warn_of_a_change_of_unit(series: Series, zone: Zone) -> None:
    """Downloads that were joined under one header may be in Wh up to some day, and then in kWh."""
    used = np.flatnonzero(series.values)
    days, firsts = np.unique(series.edges[used] // DAY, return_index=True)
    if len(days) < 4:
        return
    peaks = np.maximum.reduceat(np.abs(series.rates[used]), firsts)
    for sizes, word in ((peaks, "larger"), (1 / peaks, "smaller")):
        before, after = np.maximum.accumulate(sizes), np.minimum.accumulate(sizes[::-1])[::-1]
        jumps = after[1:] / before[:-1]
        jumps[[0, -1]] = 0  # the first and the last day may have a few steps only
        if jumps.max() > 100:
            day = zone.show(series.edges[used[firsts[jumps.argmax() + 1]]])[:10]
            warn(
                f"from about {day} on, each day's peak is over 100 times {word} than any before. "
                "If the unit changes there, set start and end to one side of it."
            )


def warn_of_days_of_zeros(series: Series, zone: Zone) -> None:
    """A building always draws something, but portals write 0 for what they haven't read yet."""
    spans = spans_of(series.values == 0, series.edges)
    spans = spans[spans[:, 1] - spans[:, 0] >= DAY]
    if spans.size and len(np.unique(series.values)) >= _FEWEST_VALUES:
        warn(
            f"it is exactly 0 from {describe(spans, zone, 3)}, and that was kept. If the meter "
            "wasn't read then, empty those cells, or set start and end to a span without them."
        )


def warn_of_exports_at_night(series: Series, zone: Zone) -> None:
    """`Delivered` and `received` mean the opposite to some writers, and so does a net's sign."""
    kwh, hours = series.values, zone.wall(series.edges[:-1]) % DAY // HOUR
    night, noon = kwh[hours < 4], kwh[(hours >= 10) & (hours < 15)]
    if min(night.size, noon.size) < 12 or -kwh[kwh < 0].sum() < 0.1 * kwh[kwh > 0].sum():
        return
    if np.mean(night < 0) > 0.9 and noon.mean() > night.mean() and noon.max() > 0:
        warn(
            "it exports every night, and less by day, unlike a building with PV. If the "
            f"directions are the other way round, swap {key('column')} and {key('export_column')}, "
            f"or for one column set scale = -1. If the clock is wrong, set {key('timezone')}."
        )
