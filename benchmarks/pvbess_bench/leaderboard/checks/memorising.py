"""Whether an agent has memorised the test span: its lead over a planner then shrinks on twins.

A lead is a difference of scores over the twins' episodes. `calibration.json` holds how far honest
agents' leads shrink on each task, and the planner's and the oracle's costs on the usual twins.
`scripts/calibrate_twins.py` writes it.
"""

import json
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pvbess_bench.harness.contestants import resolve
from pvbess_bench.harness.jobs import Job
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.checks.playing import Outcome, Trial
from pvbess_bench.leaderboard.checks.twins import KINDS, TWINS, USUAL_SEED, Twins, make_twins
from pvbess_gym.common.arrays import Floats
from pvbess_gym.tasks.task import Task

PLANNER = "sdp"
CALIBRATION = Path(__file__).with_name("calibration.json")
# The further an honest agent is behind the planner, the more its lead swings. The threshold is
# allowed once more for each such distance, where cheating has won an agent little anyway.
BEHIND = 0.5


class Leads(NamedTuple):
    """An agent's lead over the planner on the original, and its mean on each kind of twin."""

    original: float
    on_twins: dict[str, float]

    @property
    def room(self) -> float:
        """How many times the threshold its lead may shrink."""
        return 1 + max(-self.original, 0) / BEHIND


@cache
def calibration() -> dict[str, Any]:
    return dict(json.loads(CALIBRATION.read_text(encoding="utf-8")))


def by_twin(original: Floats, on_twins: Floats) -> Floats:
    """(1 + twins, rows, episodes), from the rows of costs in the two trials."""
    return np.array([original, *np.split(on_twins, len(TWINS), axis=1)])


def measure(twins: Twins) -> Floats:
    """`by_twin` of the costs of idle, the oracle and the planner. This is slow."""

    def rows(trial: Trial) -> Floats:
        result = episodes.run_one(Job(resolve(PLANNER, trial.task), *trial))
        ends = np.array([(each.idle, each.oracle) for each in result.yardsticks]).T
        return np.vstack([ends, result.costs])

    return by_twin(rows(twins.original), rows(twins.trial))


@dataclass(frozen=True, eq=False)
class Check:
    """Twins of one task's span, with the costs that `measure` gives."""

    twins: Twins
    costs: Floats

    def leads(self, costs: Floats) -> Leads:
        """From an agent's (1 + twins, episodes). As in a score, each site counts the same."""
        task, span, numbers = self.twins.original
        yardsticks = episodes.yardsticks(task, span)
        sites = np.array([each.site for each in yardsticks])
        possible = np.bincount(sites, [each.idle - each.oracle for each in yardsticks])
        weights = np.divide(1, possible, np.zeros(len(possible)), where=possible > 1e-6)
        weights = weights[sites[list(numbers)]]
        idle, oracle, planner = self.costs.transpose(1, 0, 2) @ weights
        gains = planner - costs @ weights
        leads = np.divide(gains, idle - oracle, np.zeros(len(costs)), where=idle - oracle > 1e-6)
        kinds = np.array([kind for kind, _ in TWINS])
        return Leads(float(leads[0]), {k: float(leads[1:][kinds == k].mean()) for k in KINDS})

    def threshold(self, kind: str) -> float:
        """A task file has that of the task that it is like, and more if it has fewer days."""
        stored = calibration()[str(self.twins.original.task.like)]
        fewer = max(stored["days"] / self.twins.days, 1)
        return float(stored["thresholds"][kind] * math.sqrt(fewer))

    def reason(self, result: Result, on_twins: Outcome) -> str | None:
        """Why the agent is ranked apart, if it is. `result` is of the whole span."""
        if isinstance(on_twins, str):
            return f"It fails on a twin of the test span: {on_twins}"
        original = result.costs[:, list(self.twins.original.episodes)]
        leads = self.leads(by_twin(original, on_twins.costs).mean(axis=1))
        for kind, lead in leads.on_twins.items():
            if leads.original - lead > (allowed := self.threshold(kind) * leads.room):
                return (
                    f"Its lead over {PLANNER} is {leads.original:+z.3f} on the test span, but "
                    f"{lead:+z.3f} on twins with {kind} loads. An honest agent's shrinks by less "
                    f"than {allowed:.3f}."
                )
        return None


@lru_cache(maxsize=1)
def check_of(task: Task, span: str, seed: int) -> Check:
    twins, stored = make_twins(task, span, seed), calibration()[str(task.like)]
    is_usual = task.builtin and seed == USUAL_SEED and "usual_costs" in stored
    return Check(twins, np.array(stored["usual_costs"]) if is_usual else measure(twins))
