"""Each channel of a file with its span and its total, so that a user can tell which is which."""

from dataclasses import dataclass, replace

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quietly, quoted
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import HOUR, MINUTE, could_change, show

MOST_LISTED = 30


@dataclass(frozen=True, kw_only=True)
class Listed:
    """A channel as its file has it, before anything is repaired. What doesn't apply is None.

    Attributes:
        values: How many it has.
        first: The time of the first, as written.
        total: In kWh, or as written where the unit isn't known. For a running total, its rise.
        mean: Of prices, per kWh, and of whatever isn't electricity.
        fault: Why it can't be read.
    """

    name: str
    unit: str | None
    values: int = 0
    first: str | None = None
    last: str | None = None
    step_minutes: int | None = None
    total: float | None = None
    mean: float | None = None
    fault: str | None = None

    def __str__(self) -> str:
        name = quoted(self.name, 120)
        if self.fault or not self.values:
            return f"{name}: {self.fault or 'no values'}"
        apart = f" every {self.step_minutes:,} minutes" if self.step_minutes else ""
        if self.total is None:
            amount = f"mean {self.mean:,.6g}{' per kWh' if 'per' in (self.unit or '') else ''}"
        else:
            amount = f"total {self.total:,.3f}{' kWh' if self.unit else ''}"
        return f"{name}: {self.first} to {self.last}, {self.values:,} value(s){apart}, {amount}"


def listing(channels: list[Channel]) -> list[Listed]:
    return [_listed(channel) for channel in channels]


def with_listing(message: str, channels: list[Channel]) -> str:
    """A message with a line for each channel under it, if there is a choice."""
    if len(channels) < 2:
        return message
    return "\n  ".join([message, *map(str, listing(channels[:MOST_LISTED]))])


def peek(channel: Channel) -> tuple[Stamps, Floats]:
    """A channel's values in the order of time, without blanks, copies of rows or warnings."""
    with quietly():
        stamps, values = channel.read()
    order = np.argsort(stamps.moments, kind="stable")
    order = order[~np.isnan(values[order])]
    stamps, values = stamps.take(order), values[order]
    copies = np.zeros(len(values), bool)
    copies[1:] = (np.diff(stamps.moments) == 0) & (np.diff(values) == 0)
    if could_change(stamps.wall[copies]).all():  # equal values in the hour that repeats
        return stamps, values
    return stamps.take(~copies), values[~copies]


def _listed(channel: Channel) -> Listed:
    unit = channel.unit
    empty = Listed(name=channel.name, unit=unit.name if unit else None)
    try:
        stamps, values = peek(channel)
    except InputError as error:
        return replace(empty, fault=str(error))
    if not values.size:
        return empty
    values = values * (unit.factor if unit else 1)
    distances = np.diff(np.unique(stamps.moments)).astype(np.float64)
    step = float(np.median(distances)) if distances.size else 0
    moves = np.diff(values)
    total: float | None = float(values.sum())
    if channel.role == Role.PRICE or (
        unit.kind == "price" if unit else channel.role == Role.UNRELATED
    ):
        total = None
    elif unit and unit.kind == "power":
        total = float(values.sum() * step / HOUR)
    elif moves.size and (moves >= 0).all() and values[0] > 20 * moves.max() > 0:
        total = float(moves.sum())
    return replace(
        empty,
        values=len(values),
        first=show(stamps.wall[0]),
        last=show(stamps.wall[-1]),
        step_minutes=round(step / MINUTE) or None,
        total=None if total is None else round(total, 6),
        mean=round(float(values.mean()), 9) if total is None else None,
    )
