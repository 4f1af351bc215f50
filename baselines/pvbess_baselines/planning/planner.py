"""What every planner does at each step: plan again if it is time to, and follow the plan."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from pvbess_baselines.planning.forecast.net_load import ForecastSettings
from pvbess_baselines.planning.outlook import Outlook
from pvbess_baselines.planning.peaks.targets import PeakSettings, PeakTargets
from pvbess_baselines.planning.plan import Plan
from pvbess_gym.agent import Briefing, Now
from pvbess_gym.common.arrays import Floats


class SharedSettings(Protocol):
    @property
    def forecast(self) -> ForecastSettings: ...
    @property
    def peaks(self) -> PeakSettings: ...


class _Place(NamedTuple):
    """A block of a plan, the step after it, and the cost of all that follows it."""

    plan: Plan
    block: int
    stop: int
    expected: Floats


class Planner(ABC):
    """Planners differ in the chain that they make of the forecast, and in how often they plan."""

    def __init__(self, shared: SharedSettings, replan_hours: int) -> None:
        self._shared, self._replan_hours = shared, replan_hours

    @abstractmethod
    def plan(self, outlook: Outlook, peaks: PeakTargets, now: Now) -> Plan:
        """A plan whose first block starts now."""

    def reset(self, briefing: Briefing) -> None:
        self._outlook = Outlook(briefing, self._shared.forecast)
        self._peaks = PeakTargets(self._outlook, self._shared.peaks)
        self._place: _Place | None = None
        self._terms: tuple[float, ...] = ()

    def act(self, now: Now) -> float:
        outlook, place = self._outlook, self._place
        outlook.record(now)
        if outlook.history.too_short or now.capacity_kwh <= outlook.briefing.battery.min_kwh:
            return -now.net_kw
        if place is None or place.plan.targets.passed(now.peaks_kw):
            place = self._start(now)
        elif now.step >= place.stop:
            stale = self._is_stale(place, now)
            place = self._start(now) if stale else self._enter(place.plan, place.block + 1)
        self._place = place
        return place.plan.power_kw(now, place.block, place.stop - now.step, place.expected)

    def _terms_at(self, now: Now) -> tuple[float, ...]:
        """What a plan takes as given."""
        return self._outlook.prices.published, self._outlook.month[now.step], now.capacity_kwh

    def _is_stale(self, place: _Place, now: Now) -> bool:
        first, stop = place.plan.edges[0], place.plan.edges[-1]
        minutes = (now.step - first) * self._outlook.briefing.step_minutes
        old = minutes >= 60 * self._replan_hours or now.step >= stop
        return bool(old) or self._terms_at(now) != self._terms

    def _start(self, now: Now) -> _Place:
        self._terms = self._terms_at(now)
        return self._enter(self.plan(self._outlook, self._peaks, now), 0)

    def _enter(self, plan: Plan, block: int) -> _Place:
        expected = plan.expected(block, self._outlook.history)
        return _Place(plan, block, int(plan.edges[block + 1]), expected)
