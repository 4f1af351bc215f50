"""The best plan for an episode, checked by running it through the environment."""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.oracle.convex_stage import ConvexStage, Peak
from pvbess_baselines.oracle.flows import export_room_kwh, lowest_buy
from pvbess_baselines.oracle.program_stage import ProgramStage
from pvbess_baselines.oracle.recursion_stage import RecursionStage, tier_lines
from pvbess_baselines.oracle.stages import Progress, Solved, Stage, no_progress, solve_in_stages
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.envs.episodes import first_charge_kwh
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Record, Records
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


def _where_cheating_pays(site: Site, period: Period) -> Bools:
    """(2, T) Where wasting energy pays, and where importing to export or curtail does."""
    steps = slice(*period)
    earned = np.where(export_room_kwh(site, steps) > 0, site.tariff.sell_per_kwh[steps], 0.0)
    cheapest = lowest_buy(site, steps)
    return np.array([cheapest < 0, cheapest < earned - 1e-12])


@kernel
def _power_kw(plant: Record, dc_kwh: Floats) -> Floats:
    ac_kwh = np.empty(len(dc_kwh))
    for t in range(len(dc_kwh)):
        ac_kwh[t] = to_ac(dc_kwh[t], plant.charge_efficiency, plant.discharge_efficiency)
        ac_kwh[t] /= plant.step_hours
    return ac_kwh


def _replay(task: Task, split: str, index: int, period: Period, solved: Solved) -> Plan:
    power_kw = _power_kw(task.world.plants[index], solved.dc_kwh)
    return Plan(run_episode(task, split, index, period, power_kw), solved.cost, solved.bound)


def _steps(task: Task, index: int, period: Period) -> Records:
    return task.world.steps[task.world.offsets[index] :][slice(*period)]


def _recursion(task: Task, index: int, period: Period) -> RecursionStage | None:
    if (lines := tier_lines(task.sites[index], period)) is None:
        return None
    return RecursionStage(task.world.plants[index], _steps(task, index, period), lines)


def convex_stage(task: Task, index: int, period: Period) -> ConvexStage | None:
    """The quick stage, if the cost is convex and neither energy tiers nor a minimum play a part."""
    site, within = task.sites[index], slice(*period)
    tariff, plant, steps = site.tariff, task.world.plants[index], _steps(task, index, period)
    peaks = [
        Peak(charge.active[within], charge.hinges_at(period.start))
        for charge in tariff.demand
        if charge.active[within].any()
    ]
    most_first_kwh = site.capacity_kwh.item(max(period.start - 1, 0))
    # Before a negative price, being rid of energy can pay, and a loss of capacity isn't convex.
    fades = steps["capacity_kwh"][-1] < most_first_kwh
    if (
        _where_cheating_pays(site, period).any()
        or (fades and lowest_buy(site, slice(period.start, None)).min() < 0)
        or any(tier.extra_per_kwh[within].any() for tier in tariff.tiers)
        or any(extra < 0 for peak in peaks for _, extra in peak.hinges)
    ):
        return None
    if tariff.minimum is not None:
        unworn = plant.copy()
        unworn["wear_per_kwh"] = 0.0
        lowest_bill = ConvexStage(unworn, steps, peaks, most_first_kwh).solve(most_first_kwh).bound
        if lowest_bill < tariff.minimum[within].sum():
            return None
    return ConvexStage(plant, steps, peaks, most_first_kwh)


def plan_in_stages(
    task: Task,
    split: str,
    index: int,
    periods: list[Period],
    quick: list[Stage | None],
    progress: Progress = no_progress,
) -> Plan:
    """The optimum over consecutive periods. Each that has no `quick` stage gets a program.

    A program is a relaxation of the environment, so a plan that costs there what the programs
    say is optimal. If it costs more, the steps where it cheated get integer variables too.
    """
    site, whole = task.sites[index], Period(periods[0].start, periods[-1].stop)
    first_kwh = first_charge_kwh(site, split, whole.start)
    one_way = _where_cheating_pays(site, whole)
    while True:
        masks = np.split(one_way, [period.start - whole.start for period in periods[1:]], axis=1)
        stages = [
            stage or ProgramStage(site, period, mask)
            for period, stage, mask in zip(periods, quick, masks, strict=True)
        ]
        solved = solve_in_stages(stages, first_kwh, site.battery.min_kwh, progress)
        plan = _replay(task, split, index, whole, solved)
        if plan.holds or not (solved.cheated & ~one_way).any():
            return plan
        one_way |= solved.cheated


def _quick_stage(task: Task, index: int, month: Period) -> Stage | None:
    if _where_cheating_pays(task.sites[index], month).any(axis=0).sum() > FEW_INTEGERS:
        return _recursion(task, index, month)
    return convex_stage(task, index, month)


def _divide(task: Task, index: int, period: Period) -> tuple[list[Period], list[Stage | None]]:
    """The stages of an episode, and for each a quicker way than a program, if there is one."""
    site = task.sites[index]
    if not site.tariff.is_monthly:
        return [period], [convex_stage(task, index, period) or _recursion(task, index, period)]
    months = site.bills(period)
    quick = [_quick_stage(task, index, month) for month in months]
    recurs = any(isinstance(stage, RecursionStage) for stage in quick)
    if len(months) == 2 and not all(quick) and not recurs:
        return [period], [None]  # one program is quick enough, and leaves no gap
    return months, quick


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
