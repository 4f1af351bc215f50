"""The `sdp` agent: at each block, solve a stochastic dynamic program over the day ahead."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from pvbess_baselines.forecast.net_load import ForecastSettings
from pvbess_baselines.outlook import Blocks, Outlook
from pvbess_baselines.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.sdp.bellman import STAGE, best_power, cost_to_go
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.arrays import Floats, Ints


@dataclass(frozen=True)
class SdpSettings:
    """How `sdp` plans.

    Attributes:
        horizon_hours: How far ahead it plans.
        levels: The levels of stored energy at which the cost to go is kept.
        state_hours: A path's state is its running mean error over about this time.
        blur: How far apart two states may be, in standard deviations, and share their futures.
        excess_hours: Under demand charges, an excess over a peak target is taken to last so long.
        forecast: The forecast's settings.
        peaks: The peak targets' settings.
    """

    horizon_hours: int = 30
    levels: int = 25
    state_hours: float = 2.0
    blur: float = 0.5
    excess_hours: float = 4.0
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)


class Sdp:
    """The forecast's paths form a Markov chain: each may go on as any that has run like it."""

    def __init__(self, settings: SdpSettings | None = None) -> None:
        self.settings = settings or SdpSettings()

    def reset(self, briefing: Briefing) -> None:
        self._outlook = Outlook(briefing, self.settings.forecast)
        self._targets = PeakTargets(self._outlook, self.settings.peaks)
        self._block_stop = 0

    def act(self, now: Now) -> float:
        outlook = self._outlook
        outlook.record(now)
        min_kwh = outlook.briefing.battery.min_kwh
        if outlook.history.too_short or now.capacity_kwh <= min_kwh:
            return -now.net_kw
        spacing_kwh = (now.capacity_kwh - min_kwh) / (self.settings.levels - 1)
        if now.step >= self._block_stop:
            self._plan(now, spacing_kwh)
        stage, above_kwh = self._stage, now.stored_kwh - min_kwh
        stage["hours"] = (self._block_stop - now.step) * outlook.briefing.step_hours
        stage["sell_per_kwh"] = now.sell_per_kwh
        return best_power(
            outlook.hourly_plant, stage, now.net_kw, above_kwh, spacing_kwh, self._after
        )

    def _plan(self, now: Now, spacing_kwh: float) -> None:
        outlook, settings = self._outlook, self.settings
        edges = outlook.edges(now.step, settings.horizon_hours)
        blocks = outlook.blocks(now, edges)
        stages = np.zeros(len(blocks.hours), STAGE)
        for name in ("hours", "buy_per_kwh", "sell_per_kwh"):
            stages[name] = getattr(blocks, name)
        if outlook.briefing.demand:
            stages["cap_kw"], per_kw = self._targets.caps(now, edges[:-1])
            stages["excess_per_kwh"] = per_kw / settings.excess_hours
        self._after = cost_to_go(
            outlook.hourly_plant,
            stages,
            np.ascontiguousarray(blocks.net_kw.T),
            blocks.weights,
            _ranks(blocks, settings.state_hours),
            _nearness(len(blocks.weights), settings.blur),
            spacing_kwh,
            -outlook.leftover_per_kwh(edges, blocks) * spacing_kwh * np.arange(settings.levels),
        )
        self._stage, self._block_stop = stages[0], int(edges[1])


def _ranks(blocks: Blocks, state_hours: float) -> Ints:
    """(B, paths) The paths' order at each block, by their recent net load."""
    elapsed = np.cumsum(blocks.hours) / state_hours
    states = np.cumsum(blocks.net_kw * (blocks.hours * np.exp(elapsed)), axis=1)
    return np.ascontiguousarray(states.T).argsort(axis=1).argsort(axis=1)


@lru_cache(maxsize=4)
def _nearness(paths: int, blur: float) -> Floats:
    """(paths, paths) A bell curve over ranks, scaled so that no rank gains or loses probability."""
    scores = ndtri((np.arange(paths) + 0.5) / paths)
    nearness = np.exp(-0.5 * ((scores[:, None] - scores) / blur) ** 2)
    for _ in range(30):
        root = np.sqrt(nearness.sum(axis=1))
        nearness /= root[:, None] * root
    return np.asarray(nearness)
