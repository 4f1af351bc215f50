"""The sites of the field suite. A change here that moves a score makes a new task version.

Each builder gives the sites of one role, and reads no other role's file.
"""

from collections.abc import Callable

import numpy as np

from pvbess_gym.common.arrays import Clock, Floats
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.clock import month_of_year, weekday
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Role
from pvbess_gym.model.tariff import DemandCharge, Tariff
from pvbess_gym.tasks.classic import e19_tariff, in_hours
from pvbess_gym.tasks.data import read_arrays

# For training, validation and test. They give a site its index before other roles are read.
SITE_COUNTS = {"sydney": (26, 10, 12), "cambridge": (28, 8, 12)}

_EFFICIENCY = 0.95
_HOURS_A_YEAR = 8760


def _role(split: str, clock: Clock) -> Role:
    """The first year of a validation or test site is history."""
    if split == "train":
        return Role(split, 0)
    a_year_on = (clock[0].astype("datetime64[M]") + 12).astype(clock.dtype)
    return Role(split, int(np.argmax(clock >= a_year_on)))


def _battery(capacity_kwh: float, wear_per_kwh: float = 0.0) -> Battery:
    """It fills in two hours."""
    return Battery(
        capacity_kwh=capacity_kwh,
        charge_kw=capacity_kwh / 2,
        discharge_kw=capacity_kwh / 2,
        charge_efficiency=_EFFICIENCY,
        discharge_efficiency=_EFFICIENCY,
        wear_per_kwh=wear_per_kwh,
    )


def _homes(task: str, split: str, tariff_on: Callable[[Clock], Tariff]) -> tuple[Site, ...]:
    data = read_arrays(f"sydney_{split}")
    clock = data["clock"]
    tariff, role = tariff_on(clock), _role(split, clock)
    return tuple(
        Site(
            name=f"sydney-{number}",
            clock=clock,
            step_minutes=30,
            load_kwh=load_wh / 1000,
            unaged_pv_kwh=2 * pv_wh / 1000,  # the arrays of 2010 were small
            battery=_battery(10.0),
            tariff=tariff,
            role=role,
            like=task,
        )
        for number, load_wh, pv_wh in zip(
            data["numbers"], data["load_wh"], data["pv_wh"].astype(float), strict=True
        )
    )


def _buildings(
    task: str, split: str, tariff_on: Callable[[Clock, Floats], Tariff], wear_per_kwh: float
) -> tuple[Site, ...]:
    """PV and battery are sized by the mean load of the first year."""
    data = read_arrays(f"cambridge_{split}")
    clock = data["clock"]
    tariff, role = tariff_on(clock, data["buy_per_kwh"]), _role(split, clock)
    kwh_per_kw = 0.85 * data["irradiance_w_per_m2"] / 1000
    sites = []
    for number, load_wh in zip(data["numbers"], data["load_wh"], strict=True):
        load_kwh = load_wh / 1000
        mean_kw = float(load_kwh[:_HOURS_A_YEAR].mean())
        site = Site(
            name=f"cambridge-{number}",
            clock=clock,
            step_minutes=60,
            load_kwh=load_kwh,
            unaged_pv_kwh=4 * mean_kw * kwh_per_kw,
            battery=_battery(3 * mean_kw, wear_per_kwh),
            tariff=tariff,
            role=role,
            like=task,
        )
        sites.append(site)
    return tuple(sites)


def _time_of_use(clock: Clock) -> Tariff:
    peak = (weekday(clock) < 5) & in_hours(clock, 14, 20)
    buy = np.select([peak, in_hours(clock, 7, 22)], [0.53, 0.22], 0.13)
    return Tariff(buy_per_kwh=buy, sell_per_kwh=np.full(len(clock), 0.05))


def _evening_demand(clock: Clock) -> Tariff:
    """The charge is Ausgrid's EA116 of July 2024: 36.62 cents a kW and day, over a mean month."""
    in_season = np.isin(month_of_year(clock), (11, 12, 1, 2, 3, 6, 7, 8))
    active = in_season & in_hours(clock, 15, 21)
    return Tariff(
        buy_per_kwh=np.full(len(clock), 0.25),
        sell_per_kwh=np.full(len(clock), 0.05),
        demand=(DemandCharge(name="evening", active=active, price_per_kw=11.14),),
    )


def _agile(clock: Clock, buy: Floats) -> Tariff:
    return Tariff(buy_per_kwh=buy, sell_per_kwh=np.zeros(len(clock)), published_at_minute=16 * 60)


def sydney(split: str) -> tuple[Site, ...]:
    return _homes("sydney-v0", split, _time_of_use)


def sydney_demand(split: str) -> tuple[Site, ...]:
    return _homes("sydney-demand-v0", split, _evening_demand)


def cambridge(split: str) -> tuple[Site, ...]:
    return _buildings("cambridge-v0", split, _agile, wear_per_kwh=0.02)


def cambridge_demand(split: str) -> tuple[Site, ...]:
    return _buildings(
        "cambridge-demand-v0", split, lambda clock, _: e19_tariff(clock), wear_per_kwh=0.0
    )
