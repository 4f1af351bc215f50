"""The battery's ratings, and how its capacity fades (Eqs. 2 and 3)."""

import math
from dataclasses import dataclass

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Battery:
    """A battery behind its inverter. Energies and power limits are on the DC side.

    Attributes:
        capacity_kwh: Capacity when new, N_b·C'_max.
        charge_kw: Highest charging power, q̄_c.
        discharge_kw: Highest discharging power, −q̄_d.
        charge_efficiency: Share of the AC energy that is stored, η_c.
        discharge_efficiency: Share of the withdrawn energy that is delivered, η_d.
        min_kwh: Energy that must stay in the battery, C_min.
        initial_kwh: Energy at the start of the span `all`. None is empty, that is `min_kwh`.
        wear_per_kwh: Price of each kWh discharged. It counts in the score but not in the bill.
        calendar_aging: α of Eq. 3. The paper's is 0.0036.
        cycle_aging: β of Eq. 3. The paper's is 0.0155.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    min_kwh: float = 0.0
    initial_kwh: float | None = None
    wear_per_kwh: float = 0.0
    calendar_aging: float = 0.0
    cycle_aging: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None and name == "initial_kwh":
                continue
            if not 0 <= value < math.inf:
                raise InputError(f"The battery's {name} is {value}: it must be 0 or more.")
            # One type for all numbers, or the kernels would compile again for each mix.
            object.__setattr__(self, name, float(value))
        for name in ("charge_efficiency", "discharge_efficiency"):
            if not 0 < (value := getattr(self, name)) <= 1:
                raise InputError(
                    f"The battery's {name} is {value:g}: it must be above 0 and at most 1, "
                    "so write 94% as 0.94."
                )
        if not self.min_kwh <= self.start_kwh <= self.capacity_kwh:
            raise InputError(
                f"The battery needs min_kwh ({self.min_kwh:g}) <= initial_kwh "
                f"({self.start_kwh:g}) <= capacity_kwh ({self.capacity_kwh:g})."
            )

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, with its default filled in."""
        return self.min_kwh if self.initial_kwh is None else self.initial_kwh

    def capacity_at(self, age_months: Ints) -> Floats:
        """C_max(a_b) of Eqs. 2 and 3. The age is 1 in the first month."""
        past = age_months - 1.0
        health = 1 - self.calendar_aging * past**0.75 - self.cycle_aging * past**0.5
        return np.maximum(self.capacity_kwh * health, self.min_kwh)
