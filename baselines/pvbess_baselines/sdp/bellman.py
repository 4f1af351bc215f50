"""Backward induction over the stored energy and a set of net-load paths.

    V[b](e, i) = min over e' of  cost[b](e' − e, net[i, b]) + Σ_j P[b](i, j) · V[b + 1](e', j)

V is kept at evenly spaced levels of e and is linear between them. The cost is piecewise linear in
e' − e, so the minimum lies on a level or at one of the cost's kinks. Trying them all makes it
exact, even where negative prices or high export prices make the cost non-convex. Only the
stand-in for demand charges is curved, and there the minimum is found to within a level.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import connect, exchange, export_room, to_ac, to_dc
from pvbess_gym.kernels.records import Record, Records

# One block. Imports above `cap_kw` cost `excess_per_kwh` more, a price that grows with the excess
# by `steepness_per_kw`. Each kWh short of `reserve_kwh` at its start costs `missing_per_kwh`.
_ENERGY = ("hours", "buy_per_kwh", "sell_per_kwh")
_DEMAND = ("cap_kw", "excess_per_kwh", "steepness_per_kw", "reserve_kwh", "missing_per_kwh")
STAGE = np.dtype([(name, "f8") for name in (*_ENERGY, *_DEMAND)])
_NEVER = 1e30  # finite, as `fastmath` needs
_PATIENCE = 1e-6  # a discount an hour: of two equal plans, take the one that pays later


@hot_kernel
def _cost(plant: Record, stage: Record, net_kw: float, dc_kw: float) -> float:
    """The stage's cost if the stored energy rises at `dc_kw`. `plant` is for steps of an hour."""
    battery_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
    room_kw = export_room(plant.export_limit_kwh, stage.sell_per_kwh)
    grid_kw, _ = connect(net_kw + battery_kw, room_kw)
    cost = energy_cost(grid_kw, stage.buy_per_kwh, stage.sell_per_kwh)
    excess_kw = max(grid_kw - stage.cap_kw, 0.0)
    cost += stage.excess_per_kwh * excess_kw * (1 + stage.steepness_per_kw * excess_kw)
    return float(stage.hours * (cost + wear_cost(0.0, dc_kw, plant.wear_per_kwh)))


@kernel
def _kinks(plant: Record, stage: Record, net_kw: float, kinks_kw: Floats) -> None:
    """Fill in the DC powers at the lower limit, the upper limit, no exchange, the export limit,
    the cap and idling. The battery's size is left to the caller."""
    room_kw = export_room(plant.export_limit_kwh, stage.sell_per_kwh)
    requests = (-np.inf, np.inf, -net_kw, -net_kw - room_kw, stage.cap_kw - net_kw, 0.0)
    for k, request in enumerate(requests):
        battery_kw = exchange(plant, request, _NEVER, np.inf, net_kw, stage.sell_per_kwh)[0]
        kinks_kw[k] = to_dc(battery_kw, plant.charge_efficiency, plant.discharge_efficiency)


@kernel(fastmath={"nnan", "nsz", "reassoc", "contract", "arcp"})
def _back_up(
    plant: Record, stage: Record, net_kw: Floats, spacing_kwh: float, after: Floats, values: Floats
) -> None:
    """Set `values` to the best of cost plus `after`. Both are (levels, paths)."""
    levels, paths = after.shape
    level_kw = spacing_kwh / stage.hours
    kinks_kw, costs = np.empty((paths, 6)), np.empty(paths)
    values.fill(_NEVER)
    for path in range(paths):
        _kinks(plant, stage, net_kw[path], kinks_kw[path])
        for k in range(5):
            dc_kw = kinks_kw[path, k]
            if k > 1 and dc_kw in (kinks_kw[path, 0], kinks_kw[path, 1]):
                continue
            shift = min(max(dc_kw / level_kw, -levels), levels)
            whole = int(np.floor(shift))
            share, cost = shift - whole, _cost(plant, stage, net_kw[path], dc_kw)
            for level in range(max(0, -whole), min(levels, levels - 1 - whole)):
                low, high = after[level + whole, path], after[level + whole + 1, path]
                values[level, path] = min(values[level, path], cost + low + share * (high - low))
    for move in range(1 - levels, levels):
        dc_kw, possible = move * level_kw, False
        for path in range(paths):
            within = (kinks_kw[path, 0] <= dc_kw) & (dc_kw <= kinks_kw[path, 1])
            costs[path] = _cost(plant, stage, net_kw[path], dc_kw) if within else _NEVER
            possible |= within
        if possible:
            for level in range(max(0, -move), min(levels, levels - move)):
                for path in range(paths):
                    total = costs[path] + after[level + move, path]
                    values[level, path] = min(values[level, path], total)


