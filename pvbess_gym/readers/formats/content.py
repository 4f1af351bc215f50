"""A file of any known format, which its content tells, not its name."""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import decode, json_items, read_bytes, unpack
from pvbess_gym.readers.formats import green_button, nem12, pvgis
from pvbess_gym.readers.formats.cells import Sheet, cell_text, collect, text_sheet
from pvbess_gym.readers.formats.json_records import json_sheets
from pvbess_gym.readers.formats.parquet import parquet_sheet
from pvbess_gym.readers.formats.workbook import workbook_sheets
from pvbess_gym.readers.vocabulary.channel import Channel

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Content(NamedTuple):
    """The sheets of a table of any layout, or else the channels of a fixed format.

    `line_word` is what the sheets' lines count. A file of one sheet gives it no name.
    """

    sheets: Mapping[str, Sheet]
    channels: list[Channel] | None = None
    line_word: str = "line"


def read_content(path: str | os.PathLike[str], encoding: str | None) -> Content:
    data = unpack(read_bytes(path))
    if data.startswith(_WORKBOOKS):
        return Content(workbook_sheets(data))
    if data.startswith(b"PAR1"):
        return Content({"": parquet_sheet(data)}, line_word="row")
    text = decode(data, encoding)
    del data
    head = text[:1000].lstrip()
    if head.lower().startswith(("<!doctype html", "<html", "%pdf")):
        raise InputError("it is a web page or a PDF, not data. Download it as CSV or xlsx.")
    if head.startswith("<"):
        return Content({}, green_button.xml_channels(text))
    # Under a comment or a code fence it is still JSON, and gets that format's message.
    if re.match(r"(?:(?://|```).*\n\s*)*(?:\{|\[\s*[{\[\]])", head) or '{"inputs"' in head:
        return _json_content(text)
    if re.match(r'"?100\W+NEM13', head):
        raise InputError("it is NEM13, which has a reading for each bill. Ask for NEM12 instead.")
    if nem12.is_nem12(text):
        return Content({}, nem12.nem12_channels(text))
    return Content({"": text_sheet(text)})


def _json_content(text: str) -> Content:
    if re.search(r'(?i)"(energy|demand)RateStru', text[:100_000]):
        raise InputError("it is a URDB record, which a site file names as `urdb` under [tariff].")
    items = list(json_items(text))
    outputs = items[0].get("outputs") if items and isinstance(items[0], dict) else None
    if isinstance(outputs, dict) and outputs.keys() & {"ac", "ac_monthly", "ac_annual"}:
        return Content({"": _pvwatts_sheet(outputs)}, line_word="hour")
    if isinstance(outputs, dict) and outputs.keys() & pvgis.OUTPUTS:
        return Content({}, pvgis.json_channels(outputs))
    return Content(json_sheets(items), line_word="record")


def _pvwatts_sheet(outputs: dict[str, Any]) -> Sheet:
    """PVWatts's service gives the watts of each hour of a year, with no times."""
    watts = outputs.get("ac")
    if not isinstance(watts, list):
        raise InputError(
            "this PVWatts result has monthly sums only. Ask for it again with timeframe=hourly."
        )
    return collect(enumerate([["AC output (W)"], *([cell_text(hour)] for hour in watts)]), ".")
