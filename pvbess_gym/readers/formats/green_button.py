"""Green Button downloads: interval readings in the Atom feed of NAESB's ESPI standard."""

import calendar
import re
from collections import defaultdict
from datetime import date
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, quoted
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.dates import day_number
from pvbess_gym.readers.vocabulary.numbers import LARGEST
from pvbess_gym.readers.vocabulary.units import WATT, WH
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR, Zone

_UNITS = {72: WH, 38: WATT}
_FLOWS = {1: ("delivered", Role.IMPORT), 19: ("received", Role.EXPORT), 4: ("net", Role.NET)}
_MEANING = ("flowDirection", "uom", "commodity", "accumulationBehaviour")
_NATURAL_GAS = 7
_REGISTER_READINGS = (1, 2, 3, 9)  # values of accumulationBehaviour
_ESTIMATES, _QUESTIONABLE = {"8", "9", "12"}, "10"  # values of ReadingQuality
_NO_RULE = 0xFFFFFFFF
_LAST_INSTANT = 4e9


class _Meter(NamedTuple):
    """A MeterReading: the usage point that it belongs to, its ReadingType, and its readings."""

    point: str
    kind: Element
    rows: list[Element]


def xml_channels(text: str) -> list[Channel]:
    """One channel for each quantity that a usage point measures."""
    root = _parse(text)
    types = {_link(entry, "self"): kind for entry, kind in _resources(root, "ReadingType")}
    meters = _meters(root, types)
    if not meters:
        raise InputError(
            "it has no IntervalReading, so it isn't a Green Button file of interval data. "
            "Download usage by the hour or quarter-hour, not the bills."
        )
    check_rows(sum(len(meter.rows) for meter in meters))
    clock = root.find(".//LocalTimeParameters")
    # Daily and monthly totals often come along with the intervals.
    fine = [meter for meter in meters if any(_duration(row) <= HOUR for row in meter.rows)]
    channels: list[Channel] = []
    for parts in _joined(fine or meters):
        point, kind, _ = parts[0]
        name, role = _FLOWS.get(int(_number(kind, "flowDirection", 1)), ("other", Role.UNKNOWN))
        unit = _UNITS.get(int(_number(kind, "uom", 0)))
        if _number(kind, "commodity", 0) == _NATURAL_GAS or (_number(kind, "uom", 0) and not unit):
            name, role = "not electricity", Role.UNRELATED
        same = sum(channel.name.startswith(name) for channel in channels)
        # Some utilities give intervals the code of a register, so the values have to show it.
        register = _number(kind, "accumulationBehaviour", 0) in _REGISTER_READINGS
        channels.append(
            Channel(
                name=f"{name} #{same + 1}" if same else name,
                role=role,
                unit=unit,
                read=partial(_read, parts, clock),
                cumulative=None if register else False,
                meters=frozenset([point] if point else []),
            )
        )
    return channels


