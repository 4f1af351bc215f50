"""What to have in store for a surprise that no recent day had, such as a clock change.

A plan on the forecast alone empties the battery just as the load is due to fall. If the load then
lasts an hour longer, that hour sets the month's peak.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.records import Record

_ROUNDING_HOURS = 0.001


@kernel
def reserve_kwh(
    plant: Record,
    usable_kwh: float,
    hours: Floats,
    net_kw: Floats,
    weights: Floats,
    caps_kw: Floats,
    surprise_hours: float,
    surprise_spread: float,
) -> Floats:
    """(B,) The usable energy to have before each block.

    Args:
        plant: A `PLANT` record for steps of an hour.
        usable_kwh: The most that there can be.
        hours: (B,) The blocks' lengths.
        net_kw: (paths, B) The forecast.
        weights: (paths,) Its paths' probabilities.
        caps_kw: (B,) The imports to stay under.
        surprise_hours: How long the surprise lasts.
        surprise_spread: The load comes an hour early or late, and so many deviations higher.
    """
    count = len(hours)
    starts, mean_kw, variance = np.zeros(count), np.zeros(count), np.zeros(count)
    for b in range(1, count):
        starts[b] = starts[b - 1] + hours[b - 1]
    for path in range(len(weights)):
        for b in range(count):
            mean_kw[b] += weights[path] * net_kw[path, b]
    for path in range(len(weights)):
        for b in range(count):
            variance[b] += weights[path] * (net_kw[path, b] - mean_kw[b]) ** 2

    dc_kw, reserve = np.zeros(count), np.zeros(count)
    for b in range(count - 1, -1, -1):
        high_kw = mean_kw[b]
        for other in range(count):
            if abs(starts[other] - starts[b]) < 1 + _ROUNDING_HOURS:
                high_kw = max(high_kw, mean_kw[other])
        over_kw = high_kw + surprise_spread * np.sqrt(variance[b]) - caps_kw[b]
        dc_kw[b] = min(max(over_kw / plant.discharge_efficiency, 0.0), plant.discharge_kwh)
        for later in range(b, count if dc_kw[b] > 0 else b):
            if starts[later] - starts[b] < surprise_hours - _ROUNDING_HOURS:
                reserve[b] = min(reserve[b] + dc_kw[later] * hours[later], usable_kwh)
    return reserve
