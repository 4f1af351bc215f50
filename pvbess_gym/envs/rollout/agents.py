"""An `Agent` through an episode, and what it is told at each step."""

import math

import numpy as np

from pvbess_gym.agent import HOURS_AHEAD, Agent, Now, brief, shown_series
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.rollout.guards import failure, fresh, one_number
from pvbess_gym.envs.rollout.power import PowerRun
from pvbess_gym.kernels.records import Records
from pvbess_gym.model.clock import minute_of_day, weekday
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task


class Session:
    """A fresh copy of an agent, briefed for one episode."""

    def __init__(self, agent: Agent, site: Site, period: Period, delay: bool) -> None:
        self._agent = fresh(agent)
        self._agent.reset(brief(site, period, delay))
        start, stop = period
        self._start, self._buy, self._sell = (
            start,
            site.tariff.buy_per_kwh,
            site.tariff.sell_per_kwh,
        )
        horizon = np.arange(start, stop) + HOURS_AHEAD * 60 // site.step_minutes
        load_kwh, pv_kwh = shown_series(site, period, delay)
        # Python's own numbers, made for the whole episode at once, are the quickest to hand out.
        self._steps = list(
            zip(
                site.clock[start:stop],
                (minute_of_day(site.clock[start:stop]) / 60).tolist(),
                weekday(site.clock[:stop])[start:].tolist(),
                (load_kwh / site.step_hours).tolist(),
                (pv_kwh / site.step_hours).tolist(),
                site.capacity_kwh[start:stop].tolist(),
                np.minimum(site.published_until[start:stop], horizon).tolist(),
                strict=True,
            )
        )

    def power_kw(self, step: int, stored_kwh: float, peaks_kw: Floats, import_kwh: float) -> float:
        """What the agent asks for at `step`."""
        time, hour, day, load_kw, pv_kw, capacity_kwh, known = self._steps[step - self._start]
        now = Now(
            step=step,
            time=time,
            hour=hour,
            weekday=day,
            load_kw=load_kw,
            pv_kw=pv_kw,
            stored_kwh=min(stored_kwh, capacity_kwh),
            capacity_kwh=capacity_kwh,
            buy_ahead_per_kwh=self._buy[step:known].copy(),
            sell_ahead_per_kwh=self._sell[step:known].copy(),
            peaks_kw=peaks_kw.copy(),
            month_import_kwh=import_kwh,
        )
        chosen = self._agent.act(now)
        if not isinstance(chosen, float):
            chosen = one_number(chosen)
        if math.isnan(chosen):
            raise InputError("The action is NaN: it must be a finite number.")
        return chosen


def run_agent(
    task: Task, split: str, site: int, period: Period, agent: Agent, delay: bool
) -> Records:
    run, power_kw = PowerRun(task, split, site, period), np.zeros(1)
    take_step, peaks_kw = run.stepper(power_kw), run.peaks_kw
    stored_kwh, import_kwh, step = run.first_kwh, 0.0, None
    try:
        ask = Session(agent, task.sites[site], period, delay).power_kw
        for step in range(*period):
            power_kw[0] = ask(step, stored_kwh, peaks_kw, import_kwh)
            stored_kwh, import_kwh = take_step()
    except (Exception, SystemExit) as error:
        raise failure(error, task.sites[site], period, step) from error
    return run.outcomes