def _joined(meters: list[_Meter]) -> list[list[_Meter]]:
    """A feed may open a new MeterReading for each bill, or for a new multiplier or step.

    Like ones are one channel, unless they cover the same time. Bills may share a day.
    """
    alike: dict[object, list[tuple[list[_Meter], set[float]]]] = defaultdict(list)
    for meter in meters:
        hours = {_number(row, "timePeriod/start", -1) // HOUR for row in meter.rows}
        found = alike[meter.point, *(_number(meter.kind, name, 0) for name in _MEANING)]
        for parts, covered in found:
            if len(hours & covered) <= min(25, len(hours) / 4, len(covered) / 4):
                parts.append(meter)
                covered |= hours
                break
        else:
            found.append(([meter], hours))
    return [parts for found in alike.values() for parts, _ in found]


def _parse(text: str) -> Element:
    try:
        # The text is decoded already, whatever its declaration says.
        root: Element = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException as error:
        raise InputError("it declares XML entities, which are refused.") from error
    except (ParseError, ValueError) as error:
        raise InputError(f"it isn't valid XML: {error}.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _resources(root: Element, tag: str) -> list[tuple[Element, Element]]:
    """Each element of a kind, with the feed's entry that holds it."""
    entries = list(root.iter("entry")) or [root]
    return [(entry, element) for entry in entries for element in entry.iter(tag)]


def _links(entry: Element, relation: str) -> list[str]:
    links = (link for link in entry.findall("link") if link.get("rel") == relation)
    return [link.get("href", "").strip().rstrip("/") for link in links]


def _link(entry: Element, relation: str) -> str:
    return next(iter(_links(entry, relation)), f"#{id(entry)}")


def _meters(root: Element, types: dict[str, Element]) -> list[_Meter]:
    """Each MeterReading with its type and its readings, joined by the feed's links."""
    owners: dict[str, tuple[str, Element]] = {}
    for entry, _ in _resources(root, "MeterReading"):
        related = _links(entry, "related")
        if kinds := [types[href] for href in related if href in types]:
            meter = _link(entry, "self")
            owners |= dict.fromkeys([*related, f"{meter}/IntervalBlock"], (meter, kinds[0]))
    rows: dict[str, list[Element]] = defaultdict(list)
    kind_of = {}
    for entry, block in _resources(root, "IntervalBlock"):
        own = _link(entry, "self")
        paths = (_link(entry, "up"), own.rpartition("/")[0], own)
        owner = next((owners[path] for path in paths if path in owners), None)
        if owner is None and len(types) > 1:
            raise InputError(
                "an IntervalBlock isn't linked to one of the ReadingTypes, so its unit and "
                "direction are unknown. Download the data as CSV instead."
            )
        meter, kind_of[meter] = owner or ("", next(iter(types.values()), Element("ReadingType")))
        rows[meter] += block.iter("IntervalReading")
    return [
        _Meter(_usage_point(link), kind_of[link], found) for link, found in rows.items() if found
    ]


def _usage_point(link: str) -> str:
    match = re.search(r"UsagePoint/([^/]+)", link)
    return f"usage point {match[1]}" if match else ""


def _number(element: Element, path: str, default: float) -> float:
    if not (text := (element.findtext(path) or "").strip()):
        return default
    try:
        if abs(value := float(text)) < LARGEST:
            return value
    except ValueError:
        pass
    raise InputError(f"{quoted(text)} in <{element.tag}> isn't a usable number for {path}.")


def _duration(reading: Element) -> float:
    return _number(reading, "timePeriod/duration", 0)


def _read(parts: list[_Meter], clock: Element | None) -> tuple[Stamps, Floats]:
    rows = [row for part in parts for row in part.rows]
    starts = np.array([_number(row, "timePeriod/start", -1) for row in rows])
    if (wrong := (starts < 0) | (starts > _LAST_INSTANT)).any():
        raise InputError(f"IntervalReading {wrong.argmax() + 1} has no usable start time.")
    instants = starts.astype(np.int64)
    offsets = _zone(clock).offset_at(instants)
    flags = [{(flag.text or "").strip() for flag in row.iter("quality")} for row in rows]
    stamps = Stamps(
        wall=instants + offsets,
        lines=np.arange(1, len(rows) + 1),
        line_word="IntervalReading",
        offsets=offsets,
        marks="start",
        lengths=np.array([_duration(row) for row in rows]).astype(np.int64),
        estimated=np.array([bool(row & _ESTIMATES) for row in flags]),
        invalid=np.array([_QUESTIONABLE in row for row in flags]),
    )
    factors = np.repeat([_factor(part.kind) for part in parts], [len(p.rows) for p in parts])
    return stamps, np.array([_number(row, "value", np.nan) for row in rows]) * factors


def _factor(kind: Element) -> float:
    if abs(power := _number(kind, "powerOfTenMultiplier", 0)) > 12:
        raise InputError(f"powerOfTenMultiplier is {power:g}, which no meter uses.")
    return float(10.0**power)


def _zone(clock: Element | None) -> Zone:
    """The local clock that LocalTimeParameters describes."""
    if clock is None:
        return Zone.fixed(0)
    standard, saving = int(_number(clock, "tzOffset", 0)), int(_number(clock, "dstOffset", 0))
    try:
        if abs(standard) > 14 * HOUR or abs(saving) > 2 * HOUR:
            raise ValueError("the offset is out of range")
        start, end = (int(clock.findtext(f"dst{n}Rule") or "0", 16) for n in ("Start", "End"))
        if not saving or {start, end} & {0, _NO_RULE}:
            return Zone.fixed(standard)
        changes = sorted(
            (_rule_time(rule, year) - before, after)
            for year in range(1970, 2100)
            for rule, before, after in (
                (start, standard, standard + saving),
                (end, standard + saving, standard),
            )
        )
    except ValueError as error:
        raise InputError(f"LocalTimeParameters can't be read: {error}.") from error
    instants, offsets = np.array(changes).T
    return Zone("the file's clock", instants, np.r_[offsets[1], offsets])


def _rule_time(rule: int, year: int) -> int:
    """The wall time of a clock change. The rule's bits hold month, operator, day, weekday, time."""
    month, operator, day = rule >> 28 & 15, rule >> 25 & 7, rule >> 20 & 31
    weekday, seconds = rule >> 17 & 7, (rule >> 12 & 31) * HOUR + (rule & 4095)
    length = calendar.monthrange(year, month)[1]
    if operator:  # the weekday: on or after the day (1), its nth (2 to 6), or its last (7)
        earliest = day if operator == 1 else min(7 * (operator - 2) + 1, length - 6)
        day = earliest + (weekday - date(year, month, earliest).isoweekday()) % 7
    if (days := day_number(year, month, day)) is None:
        raise ValueError(f"the rule {rule:08X} names no date")
    return days * DAY + seconds
