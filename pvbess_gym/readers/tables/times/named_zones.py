"""The clock that a table names for times that have no offsets."""

import re
from dataclasses import replace

import numpy as np

from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.formats.nem12 import MARKET_TIME
from pvbess_gym.readers.tables.fields import Layout
from pvbess_gym.readers.vocabulary import words
from pvbess_gym.readers.vocabulary.channel import Stamps
from pvbess_gym.readers.vocabulary.options import SeriesOptions
from pvbess_gym.readers.vocabulary.zones import Zone, find_zone, parse_offset

_HEADER_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_MARKET_STAMPS = words.Words("settlement_date interval_date_time")
_MARKET_REGION = re.compile(r"(NSW|QLD|SA|TAS|VIC)1")


def with_named_zone(stamps: Stamps, header: str, layout: Layout, options: SeriesOptions) -> Stamps:
    """Look for the clock in a column of its own, in the header, and in the preamble."""
    for field in layout.fields:
        if words.ZONE.match(field.name):
            offsets = [parse_offset(text) for text in field.cells.texts]
            if None not in offsets:
                return replace(stamps, offsets=np.array(offsets)[field.cells.codes])
            header += f" {field.cells[0]}"
    if _is_australian_market_data(header, layout):
        return replace(stamps, zone=MARKET_TIME, marks=stamps.marks or "end")
    notes = [" ".join(row) for row in layout.preamble]
    for text in (header, *(note for note in notes if words.ZONE.occur_in(note))):
        if zone := zone_in(text):
            return replace(stamps, zone=zone)
    mentions = [note.strip() for note in notes if re.search(r"\b(UTC|GMT)\b", note)]
    # People write EST for New York's clock as often as for UTC-5.
    mentions += re.findall(r"\b(?:[ECMP][SD]T|A[ECW][SD]T|BST|MEZ)\b", header)
    if mentions and options.timezone is None and "local" not in header.lower():
        warn(
            f"the times were taken as the site's local ones, though the file says "
            f"{quoted(mentions[0])}. If they are on another clock, set timezone beside the file's "
            "name (--file-timezone), such as 'UTC' or 'UTC-5'."
        )
    return stamps


def zone_in(text: str) -> Zone | None:
    if match := re.search(r"\b(?:Africa|America|Asia|Australia|Europe|Pacific|US)/[\w/]+", text):
        return find_zone(match[0])
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT|Utc)|_", " ", text).upper()
    if match := re.search(r"\b(?:UTC|GMT)\b(?!/)(\s*[+-]\s*\d\d?(?::?\d\d)?)?", text):
        return find_zone(match[0])
    if match := re.search(r"\b[CEW]ET\b", text):
        return find_zone(_HEADER_ZONES[match[0]])
    return None


def _is_australian_market_data(header: str, layout: Layout) -> bool:
    """That market's tables never say so, but have the ends of steps and no summer time."""
    texts = [header, *(field.name for field in layout.fields)]
    regions = [*texts, *(field.cells[0] for field in layout.fields)]
    is_market = any(map(_MARKET_REGION.fullmatch, regions)) or "RRP" in map(str.upper, texts)
    return is_market and _MARKET_STAMPS.occur_in(header)
