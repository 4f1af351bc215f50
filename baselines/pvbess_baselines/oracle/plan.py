"""The best plan for an episode, checked by running it through the environment."""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.oracle.flows import export_room_kwh, lowest_buy
from pvbess_baselines.oracle.program_stage import ProgramStage
from pvbess_baselines.oracle.recursion_stage import RecursionStage, tier_lines
from pvbess_baselines.oracle.stages import Progress, Solved, Stage, no_progress, solve_in_stages
from pvbess_gym.common.arrays import Bools
from pvbess_gym.envs.episodes import first_charge_kwh
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Records
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

FEW_INTEGERS = 100  # a month's program with up to so many is solved in a second or so


class Plan(NamedTuple):
    """The plan's run in the environment, and the optimiser's objective and proven lower bound.

    The last two are equal unless integer variables left a gap.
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


def _where_cheating_pays(site: Site) -> Bools:
    """(2, T) Where wasting energy pays, and where importing to export or curtail does."""
    earned = np.where(export_room_kwh(site, slice(None)) > 0, site.tariff.sell_per_kwh, 0.0)
    cheapest = lowest_buy(site)
    return np.array([cheapest < 0, cheapest < earned - 1e-12])


def _replay(task: Task, split: str, index: int, period: Period, solved: Solved) -> Plan:
    site = task.sites[index]
    efficiencies = site.battery.charge_efficiency, site.battery.discharge_efficiency
    power_kw = np.array([to_ac(kwh, *efficiencies) for kwh in solved.dc_kwh]) / site.step_hours
    return Plan(run_episode(task, split, index, period, power_kw), solved.cost, solved.bound)


def _recursion(task: Task, index: int, period: Period) -> RecursionStage | None:
    if (lines := tier_lines(task.sites[index], period)) is None:
        return None
    world = task.world
    steps = world.steps[world.offsets[index] :][slice(*period)]
    return RecursionStage(world.plants[index], steps, lines)


def plan_in_stages(
    task: Task,
    split: str,
    index: int,
    periods: list[Period],
    recursions: list[Stage | None],
    progress: Progress = no_progress,
) -> Plan:
    """The optimum over consecutive periods. Each that has no recursion gets a program.

    A program is a relaxation of the environment, so a plan that costs there what the programs
    say is optimal. If it costs more, the steps where it cheated get integer variables too.
    """
    site, whole = task.sites[index], Period(periods[0].start, periods[-1].stop)
    first_kwh = first_charge_kwh(site, split, whole.start)
    one_way = _where_cheating_pays(site)
    while True:
        stages = [
            recursion or ProgramStage(site, period, one_way[:, slice(*period)])
            for period, recursion in zip(periods, recursions, strict=True)
        ]
        solved = solve_in_stages(stages, first_kwh, site.battery.min_kwh, progress)
        plan = _replay(task, split, index, whole, solved)
        if plan.holds or not (solved.cheated & ~one_way[:, slice(*whole)]).any():
            return plan
        one_way[:, slice(*whole)] |= solved.cheated


def _divide(task: Task, index: int, period: Period) -> tuple[list[Period], list[Stage | None]]:
    """The stages of an episode, and the recursion for those where a program would be slow."""
    site = task.sites[index]
    if not site.tariff.is_monthly:
        return [period], [_recursion(task, index, period)]
    months = site.bills(period)
    integers = np.asarray(_where_cheating_pays(site).any(axis=0))
    recursions: list[Stage | None] = [
        _recursion(task, index, month) if integers[slice(*month)].sum() > FEW_INTEGERS else None
        for month in months
    ]
    if len(months) <= 2 and not any(recursions):  # one program is quick, and leaves no gap
        return [period], [None]
    return months, recursions


def best_plan(
    task: Task, split: str, index: int, period: Period, progress: Progress | None = None
) -> Plan:
    """The optimum for one episode of site `index`, with a free final charge.

    `progress(pass_number, months_done, months)` is called as the work goes on. An episode that is
    solved in one piece counts as one month.
    """
    site = task.sites[index]
    plan = plan_in_stages(
        task, split, index, *_divide(task, index, period), progress or no_progress
    )
    if not plan.holds:
        raise RuntimeError(
            f"The oracle's plan for {site.name} costs {plan.outcomes['cost'].sum():.6f} in the "
            f"environment, but its objective is {plan.objective:.6f}. Please report this."
        )
    return plan
