"""The `sdp` agent: a stochastic dynamic program over the day ahead, solved every few hours."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.sdp.bellman import STAGE, best_power, cost_to_go
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats


@dataclass(frozen=True)
class SdpSettings:
    """How `sdp` plans.

    Attributes:
        horizon_hours: How far ahead it plans.
        replan_hours: How long it follows a plan, unless new prices or a new peak come first.
        levels: The levels of stored energy at which the cost to go is kept.
        state_hours: A path's state is its running mean error over about this time.
        blur: How far apart two states may be, in standard deviations, and share their futures.
        margin: See `Outlook.margin_per_kwh`.
        excess_hours: Under demand charges, an excess over a peak target is taken to last so long.
        steepness: How much dearer an excess is a kWh if it would empty the battery in an hour.
            This spreads an excess that can't be avoided evenly, as the peak's price would.
        forecast: The forecast's settings.
        peaks: The peak targets' settings.
    """

    horizon_hours: int = 32
    replan_hours: int = 4
    levels: int = 25
    state_hours: float = 2.0
    blur: float = 0.5
    margin: float = 0.01
    excess_hours: float = 4.0
    steepness: float = 10.0
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)


class Sdp:
    """The forecast's paths form a Markov chain: each may go on as any that has run like it."""

    def __init__(self, settings: SdpSettings | None = None) -> None:
        self.settings = settings or SdpSettings()

    def reset(self, briefing: Briefing) -> None:
        self._outlook = Outlook(briefing, self.settings.forecast)
        self._targets = PeakTargets(self._outlook, self.settings.peaks)
        self._block_stop = self._replan_at = 0
        self._terms: tuple[float, ...] = ()
        self._peaks_kw: Floats = np.zeros(len(briefing.demand))

    def act(self, now: Now) -> float:
        outlook = self._outlook
        outlook.record(now)
        if outlook.history.too_short or now.capacity_kwh <= outlook.briefing.battery.min_kwh:
            return -now.net_kw
        if now.step >= self._block_stop:
            self._enter_block(now)
        stage, above_kwh = self._stage, now.stored_kwh - self._lowest_kwh
        stage["hours"] = (self._block_stop - now.step) * outlook.briefing.step_hours
        stage["sell_per_kwh"] = now.sell_per_kwh
        if (counted := outlook.active[now.step]).any():
            stage["cap_kw"] = max(stage["cap_kw"], now.peaks_kw[counted].min())
        return best_power(
            outlook.hourly_plant,
            stage,
            now.net_kw,
            above_kwh,
            self._spacing_kwh,
            self._after,
            self._margin_per_kwh,
        )

    def _enter_block(self, now: Now) -> None:
        """Find the cost to go after the block that starts now."""
        outlook, settings = self._outlook, self.settings
        terms = outlook.prices.published, outlook.month[now.step], now.capacity_kwh
        if now.step >= self._replan_at or terms != self._terms or self._passed_cap(now):
            self._terms, self._block = terms, 0
            self._plan(now)
            weights = self._weights
        else:
            self._block = block = self._block + 1
            past = outlook.history.kw[:, self._edges[block - 1] : now.step]
            lived_kw = float((past[0] - past[1]).mean())
            self._state += self._emphasis[block - 1] * lived_kw
            state = self._state + self._emphasis[block] * now.net_kw
            ranked = self._ranked[block]
            rank = min(int(ranked.searchsorted(state)), len(ranked) - 1)
            weights = (
                self._weights * _nearness(len(ranked), settings.blur)[rank, self._ranks[block]]
            )
        self._after = self._values[self._block] @ (weights / weights.sum())
        self._stage, self._block_stop = self._stages[self._block], self._edges[self._block + 1]

    def _passed_cap(self, now: Now) -> bool:
        """Whether a peak has risen above what the plan was holding it to."""
        risen_kw = now.peaks_kw[now.peaks_kw > self._peaks_kw]
        self._peaks_kw = now.peaks_kw
        return bool(risen_kw.size and risen_kw.max() > self._stage["cap_kw"] * (1 + 1e-6))

    def _window(self, now: Now, blocks: Blocks) -> tuple[float, float]:
        """The lowest level and the span of the levels, in kWh.

        They cover only what a plan could use, or a very large battery's would lie too far apart.
        """
        battery = self._outlook.briefing.battery
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        pace_kw = max(battery.charge_kw, battery.discharge_kw)
        if max(blocks.sell_per_kwh.max(), 0) * round_trip <= blocks.buy_per_kwh.min():
            # Buying to sell doesn't pay, so all that goes in or out is the building's own.
            used_kw = (abs(blocks.net_kw) @ blocks.hours).max() / blocks.hours.sum()
            pace_kw = min(pace_kw, used_kw / battery.discharge_efficiency)
        reach_kwh = max(pace_kw * self.settings.horizon_hours, 1e-4 * now.capacity_kwh)
        lowest_kwh = max(now.stored_kwh - reach_kwh, battery.min_kwh)
        return lowest_kwh, min(now.stored_kwh + reach_kwh, now.capacity_kwh) - lowest_kwh

    def _plan(self, now: Now) -> None:
        outlook, settings = self._outlook, self.settings
        edges = outlook.edges(now.step, settings.horizon_hours)
        blocks = outlook.blocks(now, edges)
        self._lowest_kwh, span_kwh = self._window(now, blocks)
        stages = np.zeros(len(blocks.hours), STAGE)
        for name in ("hours", "buy_per_kwh", "sell_per_kwh"):
            stages[name] = getattr(blocks, name)
        if outlook.briefing.demand:
            stages["cap_kw"], per_kw = self._targets.caps(now, edges[:-1])
            stages["excess_per_kwh"] = per_kw / settings.excess_hours
            stages["steepness_per_kw"] = settings.steepness / span_kwh
            reserve = self._targets.reserve(now, edges[:-1], blocks)
            stages["reserve_kwh"], stages["missing_per_kwh"] = reserve
            stages["reserve_kwh"] -= self._lowest_kwh - outlook.briefing.battery.min_kwh

        net_kw = np.ascontiguousarray(blocks.net_kw.T)
        self._emphasis = blocks.hours * np.exp(np.cumsum(blocks.hours) / settings.state_hours)
        states = np.cumsum(net_kw * self._emphasis[:, None], axis=0)
        self._ranked, self._ranks = np.sort(states), states.argsort().argsort()
        self._state = 0.0
        self._margin_per_kwh = outlook.margin_per_kwh(now, blocks, settings.margin)
        self._spacing_kwh = spacing_kwh = span_kwh / (settings.levels - 1)
        self._values = cost_to_go(
            outlook.hourly_plant,
            stages,
            net_kw,
            blocks.weights,
            self._ranks,
            _nearness(len(blocks.weights), settings.blur),
            spacing_kwh,
            np.linspace(0, -outlook.leftover_per_kwh(edges, blocks) * span_kwh, settings.levels),
        )
        self._stages, self._weights, self._edges = stages, blocks.weights, edges.tolist()
        self._replan_at = now.step + settings.replan_hours * 60 // outlook.briefing.step_minutes
        self._peaks_kw = now.peaks_kw


@lru_cache(maxsize=4)
def _nearness(paths: int, blur: float) -> Floats:
    """(paths, paths) A bell curve over ranks, scaled so that no rank gains or loses probability."""
    scores = ndtri((np.arange(paths) + 0.5) / paths)
    nearness = np.exp(-0.5 * ((scores[:, None] - scores) / blur) ** 2)
    for _ in range(30):
        root = np.sqrt(nearness.sum(axis=1))
        nearness /= root[:, None] * root
    return np.asarray(nearness)
