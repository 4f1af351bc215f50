"""What channels' values show where their names don't: copies, sums and nets of each other."""

from collections import defaultdict
from itertools import permutations
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.series.choice.listing import peek
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import HOUR, MINUTE

_ROUNDING = 0.011
_MOST_COMPARED = 6


class _Values(NamedTuple):
    """A channel's values at distinct, rising times."""

    channel: Channel
    times: Ints
    values: Floats

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def total_kwh(self) -> float:
        return float(self.values.sum()) * (self.channel.unit.factor if self.channel.unit else 1)


def _read(channels: list[Channel]) -> list[_Values]:
    """Nothing, if one of them can't be read or has too few values to show anything."""
    found = []
    for channel in channels:
        try:
            stamps, values = peek(channel)
        except InputError:
            return []
        times, places = np.unique(stamps.moments, return_inverse=True)
        if len(times) < 3:
            return []
        found.append(_Values(channel, times, np.asarray(np.bincount(places, values), np.float64)))
    return found


def _aligned(channels: list[Channel]) -> list[Floats]:
    """The values of channels in one unit, at every time of any, with 0 for none."""
    if len({channel.unit for channel in channels}) > 1 or not (read := _read(channels)):
        return []
    times = np.unique(np.concatenate([own.times for own in read]))
    rows = np.zeros((len(read), len(times)))
    for row, own in zip(rows, read, strict=True):
        row[np.searchsorted(times, own.times)] = own.values
    return list(rows)


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.isclose(first, second, atol=_ROUNDING).mean() > 0.98 and first.any())


def is_their_net(loads: list[Channel], pv: list[Channel], nets: list[Channel]) -> bool:
    if not len(loads) == len(pv) == len(nets) == 1:
        return False
    load, made, net = (np.nan_to_num(group[0].read()[1]) for group in (loads, pv, nets))
    return len(load) == len(made) == len(net) and np.allclose(load - made, net, atol=0.011)


def are_copies(channels: list[Channel]) -> bool:
    """Whether a meter's consumption stands beside its net, and nothing was ever taken off."""
    if {c.role for c in channels} != {Role.LOAD, Role.NET} or len(channels) != 2:
        return False
    first, second = channels
    return first.unit == second.unit and np.array_equal(first.read()[1], second.read()[1], True)


def imports_and_exports(channels: list[Channel]) -> tuple[Channel, Channel] | None:
    """Two of three channels, if the third is their net and the signs show which is which."""
    if len(channels) != 3 or not (rows := _aligned(channels)):
        return None
    for bought, sold, net in permutations(range(3)):
        # Without a negative value, they could as well be two circuits and their sum.
        signed = rows[sold].max() <= 0 or (rows[sold].min() >= 0 and rows[net].min() < 0)
        if signed and rows[bought].min() >= 0 and _agree(rows[bought] - abs(rows[sold]), rows[net]):
            return channels[bought], channels[sold]
    return None


def counted_twice(channels: list[Channel]) -> Channel | None:
    """The one that is the sum or the net of the others, or a copy of the other."""
    if not 1 < len(channels) <= _MOST_COMPARED or not (rows := _aligned(channels)):
        return None
    if len(channels) == 2 and not np.ptp(rows[0]):  # constants may well be equal
        return None
    for index, row in enumerate(rows):
        others = np.sum(rows, axis=0) - row
        if _agree(row, others) or np.isclose(row.sum(), others.sum(), rtol=1e-6, atol=0):
            return channels[index]
    return None


def without_coarser_copies(channels: list[Channel]) -> list[Channel]:
    """Downloads may give the same energy twice, by the hour and by the quarter-hour."""
    alike = defaultdict(list)
    for channel in channels:
        if not channel.unit or channel.unit.kind == "energy":
            alike[channel.role, channel.meters].append(channel)
    copies = []
    for group in alike.values():
        for coarse, fine in permutations(
            _read(group) if 1 < len(group) <= _MOST_COMPARED else [], 2
        ):
            if coarse.channel not in copies and _is_a_coarser_copy(coarse, fine):
                warn(
                    f"{quoted(coarse.channel.name)} has the energy of {quoted(fine.channel.name)} "
                    f"again, in steps of {coarse.step / MINUTE:g} minutes, and was left out."
                )
                copies.append(coarse.channel)
    return [channel for channel in channels if channel not in copies]


def _is_a_coarser_copy(coarse: _Values, fine: _Values) -> bool:
    same_span = np.abs(coarse.times[[0, -1]] - fine.times[[0, -1]]).max() <= HOUR
    same_energy = np.isclose(coarse.total_kwh, fine.total_kwh, rtol=0.01)
    return bool(coarse.step > fine.step and same_span and same_energy)
