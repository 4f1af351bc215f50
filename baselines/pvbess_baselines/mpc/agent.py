"""The `mpc` and `scenario-mpc` agents: every few hours, plan as if the future were known."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvbess_baselines.mpc.scenarios import as_chain, cautious, mean_path, strata
from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.planning.plan import Plan, make_plan
from pvbess_baselines.planning.planner import Planner
from pvbess_gym.agent import Now

# A plan that takes its future as known keeps nothing in hand by itself, so it is told to.
_WARY = PeakSettings(
    shortfall_chance=3e-4,
    other_skies_days=(56, 364),
    dearest_heights=(0.0, 0.06, 0.16, 0.33, 0.65),
    other_heights=(0.0, 0.07, 0.2, 0.5),
)
# With one path there is time for more heights, and no spread of paths smooths over their gaps.
_FINE = replace(
    _WARY,
    levels=16,
    dearest_heights=(0.0, 0.03, 0.06, 0.1, 0.16, 0.24, 0.4, 0.7),
    other_heights=(0.0, 0.03, 0.07, 0.14, 0.28, 0.6),
)


@dataclass(frozen=True)
class MpcSettings:
    """How `mpc` plans.

    Attributes:
        horizon_hours: How far it looks ahead, at most.
        rebuild_hours: The horizon's end moves on by so many hours at a time.
        margin: See `Outlook.margin_per_kwh`.
        demand_margin: The same where a demand charge counts.
        caution: There, it plans on so many standard deviations more energy used.
        forecast: The forecast's settings.
        peaks: The peak prices' settings.
        levels: The levels of stored energy at which the cost to go is kept.
        replan_hours: How long it follows a plan, unless new prices or a new peak come first.
    """

    horizon_hours: int = 36
    rebuild_hours: int = 12
    margin: float = 0.06
    demand_margin: float = 0.3
    caution: float = 0.75
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = _FINE
    levels: int = field(default=13, kw_only=True)
    replan_hours: int = field(default=2, kw_only=True)


@dataclass(frozen=True)
class ScenarioMpcSettings(MpcSettings):
    """The scenarios: see `strata`. Under demand charges the worst are finest: they set a peak."""

    margin: float = 0.02
    caution: float = 0.5
    peaks: PeakSettings = _WARY
    shares: tuple[float, ...] = (0.25, 0.5, 0.25)
    demand_shares: tuple[float, ...] = (0.02, 0.04, 0.09, 0.2, 0.35, 0.3)
    focus_hours: float = 12.0


class Mpc(Planner):
    """Plans on the mean forecast."""

    def __init__(self, settings: MpcSettings | None = None) -> None:
        self.settings = settings or MpcSettings()
        super().__init__(self.settings, self.settings.replan_hours)

    def _scenarios(self, forecast: Blocks, demand: bool) -> Blocks:
        return mean_path(forecast)

    def plan(self, outlook: Outlook, peaks: PeakTargets, now: Now) -> Plan:
        settings = self.settings
        hours = max(settings.horizon_hours - int(now.hour) % settings.rebuild_hours, 1)
        edges = outlook.edges(now.step, hours)
        forecast = outlook.blocks(now, edges)
        targets = peaks.targets(now, edges[:-1], forecast)
        paths, margin = self._scenarios(forecast, bool(targets.count)), settings.margin
        if targets.count:
            paths, margin = cautious(paths, forecast, settings.caution), settings.demand_margin
        chain = as_chain(paths)
        return make_plan(outlook, now, edges, forecast, chain, targets, settings.levels, margin)


class ScenarioMpc(Mpc):
    """Takes the first move that is best on average over several scenarios."""

    settings: ScenarioMpcSettings

    def __init__(self, settings: ScenarioMpcSettings | None = None) -> None:
        super().__init__(settings or ScenarioMpcSettings())

    def _scenarios(self, forecast: Blocks, demand: bool) -> Blocks:
        settings = self.settings
        shares = settings.demand_shares if demand else settings.shares
        return strata(forecast, np.array(shares), settings.focus_hours)
