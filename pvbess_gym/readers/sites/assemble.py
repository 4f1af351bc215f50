"""Recordings and a site file's settings, put together as a `Site`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, reading, warn
from pvbess_gym.model.site import Site
from pvbess_gym.readers.series.combine import Placed
from pvbess_gym.readers.series.recording import Recording
from pvbess_gym.readers.sites.equipment import GridTable
from pvbess_gym.readers.sites.site_table import SiteTable
from pvbess_gym.readers.sites.span import common_timetable, site_zone
from pvbess_gym.readers.tariffs.build import build_tariff
from pvbess_gym.readers.tariffs.price_table import PriceTable
from pvbess_gym.readers.vocabulary.words import Role
from pvbess_gym.readers.vocabulary.zones import DAY, HOUR


def assemble(
    table: SiteTable,
    recordings: Mapping[str, Recording],
    price_tables: Mapping[str, PriceTable],
    name: str,
    folder: Path,
) -> Site:
    """Make the site. `recordings` holds `load`, and any of `pv`, `buy` and `sell`.

    Either of the last two may be among the `price_tables` instead.
    """
    zone = site_zone(table.timezone, recordings)
    placed = {part: recording.place(zone) for part, recording in recordings.items()}
    timetable = common_timetable(table, recordings, placed, zone)
    edges, values = timetable.edges, {}
    for part, recording in recordings.items():
        with reading(recording.name):
            long_gaps = recording.options.long_gaps
            values[part] = placed[part].filled(edges[0], edges[-1], long_gaps, zone).on(edges)
            if part == "pv":
                check_pv(values[part] * recording.options.scale, zone.wall(edges))

    load = values.pop("load") * table.load.scale
    logged_pv = values.pop("pv", np.zeros_like(load))
    pv = logged_pv * (table.pv.scale if table.pv else 0)
    is_net = (
        placed["load"].export_kwh is not None
        or recordings["load"].parts[0].channel.role == Role.NET
    )
    with reading(recordings["load"].name):
        _check_netting(placed["load"])
        if not table.pv and (unused := recordings["load"].pv_beside):
            warn(
                f"{listed(list(unused))} was left out. If it is what the meter exported, set "
                "export_column. If it is the PV's output, name the file under [pv] too. Otherwise "
                "set column to settle it."
            )
        load = _gross_load(table, load, logged_pv, is_net)
    prices = {side: values[side] * recordings[side].options.scale for side in values}
    return Site(
        name=table.name or name,
        like=table.like,
        clock=timetable.clock,
        step_minutes=timetable.step_minutes,
        # A negative load is generation, and negative PV is an inverter's own use.
        load_kwh=np.maximum(load, 0) + np.maximum(-pv, 0),
        unaged_pv_kwh=np.maximum(pv, 0) + np.maximum(-load, 0),
        battery=table.battery.battery(),
        tariff=build_tariff(table.tariff, timetable, folder, prices, price_tables),
        pv_monthly_retention=table.pv.monthly_retention if table.pv else 1.0,
        months_in_service=table.months_in_service,
        battery_price=table.battery.total_price,
        pv_price=table.pv.price * abs(table.pv.scale) if table.pv else 0.0,
        **(table.grid or GridTable()).model_dump(),
    )


def _check_netting(load: Placed) -> None:
    """A meter can import and export within one step, while a site does one or the other."""
    if load.export_kwh:
        both = load.export_kwh + np.minimum(load.as_read().values, 0).sum()
        if both > 0.005 * load.export_kwh:
            warn(
                f"{both:,.2f} kWh were both imported and exported within the same steps, and "
                "cancel. Where exports earn less than imports cost, the real bill is higher."
            )


def _gross_load(table: SiteTable, load: Floats, logged_pv: Floats, is_net: bool) -> Floats:
    """The load before the PV of `[pv]`, which a net meter has already taken off."""
    if table.load.net_of_pv:
        load, is_net = load + logged_pv * np.sign(logged_pv.sum()), False
    exported = -load[load < 0].sum()
    if table.pv and table.load.net_of_pv is None and exported > 0.01 * np.abs(load).sum():
        raise InputError(
            f"the meter exports {exported:,.1f} kWh, so it sees some PV already. Under [load], set "
            "net_of_pv = true if that is the PV of [pv], or false if [pv] comes on top of it."
        )
    if exported > 1e-9 * np.abs(load).sum() and not is_net and table.load.net_of_pv is not False:
        warn(
            f"the load is negative in {(load < 0).sum():,} step(s), by {exported:,.3f} kWh in all. "
            "That was counted as PV."
        )
    return load


def check_pv(kwh: Floats, wall_edges: Ints) -> None:
    """Refuse PV that consumes, and warn of PV that doesn't follow the sun."""
    if kwh.sum() < 0 and kwh.max() < -kwh.min():
        raise InputError("the PV is negative. If that is how it shows generation, set scale = -1.")
    made = np.maximum(kwh, 0)
    if not made.any():
        return
    hours = (wall_edges[:-1] + np.diff(wall_edges) / 2) % DAY / HOUR
    centre = np.angle(made @ np.exp(2j * np.pi * hours / 24)) * 12 / np.pi % 24
    at_night = made[(hours > 22) | (hours < 4)].sum() / made.sum()
    whole_day = wall_edges[-1] - wall_edges[0] >= DAY
    if at_night > 0.1 or (whole_day and not 8.5 < centre < 16.5):
        warn(
            f"the PV peaks around {int(centre):02}:{int(centre % 1 * 60):02}, and makes "
            f"{at_night:.0%} of its energy at night, so its time zone is probably wrong. Set the "
            "site's timezone. If the file is on another clock, such as UTC, set timezone beside "
            "its name too (--file-timezone)."
        )
