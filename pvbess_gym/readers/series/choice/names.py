"""The channels that a user's name for a column stands for."""

from collections.abc import Callable, Iterator

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted
from pvbess_gym.readers.series.choice.listing import with_listing
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Channel
from pvbess_gym.readers.vocabulary.words import Role


def names_of(channels: list[Channel]) -> str:
    return listed([channel.name for channel in channels])


def _ways_to_fit(name: str) -> Iterator[Callable[[str], bool]]:
    """From the strictest to the loosest: give or take case and unit, or as a part."""
    wanted = words.plain(name)
    yield lambda text: text == name
    yield lambda text: text.partition("(")[0].strip().casefold() == name.casefold()
    yield lambda text: words.plain(text) == wanted
    yield lambda text: words.plain(text.replace("[", "(").partition("(")[0]) == wanted
    yield lambda text: f" {wanted} " in f" {words.plain(text)} "
    yield lambda text: wanted in words.plain(text)


def _fitting(channels: list[Channel], name: str) -> list[Channel]:
    for fits in _ways_to_fit(name):
        if found := [channel for channel in channels if fits(channel.name)]:
            # The flags and codes beside a column often repeat its name.
            return [channel for channel in found if channel.role != Role.UNRELATED] or found
    return []


def _groups(channel: Channel) -> set[str]:
    label = channel.name.removesuffix(f": {channel.header}")
    return {channel.header, *channel.meters, *([label] if label != channel.name else [])}


def named_group(channels: list[Channel], name: str) -> list[Channel]:
    """The channels of the meter, the kind of row or the shared column that has this name."""
    if len(_fitting(channels, name)) == 1:
        return []
    for fits in _ways_to_fit(name):
        groups = {text for c in channels for text in _groups(c) if text and fits(text)}
        if len(groups) == 1:
            return [channel for channel in channels if groups & _groups(channel)]
    return []


def named(channels: list[Channel], name: str) -> Channel:
    """The one channel with this name."""
    found = _fitting(channels, name)
    if len(found) != 1:
        group = named_group(channels, name)
        found = [channel for channel in group if channel.role != Role.UNRELATED] or found
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"the column {quoted(name)} could be any of {names_of(found)}. Give a whole name."
        raise InputError(with_listing(cause, found))
    cause = f"no column of numbers is called {quoted(name)}. It has {names_of(channels)}."
    raise InputError(with_listing(cause, channels))
