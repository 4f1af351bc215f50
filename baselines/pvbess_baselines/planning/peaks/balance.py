"""The cheapest caps, one for each demand charge, that the battery could have held on past days.

The caps that can be held form a convex set, and a failed attempt to hold some shows on which side
that set lies. The ellipsoid method needs no more, and with a handful of charges it is far quicker
than a linear program over every step.
"""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import Record

_ROUNDS = 16  # times the square of the number of charges, for about a thousandth of the range


@kernel
def _holds(
    plant: Record,
    capacity_kwh: float,
    net_kw: Floats,
    active: Bools,
    caps_kw: Floats,
    help_: Floats,
) -> bool:
    """Whether the caps can be held. If not, `help_` is what a kW more on each would have saved."""
    hours, stored_kwh = plant.step_hours, capacity_kwh
    help_.fill(0.0)
    for t in range(len(net_kw)):
        lowest, cap_kw = -1, np.inf
        for charge in range(len(caps_kw)):
            if active[t, charge] and caps_kw[charge] < cap_kw:
                lowest, cap_kw = charge, caps_kw[charge]
        net_kwh, request_kwh = net_kw[t] * hours, (cap_kw - net_kw[t]) * hours
        battery_kwh, stored_kwh, _, _ = exchange(
            plant, request_kwh, stored_kwh, capacity_kwh, net_kwh, 0.0
        )
        failed = battery_kwh > request_kwh + 1e-9 * abs(net_kwh)
        if stored_kwh >= capacity_kwh or (
            failed and stored_kwh > plant.min_kwh + 1e-9 * capacity_kwh
        ):
            help_.fill(0.0)  # energy from before is of no use
        if request_kwh < 0:
            help_[lowest] += 1 / plant.discharge_efficiency
        elif battery_kwh == request_kwh:
            help_[lowest] += plant.charge_efficiency
        if failed:
            return False
    return True


def cheapest_caps(
    plant: Record, capacity_kwh: float, net_kw: Floats, active: Bools, price_per_kw: Floats
) -> Floats:
    """(charges,) kW, for two or more charges. `active` is (steps, charges). It starts full."""
    n, highest_kw = len(price_per_kw), max(float(net_kw.max()), 0.0)
    best_kw, centre_kw = np.full(n, highest_kw), np.full(n, highest_kw / 2)
    axes_kw = np.eye(n) * np.sqrt(n) * highest_kw / 2
    better = np.zeros(n)  # the side of the centre on which the best caps lie
    for _ in range(_ROUNDS * n**2):
        _judge(plant, capacity_kwh, net_kw, active, price_per_kw, centre_kw, best_kw, better)
        _shrink(centre_kw, axes_kw, better)
    return best_kw


@kernel
def _judge(
    plant: Record,
    capacity_kwh: float,
    net_kw: Floats,
    active: Bools,
    price_per_kw: Floats,
    caps_kw: Floats,
    best_kw: Floats,
    better: Floats,
) -> None:
    """Set the direction `better`, and `best_kw` if these caps can be held and are cheaper."""
    possible, saving = True, 0.0
    for charge in range(len(caps_kw)):
        better[charge] = caps_kw[charge] < 0
        possible &= caps_kw[charge] >= 0
        saving += price_per_kw[charge] * (best_kw[charge] - caps_kw[charge])
    if possible and (saving <= 0 or _holds(plant, capacity_kwh, net_kw, active, caps_kw, better)):
        for charge in range(len(caps_kw)):
            better[charge] = -price_per_kw[charge]
            if saving > 0:
                best_kw[charge] = caps_kw[charge]


@kernel
def _shrink(centre: Floats, axes: Floats, side: Floats) -> None:
    """Make the ellipsoid {centre + axes · u: |u| ≤ 1} the least that holds its half on `side`."""
    n, length = len(centre), 0.0
    unit = np.zeros(n)
    for j in range(n):
        for i in range(n):
            unit[j] += axes[i, j] * side[i]
        length = np.hypot(length, unit[j])
    along, across = n / (n + 1), n / np.sqrt(n**2 - 1)
    for i in range(n if length > 0 else 0):
        step = 0.0
        for j in range(n):
            step += axes[i, j] * unit[j] / length
        centre[i] += step / (n + 1)
        for j in range(n):
            axes[i, j] = across * axes[i, j] + (along - across) * step * unit[j] / length
