"""The `[battery]` and `[grid]` tables of a site file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pvbess_gym.common.toml import Amount, Table
from pvbess_gym.model.battery import Battery

Limit = Annotated[float, Field(ge=0, allow_inf_nan=True)]

_PAPER_AGING = {"calendar_aging": 0.0036, "cycle_aging": 0.0155}
# A short key, and the two that it stands for.
_SHORT_KEYS = {
    "power_kw": ("charge_kw", "discharge_kw"),
    "efficiency": ("charge_efficiency", "discharge_efficiency"),
    "aging": ("calendar_aging", "cycle_aging"),
}


class BatteryTable(Table):
    """`count` equal batteries. Energies, powers and `price` are those of one."""

    capacity_kwh: Amount
    power_kw: Amount | None = None
    charge_kw: Amount | None = None
    discharge_kw: Amount | None = None
    efficiency: Amount | None = None
    charge_efficiency: Amount | None = None
    discharge_efficiency: Amount | None = None
    min_kwh: Amount = 0.0
    initial_kwh: Amount | None = None
    wear_per_kwh: Amount = 0.0
    aging: bool = False
    calendar_aging: Amount | None = None
    cycle_aging: Amount | None = None
    count: Annotated[int, Field(ge=0, le=10**9)] = 1
    price: Amount = 0.0

    @classmethod
    def of(cls, battery: Battery, price: float = 0.0) -> Self:
        """The table that describes `battery` as one unit."""
        return cls(**asdict(battery), price=price)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for short, pair in _SHORT_KEYS.items():
            if getattr(self, short) and all(getattr(self, key) is not None for key in pair):
                raise ValueError(f"{short} has no effect beside {' and '.join(pair)}")
        self.battery()
        return self

    def battery(self) -> Battery:
        """All the units together."""
        charge_kw, discharge_kw = self._pair("power_kw")
        charge_efficiency, discharge_efficiency = self._pair("efficiency")
        aging = {
            key: paper * self.aging if getattr(self, key) is None else getattr(self, key)
            for key, paper in _PAPER_AGING.items()
        }
        return Battery(
            capacity_kwh=self.count * self.capacity_kwh,
            charge_kw=self.count * charge_kw,
            discharge_kw=self.count * discharge_kw,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            min_kwh=self.count * self.min_kwh,
            initial_kwh=None if self.initial_kwh is None else self.count * self.initial_kwh,
            wear_per_kwh=self.wear_per_kwh,
            **aging,
        )

    @property
    def total_price(self) -> float:
        return self.count * self.price

    def _pair(self, short: str) -> list[float]:
        keys = _SHORT_KEYS[short]
        values = [getattr(self, short if getattr(self, key) is None else key) for key in keys]
        if None in values:
            raise ValueError(f"it needs {short}, or both {' and '.join(keys)}")
        return values


def without_replaced(battery: Mapping[str, Any], changed: Iterable[str]) -> dict[str, Any]:
    """A battery table without the keys that would hide the `changed` ones, or be hidden by them.

    A new `power_kw` must replace the table's `charge_kw` and `discharge_kw`, for example.
    """
    changed = set(changed)
    dropped = {key for short in changed & _SHORT_KEYS.keys() for key in _SHORT_KEYS[short]}
    for short, pair in _SHORT_KEYS.items():
        if changed & set(pair) and all(k in changed or battery.get(k) is not None for k in pair):
            dropped.add(short)
    return {key: value for key, value in battery.items() if key not in dropped - changed}


class GridTable(Table):
    """The limits of the grid connection. The keys are those of `Site`."""

    import_limit_kw: Limit = math.inf
    export_limit_kw: Limit = math.inf
