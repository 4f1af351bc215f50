"""A task with keys of the site file changed. The same keys change a built-in task."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.toml import Amount, Table, validate, with_overrides
from pvbess_gym.model.site import Site, measure_scales
from pvbess_gym.model.tariff import Tariff
from pvbess_gym.readers.sites.equipment import BatteryTable, GridTable, without_replaced
from pvbess_gym.readers.tariffs.build import build_tariff
from pvbess_gym.readers.tariffs.tariff_table import PriceFile, TariffTable
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.tariffs.when import minute_as_text
from pvbess_gym.readers.vocabulary.options import SeriesOptions
from pvbess_gym.readers.vocabulary.zones import Zone
from pvbess_gym.tasks.classic import HOTEL_BATTERIES, HOTEL_PV_UNITS
from pvbess_gym.tasks.like import made_like
from pvbess_gym.tasks.task import CHANGED, Task

Settings = dict[str, Any]

# `battery.count` and `pv.scale` of the tasks that have more than one of each.
_UNITS = dict.fromkeys(("hotel-v0", "hotel-demand-v0"), (HOTEL_BATTERIES, HOTEL_PV_UNITS))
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


class _LoadedSite(Table):
    months_in_service: Annotated[int, Field(ge=0, le=1200)] = 0
    load: _Load
    pv: _Pv
    battery: BatteryTable
    grid: GridTable
    tariff: TariffTable


def with_settings(task: Task, settings: Mapping[str, Any], folder: Path, place: str) -> Task:
    """The task with these keys changed at every site, and its scales measured again.

    Args:
        folder: What the path of a URDB record is relative to.
        place: Where the settings come from, for messages.
    """
    changes = by_dotted_key(settings)
    for key, _ in dotted(changes):
        if key.rpartition(".")[2] in _FILE_KEYS:
            raise InputError(
                f"{place} {key} says how files are read, and {task.name} has none. A built-in task "
                "takes load.scale, pv.scale, pv.price, pv.monthly_retention, months_in_service, "
                "and the keys of [battery], [grid] and [tariff]."
            )
    units = _UNITS.get(task.name.removesuffix(CHANGED), (1, 1))
    sites = [
        _changed(site, changes, folder, f"{place} on {task.name}", units) for site in task.sites
    ]
    if task.has_roles:
        return task.with_sites([replace(site, scales=measure_scales([site])) for site in sites])
    scales = measure_scales(sites)
    return task.with_sites([replace(site, scales=scales) for site in sites])


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def by_dotted_key(settings: Mapping[str, Any]) -> Settings:
    """A table sets its keys together. A tariff replaces the old one."""
    changes: Settings = {}
    # Sorted, so that a table comes before the keys inside it.
    for axis, value in sorted(deepcopy(dict(settings)).items()):
        merges = isinstance(value, dict) and axis in ("battery", "pv", "load", "grid")
        for key, single in dotted(value, f"{axis}.") if merges else [(axis, value)]:
            if key in changes:
                raise InputError(f"The settings set {key} twice.")
            changes[key] = single
    return changes


def _changed(
    site: Site, changes: Settings, folder: Path, place: str, units: tuple[int, int]
) -> Site:
    new_tariff = bool({"tariff", "tariff.urdb"} & changes.keys())
    batteries, pv_units = units
    battery = BatteryTable.of(site.battery, site.battery_price).model_dump(exclude_none=True)
    battery |= {key: battery[key] / batteries for key in _AMOUNTS if key in battery}
    in_battery = [key.removeprefix("battery.") for key in changes]
    tables = {
        "months_in_service": site.months_in_service,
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
    new = validate(_LoadedSite, with_overrides(tables, changes), place)
    tariff = site.tariff
    if any(key.partition(".")[0] == "tariff" for key in changes):
        tariff = _lay_out(new.tariff, site, folder)
        if not new_tariff:
            tariff = replace(tariff, **_untouched(site.tariff, changes, place))
    same_charges = {c.name for c in tariff.demand} == {c.name for c in site.tariff.demand}
    changed = replace(
        site,
        like=None,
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
    return made_like(changed, site.like) if site.like and same_charges else changed


def _untouched(tariff: Tariff, changes: Settings, place: str) -> dict[str, Any]:
    """The parts of a tariff that are laid out already, and that no change names."""
    kept = {
        part: getattr(tariff, part)
        for part in ("demand", "tiers", "fixed", "minimum")
        if not any(key.startswith(f"tariff.{part}") for key in changes)
    }
    by_bill = [kept.get("fixed"), kept.get("minimum")]
    by_bill += [charge.days_billed for charge in kept.get("demand", ())]
    moves = changes.get("tariff.billing_day", tariff.billing_day) != tariff.billing_day
    if moves and any(part is not None for part in by_bill):
        raise InputError(
            f"{place}: tariff.billing_day can't change alone, since this tariff has charges that "
            "are spread over each bill. Give the whole tariff, or change the site file."
        )
    return kept


def _tariff_keys(tariff: Tariff) -> dict[str, Any]:
    minute = tariff.published_at_minute
    published_at = "always" if minute is None else minute_as_text(minute)
    prices = {"buy": dict(_OWN_PRICES), "sell": dict(_OWN_PRICES)}
    return prices | {"published_at": published_at, "billing_day": tariff.billing_day}


def _lay_out(table: TariffTable, site: Site, folder: Path) -> Tariff:
    """The steps are regular, so where the wall clock departs from them, the clock has changed."""
    wall = site.clock.astype("datetime64[s]").astype(np.int64)
    edges = wall[0] + 60 * site.step_minutes * np.arange(site.steps + 1)
    timetable = Timetable(edges, Zone.observed(edges[:-1], wall - edges[:-1]))
    own = {"buy": site.tariff.buy_per_kwh, "sell": site.tariff.sell_per_kwh}
    series = {
        side: prices * given.scale
        for side, prices in own.items()
        if isinstance(given := getattr(table, side), PriceFile)
    }
    return build_tariff(table, timetable, folder, series)
