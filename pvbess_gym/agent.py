"""What an agent is, and all that it is told. Every array here is the agent's own copy."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from pvbess_gym.common.arrays import Clock, Floats
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.model.tariff import DemandCharge, EnergyTier

HOURS_AHEAD = 96


@dataclass(frozen=True, eq=False, kw_only=True)
class Briefing:
    """What is known before an episode. Index 0 of each array is the first step of the site's data.

    Attributes:
        battery: The battery's ratings.
        step_minutes: The length of a step.
        start: The episode's first step, which is also the length of the history.
        stop: The step after the episode's last. Energy left at the end earns nothing.
        clock: (stop,) Each step's local start time.
        load_kwh: (start,) All load so far.
        pv_kwh: (start,) All PV output so far, before curtailment.
        buy_per_kwh: Buy prices, past and future, as far as published at the first step.
        sell_per_kwh: Sell prices, likewise.
        published_at_minute: The minute of the day when tomorrow's prices come out, or None where
            all are known in advance.
        demand: The demand charges, over all the site's steps.
        tiers: The energy tiers past the first, over all the site's steps.
        import_limit_kw: Charging stops here.
        export_limit_kw: Discharge is cut here, and then PV is curtailed.
        billing_day: The day of the month on which each bill opens.
    """

    battery: Battery
    step_minutes: int
    start: int
    stop: int
    clock: Clock
    load_kwh: Floats
    pv_kwh: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    published_at_minute: int | None
    demand: tuple[DemandCharge, ...]
    tiers: tuple[EnergyTier, ...]
    import_limit_kw: float
    export_limit_kw: float
    billing_day: int = 1

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60


# Each step makes a new one for the agent to keep, and freezing it would triple the time for that.
@dataclass(eq=False, kw_only=True, slots=True)
class Now:
    """What is known at one step, before acting. Powers are means over the step.

    Under the option `delay`, load and PV are one step old, here and in the briefing.

    Attributes:
        step: The step's index in the site's data, and in the briefing's arrays.
        time: The step's local start time.
        hour: The local time of day, from 0 up to 24. Half past one is 1.5.
        weekday: 0 is Monday.
        load_kw: This step's load.
        pv_kw: This step's PV output.
        stored_kwh: Energy in the battery.
        capacity_kwh: The battery's capacity at its age.
        buy_ahead_per_kwh: Buy prices from this step on, as far as published, up to four days.
        sell_ahead_per_kwh: Sell prices, likewise.
        peaks_kw: The month's peak so far for each of the briefing's demand charges.
        month_import_kwh: The month's imports so far, which set the energy tier.
    """

    step: int
    time: np.datetime64
    hour: float
    weekday: int
    load_kw: float
    pv_kw: float
    stored_kwh: float
    capacity_kwh: float
    buy_ahead_per_kwh: Floats
    sell_ahead_per_kwh: Floats
    peaks_kw: Floats
    month_import_kwh: float

    @property
    def net_kw(self) -> float:
        """Load less PV."""
        return self.load_kw - self.pv_kw

    @property
    def buy_per_kwh(self) -> float:
        return float(self.buy_ahead_per_kwh[0])

    @property
    def sell_per_kwh(self) -> float:
        return float(self.sell_ahead_per_kwh[0])


@runtime_checkable
class Agent(Protocol):
    """A controller in physical units. Each site and episode gets a fresh copy of it."""

    def reset(self, briefing: Briefing, /) -> None:
        """Get ready for an episode."""

    def act(self, now: Now, /) -> float:
        """The AC power to put into the battery, in kW. A request past a limit is cut to it."""


def shown_series(site: Site, period: Period, delay: bool) -> tuple[Floats, Floats]:
    """Copies of load and PV in kWh. With `delay`, each step shows the one before, or else 0."""
    start, stop = period
    load_kwh, pv_kwh = site.load_kwh, site.pv_kwh
    if delay:
        load_kwh, pv_kwh = np.append(0.0, load_kwh), np.append(0.0, pv_kwh)
    return load_kwh[start:stop].copy(), pv_kwh[start:stop].copy()


def brief(site: Site, period: Period, delay: bool = False) -> Briefing:
    start, stop = period
    load_kwh, pv_kwh = shown_series(site, Period(0, start), delay)
    tariff, known = site.tariff, site.published_until[start]
    return Briefing(
        battery=replace(site.battery),
        step_minutes=site.step_minutes,
        start=start,
        stop=stop,
        clock=site.clock[:stop].copy(),
        load_kwh=load_kwh,
        pv_kwh=pv_kwh,
        buy_per_kwh=tariff.buy_per_kwh[:known].copy(),
        sell_per_kwh=tariff.sell_per_kwh[:known].copy(),
        published_at_minute=tariff.published_at_minute,
        demand=tuple(map(replace, tariff.demand)),
        tiers=tuple(map(replace, tariff.tiers)),
        import_limit_kw=site.import_limit_kw,
        export_limit_kw=site.export_limit_kw,
        billing_day=tariff.billing_day,
    )
