"""What the harness measures, and the score that follows from it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.world import Bill
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd


class Yardstick(NamedTuple):
    """One episode, and its bill plus wear with an idle battery and under the oracle."""

    site: int
    period: Period
    idle: float
    oracle: float


Run = tuple[Records, ...]  # for each episode, the `OUTCOME` of each step


def score(yardsticks: Iterable[Yardstick], costs: Iterable[float]) -> float | None:
    """(idle − agent) / (idle − oracle) for each site over its episodes, averaged over sites.

    A site where the oracle saves nothing has no score. If no site has one, the result is None.
    """
    totals: dict[int, Floats] = {}
    for each, cost in zip(yardsticks, costs, strict=True):
        totals[each.site] = totals.get(each.site, 0) + np.array([each.idle, each.oracle, cost])
    scores = [
        float((idle - cost) / (idle - oracle))
        for idle, oracle, cost in totals.values()
        if idle - oracle > 1e-7 * (1 + abs(idle))
    ]
    return fmean(scores) if scores else None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """How an agent did on a task. With several seeds, each figure is their mean.

    Attributes:
        task: The task's full name.
        span: `test`, `validation` or `all`.
        agent: The agent's name.
        bill: Summed over sites and months.
        wear: The cost of wear, which is not in the bill.
        score: 0 for an idle battery, 1 for the oracle, and None where the oracle saves nothing.
        seconds: The time that one seed's episodes took.
        seen_data: Whether the agent was trained on steps of this span.
        trace: A table with a row for each step.
    """

    agent: str
    span: str
    seconds: float
    seen_data: bool
    source: Task = field(kw_only=True)
    yardsticks: tuple[Yardstick, ...] = field(kw_only=True)
    runs: tuple[Run, ...] = field(kw_only=True)  # one for each seed

    def __repr__(self) -> str:
        shown = ("task", "span", "agent", "bill", "wear", "score")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def task(self) -> str:
        return self.source.name

    def _totals(self, name: str) -> Floats:
        return np.array([[episode[name].sum() for episode in run] for run in self.runs])

    @property
    def costs(self) -> Floats:
        """(seeds, episodes) Bill plus wear."""
        return self._totals("cost")

    @property
    def wear(self) -> float:
        return float(self._totals("wear").sum(axis=1).mean())

    @property
    def bill(self) -> float:
        return float(self.costs.sum(axis=1).mean()) - self.wear

    @property
    def score(self) -> float | None:
        return score(self.yardsticks, self.costs.mean(axis=0))

    @property
    def seed_scores(self) -> list[float | None]:
        return [score(self.yardsticks, costs) for costs in self.costs]

    @property
    def itemised(self) -> Bill:
        """The bill, with its parts."""
        bills = (
            self.source.world.bill(each.site, each.period.start, episode["grid_kwh"])
            for run in self.runs
            for each, episode in zip(self.yardsticks, run, strict=True)
        )
        return Bill(*(part / len(self.runs) for part in vars(sum(bills, Bill())).values()))

    def power_kw(self, run: int = 0) -> list[Floats]:
        """For each episode, the AC power that the battery took. Replaying it gives the same run."""
        return [
            episode["battery_kwh"] / self.source.sites[each.site].step_hours
            for each, episode in zip(self.yardsticks, self.runs[run], strict=True)
        ]

    @cached_property
    def trace(self) -> "pd.DataFrame":
        """Where there are several seeds, `agent` tells them apart: `ppo#0`, `ppo#1` and so on."""
        import pandas as pd  # slow to import, and most results are never traced

        tables = []
        for number, run in enumerate(self.runs):
            for each, episode in zip(self.yardsticks, run, strict=True):
                site, steps = self.source.sites[each.site], slice(*each.period)
                columns = {
                    "site": site.name,
                    "agent": f"{self.agent}#{number}" if len(self.runs) > 1 else self.agent,
                    "time": site.clock[steps],
                    "load_kwh": site.load_kwh[steps],
                    "pv_kwh": site.pv_kwh[steps],
                }
                measured = ("battery_kwh", "curtailed_kwh", "grid_kwh", "stored_kwh", "cost")
                columns |= {name: episode[name] for name in (*measured, "lost_kwh")}
                tables.append(pd.DataFrame(columns | {"task": self.task}))
        return pd.concat(tables, ignore_index=True)
