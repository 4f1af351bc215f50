"""What the harness measures, and the score that follows from it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pvbess_bench.harness import months
from pvbess_bench.statistics import bootstrap
from pvbess_bench.statistics.panel import Panel, shares
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.world import Bill
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import CHANGED, Task

if TYPE_CHECKING:
    import pandas as pd


class Yardstick(NamedTuple):
    """One episode, and its bill plus wear with an idle battery and under the oracle.

    The oracle's is NaN where it wasn't run.
    """

    site: int
    period: Period
    idle: float
    oracle: float


Run = tuple[Records, ...]  # for each episode, the `OUTCOME` of each step


class Totals(NamedTuple):
    """What is left of an episode whose steps were not kept. `cost` is bill plus wear."""

    cost: float
    wear: float
    bill: Bill | None = None


Kept = tuple[Records | Totals, ...]  # a run, in which some episodes may have lost their steps


def totals(episode: Records | Totals) -> Totals:
    if isinstance(episode, Totals):
        return episode
    return Totals(float(episode["cost"].sum()), float(episode["wear"].sum()))


def score(yardsticks: Iterable[Yardstick], costs: Iterable[float]) -> float | None:
    """(idle − agent) / (idle − oracle) for each site over its episodes, averaged over sites.

    A site where the oracle saves nothing has no score. If no site has one, the result is None.
    """
    sums: dict[int, Floats] = {}
    for each, cost in zip(yardsticks, costs, strict=True):
        sums[each.site] = sums.get(each.site, 0) + np.array([each.idle, each.oracle, cost])
    idle, oracle, cost = np.reshape(list(sums.values()), (-1, 3)).T
    scores = shares(idle - cost, idle - oracle, idle)
    return None if np.isnan(scores).all() else fmean(scores[~np.isnan(scores)])


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """How an agent did on a task. With several seeds, each figure is their mean.

    Attributes:
        task: The task's full name.
        span: `test`, `validation`, `train` or `all`.
        agent: The agent's name.
        bill: Summed over sites and months.
        wear: The cost of wear, which is not in the bill.
        score: 0 for an idle battery, 1 for the oracle, and None where the oracle saves nothing.
        interval: The 95% interval of the score, over seeds, sites and months, as `(low, high)`.
            None for a single month at a single site.
        seconds: The time that one seed's episodes took.
        seen_data: Whether the agent was trained on steps of this span.
        marks: What sets the result apart from ranked ones: `foresight`, `delay`, `changed task`.
        trace: A table with a row for each step.
    """

    agent: str
    span: str
    seconds: float
    seen_data: bool
    source: Task = field(kw_only=True)
    yardsticks: tuple[Yardstick, ...] = field(kw_only=True)  # one for each episode
    runs: tuple[Kept, ...] = field(kw_only=True)  # one for each seed
    options: Mapping[str, Any] = field(kw_only=True, default_factory=dict)
    oracle_run: Run | None = field(kw_only=True, default=None)  # to cut episodes into months

    @classmethod
    def from_costs(
        cls,
        agent: str,
        task: Task,
        span: str,
        yardsticks: Sequence[Yardstick],
        costs: ArrayLike,
        wears: ArrayLike = 0.0,
        *,
        seconds: float = 0.0,
        seen_data: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Self:
        """A result with no steps, from (seeds, episodes) of bill plus wear, and of wear alone."""
        costs = np.asarray(costs, dtype=float)
        if costs.ndim != 2 or not len(costs) or costs.shape[1] != len(yardsticks):
            raise InputError(
                f"{task.name} needs {len(yardsticks)} costs for each seed, not {costs.shape}."
            )
        seeds = zip(costs.tolist(), np.broadcast_to(wears, costs.shape).tolist(), strict=True)
        return cls(
            agent,
            span,
            seconds,
            seen_data,
            source=task.of(span),
            yardsticks=tuple(yardsticks),
            runs=tuple(tuple(map(Totals, *seed)) for seed in seeds),
            options=options or {},
        )

    def __repr__(self) -> str:
        shown = ["task", "span", "agent", "bill", "wear", "score"]
        shown += [name for name in ("seen_data", "marks") if getattr(self, name)]
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def task(self) -> str:
        return self.source.name

    @property
    def marks(self) -> tuple[str, ...]:
        found = {
            "foresight": self.options.get("foresight_hours"),
            "delay": self.options.get("delay"),
            "changed task": self.task.endswith(CHANGED),
        }
        return tuple(mark for mark, holds in found.items() if holds)

    @cached_property
    def costs(self) -> Floats:
        """(seeds, episodes) Bill plus wear."""
        return np.array([[totals(episode).cost for episode in run] for run in self.runs])

    @cached_property
    def wears(self) -> Floats:
        """(seeds, episodes) Wear alone."""
        return np.array([[totals(episode).wear for episode in run] for run in self.runs])

    @property
    def wear(self) -> float:
        return float(self.wears.sum(axis=1).mean())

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
    def interval(self) -> tuple[float, float] | None:
        return bootstrap.interval(self.draws())

    @property
    def episodes(self) -> list[tuple[int, Period]]:
        return [(each.site, each.period) for each in self.yardsticks]

    @property
    def can_be_cut(self) -> bool:
        """Whether an episode lasts several months, and the cost of each of them is known."""
        return (
            self.oracle_run is not None
            and not any(isinstance(episode, Totals) for run in self.runs for episode in run)
            and len(months.in_months(self.source, self.episodes)) > len(self.episodes)
        )

    def panel(self, by_month: bool = True) -> Panel:
        """The costs by seed, site and month. Episodes stay whole unless they can be cut."""
        task, episodes = self.source, self.episodes
        if not (by_month and self.oracle_run and self.can_be_cut):
            idle, oracle = np.array([(each.idle, each.oracle) for each in self.yardsticks]).T
            return months.panel_of(task, episodes, idle, oracle, self.costs)
        still = [
            run_episode(task, self.span, s, p, np.zeros(p.stop - p.start)) for s, p in episodes
        ]
        runs = [[self.steps(k, n) for n in range(len(episodes))] for k in range(len(self.runs))]
        idle, oracle, *costs = (
            months.monthly_costs(task, episodes, run) for run in (still, self.oracle_run, *runs)
        )
        cells = months.in_months(task, episodes)
        return months.panel_of(task, cells, idle, oracle, np.array(costs))

    def draws(self, by_month: bool = True, tag: str = "") -> Floats | None:
        """Bootstrap draws of the score. A `tag` gives other draws of the seeds."""
        panel = self.panel(by_month)
        if panel.cells < 2 or self.score is None:
            return None
        return bootstrap.resampled_scores(panel, f"{self.agent}{tag} on {self.task}")

    def of_seed(self, seed: int) -> Self:
        """The result of one seed, by its place."""
        return replace(self, runs=(self.runs[seed],))

    def has_steps(self, seed: int, episode: int) -> bool:
        return not isinstance(self.runs[seed][episode], Totals)

    def steps(self, seed: int, episode: int) -> Records:
        """The `OUTCOME` of each step of an episode."""
        if isinstance(kept := self.runs[seed][episode], Totals):
            raise InputError(f"This result of {self.agent} holds its costs, and not each step.")
        return kept

    @property
    def itemised(self) -> Bill:
        """The bill, with its parts."""
        whole, world = Bill(), self.source.world
        for seed, run in enumerate(self.runs):
            for number, (site, period, *_) in enumerate(self.yardsticks):
                bill = totals(run[number]).bill
                whole += bill or world.bill(
                    site, period.start, self.steps(seed, number)["grid_kwh"]
                )
        return Bill(*(part / len(self.runs) for part in vars(whole).values()))

    def power_kw(self, run: int = 0) -> list[Floats]:
        """For each episode, the AC power that the battery took. Replaying it gives the same run."""
        return [
            self.steps(run, number)["battery_kwh"] / self.source.sites[each.site].step_hours
            for number, each in enumerate(self.yardsticks)
        ]

    @cached_property
    def trace(self) -> "pd.DataFrame":
        """Where there are several seeds, `agent` tells them apart: `ppo#0`, `ppo#1` and so on."""
        import pandas as pd  # slow to import, and most results are never traced

        return pd.concat(self.episode_traces(), ignore_index=True)

    def episode_traces(self, text: Callable[[str], object] = str) -> Iterator["pd.DataFrame"]:
        """The parts of `trace`, with each name passed through `text`."""
        import pandas as pd

        for seed in range(len(self.runs)):
            agent = f"{self.agent}#{seed}" if len(self.runs) > 1 else self.agent
            for number, each in enumerate(self.yardsticks):
                site, steps = self.source.sites[each.site], slice(*each.period)
                columns = {
                    "site": text(site.name),
                    "agent": text(agent),
                    "time": site.clock[steps],
                    "load_kwh": site.load_kwh[steps],
                    "pv_kwh": site.pv_kwh[steps],
                }
                episode = self.steps(seed, number)
                measured = ("battery_kwh", "curtailed_kwh", "grid_kwh", "stored_kwh", "cost")
                columns |= {name: episode[name] for name in (*measured, "lost_kwh")}
                yield pd.DataFrame(columns | {"task": text(self.task)})
