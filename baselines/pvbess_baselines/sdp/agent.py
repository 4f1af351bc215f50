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
class StateSettings:
    """The states that a plan tells apart, besides the peaks.

    Attributes:
        levels: The levels of stored energy at which the cost to go is kept.
        nodes: The strata of each block's net load.
        cuts: The normal scores of the lowest and the highest cut between strata.
        tail: A node's distance above the mean grows by this share for each unit of its score
            above 1. A few weeks of errors don't hold the worst that can happen.
        hours: The chain matches the paths in the energy that they use over about this time.
        blur: The doubt about where the net load stands in the chain, in standard deviations.
    """

    levels: int = 25
    nodes: int = 12
    cuts: tuple[float, float] = (-1.8, 1.8)
    tail: float = 0.0
    hours: float = 8.0
    blur: float = 0.3


# High loads set a peak, and each state is solved once for each level of the peaks.
_UNDER_DEMAND = StateSettings(levels=13, nodes=8, cuts=(-1.0, 2.4), tail=0.2, hours=4.0, blur=0.5)


@dataclass(frozen=True)
class SdpSettings:
    """How `sdp` plans.

    Attributes:
        horizon_hours: How far ahead it plans.
        replan_hours: How long it follows a plan, unless new prices or a new peak come first.
        margin: See `Outlook.margin_per_kwh`.
        forecast: The forecast's settings.
        peaks: The peak targets' settings.
        states: The states' settings.
        demand_states: The same where a demand charge counts.
    """

    horizon_hours: int = 36
    replan_hours: int = 4
    margin: float = 0.003
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    peaks: PeakSettings = field(default_factory=PeakSettings)
    states: StateSettings = field(default_factory=StateSettings)
    demand_states: StateSettings = _UNDER_DEMAND


class Sdp(Planner):
    """Plans a response to each course that the net load may take, with the peaks as a state."""

    def __init__(self, settings: SdpSettings | None = None) -> None:
        self.settings = settings or SdpSettings()
        super().__init__(self.settings, self.settings.replan_hours)

    def plan(self, outlook: Outlook, peaks: PeakTargets, now: Now) -> Plan:
        settings = self.settings
        edges = outlook.edges(now.step, settings.horizon_hours)
        forecast = outlook.blocks(now, edges)
        targets = peaks.targets(now, edges[:-1], forecast)
        states = settings.demand_states if targets.count else settings.states
        strata = normal_strata(states.nodes, *states.cuts, states.blur)
        chain = markov_chain(forecast, strata, states.hours, states.tail)
        return make_plan(
            outlook, now, edges, forecast, chain, targets, states.levels, settings.margin
        )
