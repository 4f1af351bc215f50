"""Which of a file's channels make the series that is wanted."""

from typing import Literal, NamedTuple

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted, warn
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.words import Role, Words

Purpose = Literal["load", "pv", "price", "any"]

_AC, _DC = Words("ac"), Words("dc")


class Choice(NamedTuple):
    """The series is the sum of the `added` channels, less a net meter's `exports`."""

    added: list[Channel]
    exports: list[Channel]
    pv_beside: tuple[str, ...] = ()


def choose(channels: list[Channel], purpose: Purpose, options: SeriesOptions) -> Choice:
    if not channels:
        raise InputError("it has times, but no column of numbers beside them.")
    exports = [_named(channels, name) for name in options.export_column or []]
    if options.column:
        added = [_named(channels, name) for name in options.column]
        if len({id(channel) for channel in added + exports}) < len(added + exports):
            raise InputError("column and export_column name one column twice.")
        left_out = [] if exports or purpose != "load" else _with_role(channels, Role.EXPORT)
        # Where a file has neither imports nor PV, what it calls consumption is the imports.
        is_metered = not _with_role(channels, Role.IMPORT, Role.PV)
        if left_out and (
            added[0].role == Role.IMPORT or (added[0].role == Role.LOAD and is_metered)
        ):
            warn(
                f"the load is the meter's imports alone. To let the battery store its exports, "
                f"set {key('export_column')} to {_names(left_out)}."
            )
        return Choice(added, exports)
    fitting = _fitting([c for c in channels if not any(c is e for e in exports)], purpose)
    if not fitting:
        what = "prices" if purpose == "price" else "electric energy or power"
        raise InputError(
            f"no column seems to hold {what}. It has {_names(channels)}. "
            f"If one of them does, set {key('column')}."
        )
    choice = None if exports else _net_meter(fitting, purpose)
    choice = choice or Choice(_best(fitting, purpose), exports)
    for summed in (choice.added, [] if exports else choice.exports):
        if len(summed) > 1:
            warn(f"{_names(summed)} were added up, as the registers of one meter.")
    role = choice.added[0].role
    if role == Role.PV and _DC.occur_in(choice.added[0].name):
        warn(f"{_names(choice.added)} is DC, so it doesn't include the inverter's losses.")
    if (purpose, role) in (("load", Role.PV), ("load", Role.EXPORT), ("pv", Role.LOAD)) or (
        purpose == "pv" and role in (Role.IMPORT, Role.EXPORT, Role.NET)
    ):
        warn(
            f"{_names(choice.added)} was used as the {purpose}, though its name suggests "
            f"otherwise. Set {key('column')} to confirm it."
        )
    if purpose == "load" and role == Role.LOAD and not choice.exports:
        return choice._replace(pv_beside=tuple(c.name for c in _with_role(fitting, Role.PV)))
    return choice


def _names(channels: list[Channel]) -> str:
    return listed([channel.name for channel in channels])


