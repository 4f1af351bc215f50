"""A quantity over unbroken intervals of time, and its exact transfer to other intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Series:
    """N intervals, one after the other.

    Attributes:
        edges: (N + 1,) Rising instants, in seconds since 1970.
        values: (N,) kWh in each interval, or its price per kWh. NaN marks a gap.
        step: The length in seconds of the file's intervals, or of its shortest kind.
        is_price: Prices are averaged over time where energies are added up.
    """

    edges: Ints
    values: Floats
    step: int
    is_price: bool = False

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def stop(self) -> int:
        return int(self.edges[-1])

    @property
    def rates(self) -> Floats:
        """(N,) What stays the same when an interval is split: kWh per second, or the price."""
        return self.values if self.is_price else self.values / np.diff(self.edges)

    def on(self, edges: Ints) -> Floats:
        """The values of other intervals, within this series. Energy is conserved."""
        inner = self.edges[(self.edges > edges[0]) & (self.edges < edges[-1])]
        cuts = np.sort(np.concatenate([edges, inner]), kind="stable")
        cuts = cuts[np.r_[True, np.diff(cuts) > 0]]
        source = np.searchsorted(self.edges, cuts[:-1], side="right") - 1
        target = np.searchsorted(edges, cuts[:-1], side="right") - 1
        # Shares, not differences of a running sum: an interval that stays whole keeps its digits.
        whole = np.diff(edges)[target] if self.is_price else np.diff(self.edges)[source]
        shares = self.values[source] * (np.diff(cuts) / whole)
        return np.asarray(np.bincount(target, shares, len(edges) - 1), np.float64)

    def split_at(self, edges: Ints) -> Floats:
        """The values of intervals that each lie within one of its own, or else outside: NaN."""
        if np.array_equal(edges, self.edges):
            return self.values.copy()
        source = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        inside = (source >= 0) & (source < len(self.values))
        source = np.where(inside, source, 0)
        shares = 1 if self.is_price else np.diff(edges) / np.diff(self.edges)[source]
        return np.where(inside, self.values[source] * shares, np.nan)


def all_edges(series: Sequence[Series]) -> Ints:
    edges = series[0].edges
    for other in series[1:]:
        edges = edges if np.array_equal(edges, other.edges) else np.union1d(edges, other.edges)
    return edges


def added(series: Sequence[Series]) -> Series:
    """The sum, over the time that all of them cover. A gap in one is a gap in the sum."""
    if len(series) == 1:
        return series[0]
    edges = all_edges(series)
    edges = edges[(edges >= max(s.start for s in series)) & (edges <= min(s.stop for s in series))]
    values = np.sum([one.split_at(edges) for one in series], axis=0)
    return replace(series[0], edges=edges, values=values, step=min(one.step for one in series))
