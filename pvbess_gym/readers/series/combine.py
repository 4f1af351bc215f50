"""Channels, each over its own intervals, as the terms of one sum.

A channel's gaps are found and filled before anything is added, so that another channel's values
never hide them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.source import listed, warn
from pvbess_gym.readers.series.gaps import describe, filled, spans_of
from pvbess_gym.readers.series.parts import Part
from pvbess_gym.readers.series.series import Series, added, all_edges
from pvbess_gym.readers.vocabulary.zones import DAY, MINUTE, Zone


class Term(NamedTuple):
    """Channels that have the same gaps, added up. Exports are negative."""

    names: str
    series: Series


@dataclass(frozen=True)
class Placed:
    """A series on the clock, as terms whose gaps are still open.

    `export_kwh` is what a net meter's exports took off.
    """

    terms: list[Term]
    export_kwh: float | None = None

    @property
    def start(self) -> int:
        return max(term.series.start for term in self.terms)

    @property
    def stop(self) -> int:
        return min(term.series.stop for term in self.terms)

    @property
    def step(self) -> int:
        return min(term.series.step for term in self.terms)

    def as_read(self) -> Series:
        """The sum of the file's own values, with 0 for the gaps."""
        return added([replace(s, values=np.nan_to_num(s.values)) for _, s in self.terms])

    def each(self, change: Callable[[Series], Series]) -> "Placed":
        return replace(self, terms=[Term(names, change(series)) for names, series in self.terms])

    def filled(self, start: int, stop: int, long_gaps: str, zone: Zone) -> Series:
        """The sum, with no gap from `start` to `stop`."""
        return added([filled(s, start, stop, long_gaps, zone, names) for names, s in self.terms])


class _Flow(NamedTuple):
    """Parts that make one quantity, on the intervals that all the parts have in common."""

    parts: list[Part]
    values: Floats

    @property
    def names(self) -> str:
        return listed([part.channel.name for part in self.parts])

    @property
    def blank(self) -> Bools:
        return np.isnan(self.values)

    @property
    def within(self) -> Bools:
        """From its first value to its last."""
        known = ~self.blank
        return np.asarray(np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1])

    @property
    def is_complete(self) -> bool:
        return all(part.channel.writes_zeros for part in self.parts)


def combined(parts: list[Part], series: list[Series], zone: Zone) -> Placed:
    """The parts, less those that are exports. `series` has each one's intervals."""
    if len(parts) == 1:
        return Placed([Term("", series[0])])
    edges, step = all_edges(series), min(one.step for one in series)
    _warn_of_longer_steps(parts, series, step)
    flows = [_Flow([part], one.split_at(edges)) for part, one in zip(parts, series, strict=True)]
    imports = _in_turns([flow for flow in flows if not flow.parts[0].is_export])
    exports = _in_turns([_as_negative(flow) for flow in flows if flow.parts[0].is_export])
    for side in (imports, exports):
        for flow in side if len(side) > 1 else []:
            _zero(flow, _is_idle(flow, _any_read(side), edges), f"{flow.names} has", edges, zone)
    _zero_the_other_direction(imports, exports, edges, zone)

    inside = _Flow([], np.where(_any_read(imports), 0, np.nan)).within
    if left := sum(np.nansum(flow.values[~inside]) for flow in exports):
        warn(f"{-left:,.3f} kWh of exports lie before or after the imports, and were left out.")
    edges = edges[np.r_[inside, False] | np.r_[False, inside]]
    alike: dict[bytes, list[_Flow]] = {}
    for flow in imports + exports:
        if not flow.blank[inside].all():
            alike.setdefault(flow.blank[inside].tobytes(), []).append(flow)
    terms = []
    for group in alike.values():
        values = np.sum([flow.values[inside] for flow in group], axis=0)
        names = ", ".join(flow.names for flow in group) if len(alike) > 1 else ""
        terms.append(Term(names, replace(series[0], edges=edges, values=values, step=step)))
    exported = 0.0 - sum(float(np.nansum(flow.values[inside])) for flow in exports)
    return Placed(terms, exported if exports else None)


def _warn_of_longer_steps(parts: list[Part], series: list[Series], step: int) -> None:
    if longer := [p.channel.name for p, one in zip(parts, series, strict=True) if one.step > step]:
        warn(
            f"{listed(longer)} has longer steps than the {step // MINUTE} minutes of the rest. "
            "Its energy was spread evenly within each."
        )


def _as_negative(flow: _Flow) -> _Flow:
    """Exports may be written with either sign."""
    return flow._replace(values=-flow.values) if np.nansum(flow.values) >= 0 else flow


def _any_read(flows: list[_Flow]) -> Bools:
    return np.asarray(np.any([~flow.blank for flow in flows], axis=0))


def _in_turns(flows: list[_Flow]) -> list[_Flow]:
    """Registers that take turns, by day and by night, are one flow: neither is missing."""
    joined: list[_Flow] = []
    for flow in flows:
        for index, other in enumerate(joined):
            if (~flow.blank & ~other.blank).sum() <= 0.05 * min(
                (~f.blank).sum() for f in (flow, other)
            ):
                values = np.nansum([flow.values, other.values], axis=0)
                values[flow.blank & other.blank] = np.nan
                joined[index] = _Flow(other.parts + flow.parts, values)
                break
        else:
            joined.append(flow)
    return joined


def _is_idle(flow: _Flow, others_read: Bools, edges: Ints) -> Bools:
    """Where a blank among several channels means that nothing flowed, rather than a gap."""
    blank = flow.blank & others_read
    days = (edges[-1] - edges[0]) / DAY
    daily = len(spans_of(blank, edges)) >= max(2, days / 2)
    if daily and not flow.is_complete and not (flow.values == 0).any():
        return blank  # a circuit that is only written while it is on
    if any(_has_empty_ends(part) for part in flow.parts):
        return np.zeros_like(blank)
    return blank & ~flow.within  # the file doesn't have the channel yet, or any more


def _has_empty_ends(part: Part) -> bool:
    moments = part.stamps.moments
    return bool(np.isnan(part.values[[moments.argmin(), moments.argmax()]]).any())


def _zero_the_other_direction(
    imports: list[_Flow], exports: list[_Flow], edges: Ints, zone: Zone
) -> None:
    """Some meters leave out the direction in which nothing flowed.

    But a blank import is a gap if nothing was exported either, or if the file writes other imports
    of 0.
    """
    if not exports:
        return
    read = _any_read(imports)
    writes_zeros = (np.nansum([flow.values for flow in imports], axis=0)[read] == 0).any()
    exported = np.nan_to_num([flow.values for flow in exports]).any(axis=0)
    for flow in imports:
        if not writes_zeros and not flow.is_complete:
            _zero(flow, ~read & exported, "the imports have", edges, zone)
    for flow in exports:
        idle = flow.blank & _any_read(imports) & ~(flow.within & flow.is_complete)
        _zero(flow, idle, "the exports have", edges, zone)


def _zero(flow: _Flow, steps: Bools, subject: str, edges: Ints, zone: Zone) -> None:
    if steps.any():
        flow.values[steps] = 0
        spans = spans_of(steps, edges)
        warn(
            f"{subject} no value at {steps.sum():,} time(s) from {describe(spans, zone, 3)}, and "
            "that was taken as 0. If it is a gap, set start and end to a span without it."
        )
