"""Hourly output of the European Commission's PVGIS, as JSON or as a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, quoted
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.dates import PVGIS_STAMP
from pvbess_gym.readers.vocabulary.days import parse_days
from pvbess_gym.readers.vocabulary.numbers import parse_numbers
from pvbess_gym.readers.vocabulary.units import WATT
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR

OUTPUTS = {"hourly", "tmy_hourly", "daily_profile", "monthly", "totals"}

_NO_POWER = (
    "this PVGIS file has no power column (P), only irradiance or weather. In PVGIS, choose "
    "'Hourly data', tick 'PV power', enter the peak power and download it again."
)


def json_channels(outputs: dict[str, Any]) -> list[Channel]:
    hours = outputs.get("hourly")
    if not isinstance(hours, list) or not any(isinstance(h, dict) and "P" in h for h in hours):
        raise InputError(_NO_POWER)
    check_rows(len(hours))
    for number, hour in enumerate(hours, start=1):
        time = str(hour.get("time")).strip() if isinstance(hour, dict) else hour
        if not isinstance(hour, dict) or not PVGIS_STAMP.fullmatch(time) or time[9:11] > "23":
            raise InputError(f"record {number}: {quoted(time)} isn't a time like 20200131:1310.")
    numbers = np.arange(1, len(hours) + 1)
    times = [str(hour["time"]).strip() for hour in hours]
    days, _ = parse_days(Column.of(time[:8] for time in times), numbers, None)
    wall = days * DAY + np.array([int(time[9:11]) for time in times]) * HOUR
    powers = Column.of(str(hour.get("P")).strip() for hour in hours)
    values = parse_numbers(powers, numbers, "P", ".", None)
    stamps = Stamps(wall=wall, lines=numbers, line_word="record")
    return power_channel(
        [Channel(name="P", role=Role.PV, unit=WATT, read=lambda: (stamps, values))]
    )


def power_channel(channels: list[Channel]) -> list[Channel]:
    """The PV power among a PVGIS file's columns, with what the format leaves unsaid."""
    power = next((channel for channel in channels if channel.name.upper() == "P"), None)
    if power is None:
        raise InputError(_NO_POWER)

    def read() -> tuple[Stamps, Floats]:
        # The minutes only say when the satellite passed. Each value stands for its hour, in UTC.
        stamps, values = power.read()
        wall = stamps.wall // HOUR * HOUR
        hourly = {"wall": wall, "offsets": np.zeros_like(wall), "lengths": np.full_like(wall, HOUR)}
        return replace(stamps, marks="start", **hourly), values  # type: ignore[arg-type]

    return [Channel(name="P", role=Role.PV, unit=WATT, read=read)]
