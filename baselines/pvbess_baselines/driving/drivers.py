"""An agent, or the oracle, through the rest of one environment's episode."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from pvbess_baselines.oracle.plan import best_plan
from pvbess_gym.agent import Agent
from pvbess_gym.common.arrays import Ints
from pvbess_gym.envs.engine import Engine
from pvbess_gym.envs.rollout.agents import Session
from pvbess_gym.envs.rollout.guards import failure
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

Driver = Callable[[], float]  # the AC kWh to ask for at the environment's present step

_LAST_BILLING_DAY = 28


class _OneBill(Site):
    """A site as a training episode bills it: its month never closes on the way."""

    @cached_property
    def billing_month(self) -> Ints:
        return np.zeros(self.steps, np.int64)


def _rest_of_episode(engine: Engine, copy: int) -> tuple[Site, Period, int]:
    """The site, the steps that are left, and the row of the site's first step."""
    state = engine.states[copy]
    first_row = int(engine.world.offsets[state["site"]])
    period = Period(int(state["row"]) - first_row, int(state["cut"]) - first_row)
    return engine.task.sites[state["site"]], period, first_row


def agent_driver(agent: Agent, engine: Engine, copy: int) -> Driver:
    site, period, first_row = _rest_of_episode(engine, copy)
    if engine.states[copy]["one_bill"] and site.tariff.is_monthly:
        # A briefing says when bills open by their day of the month.
        day = site.clock[engine.states[copy]["start"] - first_row].item().day
        site = replace(site, tariff=replace(site.tariff, billing_day=min(day, _LAST_BILLING_DAY)))
    try:
        session = Session(agent, site, period, engine.options.delay)
    except Exception as error:
        raise failure(error, site, period, None) from error

    def wanted_kwh() -> float:
        state, peaks_kw = engine.states[copy], engine.peaks_kw[copy, 0]
        step, import_kwh = int(state["row"]) - first_row, float(state["real"]["import_kwh"])
        try:
            power_kw = session.power_kw(step, float(state["stored_kwh"]), peaks_kw, import_kwh)
        except Exception as error:
            raise failure(error, site, period, step) from error
        return power_kw * site.step_hours

    return wanted_kwh


def oracle_driver(engine: Engine, copy: int) -> Driver:
    """It steers to the plan's charge, so that rounding or another's action doesn't add up."""
    site, period, first_row = _rest_of_episode(engine, copy)
    battery = replace(site.battery, initial_kwh=float(engine.states[copy]["stored_kwh"]))
    values = {field.name: getattr(site, field.name) for field in fields(site)}
    values["battery"] = battery
    kind = _OneBill if engine.states[copy]["one_bill"] else Site
    alone = Task("episode", (kind(**values),))
    planned_kwh = best_plan(alone, "all", 0, period).outcomes["stored_kwh"]

    def wanted_kwh() -> float:
        state = engine.states[copy]
        step = state["row"] - first_row
        held_kwh = min(state["stored_kwh"], site.capacity_kwh[step])
        dc_kwh = planned_kwh[step - period.start] - held_kwh
        return to_ac(dc_kwh, battery.charge_efficiency, battery.discharge_efficiency)

    return wanted_kwh
