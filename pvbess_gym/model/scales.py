"""The constants that bring observations, rewards and the grid action to order 1."""

from dataclasses import dataclass

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.model.battery import Battery


@dataclass(frozen=True, kw_only=True)
class Scales:
    """Measured once on history or training steps, and then stored with the site.

    Attributes:
        power_kw: The root mean square of the net load.
        price_per_kwh: The mean size of the buy price.
        price_spread_per_kwh: The standard deviation of the buy price, and at least 5% of its size.
        reward: What the battery's typical energy in a step costs. It divides the saving.
        grid_kw: The import that the grid action asks for at 1: the largest net load, either way,
            plus the battery's power.
    """

    power_kw: float
    price_per_kwh: float
    price_spread_per_kwh: float
    reward: float
    grid_kw: float


def scales_of(net_kw: Floats, buy: Floats, battery: Battery, hours: float) -> Scales:
    """From samples of the net load and the buy price, at steps of `hours`."""
    # A battery rated far above its size can't move more than its capacity in a step.
    battery_kw = (
        min(max(battery.charge_kw, battery.discharge_kw), battery.capacity_kwh / hours)
        / battery.charge_efficiency
    )
    power_kw = float(np.sqrt(np.mean(net_kw**2))) or battery_kw or 1.0
    price = float(np.abs(buy).mean()) or 1.0
    # About a quarter of the capacity moves in an hour, when anything does.
    moved_kw = min(battery_kw, battery.capacity_kwh / 4) or power_kw
    return Scales(
        power_kw=power_kw,
        price_per_kwh=price,
        price_spread_per_kwh=max(float(buy.std()), 0.05 * price),
        reward=price * moved_kw * hours,
        grid_kw=float(np.abs(net_kw).max()) + battery_kw or 1.0,
    )
