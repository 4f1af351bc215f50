"""One trial is one agent, with one setting, over the hotel's year."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pvbess_baselines.paper.dense import solve_dense
from pvbess_baselines.paper.online import OnlinePlanner, Sample
from pvbess_baselines.paper.ora import OneStepRollout
from pvbess_baselines.paper.periodic_mdp import PeriodicMdp
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import Contestant, resolve
from pvbess_bench.harness.results import Result
from pvbess_gym.agent import Now
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.markov.mdp import Levels, Mdp
from pvbess_gym.model.clock import month_number
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

PAST, IN_SAMPLE = FITS = ("past data", "in-sample")
JULY_FIRST = np.datetime64("2017-07-01T00:00")


class Trial(NamedTuple):
    """Only `periodic-mdp` and `ora` have a fit, levels and an interval."""

    agent: str = "periodic-mdp"
    fit: str = PAST
    levels: Levels = Levels()
    interval_hours: int = 1

    def __str__(self) -> str:
        if self.agent not in PLANNERS:
            return self.agent
        return f"{self.agent}, {self.fit}, levels {tuple(self.levels)}, {self.interval_hours} h"


Results = Mapping[Trial, Result]


class _InSample(OnlinePlanner):
    """Fits its model on the whole of the current month, days to come included.

    That is foresight, which is why this is no baseline. The hotel's prices and capacity change
    only with the month, so one plan serves all its days.
    """

    def __init__(self, site: Site, levels: Levels, interval_hours: int) -> None:
        super().__init__(levels, interval_hours=interval_hours)
        hours = site.step_hours
        self._year = Sample(site.clock, site.load_kwh / hours, site.pv_kwh / hours)
        self._month = month_number(site.clock)
        self._fitted_month: int | None = None

    def sample(self, now: Now) -> Sample | None:
        if self._month[now.step] == self._fitted_month:
            return None
        self._fitted_month = self._month[now.step]
        chosen = self._month == self._fitted_month
        return Sample(self._year.clock[chosen], *(kw[chosen] for kw in self._year[1:]))


class _InSampleMdp(_InSample, PeriodicMdp):
    pass


class _InSampleRollout(_InSample, OneStepRollout):
    pass


class _DenseMdp(PeriodicMdp):
    def plan(self, mdp: Mdp, discount: float) -> None:
        self._policy = solve_dense(mdp, discount).policy


PLANNERS: dict[str, tuple[type[OnlinePlanner], type[_InSample]]] = {
    "periodic-mdp": (PeriodicMdp, _InSampleMdp),
    "ora": (OneStepRollout, _InSampleRollout),
}


def _contestant(task: Task, trial: Trial) -> Contestant:
    if trial.agent not in PLANNERS:
        return resolve(trial.agent, task)
    causal, in_sample = PLANNERS[trial.agent]
    if trial.fit == PAST:
        return Contestant(trial.agent, (causal(trial.levels, interval_hours=trial.interval_hours),))
    return Contestant(trial.agent, (in_sample(task.sites[0], trial.levels, trial.interval_hours),))


def _july_first(task: Task) -> Period:
    site = task.sites[0]
    start = int(np.searchsorted(site.clock, JULY_FIRST))
    return Period(start, start + site.steps_per_day)


def warm_up(task: Task) -> None:
    """Compile the kernels, so that no trial's time includes it."""
    run_episode(task, "all", 0, _july_first(task), PeriodicMdp())


def run_trial(task: Task, trial: Trial) -> Result:
    """The result's `seconds` are processor time, which other programs disturb less."""
    contestant, began = _contestant(task, trial), time.process_time()
    runs = scoring.play(contestant, task, "all").runs
    played = scoring.Played(runs, time.process_time() - began)
    return scoring.judge(trial.agent, task, "all", played, seen_data=trial.fit == IN_SAMPLE)


def dense_seconds(task: Task, trial: Trial) -> float:
    """The processor time of 1 July with Algorithm 1 as printed. A year of it would take minutes."""
    agent, began = _DenseMdp(trial.levels, interval_hours=trial.interval_hours), time.process_time()
    run_episode(task, "all", 0, _july_first(task), agent)
    return time.process_time() - began
