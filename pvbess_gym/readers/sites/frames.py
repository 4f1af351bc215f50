"""A `Site` from pandas objects."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, reading
from pvbess_gym.common.toml import validate, with_overrides
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.site import Site
from pvbess_gym.readers.series.choice.roles import Purpose
from pvbess_gym.readers.series.recording import Recording, record
from pvbess_gym.readers.sites.assemble import assemble
from pvbess_gym.readers.sites.equipment import BatteryTable
from pvbess_gym.readers.sites.site_table import SiteTable
from pvbess_gym.readers.vocabulary.channel import Channel, Stamps, with_own_names
from pvbess_gym.readers.vocabulary.numbers import LARGEST
from pvbess_gym.readers.vocabulary.options import SeriesOptions
from pvbess_gym.readers.vocabulary.units import find_unit
from pvbess_gym.readers.vocabulary.words import role_of
from pvbess_gym.readers.vocabulary.zones import FIRST_YEAR, LAST_YEAR

_HERE = "site_from_pandas"


def site_from_pandas(
    load: "pd.Series | pd.DataFrame",
    pv: "pd.Series | pd.DataFrame | None" = None,
    *,
    battery: Battery | Mapping[str, Any],
    buy: "float | Sequence[float] | pd.Series | None" = None,
    sell: "float | Sequence[float] | str | pd.Series | None" = None,
    unit: str | None = None,
    timezone: str | None = None,
    name: str = "site",
    like: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Site:
    """Make a site from series, with the alignment, gap filling and tariffs of a site file.

    Args:
        load: The consumption, indexed by the start of each interval.
        pv: The PV's AC output. Its steps and time zone may differ from the load's.
        battery: A `Battery`, or the keys of a site file's `[battery]`.
        buy: A price per kWh, 24 hourly ones, or a series of them.
        sell: The same forms, or "buy" for net metering. By default exports aren't paid.
        unit: That of `load` and `pv`: W, kW, Wh, kWh or MWh. Needed unless their names state it.
        timezone: The site's clock. By default it is that of the load's index.
        name: Names the site in tables and traces.
        like: A built-in task whose observations the site gives, so that its learners run here.
        settings: Any other keys of a site file, dotted: `{"step_minutes": 60, "pv.scale": 2,
            "tariff.urdb": "rate.json"}`.

    Raises:
        InputError: The data can't be used as it is. The message says why, and what to set.
    """
    given = {"load": load, "pv": pv, "buy": buy, "sell": sell}
    series = {k: v for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    with reading(_HERE):
        if "load" not in series or (pv is not None and "pv" not in series):
            raise InputError("load and pv must be pandas Series with a DatetimeIndex.")
        keys: dict[str, Any] = {"timezone": timezone, "like": like, "tariff": {}}
        keys["battery"] = BatteryTable.of(battery) if isinstance(battery, Battery) else battery
        if isinstance(battery, Battery | Mapping):
            keys["battery"] = {k: v for k, v in dict(keys["battery"]).items() if v is not None}
        for part, value in given.items():
            place = part if part in ("load", "pv") else f"tariff.{part}"
            if part in series:
                keys[place] = _series_keys(part, value, unit)
            elif value is not None:
                keys[place] = list(value) if isinstance(value, tuple) else value
        data = with_overrides(with_overrides({}, keys), settings or {})
        table = validate(SiteTable, data, _HERE)
        options = {"load": table.load, "pv": table.pv, **dict(table.tariff)}
        described = {k for k in given if isinstance(options[k], SeriesOptions)}
        if described != series.keys():
            part = (described ^ series.keys()).pop()
            raise InputError(
                f"settings and the argument {part} disagree on whether it is a series."
            )
        recordings = {part: _recording(part, series[part], options[part]) for part in series}
        return assemble(table, recordings, {}, name, Path())


def _series_keys(part: str, data: Any, unit: str | None) -> dict[str, Any]:
    # Values are taken as the docstring says, so nothing is inferred from their shape.
    keys = {"file": part, "stamps": "start", "cumulative": False}
    if part in ("load", "pv"):
        return keys | {"unit": unit}
    names = [data.name] if isinstance(data, pd.Series) else data.columns
    return keys | {"unit": None if any(find_unit(str(name)) for name in names) else "per kWh"}


def _recording(part: str, data: Any, options: SeriesOptions) -> Recording:
    purpose: Purpose = "load" if part == "load" else "pv" if part == "pv" else "price"
    with reading(part):
        stamps = _stamps(data.index)
        if isinstance(data, pd.Series):
            name = part if data.name is None else str(data.name)
            channels = [_channel(name, data, stamps)]
            # The argument says what the series is, whatever its name suggests.
            options = options.model_copy(update={"column": [name]})
        else:
            channels = [_channel(str(name), column, stamps) for name, column in data.items()]
        return record(part, with_own_names(channels), purpose, options)


def _stamps(index: Any) -> Stamps:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.empty or index.hasnans:
        raise InputError("it needs a DatetimeIndex that isn't empty and has no NaT.")
    if not FIRST_YEAR <= index.min().year <= index.max().year <= LAST_YEAR:
        raise InputError(f"its times must be from {FIRST_YEAR} to {LAST_YEAR}.")
    check_rows(len(index))
    wall = index.tz_localize(None).as_unit("s").asi8
    offsets = None if index.tz is None else wall - index.as_unit("s").asi8
    return Stamps(wall=wall, lines=np.arange(len(index)), line_word="row", offsets=offsets)


def _channel(name: str, column: Any, stamps: Stamps) -> Channel:
    def read() -> tuple[Stamps, Any]:
        try:
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"its values must be numbers: {error}.") from error
        if (huge := np.abs(values) > LARGEST).any():
            raise InputError(f"row {huge.argmax()} is {values[huge][0]}. Use NaN for no value.")
        return stamps, values

    return Channel(name=name, role=role_of(name), unit=find_unit(name), read=read)
