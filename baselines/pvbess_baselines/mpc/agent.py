"""The `mpc` and `scenario-mpc` agents: solve a linear program at each block, and follow it."""

from dataclasses import dataclass, field

import numpy as np

from pvbess_baselines.mpc.scenarios import cautious, mean_path, strata
from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.planning.schedule import Schedule
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Ints


@dataclass(frozen=True)
class MpcSettings:
    """How `mpc` plans.

    Attributes:
        horizon_hours: How far a new program looks ahead.
        rebuild_hours: How long a program is used, while its horizon shrinks.
        margin: See `Outlook.margin_per_kwh`.
        demand_margin: The same under demand charges.
        caution: Under demand charges, it plans on so many standard deviations more energy used.
        forecast: The forecast's settings.
        peaks: The peak prices' settings.
    """

    horizon_hours: int = 36
    rebuild_hours: int = 12
    margin: float = 0.06
    demand_margin: float = 0.3
    caution: float = 1.0
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)


@dataclass(frozen=True)
class ScenarioMpcSettings(MpcSettings):
    """The scenarios: see `strata`. Under demand charges the worst are finest: they set a peak."""

    shares: tuple[float, ...] = (0.25, 0.5, 0.25)
    demand_shares: tuple[float, ...] = (0.02, 0.04, 0.09, 0.2, 0.35, 0.3)
    focus_hours: float = 12.0


class Mpc:
    """Plans on the mean forecast."""

    def __init__(self, settings: MpcSettings | None = None) -> None:
        self.settings = settings or MpcSettings()

    def _scenarios(self, forecast: Blocks) -> Blocks:
        """The paths to plan on, always the same number."""
        return mean_path(forecast)

    def reset(self, briefing: Briefing) -> None:
        self._outlook = Outlook(briefing, self.settings.forecast)
        self._targets = PeakTargets(self._outlook, self.settings.peaks)
        self._block_stop = self._rebuild_at = 0
        self._edges: Ints = np.zeros(0, int)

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
        blocks, margin = self._scenarios(forecast), settings.margin
        if outlook.briefing.demand:
            blocks, margin = cautious(blocks, forecast, settings.caution), settings.demand_margin
        if rebuild:
            self._schedule = Schedule(
                outlook.hourly_plant,
                now.capacity_kwh,
                blocks,
                self._targets.peaks(now, edges[:-1]),
                self._targets.reserve(now, edges[:-1], forecast),
            )
            self._margin_per_kwh = outlook.margin_per_kwh(now, forecast, margin)
            self._rebuild_at = (
                now.step + settings.rebuild_hours * 60 // outlook.briefing.step_minutes
            )
        leftover = outlook.leftover_per_kwh(edges, blocks)
        self._battery_kw = self._schedule.solve(
            blocks, now.stored_kwh, now.peaks_kw, leftover, self._margin_per_kwh
        )
        self._grid_kw = float(blocks.net_kw[0, 0]) + self._battery_kw
        self._edges, self._block_stop = edges, int(edges[1])
        self._cap_kw = np.inf
        if outlook.briefing.demand and self._block_stop > now.step + 1:
            self._cap_kw = float(self._targets.caps(now, edges[:1])[0][0])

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


class ScenarioMpc(Mpc):
    """Takes the first move that is best on average over several scenarios."""

    settings: ScenarioMpcSettings

    def __init__(self, settings: ScenarioMpcSettings | None = None) -> None:
        super().__init__(settings or ScenarioMpcSettings())

    def _scenarios(self, forecast: Blocks) -> Blocks:
        settings = self.settings
        shares = settings.demand_shares if self._outlook.briefing.demand else settings.shares
        return strata(forecast, np.array(shares), settings.focus_hours)
