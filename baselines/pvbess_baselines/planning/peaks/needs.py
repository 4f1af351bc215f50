"""How low a limit on imports the battery could have held on each past day."""

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import Record


@kernel
def daily_needs(
    plant: Record, capacity_kwh: float, net_kw: Floats, caps_kw: Floats, steps_per_day: int
) -> Floats:
    """(days,) The least kW to add to the caps so that each day's imports stay under them.

    The battery charges whenever the cap leaves room and discharges only to hold it, which no
    foresight can improve on. It starts full a day earlier.

    Args:
        plant: A `PLANT` record.
        capacity_kwh: The battery's capacity.
        net_kw: (steps,) Load less PV, over whole days.
        caps_kw: (steps,) The limit at each step, infinite where there is none.
        steps_per_day: The steps in a day.
    """
    hours, needs = plant.step_hours, np.empty(len(net_kw) // steps_per_day)
    lowest, highest = 0.0, 0.0
    for t in range(len(net_kw)):
        if caps_kw[t] < np.inf:
            lowest, highest = min(lowest, -caps_kw[t]), max(highest, net_kw[t] - caps_kw[t])
    for day in range(len(needs)):
        first, low, high = day * steps_per_day, lowest, highest
        for _ in range(16):
            shift, stored_kwh, held = (low + high) / 2, capacity_kwh, True
            for t in range(max(first - steps_per_day, 0), first + steps_per_day):
                cap_kwh, net_kwh = max(caps_kw[t] + shift, 0.0) * hours, net_kw[t] * hours
                _, stored_kwh, grid_kwh, _ = exchange(
                    plant, cap_kwh - net_kwh, stored_kwh, capacity_kwh, net_kwh, 0.0
                )
                held &= t < first or grid_kwh <= cap_kwh + 1e-9 * (1 + abs(net_kwh))
            low, high = (low, shift) if held else (shift, high)
        needs[day] = high
    return needs
