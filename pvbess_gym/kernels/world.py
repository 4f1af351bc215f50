"""Sites, packed into the record arrays that the kernels read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.kernels import records
from pvbess_gym.kernels.bill import itemise
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.site import Site

PAPER_CHARGE_LEVELS = 10


def enough_levels(battery: Battery, step_hours: float, levels: int = PAPER_CHARGE_LEVELS) -> int:
    """`levels`, or more where one Δc would pass the power limit and leave no action but idling."""
    reach_kwh = min(battery.charge_kw, battery.discharge_kw) * step_hours
    if reach_kwh == 0:
        return levels
    return max(levels, math.ceil((battery.capacity_kwh - battery.min_kwh) / reach_kwh - 1e-9) + 1)


def plant_record(
    battery: Battery,
    step_hours: float,
    import_limit_kw: float = math.inf,
    export_limit_kw: float = math.inf,
) -> Record:
    """The `PLANT` record that the physics kernels take, for steps of `step_hours`."""
    plant = np.zeros(1, records.PLANT)[0]
    values = {
        "step_hours": step_hours,
        "min_kwh": battery.min_kwh,
        "new_capacity_kwh": battery.capacity_kwh,
        "charge_kwh": battery.charge_kw * step_hours,
        "discharge_kwh": battery.discharge_kw * step_hours,
        "charge_efficiency": battery.charge_efficiency,
        "discharge_efficiency": battery.discharge_efficiency,
        "wear_per_kwh": battery.wear_per_kwh,
        "import_limit_kwh": import_limit_kw * step_hours,
        "export_limit_kwh": export_limit_kw * step_hours,
        "charge_levels": enough_levels(battery, step_hours),
    }
    for name, value in values.items():
        plant[name] = value
    return plant


@dataclass(frozen=True)
class Bill:
    """A bill and its parts: total = energy + demand + fixed − export_credit.

    `fixed` includes any top-up to a minimum charge.
    """

    total: float = 0.0
    energy: float = 0.0
    demand: float = 0.0
    fixed: float = 0.0
    export_credit: float = 0.0

    def __add__(self, other: "Bill") -> "Bill":
        return Bill(*(value + vars(other)[name] for name, value in vars(self).items()))


class World:
    """The steps of all sites in one array. Site k starts at row `offsets[k]`.

    Each site has one more row than steps, so that its last step has a next observation.
    """

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = tuple(sites)
        tariffs = [site.tariff for site in sites]
        if len({(*(c.name for c in t.demand), len(t.tiers)) for t in tariffs}) != 1:
            raise InputError("The sites of one task need the same demand charges and tiers.")
        self.offsets = np.cumsum([0, *(site.steps + 1 for site in sites)])
        rows, charges = self.offsets[-1], len(tariffs[0].demand)
        depth = max((len(c.hinges) for t in tariffs for c in t.demand), default=0)
        self.plants: Records = np.zeros(len(sites), records.PLANT)
        self.steps: Records = np.zeros(rows, records.STEP)
        self.active = np.zeros((rows, charges), dtype=bool)
        self.hinges: Records = np.zeros((len(sites), charges, depth), records.HINGE)
        self.tiers: Records = np.zeros((rows, len(tariffs[0].tiers)), records.TIER)
        for index, site in enumerate(sites):
            self._pack_plant(index, site)
            self._pack_steps(index, site)
        self.plants["charge_levels"] = self.plants["charge_levels"].max()

    def _pack_plant(self, index: int, site: Site) -> None:
        limits = site.import_limit_kw, site.export_limit_kw
        self.plants[index] = plant_record(site.battery, site.step_hours, *limits)
        plant = self.plants[index]
        plant["first_row"] = self.offsets[index]
        plant["power_scale_kw"] = site.scales.power_kw
        plant["reward_scale"] = site.scales.reward
        plant["grid_scale_kwh"] = site.scales.grid_kw * site.step_hours
        plant["has_minimum"] = site.tariff.minimum is not None

    def _pack_steps(self, index: int, site: Site) -> None:
        tariff, end = site.tariff, self.offsets[index + 1] - 1
        rows = slice(self.offsets[index], end)
        steps = self.steps[rows]
        steps["net_kwh"], steps["capacity_kwh"] = site.net_kwh, site.capacity_kwh
        steps["load_kwh"], steps["pv_kwh"] = site.load_kwh, site.pv_kwh
        steps["buy_per_kwh"], steps["sell_per_kwh"] = tariff.buy_per_kwh, tariff.sell_per_kwh
        steps["fixed"] = 0.0 if tariff.fixed is None else tariff.fixed
        steps["minimum"] = 0.0 if tariff.minimum is None else tariff.minimum
        steps["closes_month"][:-1] = np.diff(site.billing_month) > 0
        self.steps[end] = steps[-1]
        for d, charge in enumerate(tariff.demand):
            self.active[rows, d] = charge.active
            for k, hinge in enumerate(charge.hinges):
                self.hinges[index, d, k] = (*hinge, charge.days_billed is not None)
            if charge.days_billed is not None:
                steps["days_billed"] = charge.days_billed
        for k, tier in enumerate(tariff.tiers):
            self.tiers["above_kwh"][rows, k] = tier.above_kwh
            self.tiers["extra_per_kwh"][rows, k] = tier.extra_per_kwh

    def bill(self, site: int, start: int, grid_kwh: Floats) -> Bill:
        """The bill for a run of grid exchanges from step `start` of a site."""
        rows = slice(self.offsets[site] + start, None)
        total, energy, demand, credit = itemise(
            self.plants[site],
            self.steps[rows],
            np.array(grid_kwh, dtype=np.float64),
            np.zeros(1, records.LEDGER)[0],
            self.active[rows],
            self.hinges[site],
            self.tiers[rows],
        )
        return Bill(total, energy, demand, round(total - energy - demand + credit, 6), credit)
