"""Run a controller through one episode on the environments' own engine."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pvbess_gym.agent import HOURS_AHEAD, Agent, Now, brief
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import AgentError
from pvbess_gym.envs.engine import Engine
from pvbess_gym.kernels.records import OUTCOME, Records
from pvbess_gym.model.clock import minute_of_day, weekday
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task


@dataclass(frozen=True)
class Actor:
    """A function from observation to action, and the action mode that it was made for.

    If `masked`, the function also takes the discrete actions' mask.
    """

    function: Callable[..., Any]
    action: str
    masked: bool = False


Decide = Callable[[int, Any], Any]  # (step, observation) -> action
Copied = TypeVar("Copied")


def run_episode(
    task: Task, split: str, site: int, period: Period, controller: Agent | Actor | Floats
) -> Records:
    """The `OUTCOME` of each step, under an agent, a policy, or a fixed plan of AC kW.

    Raises:
        AgentError: The controller failed.
    """
    mode = controller.action if isinstance(controller, Actor) else "power"
    engine = Engine(task, 1, mode, "cost", split, scored=True)
    seen = engine.reset([0], {"site": task.indices[site], "start": period.start})
    outcomes = np.zeros(period.stop - period.start, OUTCOME)
    action, ended = np.zeros(engine.width), np.zeros(1, dtype=bool)
    step = None
    try:
        decide = _decider(engine, int(engine.states["site"][0]), period, controller)
        for index, step in enumerate(range(*period)):
            chosen = decide(step, seen)
            if engine.width == 2:
                action[:] = np.reshape(chosen, 2)
            else:
                action[0] = chosen if isinstance(chosen, float) else _one_number(chosen)
            engine.step(action, outcomes[index : index + 1], ended, seen)
    except (Exception, SystemExit) as error:
        where = task.sites[site]
        time = str(where.clock[step or period.start]).replace("T", " ")
        place = f"in reset, before step {period.start}" if step is None else f"at step {step}"
        cause = f"{type(error).__name__}: {error}"
        raise AgentError(f"Failed {place} ({where.name}, {time}): {cause}") from error
    return outcomes


def _one_number(chosen: Any) -> float:
    """From a number, or from a list, an array or a tensor that holds just one."""
    with suppress(TypeError, ValueError, RuntimeError):
        value = (chosen if hasattr(chosen, "item") else np.asarray(chosen)).item()
        if not isinstance(value, str | bytes):
            return float(value)
    hint = ". Of an SB3 model's predict, return the first item" * isinstance(chosen, tuple)
    raise TypeError(f"the action must be one number, not {chosen!r}{hint}")


def _fresh(controller: Copied) -> Copied:
    try:
        return copy.deepcopy(controller)
    except Exception as error:
        raise TypeError(
            f"each episode needs a copy of the agent, and copy.deepcopy failed: {error}. Open "
            "files, locks and sessions in reset, or define __deepcopy__"
        ) from error


def _decider(
    engine: Engine, site: int, period: Period, controller: Agent | Actor | Floats
) -> Decide:
    if isinstance(controller, np.ndarray):
        return lambda step, _: controller[step - period.start]
    if isinstance(controller, Actor):
        function = _fresh(controller.function)
        if controller.masked:
            return lambda _, seen: function(seen[0].copy(), engine.action_masks()[0])
        return lambda _, seen: function(seen[0].copy())
    agent = _fresh(controller)
    agent.reset(brief(engine.task.sites[site], period))
    describe = _describer(engine, site)
    return lambda step, _: agent.act(describe(step))


def _describer(engine: Engine, index: int) -> Callable[[int], Now]:
    site = engine.task.sites[index]
    hours, weekdays = minute_of_day(site.clock) / 60, weekday(site.clock)
    buy, sell = site.tariff.buy_per_kwh, site.tariff.sell_per_kwh
    horizon, step_hours = HOURS_AHEAD * 60 // site.step_minutes, site.step_hours
    stored_kwh, import_kwh = engine.states["stored_kwh"], engine.states["real"]["import_kwh"]

    def describe(step: int) -> Now:
        ahead = slice(step, min(site.published_until.item(step), step + horizon))
        capacity_kwh = site.capacity_kwh.item(step)
        return Now(
            step=step,
            time=site.clock[step],
            hour=hours.item(step),
            weekday=weekdays.item(step),
            load_kw=site.load_kwh.item(step) / step_hours,
            pv_kw=site.pv_kwh.item(step) / step_hours,
            stored_kwh=min(stored_kwh.item(), capacity_kwh),
            capacity_kwh=capacity_kwh,
            buy_ahead_per_kwh=buy[ahead].copy(),
            sell_ahead_per_kwh=sell[ahead].copy(),
            peaks_kw=engine.peaks_kw[0, 0].copy(),
            month_import_kwh=import_kwh.item(),
        )

    return describe
