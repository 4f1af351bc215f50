"""Algorithm 2 without its solver: refit the model each day, and act on it at each interval."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pvbess_baselines.paper.solver import PAPER_DISCOUNT, check_discount
from pvbess_baselines.planning.history import History
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Clock, Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.kernels.world import enough_levels, plant_record
from pvbess_gym.markov.chain import fit_chain
from pvbess_gym.markov.intervals import Intervals, opens_interval
from pvbess_gym.markov.mdp import Levels, Mdp, check_levels

WINDOW_DAYS = 28
# A battery that needs more takes over a week to fill, which a model of one day can't plan for.
MOST_ADDED_LEVELS = 200


class Sample(NamedTuple):
    """The steps that a model is fitted on."""

    clock: Clock
    load_kw: Floats
    pv_kw: Floats


def _mean_from_first_step(intervals: Intervals, kw: Floats) -> Floats:
    """(T, 2) For each time of day, the line that gives an interval's mean from its first step.

    The chains are of means, but a decision comes when only the first step has been seen.
    """
    if len(intervals.starts) == len(kw):
        return np.tile([0.0, 1.0], (intervals.per_day, 1))
    first, mean = kw[intervals.starts], intervals.means(kw)
    usual_first, usual_mean = intervals.slot_means(first), intervals.slot_means(mean)
    off = first - usual_first[intervals.slots]
    variance = intervals.slot_means(off**2)
    varies = variance > 1e-18 * usual_first**2
    slope = varies * intervals.slot_means(off * mean) / np.where(varies, variance, 1.0)
    return np.column_stack([usual_mean - slope * usual_first, slope])


class OnlinePlanner(ABC):
    """An agent that acts on a finite model, which it fits each day on the last 28 days.

    It acts as self-consumption until it has three days of history. Its model has energy prices,
    wear and grid limits, but no demand charges, tiers or minimum charge.

    Args:
        levels: (Mc, Ml, Mp). Charge levels are added if one Δc would pass the power limit.
        discount: γ, for each hour.
        interval_hours: The time between decisions, over which the power is held.
    """

    def __init__(
        self,
        levels: tuple[int, int, int] = Levels(),
        discount: float = PAPER_DISCOUNT,
        interval_hours: int = 1,
    ) -> None:
        if interval_hours not in (1, 2, 3, 4, 6, 8, 12, 24):
            raise InputError(f"interval_hours is {interval_hours!r}: it must divide 24.")
        self._levels, self._hours = check_levels(levels), int(interval_hours)
        self._discount = check_discount(discount) ** self._hours

    @abstractmethod
    def plan(self, mdp: Mdp, discount: float) -> None:
        """Get ready to act on today's model."""

    @abstractmethod
    def choose(self, mdp: Mdp, slot: int, state: int) -> int:
        """An action that the state allows, at a time of day."""

    def sample(self, now: Now) -> Sample | None:
        """The steps to fit today's model on, or None to go on as before."""
        history = self._history
        if history.too_short:
            return None
        past = slice(max(0, now.step - WINDOW_DAYS * history.steps_per_day), now.step)
        return Sample(self._clock[past], *history.kw[:, past])

    def reset(self, briefing: Briefing) -> None:
        battery, limits = briefing.battery, (briefing.import_limit_kw, briefing.export_limit_kw)
        self._history, self._clock = History(briefing), briefing.clock
        self._plant = plant_record(battery, self._hours, *limits)
        self._charge_levels = enough_levels(battery, self._hours, self._levels.charge)
        self._can_plan = self._charge_levels <= self._levels.charge + MOST_ADDED_LEVELS
        self._opens = opens_interval(briefing.clock, 60 * self._hours)
        self._opens[briefing.start] = True
        self._prices = np.zeros((2, briefing.stop))
        self._learn_prices(0, briefing.buy_per_kwh, briefing.sell_per_kwh)
        self._planned_day: int | None = None
        self._held_kw = 0.0

    def act(self, now: Now) -> float:
        self._history.record(now)
        self._prices[:, now.step] = now.buy_per_kwh, now.sell_per_kwh
        if self._opens[now.step] and self._can_plan:
            if self._planned_day != self._history.day[now.step] and (sample := self.sample(now)):
                self._replan(now, sample)
            if self._planned_day is not None:
                self._held_kw = self._decide(now)
        return -now.net_kw if self._planned_day is None else self._held_kw

    def _learn_prices(self, step: int, buy: Floats, sell: Floats) -> None:
        known = self._prices[:, step : step + len(buy)]
        known[:] = buy[: known.shape[1]], sell[: known.shape[1]]

    def _todays_prices(self, now: Now) -> Floats:
        """(2, T) Buy and sell. A time that today lacks, as at a clock change, takes yesterday's."""
        self._learn_prices(now.step, now.buy_ahead_per_kwh, now.sell_ahead_per_kwh)
        day = self._history.day
        recent = slice(*np.searchsorted(day, [day[now.step] - 1, day[now.step] + 1]))
        intervals = Intervals.over(self._clock[recent], 60 * self._hours)
        means = np.array([intervals.means(prices) for prices in self._prices[:, recent]])
        latest = np.zeros(intervals.per_day, dtype=np.int64)
        np.maximum.at(latest, intervals.slots, np.arange(len(intervals.slots)))
        return np.ascontiguousarray(means[:, latest])

    def _replan(self, now: Now, sample: Sample) -> None:
        intervals = Intervals.over(sample.clock, 60 * self._hours)
        load_kw, pv_kw = intervals.means(sample.load_kw), intervals.means(sample.pv_kw)
        buy, sell = self._todays_prices(now)
        self._mdp = Mdp(
            plant=self._plant,
            capacity_kwh=now.capacity_kwh,
            charge_levels=self._charge_levels,
            load=fit_chain(intervals, load_kw, self._levels.load, from_zero=False),
            pv=fit_chain(intervals, pv_kw, self._levels.pv, from_zero=True),
            buy_per_kwh=buy,
            sell_per_kwh=sell,
        )
        self._lines = np.hstack([_mean_from_first_step(intervals, kw) for kw in sample[1:]])
        self.plan(self._mdp, self._discount)
        self._planned_day = self._history.day[now.step]

    def _decide(self, now: Now) -> float:
        slot, mdp = int(now.hour) // self._hours, self._mdp
        load_base, load_slope, pv_base, pv_slope = self._lines[slot].tolist()
        load_kw, pv_kw = load_base + load_slope * now.load_kw, pv_base + pv_slope * now.pv_kw
        state = mdp.state(slot, now.stored_kwh, load_kw, pv_kw)
        move = self.choose(mdp, slot, state) - mdp.idle_action
        return float(mdp.effects["request_kwh"][slot, move - mdp.moves[0], 0]) / self._hours