def _named(channels: list[Channel], name: str) -> Channel:
    """The channel with this name, give or take case and unit, or else the one that contains it."""
    wanted = words.plain(name)
    for fits in (
        lambda text: text == name,
        lambda text: text.partition("(")[0].strip().casefold() == name.casefold(),
        lambda text: words.plain(text) == wanted,
        lambda text: words.plain(text.replace("[", "(").partition("(")[0]) == wanted,
        lambda text: f" {wanted} " in f" {words.plain(text)} ",
        lambda text: wanted in words.plain(text),
    ):
        found = [channel for channel in channels if fits(channel.name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"the column {quoted(name)} could be any of {_names(found)}. Give the whole name, "
                "and rename columns that share one."
            )
    raise InputError(f"no column of numbers is called {quoted(name)}. It has {_names(channels)}.")


def _fitting(channels: list[Channel], purpose: Purpose) -> list[Channel]:
    related = [channel for channel in channels if channel.role != Role.UNRELATED]
    prices = [c for c in related if c.role == Role.PRICE or (c.unit and c.unit.kind == "price")]
    amounts = [channel for channel in related if not any(channel is price for price in prices)]
    if purpose == "price":
        return prices or [channel for channel in amounts if channel.role == Role.UNKNOWN]
    # A column with neither a unit nor a telling name is most likely a counter or a flag.
    told = [channel for channel in amounts if channel.unit or channel.role != Role.UNKNOWN]
    unnamed = [channel for channel in amounts if channel.name == "column 1"]
    if purpose == "any" and prices and not told:
        return prices
    if any(channel.unit for channel in told):
        amounts = told
    return [c for c in amounts if len(amounts) == 1 or not any(c is u for u in unnamed)]


def _with_role(channels: list[Channel], *roles: Role) -> list[Channel]:
    return [channel for channel in channels if channel.role in roles]


def _one_quantity(channels: list[Channel]) -> bool:
    """Whether there is one channel, or several that only split it by the tariff's periods."""
    if len({words.plain(channel.name) for channel in channels}) < len(channels):
        return False
    split = all(words.RATE_PERIOD.occur_in(channel.name) for channel in channels)
    names = {words.RATE_PERIOD.removed_from(channel.name) for channel in channels}
    return len(channels) == 1 or (split and len(names) == 1)


def _net_meter(channels: list[Channel], purpose: Purpose) -> Choice | None:
    """Import and export, where the file has nothing that tells more."""
    if purpose not in ("load", "any"):
        return None
    imports, loads = _with_role(channels, Role.IMPORT), _with_role(channels, Role.LOAD)
    exports, pv = _with_role(channels, Role.EXPORT), _with_role(channels, Role.PV)
    if not exports and not imports and _is_their_net(loads, pv, _with_role(channels, Role.NET)):
        # Meters call their exports generation. Either way, the difference is the net load.
        return Choice(loads, pv)
    if (imports and loads) or (pv and (loads or purpose == "any")):
        return None
    unknown = _with_role(channels, Role.UNKNOWN)
    if len(channels) == 2 and len(unknown) == len(exports) == 1 and _is_generic(unknown[0]):
        warn(
            f"{_names(unknown)} was taken as the meter's imports, and {_names(exports)} as its "
            f"exports. Set {key('column')} and {key('export_column')} to settle it."
        )
        return Choice(unknown, exports)
    if purpose == "any" and unknown and not _with_role(channels, Role.NET):
        return None
    if _one_quantity(imports or loads) and _one_quantity(exports):
        return Choice(imports or loads, exports)
    return None


def _is_their_net(loads: list[Channel], pv: list[Channel], nets: list[Channel]) -> bool:
    if not len(loads) == len(pv) == len(nets) == 1:
        return False
    load, made, net = (np.nan_to_num(group[0].read()[1]) for group in (loads, pv, nets))
    return len(load) == len(made) == len(net) and np.allclose(load - made, net, atol=0.011)


def _is_generic(channel: Channel) -> bool:
    return bool(channel.unit) and not words.GENERIC.removed_from(channel.name)


def _without_demand(channels: list[Channel]) -> list[Channel]:
    """A meter may give its power beside its energy, and that may be a peak, not a mean."""
    own = [channel for channel in channels if _is_generic(channel)]
    powers = [channel for channel in own if channel.unit and channel.unit.kind == "power"]
    if len(own) != len(powers) + 1:
        return channels
    return [channel for channel in channels if not any(channel is power for power in powers)]


def _are_copies(channels: list[Channel]) -> bool:
    """Whether a meter's consumption stands beside its net, and nothing was ever taken off."""
    if {c.role for c in channels} != {Role.LOAD, Role.NET} or len(channels) != 2:
        return False
    first, second = channels
    return first.unit == second.unit and np.array_equal(first.read()[1], second.read()[1], True)


def _best(channels: list[Channel], purpose: Purpose) -> list[Channel]:
    """The one quantity that fits, or an error that names the candidates."""
    # Simulations list the parts beside the whole, and DC beside AC.
    whole = [
        c for c in channels if words.ELECTRICITY.occur_in(c.name) and "facility" in c.name.lower()
    ]
    if len(whole) == 1 and purpose in ("load", "any"):
        return whole
    if any(_AC.occur_in(channel.name) for channel in channels):
        channels = [channel for channel in channels if not _DC.occur_in(channel.name)]
    channels = _without_demand(channels)
    if _one_quantity(channels):
        return channels
    if _are_copies(channels):
        return channels[:1]
    wanted = {"load": (Role.LOAD,), "pv": (Role.PV,)}.get(purpose, ())
    fitting = _with_role(channels, *wanted)
    if purpose == "load" and not _with_role(channels, Role.EXPORT):
        fitting = _with_role(channels, Role.LOAD, Role.IMPORT, Role.NET)
    if not _one_quantity(fitting):
        two_way = purpose in ("load", "any") and len(channels) == 2
        raise InputError(
            f"several columns could be meant: {_names(fitting or channels)}. "
            f"Set {key('column')} to one of them, or to several that add up."
            + f" If the other holds a net meter's exports, set {key('export_column')} too."
            * two_way
        )
    if unknown := _with_role(channels, Role.UNKNOWN):
        warn(
            f"{_names(fitting)} was used as the {purpose}, and not {_names(unknown)}. "
            f"Set {key('column')} to settle it."
        )
    return fitting
