"""The choice itself, and what is said where there is a doubt.

No message may lead to a wrong sum. So none suggests adding columns or rows up, and each names
`export_column` wherever one of the candidates could be a meter's exports.
"""

from itertools import combinations

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quietly, quoted, warn
from pvbess_gym.readers.series.choice import evidence
from pvbess_gym.readers.series.choice.listing import with_listing
from pvbess_gym.readers.series.choice.names import named, named_group, names_of
from pvbess_gym.readers.series.choice.roles import (
    DC,
    Choice,
    Purpose,
    best,
    candidates,
    net_meter,
    other_registers,
    with_role,
)
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.options import SeriesOptions, key
from pvbess_gym.readers.vocabulary.words import Role


def choose(channels: list[Channel], purpose: Purpose, options: SeriesOptions) -> Choice:
    if not channels:
        raise InputError("it has times, but no column of numbers beside them.")
    exports = [named(channels, name) for name in options.export_column or []]
    names = options.column or []
    group = named_group(channels, names[0]) if len(names) == 1 else []
    if names and len(group) < 2:
        return _as_named(channels, [named(channels, name) for name in names], exports, purpose)
    fitting = candidates([c for c in group or channels if c not in exports], purpose)
    if not fitting:
        what = "prices" if purpose == "price" else "electric energy or power"
        cause = (
            f"no column seems to hold {what}. It has {names_of(channels)}. "
            f"If one of them does, set {key('column')}."
        )
        raise InputError(with_listing(cause, channels))
    choice = _unasked(fitting, exports, purpose)
    for summed in (choice.added, [] if exports else choice.exports):
        if len(summed) > 1:
            warn(f"{names_of(summed)} were added up, as the registers of one meter.")
    role = choice.added[0].role
    if role == Role.PV and DC.occur_in(choice.added[0].name):
        warn(f"{names_of(choice.added)} is DC, so it doesn't include the inverter's losses.")
    if (purpose, role) in (("load", Role.PV), ("load", Role.EXPORT), ("pv", Role.LOAD)) or (
        purpose == "pv" and role in (Role.IMPORT, Role.EXPORT, Role.NET)
    ):
        warn(
            f"{names_of(choice.added)} was used as the {purpose}, though its name suggests "
            f"otherwise. Set {key('column')} to confirm it."
        )
    if purpose == "load" and role == Role.LOAD and not choice.exports:
        return choice._replace(pv_beside=tuple(c.name for c in with_role(fitting, Role.PV)))
    return choice


def _as_named(
    channels: list[Channel], added: list[Channel], exports: list[Channel], purpose: Purpose
) -> Choice:
    """The user's word holds, but a sum that looks wrong is reported."""
    if len({*added, *exports}) < len(added + exports):
        raise InputError("column and export_column name one column twice.")
    sold = with_role(added, Role.EXPORT)
    if sold and with_role(added, Role.IMPORT, Role.LOAD, Role.NET):
        warn(
            f"{names_of(sold)} was added to the other columns, though its name suggests exports. "
            f"To take it off them, move it to {key('export_column')}."
        )
    elif purpose != "price" and (twice := evidence.counted_twice(added)):
        warn(
            f"{quoted(twice.name)} holds as much as the other columns of {key('column')} together, "
            "so that energy is probably counted twice."
        )
    if exports and (nets := with_role(added, Role.NET)):
        warn(f"{names_of(nets)} seems to be net of exports already, so they may count twice.")
    for name, chosen in (("column", added), ("export_column", exports)):
        rest = [c for c in other_registers(chosen, channels) if c not in added + exports]
        if rest := [c for c in rest if c.role == chosen[0].role and purpose != "price"]:
            warn(
                f"{names_of(rest)} was left out, though it seems to be another register of "
                f"{names_of(chosen)}. If so, {key(name)} takes a list."
            )
    others = [channel for channel in channels if channel not in added]
    left_out = [] if exports or purpose != "load" else with_role(others, Role.EXPORT)
    left_out = [channel for channel in left_out if not _are_apart(channel, added[0])]
    # Where a file has neither imports nor PV, what it calls consumption is the imports.
    is_metered = not with_role(channels, Role.IMPORT, Role.PV)
    if left_out and (added[0].role == Role.IMPORT or (added[0].role == Role.LOAD and is_metered)):
        warn(
            f"the load is the meter's imports alone. To let the battery store its exports, "
            f"set {key('export_column')} to {names_of(left_out)}."
        )
    return Choice(added, exports)


def _unasked(fitting: list[Channel], exports: list[Channel], purpose: Purpose) -> Choice:
    """The one quantity that fits, or an error that lists the candidates."""
    with quietly():
        choice = _by_role(fitting, exports, purpose)
    if choice is None and len(fewer := evidence.without_coarser_copies(fitting)) < len(fitting):
        return _unasked(fewer, exports, purpose)
    used = fitting if choice is None else [c for c in choice.added + choice.exports if c in fitting]
    if any(_are_apart(*pair) for pair in combinations(_one_of_each_meter(used), 2)):
        raise _which_meter(fitting, purpose)
    if choice is not None:
        return _by_role(fitting, exports, purpose) or choice  # again, for what it has to say
    alike = len({channel.role for channel in fitting}) == 1
    could_net = purpose in ("load", "any") and not exports
    if could_net and alike and (pair := evidence.imports_and_exports(fitting)):
        warn(
            f"{quoted(pair[0].name)} was taken as the meter's imports, and {quoted(pair[1].name)} "
            f"as its exports, since the third is their net. Set {key('column')} and "
            f"{key('export_column')} to settle it."
        )
        return Choice([pair[0]], [pair[1]])
    advice = [f"several columns could be meant: {names_of(fitting)}. Set {key('column')} to one."]
    if could_net:
        advice.append(f"If another holds a net meter's exports, set {key('export_column')} too.")
    advice += dict.fromkeys(channel.way_out for channel in fitting if channel.way_out)
    raise InputError(with_listing(" ".join(advice), fitting))


def _by_role(fitting: list[Channel], exports: list[Channel], purpose: Purpose) -> Choice | None:
    if not exports and (choice := net_meter(fitting, purpose)):
        return choice
    added = best(fitting, purpose)
    return Choice(added, exports) if added else None


def _one_of_each_meter(channels: list[Channel]) -> list[Channel]:
    return list({channel.meters: channel for channel in channels}.values())


def _are_apart(first: Channel, second: Channel) -> bool:
    """Whether they are known to be of different meters."""
    return bool(first.meters and second.meters and first.meters.isdisjoint(second.meters))


def _which_meter(fitting: list[Channel], purpose: Purpose) -> InputError:
    meters = [min(channel.meters) for channel in _one_of_each_meter(fitting) if channel.meters]
    advice = (
        f"it holds several meters: {listed(meters)}. Which one is meant? Set {key('column')} to "
        f"a meter, or to one of {names_of(fitting)}."
    )
    if purpose in ("load", "any"):
        advice += f" If another has the exports of the same site, set {key('export_column')} too."
    return InputError(with_listing(advice, fitting))
