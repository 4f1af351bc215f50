"""A task with keys of the site file changed. The same keys change a built-in task."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pvbess_bench.sweep.jobs import Variant
from pvbess_bench.sweep.spec import Settings, dotted
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate
from pvbess_gym.common.toml import Amount, Table, validate, with_overrides
from pvbess_gym.model.site import Site, measure_scales
from pvbess_gym.model.tariff import Tariff
from pvbess_gym.readers.sites.equipment import BatteryTable, GridTable, without_replaced
from pvbess_gym.readers.sites.site_file import load_site
from pvbess_gym.readers.tariffs.build import build_tariff
from pvbess_gym.readers.tariffs.tariff_table import PriceFile, TariffTable
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.vocabulary.options import SeriesOptions
from pvbess_gym.readers.vocabulary.zones import AS_WRITTEN
from pvbess_gym.tasks.classic import HOTEL_BATTERIES, HOTEL_PV_UNITS
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import TASKS

# `battery.count` and `pv.scale` of the sites that have more than one of each.
_UNITS = {"hotel": (HOTEL_BATTERIES, HOTEL_PV_UNITS)}
_AMOUNTS = ("capacity_kwh", "charge_kw", "discharge_kw", "min_kwh", "initial_kwh", "price")
_FILE_KEYS = {"year", "start", "end", "step_minutes", "file", *SeriesOptions.model_fields} - {
    "scale"
}
# A built-in task's prices stand in for a price file, so that `scale` and `add` change them.
_OWN_PRICES = {"file": "<the task's own>"}


class _Load(Table):
    scale: Amount = 1.0


class _Pv(Table):
    scale: Amount
    price: Amount
    monthly_retention: Annotated[float, Field(gt=0, le=1)]


class _BuiltInSite(Table):
    months_in_service: Annotated[int, Field(ge=0, le=1200)] = 0
    load: _Load
    pv: _Pv
    battery: BatteryTable
    grid: GridTable
    tariff: TariffTable


def builtin_name(task: str) -> str | None:
    """The full name of a built-in task, or None for anything else."""
    return next((name for name in (task, f"{task}-v0") if name in TASKS), None)


def make_variant(task: str, settings: Settings, sweep_file: Path) -> Variant:
    """`task` is a built-in name, or a site file's path from the sweep file's folder."""
    changes = _changes(settings)
    if name := builtin_name(task):
        sites = load_task(name).sites
        if not changes:
            return Variant(name, sites, builtin=True)
        sites = tuple(_changed(site, changes, name, sweep_file) for site in sites)
        scales = measure_scales(sites)
        sites = tuple(replace(site, scales=scales) for site in sites)
        return Variant(f"{name} (changed)", sites, builtin=False)
    if not task.lower().endswith(".toml"):
        load_task(task)  # suggests the nearest name
        raise InputError(f"{task}: a site file's name must end in .toml.")
    site = load_site(locate(sweep_file.parent, task), changes)
    return Variant(f"{task} (changed)" if changes else task, (site,), builtin=False)


def _changes(settings: Settings) -> Settings:
    """A table among an axis's values sets its keys together. A tariff replaces the old one."""
    changes: Settings = {}
    for axis, value in sorted(
        deepcopy(settings).items()
    ):  # a table comes before the keys inside it
        merges = isinstance(value, dict) and axis in ("battery", "pv", "load", "grid")
        for key, single in dotted(value, f"{axis}.") if merges else [(axis, value)]:
            if key in changes:
                raise InputError(f"[site] sets {key} twice.")
            changes[key] = single
    return changes


def _changed(site: Site, changes: Settings, task: str, sweep_file: Path) -> Site:
    for key, _ in dotted(changes):
        if key.rpartition(".")[2] in _FILE_KEYS:
            raise InputError(
                f"[site] {key} says how files are read, and {task} has none. A built-in task takes "
                "load.scale, pv.scale, pv.price, pv.monthly_retention, months_in_service, and the "
                "keys of [battery], [grid] and [tariff]."
            )
    new_tariff = bool({"tariff", "tariff.urdb"} & changes.keys())
    batteries, pv_units = _UNITS.get(site.name, (1, 1))
    battery = BatteryTable.of(site.battery, site.battery_price).model_dump(exclude_none=True)
    battery |= {key: battery[key] / batteries for key in _AMOUNTS if key in battery}
    in_battery = [key.removeprefix("battery.") for key in changes]
    tables = {
        "load": {},
        "pv": {
            "scale": pv_units,
            "price": site.pv_price / pv_units,
            "monthly_retention": site.pv_monthly_retention,
        },
        "battery": without_replaced(battery | {"count": batteries}, in_battery),
        "grid": {key: getattr(site, key) for key in GridTable.model_fields},
        "tariff": {} if new_tariff else _tariff_keys(site.tariff),
    }
    new = validate(_BuiltInSite, with_overrides(tables, changes), f"{sweep_file}: [site] on {task}")
    tariff = site.tariff
    if any(key.partition(".")[0] == "tariff" for key in changes):
        tariff = _lay_out(new.tariff, site, sweep_file.parent)
        if not new_tariff and "tariff.demand" not in changes:
            tariff = replace(tariff, demand=site.tariff.demand)
    return replace(
        site,
        tariff=tariff,
        months_in_service=new.months_in_service,
        load_kwh=site.load_kwh * new.load.scale,
        unaged_pv_kwh=site.unaged_pv_kwh * (new.pv.scale / pv_units),
        pv_price=new.pv.scale * new.pv.price,
        pv_monthly_retention=new.pv.monthly_retention,
        battery=new.battery.battery(),
        battery_price=new.battery.total_price,
        **new.grid.model_dump(),
    )


def _tariff_keys(tariff: Tariff) -> dict[str, Any]:
    minute = tariff.published_at_minute
    published_at = "always" if minute is None else f"{minute // 60:02}:{minute % 60:02}"
    return {"buy": dict(_OWN_PRICES), "sell": dict(_OWN_PRICES), "published_at": published_at}


def _lay_out(table: TariffTable, site: Site, folder: Path) -> Tariff:
    """Built-in sites have no clock changes, so their wall clock gives the steps' edges."""
    first = site.clock[0].astype("datetime64[s]").astype(np.int64)
    timetable = Timetable(first + 60 * site.step_minutes * np.arange(site.steps + 1), AS_WRITTEN)
    own = {"buy": site.tariff.buy_per_kwh, "sell": site.tariff.sell_per_kwh}
    series = {
        side: prices * given.scale
        for side, prices in own.items()
        if isinstance(given := getattr(table, side), PriceFile)
    }
    return build_tariff(table, timetable, folder, series)
