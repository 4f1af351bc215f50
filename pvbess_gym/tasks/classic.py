"""The sites of the classic suite. A change here that moves a score makes a new task version."""

from dataclasses import replace

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.clock import minute_of_day, month_of_year, regular_clock, weekday
from pvbess_gym.model.site import Site, measure_scales
from pvbess_gym.model.tariff import DemandCharge, Tariff
from pvbess_gym.tasks.data import read_columns

HOTEL_BATTERIES = 90
HOTEL_PV_UNITS = 120
HOME_NUMBERS = (1, 9, 11, 16, 17)


def _summer(clock: Clock) -> Bools:
    return np.isin(month_of_year(clock), range(5, 11))


def in_hours(clock: Clock, first: int, stop: int) -> Bools:
    return np.isin(minute_of_day(clock) // 60, range(first, stop))


def _paper_tariff(clock: Clock) -> Tariff:
    """Table 2 of the paper, the same on every day of the week."""
    summer, day, noon = _summer(clock), in_hours(clock, 9, 21), in_hours(clock, 12, 18)
    buy = np.select(
        [summer & noon, summer & day, summer, day], [0.15384, 0.11333, 0.08651, 0.10779], 0.09317
    )
    return Tariff(buy_per_kwh=buy, sell_per_kwh=np.zeros(len(clock)))


def e19_tariff(clock: Clock) -> Tariff:
    """PG&E's E-19 (secondary) of May 2019, without its fixed charge."""
    summer, workday = _summer(clock), weekday(clock) < 5
    day = workday & in_hours(clock, 8, 21)
    peak = summer & workday & in_hours(clock, 12, 18)
    buy = np.select(
        [peak, summer & day, summer, day], [0.16484, 0.11883, 0.08837, 0.11253], 0.09593
    )
    demand = (
        DemandCharge(name="any_time", active=np.ones(len(clock), dtype=bool), price_per_kw=19.53),
        DemandCharge(name="summer_peak", active=peak, price_per_kw=20.97),
        DemandCharge(name="summer_part_peak", active=summer & day & ~peak, price_per_kw=5.81),
        DemandCharge(name="winter_part_peak", active=~summer & day, price_per_kw=0.13),
    )
    return Tariff(buy_per_kwh=buy, sell_per_kwh=np.zeros(len(clock)), demand=demand)


def _hotel(demand_charges: bool) -> Site:
    """Section 5 of the paper, on a stand-in for its load and PV."""
    data = read_columns("hotel")
    clock = regular_clock("2017-01-01", len(data["load_kwh"]))
    inverter_efficiency = 0.96
    return Site(
        name="hotel",
        clock=clock,
        step_minutes=60,
        load_kwh=data["load_kwh"],
        unaged_pv_kwh=HOTEL_PV_UNITS * data["pv_dc_kwh_per_10kw"] * inverter_efficiency,
        pv_monthly_retention=0.9996,
        battery=Battery(
            capacity_kwh=HOTEL_BATTERIES * 13.5,
            charge_kw=HOTEL_BATTERIES * 5.0,
            discharge_kw=HOTEL_BATTERIES * 5.0,
            charge_efficiency=0.94,
            discharge_efficiency=0.94,
            calendar_aging=0.0036,
            cycle_aging=0.0155,
        ),
        tariff=e19_tariff(clock) if demand_charges else _paper_tariff(clock),
        battery_price=HOTEL_BATTERIES * 5900.0,
        pv_price=HOTEL_PV_UNITS * 6400.0,
    )


def _homes(tariff: Tariff, wear_per_kwh: float) -> tuple[Site, ...]:
    data = read_columns("homes")
    battery = Battery(
        capacity_kwh=6.4,
        charge_kw=5.0,
        discharge_kw=5.0,
        charge_efficiency=0.9**0.5,
        discharge_efficiency=0.9**0.5,
        wear_per_kwh=wear_per_kwh,
    )
    sites = [
        Site(
            name=f"home-{number}",
            clock=regular_clock("2016-08-01", len(tariff.buy_per_kwh)),
            step_minutes=60,
            load_kwh=data[f"load_kwh_{number}"],
            unaged_pv_kwh=data[f"pv_kwh_{number}"],
            battery=battery,
            tariff=tariff,
        )
        for number in HOME_NUMBERS
    ]
    scales = measure_scales(sites)
    return tuple(replace(site, scales=scales) for site in sites)


def hotel() -> tuple[Site, ...]:
    return (_hotel(demand_charges=False),)


def hotel_demand() -> tuple[Site, ...]:
    return (_hotel(demand_charges=True),)


def homes() -> tuple[Site, ...]:
    buy = read_columns("homes")["buy_per_kwh"]
    return _homes(Tariff(buy_per_kwh=buy, sell_per_kwh=np.zeros(len(buy))), wear_per_kwh=0.0)


def homes_dynamic() -> tuple[Site, ...]:
    spot = read_columns("day_ahead")["spot_per_kwh"]
    tariff = Tariff(buy_per_kwh=spot + 0.15, sell_per_kwh=spot, published_at_minute=13 * 60)
    return _homes(tariff, wear_per_kwh=0.02)
