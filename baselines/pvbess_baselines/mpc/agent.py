"""The `mpc` and `scenario-mpc` agents: solve a linear program at each block, and follow it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pvbess_baselines.forecast.net_load import ForecastSettings
from pvbess_baselines.mpc.scenarios import cautious_mean, spread_kwh, strata
from pvbess_baselines.outlook import Blocks, Outlook
from pvbess_baselines.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.schedule import Schedule
from pvbess_gym.agent import Briefing, Now


@dataclass(frozen=True)
class _Settings:
    """What both agents have.

    Attributes:
        horizon_hours: How far a new program looks ahead.
        rebuild_hours: How long a program is used, while its horizon shrinks.
        doubt: The discount an hour on later savings, where forecast errors are as large as the
            battery. Without it, a plan stakes tomorrow's free PV on the thinnest of margins.
        forecast: The forecast's settings.
        peaks: The peak prices' settings.
    """

    horizon_hours: int = 36
    rebuild_hours: int = 12
    doubt: float = 0.004
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)


@dataclass(frozen=True)
class MpcSettings(_Settings):
    """`caution` is the reserve under demand charges, in standard deviations of the energy used."""

    caution: float = 1.0


@dataclass(frozen=True)
class ScenarioMpcSettings(_Settings):
    """The scenarios: see `strata`. The worst are the finest, as they are what sets a peak."""

    shares: tuple[float, ...] = (0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.2)
    focus_hours: float = 12.0
    stretch: float = 1.2


class _RecedingHorizon(ABC):
    settings: _Settings

    @abstractmethod
    def _scenarios(self, blocks: Blocks) -> Blocks:
        """The paths to plan on, always the same number."""

    def reset(self, briefing: Briefing) -> None:
        self._outlook = Outlook(briefing, self.settings.forecast)
        self._targets = PeakTargets(self._outlook, self.settings.peaks)
        self._block_stop = self._rebuild_at = 0

    def act(self, now: Now) -> float:
        outlook = self._outlook
        outlook.record(now)
        if outlook.history.too_short or now.capacity_kwh <= outlook.briefing.battery.min_kwh:
            return -now.net_kw
        if now.step >= self._block_stop:
            self._plan(now)
            if self._block_stop == now.step + 1:
                return self._battery_kw
        return self._follow(now)

    def _plan(self, now: Now) -> None:
        outlook, settings = self._outlook, self.settings
        month = outlook.month[now.step]
        rebuild = now.step >= self._rebuild_at or month != outlook.month[now.step - 1]
        edges = outlook.edges(now.step, settings.horizon_hours) if rebuild else self._edges[1:]
        forecast = outlook.blocks(now, edges)
        blocks = self._scenarios(forecast)
        if rebuild:
            self._schedule = Schedule(
                outlook.hourly_plant,
                now.capacity_kwh,
                blocks,
                self._targets.peaks(now, edges[:-1]),
                self._targets.reserve(now, edges[:-1], forecast),
                self._doubt(now, forecast),
            )
            self._rebuild_at = (
                now.step + settings.rebuild_hours * 60 // outlook.briefing.step_minutes
            )
        leftover = outlook.leftover_per_kwh(edges, blocks)
        self._battery_kw = self._schedule.solve(blocks, now.stored_kwh, now.peaks_kw, leftover)
        self._grid_kw = float(blocks.net_kw[0, 0]) + self._battery_kw
        self._edges, self._block_stop = edges, int(edges[1])
        self._cap_kw = np.inf
        if outlook.briefing.demand and self._block_stop > now.step + 1:
            self._cap_kw = float(self._targets.caps(now, edges[:1])[0][0])

    def _doubt(self, now: Now, forecast: Blocks) -> float:
        """A discount an hour that grows with the forecast's spread, as a share of the battery."""
        usable_kwh = now.capacity_kwh - self._outlook.briefing.battery.min_kwh
        share = min(spread_kwh(forecast)[-1] / usable_kwh, 1.0)
        return float(self.settings.doubt * share)

    def _follow(self, now: Now) -> float:
        """Within a block, keep to what the plan meant while the net load moves."""
        battery_kw, grid_kw = self._battery_kw, self._grid_kw
        slack_kw = 1e-6 * (abs(battery_kw) + abs(now.net_kw))
        if abs(grid_kw) <= slack_kw:
            return -now.net_kw
        if grid_kw < 0:  # selling, which is no reason to buy
            return min(battery_kw, max(-now.net_kw, min(battery_kw, 0)))
        paid_kw = now.peaks_kw[self._outlook.active[now.step]].min(initial=np.inf)
        cap_kw = max(self._cap_kw, grid_kw, float(paid_kw))
        if grid_kw >= cap_kw - slack_kw:
            return cap_kw - now.net_kw
        return min(max(battery_kw, -now.net_kw), cap_kw - now.net_kw)


class Mpc(_RecedingHorizon):
    """Plans on the mean forecast, with a reserve where there are demand charges."""

    settings: MpcSettings

    def __init__(self, settings: MpcSettings | None = None) -> None:
        self.settings = settings or MpcSettings()

    def _scenarios(self, blocks: Blocks) -> Blocks:
        return cautious_mean(blocks, self.settings.caution * bool(self._outlook.briefing.demand))


class ScenarioMpc(_RecedingHorizon):
    """Takes the first move that is best on average over several scenarios."""

    settings: ScenarioMpcSettings

    def __init__(self, settings: ScenarioMpcSettings | None = None) -> None:
        self.settings = settings or ScenarioMpcSettings()

    def _scenarios(self, blocks: Blocks) -> Blocks:
        settings = self.settings
        return strata(blocks, np.array(settings.shares), settings.focus_hours, settings.stretch)
