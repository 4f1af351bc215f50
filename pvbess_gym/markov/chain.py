"""Load or PV as a periodic Markov chain (Eqs. 7 to 11).

At time of day h the quantity is offset[h] + spread[h]·W, where W takes M evenly spaced levels from
0 to 1 and moves between them with a transition matrix of that time of day.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.markov.intervals import Intervals


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """A chain of M levels over T times of day.

    Attributes:
        offset_kw: (T,) The lowest level: a of Eq. 9 for load, and 0 for PV.
        spread_kw: (T,) From there to the highest: b of Eq. 10, or d of Eq. 11.
        transitions: (T, M, M) The chance of each level at h + 1, given the level at h.
        frequencies: (T, M) How often each level was seen.
    """

    offset_kw: Floats
    spread_kw: Floats
    transitions: Floats
    frequencies: Floats

    @classmethod
    def certain(cls, kw: Floats) -> "Chain":
        """The chain of one level, which is `kw` (T,)."""
        ones = np.ones((len(kw), 1, 1))
        return cls(offset_kw=kw, spread_kw=0 * kw, transitions=ones, frequencies=ones[:, 0])

    @property
    def levels(self) -> int:
        return int(self.transitions.shape[1])

    @property
    def kw(self) -> Floats:
        """(T, M) The power that each level stands for."""
        shares = np.arange(self.levels) / max(self.levels - 1, 1)
        return np.asarray(self.offset_kw[:, None] + self.spread_kw[:, None] * shares)

    @property
    def expected_kw(self) -> Floats:
        """(T,) The mean at each time of day."""
        return np.asarray((self.kw * self.frequencies).sum(axis=1))

    def level(self, slot: int, kw: float) -> int:
        """The level nearest to `kw` at a time of day."""
        above_kw, spread_kw = kw - self.offset_kw.item(slot), self.spread_kw.item(slot)
        share = min(max(above_kw, 0.0), spread_kw) / (spread_kw or 1.0)
        return round(float(share) * (self.levels - 1))


def _count(shape: tuple[int, ...], *indices: Ints) -> Ints:
    cells = np.ravel_multi_index(indices, shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def _shares(counts: Ints, otherwise: Floats) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, counts / np.maximum(totals, 1), otherwise)


def fit_chain(intervals: Intervals, kw: Floats, levels: int, *, from_zero: bool) -> Chain:
    """Fit a chain to each interval's mean power `kw`. PV's levels run `from_zero` (Eq. 8).

    A level never seen at a time of day takes that time's overall next-level frequencies. A chain
    of one level is the mean, since Eq. 7 would leave it at the minimum.
    """
    period, slots = intervals.per_day, intervals.slots
    if levels == 1:
        return Chain.certain(intervals.slot_means(kw))
    least, most = np.full(period, np.inf), np.full(period, -np.inf)
    np.minimum.at(least, slots, kw)
    np.maximum.at(most, slots, kw)
    never = least > most  # a time of day that a clock change skipped
    least[never] = most[never] = kw.mean()
    offset = np.zeros(period) if from_zero else least
    spread = most - offset
    share = (kw - offset[slots]) / np.where(spread > 0, spread, 1.0)[slots]
    level = np.rint(share * (levels - 1)).astype(np.int64)

    before = np.flatnonzero(np.diff(slots) % period == 1 % period)  # not across a clock change
    moved = _count((period, levels, levels), slots[before], level[before], level[before + 1])
    frequencies = _shares(_count((period, levels), slots, level), np.eye(levels)[-1])
    overall = _shares(moved.sum(axis=1), np.roll(frequencies, -1, axis=0))
    transitions = _shares(moved, overall[:, None])
    return Chain(
        offset_kw=offset, spread_kw=spread, transitions=transitions, frequencies=frequencies
    )
