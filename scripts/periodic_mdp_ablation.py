"""Print the table of docs/periodic-mdp.md: what each change to the paper's method is worth.

python scripts/periodic_mdp_ablation.py
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pvbess_baselines.paper.plus.agent import PeriodicMdpPlus, PlusSettings
from pvbess_bench import evaluate
from pvbess_gym import Agent, Briefing, Now, load_task
from pvbess_gym.kernels.world import enough_levels
from pvbess_gym.markov.mdp import Levels
from pvbess_gym.model.clock import MINUTES_PER_DAY, minute_of_day

TASKS = ("sydney", "sydney-demand", "cambridge", "cambridge-demand")
# Each row after the first adds one to those before it.
CHANGES = {
    "continuous": "+ continuous power",
    "own_step": "+ the site's own step",
    "weekends": "+ weekdays apart from weekends",
    "prices": "+ published prices",
    "peaks": "+ the month's peaks: `periodic-mdp-plus`",
}


@dataclass
class Partial:
    """`periodic-mdp-plus`, with all that a missing change needs kept from it."""

    continuous: bool = False
    own_step: bool = False
    weekends: bool = False
    prices: bool = False
    peaks: bool = False

    def reset(self, briefing: Briefing) -> None:
        settings, battery = PlusSettings(), briefing.battery
        if not self.weekends:
            settings = replace(settings, load=replace(settings.load, other_days=(1.0,)))
        self._today = (MINUTES_PER_DAY - minute_of_day(briefing.clock)) // briefing.step_minutes
        if not self.prices:
            known = briefing.start + self._today[briefing.start]
            buy, sell = briefing.buy_per_kwh[:known], briefing.sell_per_kwh[:known]
            briefing = replace(briefing, buy_per_kwh=buy, sell_per_kwh=sell)
        levels = enough_levels(battery, 1, Levels().charge)
        self._move_kw, self._kw = (battery.capacity_kwh - battery.min_kwh) / (levels - 1), 0.0
        self._agent = PeriodicMdpPlus(settings)
        self._agent.reset(briefing if self.peaks else replace(briefing, demand=()))

    def act(self, now: Now) -> float:
        if not self.prices:
            now.buy_ahead_per_kwh = now.buy_ahead_per_kwh[: self._today[now.step]]
            now.sell_ahead_per_kwh = now.sell_ahead_per_kwh[: self._today[now.step]]
        if not self.peaks:
            now.peaks_kw = now.peaks_kw[:0]
        kw = self._agent.act(now)
        if self.own_step or now.hour.is_integer():
            self._kw = kw if self.continuous else round(kw / self._move_kw) * self._move_kw
        return self._kw


def rows() -> Iterator[tuple[str, Agent | str]]:
    yield "`periodic-mdp`", "periodic-mdp"
    yield "The new chains and interpolated values", (agent := Partial())
    for change, label in CHANGES.items():
        yield label, (agent := replace(agent, **{change: True}))
    yield "The same, with all days pooled", replace(agent, weekends=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=TASKS, metavar="TASK")
    names = parser.parse_args().tasks
    tasks = [load_task(name) for name in names]
    print("| Agent |", " | ".join(f"`{name}`" for name in names), "|")
    print("|---|" + "--:|" * len(tasks))
    for label, agent in rows():
        scores = (evaluate(agent, task, "validation").score for task in tasks)
        cells = " | ".join(f"{score:z.3f}".replace("-", "−") for score in scores)
        print(f"| {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
