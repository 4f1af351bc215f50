"""What each multiple of Δc does and costs, by the environments' own physics and bill."""

import math

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.actions import level_kwh
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.physics import exchange, to_ac
from pvbess_gym.kernels.records import Record, Records

# `request_kwh` is the AC energy asked for, and `shift` the number of levels that the charge moves.
EFFECT = np.dtype(
    [
        *((name, "f8") for name in ("cost", "request_kwh", "battery_kwh", "grid_kwh")),
        ("curtailed_kwh", "f8"),
        ("shift", "i8"),
    ]
)


def moves_within_power(plant: Record, size_kwh: float, levels: int) -> Ints:
    """The multiples of Δc, in rising order, that the power limits of Eq. 4 allow."""
    moves = np.arange(1 - levels, levels)
    dc_kwh = moves * size_kwh * (1 - 1e-12)  # a move that just meets a limit is allowed
    return np.asarray(moves[(-plant["discharge_kwh"] <= dc_kwh) & (dc_kwh <= plant["charge_kwh"])])


@kernel
def fill_effects(
    plant: Record,
    capacity_kwh: float,
    levels: int,
    moves: Ints,
    net_kwh: Floats,
    buy_per_kwh: Floats,
    sell_per_kwh: Floats,
    effects: Records,
) -> None:
    """Fill `effects` (T, K, E) for K moves, and for E net loads at each of T times of day.

    A move that Eq. 4 allows has the same effect from any level. Where a grid limit cuts it, the
    charge falls to the level below, since rounding up would make energy from nothing.
    """
    size_kwh = level_kwh(plant.min_kwh, capacity_kwh, levels)
    for h in range(effects.shape[0]):
        for k in range(len(moves)):
            before_kwh = plant.min_kwh if moves[k] > 0 else capacity_kwh
            request = to_ac(
                moves[k] * size_kwh, plant.charge_efficiency, plant.discharge_efficiency
            )
            for e in range(effects.shape[2]):
                effect = effects[h, k, e]
                effect.request_kwh = request
                effect.battery_kwh, after_kwh, effect.grid_kwh, effect.curtailed_kwh = exchange(
                    plant, request, before_kwh, capacity_kwh, net_kwh[h, e], sell_per_kwh[h]
                )
                effect.cost = energy_cost(effect.grid_kwh, buy_per_kwh[h], sell_per_kwh[h])
                effect.cost += wear_cost(before_kwh, after_kwh, plant.wear_per_kwh)
                moved = (after_kwh - before_kwh) / size_kwh if size_kwh > 0 else 0.0
                # The solver indexes with this unchecked, so rounding must not take it further.
                shift = math.floor(moved + 1e-6)
                effect.shift = min(max(shift, min(moves[k], 0)), max(moves[k], 0))
