"""The `periodic-mdp-plus` agent: Algorithm 2 on the model of `model.py`, without its rounding."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvbess_baselines.paper.plus.between import values_between
from pvbess_baselines.paper.plus.calendar import Calendar, Cycle
from pvbess_baselines.paper.plus.chains import ChainSettings, Score, fit_week_chain
from pvbess_baselines.paper.plus.ladder import LadderSettings, build_ladder, peaks_so_far
from pvbess_baselines.paper.plus.model import PlusMdp, net_levels_kw, solve_plus
from pvbess_baselines.planning.bellman import best_power
from pvbess_baselines.planning.outlook import Blocks
from pvbess_baselines.planning.plan import charge_levels
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.world import plant_record

_WEEK_DAYS = 7
# The top one of M levels has the chance 2^(1 − M), so 7 of them reach the loads that set a peak.
_LOAD = ChainSettings(levels=7, other_days=(0.01, 0.5), error_days=42)
_PV = ChainSettings(levels=4, other_days=(1.0,), error_days=35)


@dataclass(frozen=True)
class PlusSettings:
    """How `periodic-mdp-plus` plans.

    Attributes:
        charge_levels: C, the levels of charge at which values are kept. Each stage blurs the
            values a little, so stages under half an hour get twice as many.
        history_days: The days that the chains are fitted on.
        replan_days: How long it follows a solution, unless new prices or a new peak come first.
        discount: β, from one period to the next.
        margin: What a departure from self-consumption must gain, as a share of the mean price.
        load: The load's chain.
        pv: The PV's chain.
        ladder: The rungs of the peaks.
    """

    charge_levels: int = 9
    history_days: int = 70
    replan_days: int = 5
    discount: float = 0.9
    margin: float = 0.003
    load: ChainSettings = _LOAD
    pv: ChainSettings = _PV
    ladder: LadderSettings = field(default_factory=LadderSettings)


class _Step(NamedTuple):
    """Where a step lies in the model."""

    stage: int
    slot: int
    hours_left: float


@dataclass(frozen=True, eq=False, kw_only=True)
class _Solved:
    """A model's values over the next few days.

    Attributes:
        mdp: The model.
        ahead: From `solve_plus`.
        steps: The steps that they cover.
        excess_per_kw: (T, D) The price of raising each peak, at each stage.
        margin_per_kwh: What a departure from self-consumption must gain.
        terms: How far prices were published, and the battery's capacity.
    """

    mdp: PlusMdp
    ahead: Floats
    steps: dict[int, _Step]
    excess_per_kw: Floats
    margin_per_kwh: float
    terms: tuple[int, float]


class PeriodicMdpPlus:
    """Acts on the values of a periodic MDP, which it fits and solves again every few days."""

    def __init__(self, settings: PlusSettings | None = None) -> None:
        self.settings = settings or PlusSettings()

    def reset(self, briefing: Briefing) -> None:
        self._calendar = Calendar(briefing)
        self._solved: _Solved | None = None
        self._load, self._pv = (
            Score(math.exp(-briefing.step_hours / chain.memory_hours))
            for chain in (self.settings.load, self.settings.pv)
        )

    def act(self, now: Now) -> float:
        calendar, solved = self._calendar, self._solved
        calendar.record(now)
        if calendar.history.too_short or now.capacity_kwh <= calendar.briefing.battery.min_kwh:
            return -now.net_kw
        if solved is None or self._is_stale(solved, now):
            self._solved = solved = _solve(calendar, now, self.settings)
            self._load.follow(solved.mdp.load)
            self._pv.follow(solved.mdp.pv)
        mdp, (stage, slot, hours) = solved.mdp, solved.steps[now.step]
        caps_kw, after = values_between(
            solved.ahead[stage],
            mdp.load.scores[slot],
            mdp.pv.scores[slot],
            self._load.update(slot, now.load_kw),
            self._pv.update(slot, now.pv_kw),
            mdp.ladder.peaks_kw,
            mdp.ladder.charges,
            mdp.ladder.hinges,
            now.peaks_kw,
        )
        return best_power(
            mdp.plant,
            mdp.period.stages,
            stage,
            hours,
            now.sell_per_kwh,
            now.net_kw,
            caps_kw,
            solved.excess_per_kw,
            now.stored_kwh - mdp.lowest_kwh,
            mdp.spacing_kwh,
            after,
            solved.margin_per_kwh,
        )

    def _is_stale(self, solved: _Solved, now: Now) -> bool:
        terms = self._calendar.prices.published, now.capacity_kwh
        if now.step not in solved.steps or terms != solved.terms:
            return True
        opens_day = now.hour < self._calendar.briefing.step_hours
        return opens_day and solved.mdp.ladder.is_outgrown(now.peaks_kw)


def _cycle(calendar: Calendar, step: int) -> Cycle:
    """The week from today on, or less.

    It ends with the episode, or with a bill that has peaks. With no peaks, it ends a day after the
    published prices, since later days would only repeat that one.
    """
    stop = calendar.midnight(step, _WEEK_DAYS)
    if calendar.active[step:stop].any():
        stop = min(stop, calendar.bill_stop(step))
    else:
        stop = min(stop, calendar.midnight(calendar.prices.published - 1, 2))
    return calendar.cycle(calendar.midnight(step), stop)


def _solve(calendar: Calendar, now: Now, settings: PlusSettings) -> _Solved:
    briefing, period = calendar.briefing, _cycle(calendar, now.step)
    battery, limits = briefing.battery, (briefing.import_limit_kw, briefing.export_limit_kw)
    edges, stages, stop = period.edges, period.stages, period.edges.item(-1)
    until = min(calendar.midnight(now.step, settings.replan_days), calendar.bill_stop(now.step))
    steps = np.arange(now.step, min(until, stop))
    stage = edges.searchsorted(steps, side="right") - 1
    kept = int(stage[-1]) + 1

    (load_kw, pv_kw), weekday = calendar.past_days(now.step, settings.history_days)
    load = fit_week_chain(load_kw, weekday, settings.load)
    pv = fit_week_chain(pv_kw, weekday, settings.pv)
    ladder = peaks_so_far(briefing.demand, now)
    if period.active.any():
        plant = plant_record(battery, calendar.minutes / 60, *limits)
        days = calendar.days_like(period, load_kw - pv_kw, weekday, settings.ladder.days)
        days_left = (calendar.bill_stop(now.step) - now.step) / calendar.history.steps_per_day
        ladder = build_ladder(plant, now.capacity_kwh, *days, ladder, days_left, settings.ladder)
    hours, buy, sell = (stages[name][:kept] for name in ("hours", "buy_per_kwh", "sell_per_kwh"))
    paths_kw = net_levels_kw(load, pv)[period.slots[:kept]].T
    near = Blocks(hours, buy, sell, paths_kw, np.full(len(paths_kw), 1 / len(paths_kw)))
    levels = settings.charge_levels if calendar.minutes >= 30 else 2 * settings.charge_levels - 1
    lowest_kwh, spacing_kwh, levels = charge_levels(battery, now, near, levels)
    mdp = PlusMdp(
        plant=plant_record(battery, 1.0, *limits),
        lowest_kwh=lowest_kwh,
        spacing_kwh=spacing_kwh,
        charge_levels=levels,
        period=period,
        load=load,
        pv=pv,
        ladder=ladder,
        discount=0.0 if stop == briefing.stop else settings.discount,
    )
    hours_left = (edges[stage + 1] - steps) * briefing.step_hours
    places = map(_Step, stage.tolist(), period.slots[stage].tolist(), hours_left.tolist())
    return _Solved(
        mdp=mdp,
        ahead=solve_plus(mdp, kept),
        steps=dict(zip(steps.tolist(), places, strict=True)),
        excess_per_kw=period.active * ladder.per_kw,
        margin_per_kwh=settings.margin * float(abs(stages["buy_per_kwh"]).mean()),
        terms=(calendar.prices.published, now.capacity_kwh),
    )
