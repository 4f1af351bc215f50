"""The `periodic-mdp-plus` agent: Algorithm 2, with the model of `model.py`."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvbess_baselines.paper.plus.calendar import Calendar, days_to_come
from pvbess_baselines.paper.plus.chains import ChainSettings, WeekChain, fit_week_chain
from pvbess_baselines.paper.plus.decide import best_power, values_at
from pvbess_baselines.paper.plus.ladder import Ladder, LadderSettings, build_ladder
from pvbess_baselines.paper.plus.model import PlusMdp, solve_plus
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.records import HINGE, Records
from pvbess_gym.kernels.world import plant_record

_WEEK_DAYS = 7


@dataclass(frozen=True)
class PlusSettings:
    """How `periodic-mdp-plus` plans.

    Attributes:
        charge_levels: C, the levels of charge at which values are kept.
        history_days: The days that the chains are fitted on.
        replan_days: How long it follows a solution, unless new prices or a new peak come first.
        discount: β, from one period to the next.
        margin: What a departure from self-consumption must gain, as a share of the mean price.
        load: The load's chain.
        pv: The PV's chain.
        ladder: The rungs of the peaks.
    """

    charge_levels: int = 13
    history_days: int = 70
    replan_days: int = 3
    discount: float = 0.9
    margin: float = 0.003
    load: ChainSettings = ChainSettings(6, (0.01, 0.5), 42, 1.0, 2.0, 1.0)
    pv: ChainSettings = ChainSettings(4, (1.0,), 35, 1.0, 2.0, 1.0)
    ladder: LadderSettings = field(default_factory=LadderSettings)


class _Score:
    """How far load or PV has lately been from the usual, in the spreads of its chain."""

    def __init__(self, fading: float) -> None:
        self._fading, self._error, self._weight = fading, 0.0, 0.0

    def follow(self, chain: WeekChain) -> None:
        self._usual_kw, self._spread_kw = chain.usual_kw.tolist(), chain.spread_kw.tolist()
        self._doubt = 0.01 * float(np.mean(chain.spread_kw**2)) + 1e-300  # dusk says little

    def update(self, slot: int, kw: float) -> float:
        spread_kw, new = self._spread_kw[slot], 1 - self._fading
        self._error += new * ((kw - self._usual_kw[slot]) * spread_kw - self._error)
        self._weight += new * (spread_kw * spread_kw - self._weight)
        return float(self._error / (self._weight + self._doubt))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Solved:
    """A model's values, and what they rest on.

    Attributes:
        mdp: The model.
        ahead: From `solve_plus`.
        steps: For each step that they cover, its stage, slot, and the hours left of that stage.
        extra_per_kwh: What the model adds to the buy price of those steps, for energy tiers.
        margin_per_kwh: What a departure from self-consumption must gain.
        terms: The published steps and the capacity.
        peaks_kw: The peaks up to which the lowest rung holds.
    """

    mdp: PlusMdp
    ahead: Floats
    steps: dict[int, tuple[int, int, float, float]]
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
            _Score(math.exp(-briefing.step_hours / chain.memory_hours))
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
        mdp, (stage, slot, hours, buy_per_kwh) = solved.mdp, solved.steps[now.step]
        scores = self._load.update(slot, now.load_kw), self._pv.update(slot, now.pv_kw)
        values = values_at(solved.ahead[stage], mdp.load.scores[slot], mdp.pv.scores[slot], *scores)
        lowest_kwh, ladder = mdp.stored_kwh.item(0), mdp.ladder
        return best_power(
            mdp.plant,
            hours,
            buy_per_kwh,
            now.sell_per_kwh,
            now.net_kw,
            now.stored_kwh - lowest_kwh,
            mdp.stored_kwh.item(1) - lowest_kwh,
            solved.margin_per_kwh,
            values,
            ladder.peaks_kw,
            ladder.hinges,
            calendar.active[now.step],
            now.peaks_kw,
        )

    def _is_stale(self, solved: _Solved, now: Now) -> bool:
        if now.step not in solved.steps:
            return True
        if solved.terms != (self._calendar.prices.published, now.capacity_kwh):
            return True
        rungs_kw = solved.mdp.ladder.peaks_kw
        return (
            now.hour % RH == 0
            and len(rungs_kw) > 1
            and bool((now.peaks_kw > rungs_kw[0] + RT * (rungs_kw[-1] - rungs_kw[0]).max()).any())
        )


RH, RT = 24, 0.02


def _solve(calendar: Calendar, now: Now, settings: PlusSettings) -> _Solved:
    """Fit the model of the period that starts today, and solve it."""
    briefing, first = calendar.briefing, calendar.midnight(now.step)
    stop, until = (calendar.midnight(now.step, n) for n in (_WEEK_DAYS, settings.replan_days))
    if briefing.demand or briefing.tiers:
        bill_stop = calendar.bill_stop(now.step)
        until = min(until, bill_stop)
        if calendar.active[now.step : max(stop, bill_stop)].any():
            stop = bill_stop
    if stop == briefing.stop:
        first = now.step
    stages, starts, windows = calendar.stages(first, stop)
    days_kw, weekday = calendar.past_days(now.step, settings.history_days)
    limits = briefing.import_limit_kw, briefing.export_limit_kw
    ladder = _peaks_so_far(briefing, now, windows)
    if windows.any():
        plant = plant_record(briefing.battery, calendar.minutes / 60, *limits)
        days = days_to_come(stages, days_kw[0] - days_kw[1], weekday, settings.ladder.days)
        days_left = (stop - now.step) / calendar.history.steps_per_day
        ladder = build_ladder(plant, now.capacity_kwh, *days, ladder, days_left, settings.ladder)
    mdp = PlusMdp(
        plant=plant_record(briefing.battery, 1.0, *limits),
        stored_kwh=np.linspace(briefing.battery.min_kwh, now.capacity_kwh, settings.charge_levels),
        stages=stages,
        load=fit_week_chain(days_kw[0], weekday, settings.load),
        pv=fit_week_chain(days_kw[1], weekday, settings.pv),
        ladder=ladder,
        discount=0.0 if stop == briefing.stop else settings.discount,
    )
    steps = np.arange(now.step, until)
    stage = starts.searchsorted(steps, side="right") - 1
    hours = (np.append(starts, stop)[stage + 1] - steps) * briefing.step_hours
    columns = stage, stages["slot"][stage], hours, stages["buy_per_kwh"][stage]
    return _Solved(
        mdp=mdp,
        ahead=solve_plus(mdp, int(stage[-1]) + 1),
        steps=dict(
            zip(steps.tolist(), zip(*(c.tolist() for c in columns), strict=True), strict=True)
        ),
        margin_per_kwh=settings.margin * float(abs(stages["buy_per_kwh"]).mean()),
        terms=(calendar.prices.published, now.capacity_kwh),
    )


def _peaks_so_far(briefing: Briefing, now: Now, windows: Bools) -> Ladder:
    """The ladder whose only rung is the present."""
    tiers = [charge.hinges_at(now.step) for charge in briefing.demand]
    hinges: Records = np.zeros((len(tiers), max(map(len, tiers), default=0)), HINGE)
    for row, own in zip(hinges, tiers, strict=True):
        row["above_kw"][: len(own)], row["extra_per_kw"][: len(own)] = zip(*own, strict=True)
    return Ladder(peaks_kw=now.peaks_kw[None], hinges=hinges, windows=windows)
