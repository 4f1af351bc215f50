"""The channels that their names single out for a purpose."""

from typing import Literal, NamedTuple

from pvbess_gym.common.source import warn
from pvbess_gym.readers.series.choice.evidence import are_copies, is_their_net
from pvbess_gym.readers.series.choice.names import names_of
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.options import key
from pvbess_gym.readers.vocabulary.words import Role, Words

Purpose = Literal["load", "pv", "price", "any"]

AC, DC = Words("ac"), Words("dc")


class Choice(NamedTuple):
    """The series is the sum of the `added` channels, less a net meter's `exports`."""

    added: list[Channel]
    exports: list[Channel]
    pv_beside: tuple[str, ...] = ()


def candidates(channels: list[Channel], purpose: Purpose) -> list[Channel]:
    related = [channel for channel in channels if channel.role != Role.UNRELATED]
    prices = [c for c in related if c.role == Role.PRICE or (c.unit and c.unit.kind == "price")]
    amounts = [channel for channel in related if channel not in prices]
    if purpose == "price":
        return prices or [channel for channel in amounts if channel.role == Role.UNKNOWN]
    # A column with neither a unit nor a telling name is most likely a counter or a flag.
    told = [channel for channel in amounts if channel.unit or channel.role != Role.UNKNOWN]
    unnamed = [channel for channel in amounts if channel.name == "column 1"]
    if purpose == "any" and prices and not told:
        return prices
    if any(channel.unit for channel in told):
        amounts = told
    return [c for c in amounts if len(amounts) == 1 or c not in unnamed]


def with_role(channels: list[Channel], *roles: Role) -> list[Channel]:
    return [channel for channel in channels if channel.role in roles]


def _one_quantity(channels: list[Channel]) -> bool:
    """Whether there is one channel, or several that only split it by the tariff's periods."""
    if len({words.plain(channel.name) for channel in channels}) < len(channels):
        return False
    split = all(words.RATE_PERIOD.occur_in(channel.name) for channel in channels)
    names = {words.RATE_PERIOD.removed_from(channel.name) for channel in channels}
    return len(channels) == 1 or (split and len(names) == 1)


def other_registers(chosen: list[Channel], channels: list[Channel]) -> list[Channel]:
    """The channels that have the rest of a quantity which is split by the tariff's periods."""
    return [
        channel
        for channel in channels
        if channel not in chosen and any(_one_quantity([own, channel]) for own in chosen)
    ]


def net_meter(channels: list[Channel], purpose: Purpose) -> Choice | None:
    """Import and export, where the file has nothing that tells more."""
    if purpose not in ("load", "any"):
        return None
    imports, loads = with_role(channels, Role.IMPORT), with_role(channels, Role.LOAD)
    exports, pv = with_role(channels, Role.EXPORT), with_role(channels, Role.PV)
    if not exports and not imports and is_their_net(loads, pv, with_role(channels, Role.NET)):
        # Meters call their exports generation. Either way, the difference is the net load.
        return Choice(loads, pv)
    if (imports and loads) or (pv and (loads or purpose == "any")):
        return None
    unknown = with_role(channels, Role.UNKNOWN)
    if len(channels) == 2 and len(unknown) == len(exports) == 1 and _is_generic(unknown[0]):
        warn(
            f"{names_of(unknown)} was taken as the meter's imports, and {names_of(exports)} as its "
            f"exports. Set {key('column')} and {key('export_column')} to settle it."
        )
        return Choice(unknown, exports)
    rivals = [channel for channel in unknown if not words.EXTREME.occur_in(channel.name)]
    if purpose == "any" and rivals and not with_role(channels, Role.NET):
        return None
    if _one_quantity(imports or loads) and _one_quantity(exports):
        return Choice(imports or loads, exports)
    return None


def _is_generic(channel: Channel) -> bool:
    return bool(channel.unit) and not words.GENERIC.removed_from(channel.name)


def _without_demand(channels: list[Channel]) -> list[Channel]:
    """A meter may give its power beside its energy, and that may be a peak, not a mean."""
    own = [channel for channel in channels if _is_generic(channel)]
    powers = [channel for channel in own if channel.unit and channel.unit.kind == "power"]
    if len(own) != len(powers) + 1:
        return channels
    return [channel for channel in channels if channel not in powers]


def best(channels: list[Channel], purpose: Purpose) -> list[Channel]:
    """The one quantity that fits, or nothing if there is a doubt."""
    # Simulations list the parts beside the whole, and DC beside AC.
    whole = [
        c for c in channels if words.ELECTRICITY.occur_in(c.name) and "facility" in c.name.lower()
    ]
    if len(whole) == 1 and purpose in ("load", "any"):
        return whole
    if any(AC.occur_in(channel.name) for channel in channels):
        channels = [channel for channel in channels if not DC.occur_in(channel.name)]
    channels = _without_demand(channels)
    if _one_quantity(channels):
        return channels
    if are_copies(channels):
        return channels[:1]
    wanted = {"load": (Role.LOAD,), "pv": (Role.PV,)}.get(purpose, ())
    fitting = with_role(channels, *wanted)
    if purpose == "load" and not with_role(channels, Role.EXPORT):
        fitting = with_role(channels, Role.LOAD, Role.IMPORT, Role.NET)
    if not _one_quantity(fitting):
        return []
    if unknown := with_role(channels, Role.UNKNOWN):
        warn(
            f"{names_of(fitting)} was used as the {purpose}, and not {names_of(unknown)}. "
            f"Set {key('column')} to settle it."
        )
    return fitting
