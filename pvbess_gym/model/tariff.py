"""A tariff, laid out over a site's steps. Calendars and schedules end before this point."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints, frozen
from pvbess_gym.common.errors import InputError

USUAL_BILL_DAYS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandCharge:
    """A price on each bill's highest import, in mean kW over a step, among the active steps.

    Attributes:
        name: Names the charge in observations and messages.
        active: (T,) Whether the step counts towards this peak.
        price_per_kw: Price from 0 kW up to the first tier.
        tiers: `(above_kw, price_per_kw)`, rising in kW: the price of the peak's part above there.
        days_billed: (T,) For a charge that is priced by the day, the days on each step's bill.
            The prices are then those of a bill of 30 days, and others pay in proportion.
    """

    name: str
    active: Bools
    price_per_kw: float
    tiers: tuple[tuple[float, float], ...] = ()
    days_billed: Ints | None = None

    def __post_init__(self) -> None:
        active = frozen(f"Demand charge {self.name!r}", self.active, np.size(self.active), bool)
        object.__setattr__(self, "active", active)
        if self.days_billed is not None:
            what = f"Demand charge {self.name!r}: days_billed"
            days = frozen(what, self.days_billed, len(active), np.int64)
            if ((days < 1) | (days > 31)).any():
                raise InputError(f"{what} must be from 1 to 31.")
            object.__setattr__(self, "days_billed", days)
        ladder = ((0.0, self.price_per_kw), *self.tiers)
        if not all(0 <= number < np.inf for tier in ladder for number in tier):
            raise InputError(f"Demand charge {self.name!r}: prices and limits must be 0 or more.")
        if any(lower[0] >= upper[0] for lower, upper in pairwise(ladder)):
            raise InputError(f"Demand charge {self.name!r}: each tier must start above the last.")

    @property
    def hinges(self) -> list[tuple[float, float]]:
        """`(above_kw, extra_per_kw)`: the charge is the sum of extra · max(0, peak − above)."""
        ladder = ((0.0, 0.0), (0.0, self.price_per_kw), *self.tiers)
        return [(above, price - before) for (_, before), (above, price) in pairwise(ladder)]

    def hinges_at(self, step: int) -> list[tuple[float, float]]:
        """The `hinges` on the bill that holds a step. They are the same all through a bill."""
        if self.days_billed is None:
            return self.hinges
        share = int(self.days_billed[step]) / USUAL_BILL_DAYS
        return [(above, extra * share) for above, extra in self.hinges]


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyTier:
    """A change of price once the month's imports, counted over all hours, pass a limit.

    Attributes:
        above_kwh: (T,) The limit that applies at each step.
        extra_per_kwh: (T,) What a kWh past the limit costs more than in the tier below. It is
            negative where this tier is the cheaper one.
    """

    above_kwh: Floats
    extra_per_kwh: Floats

    def __post_init__(self) -> None:
        steps = np.size(self.extra_per_kwh)
        for name in ("above_kwh", "extra_per_kwh"):
            object.__setattr__(self, name, frozen(f"A tier's {name}", getattr(self, name), steps))


@dataclass(frozen=True, eq=False, kw_only=True)
class Tariff:
    """Everything that the bill depends on.

    Attributes:
        buy_per_kwh: (T,) Price of imports, in the first tier.
        sell_per_kwh: (T,) Price paid for exports. A negative one acts as an export limit of 0.
        published_at_minute: The minute of the day at which tomorrow's prices become known, or
            None where all are known in advance.
        demand: Demand charges, in any number.
        tiers: Energy tiers past the first, in rising order.
        fixed: (T,) Each step's share of the fixed charges.
        minimum: (T,) Each step's share of the lowest possible bill, fixed charges included.
        export_rule: How exports are paid, in words, for reports.
        billing_day: The day of the month, from 1 to 28, on which each bill opens.
    """

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    published_at_minute: int | None = None
    demand: tuple[DemandCharge, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()
    fixed: Floats | None = None
    minimum: Floats | None = None
    export_rule: str = ""
    billing_day: int = 1

    def __post_init__(self) -> None:
        steps = np.size(self.buy_per_kwh)
        for name in ("buy_per_kwh", "sell_per_kwh", "fixed", "minimum"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(f"The tariff's {name}", values, steps))
        parts = [charge.active for charge in self.demand] + [t.above_kwh for t in self.tiers]
        if any(len(part) != steps for part in parts):
            raise InputError(f"Each demand charge and tier needs {steps} values, one a step.")
        if len({charge.name for charge in self.demand}) < len(self.demand):
            raise InputError("Each demand charge needs a name of its own.")
        days = [charge.days_billed for charge in self.demand if charge.days_billed is not None]
        if any(not np.array_equal(days[0], other) for other in days[1:]):
            raise InputError("The demand charges that are priced by the day differ in days_billed.")
        if self.published_at_minute is not None and not 0 <= self.published_at_minute < 1440:
            raise InputError("Prices must be published at a minute of the day, from 0 to 1439.")
        if self.billing_day not in range(1, 29):
            raise InputError(f"billing_day is {self.billing_day!r}: it must be from 1 to 28.")

    @property
    def is_monthly(self) -> bool:
        """Whether a step's cost depends on the earlier steps of its month."""
        return bool(self.demand or self.tiers) or self.minimum is not None