@kernel(fastmath={"nnan", "nsz", "reassoc", "contract", "arcp"})
def cost_to_go(
    plant: Record,
    stages: Records,
    net_kw: Floats,
    weights: Floats,
    ranks: Ints,
    nearness: Floats,
    spacing_kwh: float,
    last: Floats,
) -> Floats:
    """(B, levels, paths) The cost of all that follows each stage, by what is stored after it.

    Args:
        plant: A `PLANT` record for steps of an hour.
        stages: (B,) `STAGE` records.
        net_kw: (B, paths) Load less PV.
        weights: (paths,) The paths' probabilities.
        ranks: (B, paths) Each path's place among the others at each stage.
        nearness: (paths, paths) By two ranks, how readily one path goes on as the other.
        spacing_kwh: The energy between two levels.
        last: (levels,) The cost after the last stage.
    """
    levels, paths = len(last), len(weights)
    values, moves = np.empty((len(stages), levels, paths)), np.empty((paths, paths))
    for level in range(levels):
        for path in range(paths):
            values[-1, level, path] = last[level]
    for b in range(len(stages) - 1, 0, -1):
        for i in range(paths):
            total = 0.0
            for j in range(paths):
                moves[i, j] = weights[j] * nearness[ranks[b, i], ranks[b, j]]
                total += moves[i, j]
            share = (1 - _PATIENCE * stages[b].hours) / total
            for j in range(paths):
                moves[i, j] *= share
        stage, before = stages[b], values[b - 1]
        _back_up(plant, stage, net_kw[b], spacing_kwh, np.dot(values[b], moves.T), before)
        for level in range(levels):
            missing_kwh = max(stage.reserve_kwh - level * spacing_kwh, 0.0)
            for path in range(paths):
                before[level, path] += stage.missing_per_kwh * missing_kwh
    return values


@kernel
def best_power(
    plant: Record,
    stage: Record,
    net_kw: float,
    above_kwh: float,
    spacing_kwh: float,
    after: Floats,
    margin_per_kwh: float,
) -> float:
    """The AC kW to hold through the stage, with `above_kwh` stored above the lowest level.

    Each kWh by which that departs from self-consumption counts `margin_per_kwh` against it.
    """
    kinks_kw, top = np.empty(6), len(after) - 1
    _kinks(plant, stage, net_kw, kinks_kw)
    least_kw = max(kinks_kw[0], -above_kwh / stage.hours)
    most_kw = min(kinks_kw[1], (top * spacing_kwh - above_kwh) / stage.hours)
    best_kw, best = 0.0, np.inf
    for k in range(-len(kinks_kw), len(after)):
        dc_kw = kinks_kw[-1 - k] if k < 0 else (k * spacing_kwh - above_kwh) / stage.hours
        dc_kw = min(max(dc_kw, least_kw), most_kw)
        level = (above_kwh + dc_kw * stage.hours) / spacing_kwh
        low = min(max(int(level), 0), top - 1)
        total = after[low] + (level - low) * (after[low + 1] - after[low])
        ac_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
        total += _cost(plant, stage, net_kw, dc_kw)
        total += margin_per_kwh * stage.hours * abs(net_kw + ac_kw)
        if total < best:
            best_kw, best = ac_kw, total
    return best_kw
