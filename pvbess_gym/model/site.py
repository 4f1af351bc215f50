"""A building on one regular time grid: the validated value that everything else starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock, Floats, Ints, frozen
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.clock import MINUTES_PER_DAY, day_number, minute_of_day, month_number, runs
from pvbess_gym.model.scales import Scales, scales_of
from pvbess_gym.model.splits import SPLITS, Period, Role, periods, split_mask
from pvbess_gym.model.tariff import EnergyTier, Tariff

_MEASURE = cast(Scales, None)
_LEAST_HISTORY_DAYS = 7  # less than a week says too little to scale by


@dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """A building with its PV, battery and tariff, over T steps of equal length.

    Make one with `load_site` or `site_from_pandas`, or take one from `load_task`.
    `dataclasses.replace` gives a changed copy, which keeps the scales unless given `scales=None`.

    Attributes:
        name: Names the site in traces and tables.
        clock: (T,) Each step's start on the local wall clock. It jumps where the clock changes,
            while the steps themselves stay regular.
        step_minutes: The length of a step.
        load_kwh: (T,) The building's consumption, q^ld.
        unaged_pv_kwh: (T,) The AC output of the PV as new. `pv_kwh` has the aging of Eq. 6.
        battery: The battery.
        tariff: The tariff.
        import_limit_kw: Charging stops here. The load itself is always served.
        export_limit_kw: Discharge is cut here, and then PV is curtailed.
        pv_monthly_retention: The share of its output that the PV keeps each month, η_s.
        months_in_service: Months that battery and PV have aged before the first step.
        battery_price: What the battery costs to buy, for lifetime results.
        pv_price: What the PV costs to buy, for lifetime results.
        scales: The scales of observations, rewards and the grid action.
    """

    name: str = "site"
    clock: Clock = field(repr=False)
    step_minutes: int
    load_kwh: Floats = field(repr=False)
    unaged_pv_kwh: Floats = field(repr=False)
    battery: Battery
    tariff: Tariff = field(repr=False)
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    pv_monthly_retention: float = 1.0
    months_in_service: int = 0
    battery_price: float = 0.0
    pv_price: float = 0.0
    scales: Scales = field(default=_MEASURE, repr=False)
    role: Role | None = None  # without one, the site's own steps are split three ways
    like: str | None = None  # the built-in task whose observations it gives

    def __post_init__(self) -> None:
        steps = np.size(self.clock)
        if steps == 0:
            raise InputError(f"Site {self.name!r} has no steps.")
        if not 1 <= self.step_minutes <= 60 or 60 % self.step_minutes:
            raise InputError(f"step_minutes is {self.step_minutes}: it must divide an hour.")
        object.__setattr__(self, "clock", frozen("clock", self.clock, steps, "datetime64[m]"))
        for name in ("load_kwh", "unaged_pv_kwh"):
            values = frozen(name, getattr(self, name), steps)
            if values.min() < 0:
                raise InputError(f"{name} is negative at {self.clock[values.argmin()]}.")
            object.__setattr__(self, name, values)
        if (priced := len(self.tariff.buy_per_kwh)) != steps:
            raise InputError(f"The tariff has {priced} steps, but the site has {steps}.")
        for name in (
            "import_limit_kw",
            "export_limit_kw",
            "months_in_service",
            "battery_price",
            "pv_price",
        ):
            if not getattr(self, name) >= 0:
                raise InputError(f"{name} is {getattr(self, name)}: it must be 0 or more.")
        if not 0 < self.pv_monthly_retention <= 1:
            raise InputError("pv_monthly_retention must be above 0 and at most 1.")
        if self.role and not 0 <= self.role.start < steps:
            raise InputError(f"Site {self.name!r} ends before its {self.role.split} steps start.")
        if self.scales is _MEASURE:
            object.__setattr__(self, "scales", measure_scales([self]))

    @property
    def steps(self) -> int:
        return len(self.clock)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_day(self) -> int:
        return MINUTES_PER_DAY // self.step_minutes

    @property
    def age_months(self) -> Ints:
        """(T,) a_b and a_s, in calendar months. New equipment is 1 in the first month."""
        month = month_number(self.clock)
        return np.asarray(month - month[0] + 1 + self.months_in_service)

    @cached_property
    def pv_kwh(self) -> Floats:
        """(T,) q^pv of Eq. 6."""
        aged = self.unaged_pv_kwh * self.pv_monthly_retention ** (self.age_months - 1)
        return frozen("pv_kwh", aged, self.steps)

    @cached_property
    def net_kwh(self) -> Floats:
        """(T,) Load less PV."""
        return frozen("net_kwh", self.load_kwh - self.pv_kwh, self.steps)

    @cached_property
    def capacity_kwh(self) -> Floats:
        """(T,) The battery's capacity at its age."""
        return frozen("capacity_kwh", self.battery.capacity_at(self.age_months), self.steps)

    @cached_property
    def published_until(self) -> Ints:
        """(T,) At each step, the first step whose prices are not known yet."""
        if (minute := self.tariff.published_at_minute) is None:
            return frozen("published_until", self.steps, self.steps, np.int64)
        day = day_number(self.clock)
        last_day = np.maximum.accumulate(day + (minute_of_day(self.clock) >= minute))
        stop = np.searchsorted(day, last_day, side="right")
        return frozen("published_until", stop, self.steps, np.int64)

    @cached_property
    def billing_month(self) -> Ints:
        """(T,) The number of the bill that each step is on."""
        months = month_number(self.clock, self.tariff.billing_day)
        return frozen("billing_month", months, self.steps, np.int64)

    def split_mask(self, split: str) -> Bools:
        """(T,) Whether each step is in `train`, `validation`, `test` or `all`."""
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        if self.role is None or split == "all":
            return split_mask(self.clock, self.step_minutes, split, self.tariff.billing_day)
        return (np.arange(self.steps) >= self.role.start) & (split == self.role.split)

    def periods(self, split: str) -> list[Period]:
        """The episodes that score a split: its unbroken stretches, or with a role their bills."""
        stretches = periods(self.split_mask(split))
        if self.role is None or split == "all":
            return stretches
        return [month for stretch in stretches for month in self.bills(stretch)]

    def bills(self, within: Period) -> list[Period]:
        """A period, cut where a bill closes."""
        first, stop = within
        return [Period(first + a, first + b) for a, b in runs(self.billing_month[first:stop])]

    def scale_mask(self) -> Bools:
        """(T,) The steps that scales are measured on: the history, or else the training steps."""
        if self.role and self.role.split == "train":
            return self.split_mask("train")
        if self.role and self.role.start >= _LEAST_HISTORY_DAYS * self.steps_per_day:
            return np.arange(self.steps) < self.role.start
        return split_mask(self.clock, self.step_minutes, "train", self.tariff.billing_day)


