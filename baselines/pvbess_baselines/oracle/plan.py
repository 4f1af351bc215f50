"""The best plan for an episode, checked by running it through the environment."""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.linear import Program
from pvbess_baselines.oracle.charges import add_bill
from pvbess_baselines.oracle.flows import add_flows, export_room_kwh
from pvbess_baselines.oracle.recursion import optimise
from pvbess_gym.arrays import Bools
from pvbess_gym.envs.episodes import first_charge_kwh
from pvbess_gym.kernels.records import Records
from pvbess_gym.rollout import run_episode
from pvbess_gym.site import Site
from pvbess_gym.splits import Period
from pvbess_gym.tasks import Task

SEARCH_SECONDS = 120.0


class Plan(NamedTuple):
    """The plan's run in the environment, and the optimiser's objective and proven lower bound.

    The last two are equal unless the search over integer variables ran out of time.
    """

    outcomes: Records
    objective: float
    bound: float

    @property
    def holds(self) -> bool:
        """Whether the plan costs in the environment what the optimiser said."""
        costs = self.outcomes["cost"]
        tolerance = 1e-6 * (1 + np.abs(costs).sum() / 10)
        return bool(self.bound - tolerance <= costs.sum() <= self.objective + tolerance)

    @property
    def least_cost(self) -> float:
        """A bill plus wear that no controller can go below."""
        return float(self.outcomes["cost"].sum()) if self.bound == self.objective else self.bound


def _where_cheating_pays(site: Site, period: Period) -> tuple[Bools, Bools]:
    """The steps where wasting energy pays, and those where importing to export or curtail does."""
    steps, tariff = slice(*period), site.tariff
    extras = [np.zeros(site.steps), *(tier.extra_per_kwh for tier in tariff.tiers)]
    cheapest = (tariff.buy_per_kwh + np.cumsum(extras, axis=0).min(axis=0))[steps]
    earned = np.where(export_room_kwh(site, steps) > 0, tariff.sell_per_kwh[steps], 0.0)
    return cheapest < 0, cheapest < earned - 1e-12


def plan_by_recursion(task: Task, split: str, index: int, period: Period) -> Plan:
    """The optimum where no charge depends on the month so far."""
    world = task.world
    steps = world.steps[world.offsets[index] :][slice(*period)]
    first_kwh = first_charge_kwh(task.sites[index], split, period.start)
    power_kw, cost = optimise(world.plants[index], steps, first_kwh)
    return Plan(run_episode(task, split, index, period, power_kw), cost, cost)


def plan_by_program(task: Task, split: str, index: int, period: Period) -> Plan:
    """The optimum under any tariff.

    The program is a relaxation of the environment, so a plan that costs there what the program
    says is optimal. If it costs more, the steps where it cheated get integer variables too.
    """
    site = task.sites[index]
    battery, first_kwh = site.battery, first_charge_kwh(site, split, period.start)
    one_way_battery, one_way_grid = _where_cheating_pays(site, period)
    while True:
        program = Program()
        flows = add_flows(program, site, period, first_kwh, one_way_battery, one_way_grid)
        add_bill(program, site, period, flows)
        values, objective, bound = program.solve(SEARCH_SECONDS)
        dc_kwh = values[flows.charge] - values[flows.discharge]
        gain = np.where(dc_kwh > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
        outcomes = run_episode(task, split, index, period, dc_kwh * gain / site.step_hours)
        plan = Plan(outcomes, objective, bound)

        surplus = values[flows.exported] + values[flows.curtailed]
        wasted = np.minimum(values[flows.charge], values[flows.discharge]) > 1e-9
        crossed = np.minimum(values[flows.imported], surplus) > 1e-9
        if plan.holds or not ((wasted & ~one_way_battery) | (crossed & ~one_way_grid)).any():
            return plan
        one_way_battery, one_way_grid = one_way_battery | wasted, one_way_grid | crossed


def best_plan(task: Task, split: str, index: int, period: Period) -> Plan:
    """The optimum for one episode of site `index`, with a free final charge."""
    site = task.sites[index]
    method = plan_by_program if site.tariff.is_monthly else plan_by_recursion
    plan = method(task, split, index, period)
    if not plan.holds:
        raise RuntimeError(
            f"The oracle's plan for {site.name} costs {plan.outcomes['cost'].sum():.6f} in the "
            f"environment, but its objective is {plan.objective:.6f}. Please report this."
        )
    return plan
