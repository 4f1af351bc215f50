"""Episodes laid out as sites by months, which is what intervals are drawn from."""

from collections.abc import Sequence

import numpy as np

from pvbess_bench.statistics.panel import Panel
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

Episodes = Sequence[tuple[int, Period]]  # for each, a site and steps of it


def in_months(task: Task, episodes: Episodes) -> list[tuple[int, Period]]:
    """The episodes, cut wherever a bill closes."""
    return [(site, bill) for site, period in episodes for bill in task.sites[site].bills(period)]


def monthly_costs(task: Task, episodes: Episodes, run: Sequence[Records]) -> Floats:
    """The cost of each of `in_months`, from the steps of each episode."""
    return np.array(
        [
            steps["cost"][start - period.start : stop - period.start].sum()
            for (site, period), steps in zip(episodes, run, strict=True)
            for start, stop in task.sites[site].bills(period)
        ]
    )


def panel_of(task: Task, cells: Episodes, idle: Floats, oracle: Floats, costs: Floats) -> Panel:
    """Each cell counts for the month in which it starts. `costs` has a row for each seed."""
    names = [site.name for site in task.sites]
    sites = np.array([site for site, _ in cells])
    months = np.array([task.sites[site].billing_month[period.start] for site, period in cells])
    return Panel.of_cells(names, sites, months, idle, oracle, costs)