def cut(site: Site, period: Period, role: Role) -> Site:
    """A site that holds only these steps, in a role, with its scales measured again."""
    steps, tariff = slice(*period), site.tariff
    months_before = int(site.age_months[period.start]) - 1
    tariff = replace(
        tariff,
        buy_per_kwh=tariff.buy_per_kwh[steps],
        sell_per_kwh=tariff.sell_per_kwh[steps],
        fixed=None if tariff.fixed is None else tariff.fixed[steps],
        minimum=None if tariff.minimum is None else tariff.minimum[steps],
        demand=tuple(
            replace(
                charge,
                active=charge.active[steps],
                days_billed=None if charge.days_billed is None else charge.days_billed[steps],
            )
            for charge in tariff.demand
        ),
        tiers=tuple(
            EnergyTier(above_kwh=tier.above_kwh[steps], extra_per_kwh=tier.extra_per_kwh[steps])
            for tier in tariff.tiers
        ),
    )
    return replace(
        site,
        clock=site.clock[steps],
        load_kwh=site.load_kwh[steps],
        unaged_pv_kwh=site.unaged_pv_kwh[steps],
        tariff=tariff,
        months_in_service=months_before,
        role=role,
        scales=_MEASURE,
    )


def measure_scales(sites: Sequence[Site]) -> Scales:
    """One set of scales for all of `sites`, so that one policy can serve them all."""
    masks = [(site, site.scale_mask()) for site in sites]
    net_kw = np.concatenate([site.net_kwh[mask] / site.step_hours for site, mask in masks])
    buy = np.concatenate([site.tariff.buy_per_kwh[mask] for site, mask in masks])
    return scales_of(net_kw, buy, sites[0].battery, sites[0].step_hours)
