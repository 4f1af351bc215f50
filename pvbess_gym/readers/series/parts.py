"""A chosen channel, read: its unit settled, and its file's own flags heeded."""

import re
from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.series.choice.roles import Purpose
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.units import Unit, as_price, parse_unit
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import show

_MANY_ESTIMATES = 0.05


class Part(NamedTuple):
    """One of the channels that make a series."""

    channel: Channel
    is_export: bool
    unit: Unit
    stamps: Stamps
    values: Floats


def read_part(channel: Channel, is_export: bool, purpose: Purpose, unit: str | None) -> Part | None:
    """None for a channel with no values. `unit` is the user's."""
    stamps, values = channel.read()
    if (totals := stamps.totals()).any():
        warn(
            f"{totals.sum():,} value(s) of {quoted(channel.name)}, from "
            f"{stamps.place(int(totals.argmax()))}, cover more than an hour each. They were left "
            "out, as totals of the others."
        )
        stamps, values = stamps.take(~totals), values[~totals]
    values = _without_invalid_zeros(channel.name, stamps, values)
    if not (known := ~np.isnan(values)).any():
        return None
    if stamps.estimated is not None and (share := stamps.estimated[known].mean()) > _MANY_ESTIMATES:
        times = stamps.wall[known & stamps.estimated]
        warn(
            f"{share:.0%} of the values of {quoted(channel.name)} are flagged as estimates, from "
            f"{show(times.min())} to {show(times.max())}. They were kept, but estimates lack the "
            "real peaks, on which a battery's saving depends."
        )
    return Part(channel, is_export, _unit(channel, purpose, unit), stamps, values)


def _without_invalid_zeros(name: str, stamps: Stamps, values: Floats) -> Floats:
    if stamps.invalid is None:
        return values
    zeros = stamps.invalid & (values == 0)
    for rows, fate in (
        (zeros, "They are 0, and were taken as no reading."),
        (stamps.invalid & (np.abs(values) > 0), "They were kept. Empty the cells to drop them."),
    ):
        if rows.any():
            warn(
                f"{rows.sum():,} value(s) of {quoted(name)} are flagged as invalid or missing, "
                f"from {show(stamps.wall[rows].min())} to {show(stamps.wall[rows].max())}. {fate}"
            )
    return np.where(zeros, np.nan, values)


def _unit(channel: Channel, purpose: Purpose, given: str | None) -> Unit:
    is_price = purpose == "price" or (purpose == "any" and channel.role == Role.PRICE)
    stated, unit = channel.unit, parse_unit(given) if given else channel.unit
    if unit is None:
        choices = "'per kWh', 'cents per kWh' or 'per MWh'" if is_price else "W, kW, Wh, kWh or MWh"
        raise InputError(
            f"the unit of {quoted(channel.name)} isn't stated. Set {key('unit')} to {choices}."
        )
    if is_price or (purpose == "any" and stated and stated.kind == "price"):
        unit = as_price(unit)
        stated = as_price(stated) if stated and stated.kind != "power" else stated
    elif unit.kind == "price" and purpose != "any":
        raise InputError(f"{quoted(channel.name)} holds prices ({unit.name}), not the {purpose}.")
    if not given and not is_price and (milli := re.search(r"\bmWh?\b", channel.name)):
        warn(f"{quoted(milli[0])} was read as {unit.name}. If it is milli, set scale = 1e-9.")
    if stated and stated != unit:
        warn(f"{quoted(channel.name)} was read in {unit.name}, though the file says {stated.name}.")
    return unit
