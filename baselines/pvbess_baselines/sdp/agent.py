"""The `sdp` agent: a stochastic dynamic program over the day ahead, solved every few hours."""

from dataclasses import dataclass, field

from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.outlook import Outlook
from pvbess_baselines.planning.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.planning.plan import Plan, make_plan
from pvbess_baselines.planning.planner import Planner
from pvbess_baselines.sdp.chain import markov_chain, normal_strata
from pvbess_gym.agent import Now


@dataclass(frozen=True)
class SdpSettings:
    """How `sdp` plans.

    Attributes:
        horizon_hours: How far ahead it plans.
        replan_hours: How long it follows a plan, unless new prices or a new peak come first.
        levels: The levels of stored energy at which the cost to go is kept.
        state_hours: The chain matches the paths in the energy that they use over about this time.
        blur: The doubt about where the net load stands in the chain, in standard deviations.
        margin: See `Outlook.margin_per_kwh`.
        excess_hours: See `PeakTargets.targets`.
        steepness: Likewise.
        forecast: The forecast's settings.
        peaks: The peak targets' settings.
        nodes: The strata of each block's net load.
        cuts: The normal scores of the lowest and the highest cut between strata.
        demand_cuts: The same where a demand charge counts. High loads then matter most.
        tail: There, a node's distance above the mean grows by this share for each unit of its
            score above 1. A few weeks of errors don't hold the worst that can happen.
    """

    horizon_hours: int = 36
    replan_hours: int = 4
    levels: int = 13
    state_hours: float = 8.0
    blur: float = 0.3
    margin: float = 0.003
    excess_hours: float = 1.0
    steepness: float = 10.0
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)
    nodes: int = 8
    cuts: tuple[float, float] = (-1.5, 1.5)
    demand_cuts: tuple[float, float] = (-0.7, 2.5)
    tail: float = 0.3


class Sdp(Planner):
    """Plans a response to each course that the net load may take, with the peaks as a state."""

    def __init__(self, settings: SdpSettings | None = None) -> None:
        self.settings = settings or SdpSettings()
        super().__init__(self.settings, self.settings.replan_hours)

    def plan(self, outlook: Outlook, peaks: PeakTargets, now: Now) -> Plan:
        settings = self.settings
        edges = outlook.edges(now.step, settings.horizon_hours)
        forecast = outlook.blocks(now, edges)
        targets = peaks.targets(
            now, edges[:-1], forecast, settings.excess_hours, settings.steepness
        )
        cuts, tail = (settings.demand_cuts, settings.tail) if targets.count else (settings.cuts, 0)
        strata = normal_strata(settings.nodes, *cuts, settings.blur)
        chain = markov_chain(forecast, strata, settings.state_hours, tail)
        return make_plan(
            outlook, now, edges, forecast, chain, targets, settings.levels, settings.margin
        )
