"""Backward induction over the stored energy e, the level z of the month's peaks, and a node k.

    V[b](e, z, k) = min over e' and z' ≥ z of  cost[b](e' − e, z', k) + W[b](e', z', k)
    W[b](e, z, k) = Σ_j P[b](k, j) · V[b + 1](e, z, j)

A node is one net load that a block may have. A level of the peaks is a cap on imports for each
demand charge, and is paid for after the last block. An import above a cap is paid for at once.
The levels stand in one row or in several. No cap falls along a row or from one row to the next,
and z' ≥ z means in neither an earlier row nor an earlier column.

V is kept at evenly spaced levels of e and is linear between them. The cost is piecewise linear in
e' − e, so the minimum lies on a level or at one of the cost's kinks. Trying them all makes it
exact, even where negative prices or high export prices make the cost non-convex.

Each pair of z and k is a lane, with k varying fastest. The inner loops run over the lanes.
"""

from typing import NamedTuple

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import connect, exchange, export_room, to_ac, to_dc
from pvbess_gym.kernels.records import Record, Records

# One block. Each kWh short of `reserve_kwh` at its start costs `missing_per_kwh`, and each kWh
# in store then is worth `held_per_kwh`.
_FIELDS = ("hours", "buy_per_kwh", "sell_per_kwh", "reserve_kwh", "missing_per_kwh")
STAGE = np.dtype([(name, "f8") for name in (*_FIELDS, "held_per_kwh")])
_NEVER = 1e30  # finite, as `fastmath` needs
_PATIENCE = 1e-6  # a discount an hour: of two equal plans, take the one that pays later
_ROUNDING = 1e-9  # of the gap between two levels
_FIXED_KINKS = 4
_index = np.uintp  # unsigned, which saves the test for an index that counts from the end


class Stage(NamedTuple):
    """What a move's cost depends on. A `STAGE` record has these fields too."""

    hours: float
    buy_per_kwh: float
    sell_per_kwh: float


# These flags let loops be vectorised, and none of them changes how a result is rounded.
_vectorised = kernel(fastmath={"nnan", "nsz"}, _nrt=False, forceinline=True)


@hot_kernel
def _energy(plant: Record, stage: Record, net_kw: float, dc_kw: float) -> tuple[float, float]:
    """The grid's kW, and the cost of energy and wear, if the stored energy rises at `dc_kw`."""
    battery_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
    room_kw = export_room(plant.export_limit_kwh, stage.sell_per_kwh)
    grid_kw, _ = connect(net_kw + battery_kw, room_kw)
    cost = energy_cost(grid_kw, stage.buy_per_kwh, stage.sell_per_kwh)
    return grid_kw, stage.hours * (cost + wear_cost(0.0, dc_kw, plant.wear_per_kwh))


@hot_kernel
def _excess(grid_kw: float, caps_kw: Floats, excess_per_kw: Floats, z: int) -> float:
    cost = 0.0
    for peak in range(len(excess_per_kw)):
        cost += excess_per_kw[peak] * max(grid_kw - caps_kw[peak, z], 0.0)
    return cost


@hot_kernel
def _dc_kw(plant: Record, stage: Record, net_kw: float, request_kw: float) -> float:
    """What the ratings and the grid leave of an AC request, whatever is stored."""
    battery_kw = exchange(plant, request_kw, _NEVER, np.inf, net_kw, stage.sell_per_kwh)[0]
    return to_dc(battery_kw, plant.charge_efficiency, plant.discharge_efficiency)


@hot_kernel
def _kink_kw(plant: Record, stage: Record, net_kw: float, kink: int) -> float:
    """The DC power at no exchange, the export limit, the lower limit or the upper limit."""
    room_kw = export_room(plant.export_limit_kwh, stage.sell_per_kwh)
    return _dc_kw(plant, stage, net_kw, (-net_kw, -net_kw - room_kw, -np.inf, np.inf)[kink])


@_vectorised
def _try_levels(
    plant: Record,
    stage: Record,
    net_kw: Floats,
    caps_kw: Floats,
    excess_per_kw: Floats,
    level_kw: float,
    after: Floats,
    values: Floats,
    work: Floats,
) -> tuple[float, float]:
    """Lower `values` to the best of the moves that all lanes share. `caps_kw` are by lane.

    Those are the moves from level to level, and the widest two limits, whose DC kW it returns.
    """
    levels, lanes = after.shape
    nets_kw, least_kw, most_kw, grid_kw, costs = work[0], work[1], work[2], work[3], work[4]
    down_kw, up_kw = 0.0, 0.0
    for k in range(len(net_kw)):
        least = _dc_kw(plant, stage, net_kw[k], -np.inf)
        most = _dc_kw(plant, stage, net_kw[k], np.inf)
        down_kw, up_kw = min(down_kw, least), max(up_kw, most)
        least, most = least - _ROUNDING * level_kw, most + _ROUNDING * level_kw
        for lane in range(k, lanes, len(net_kw)):
            nets_kw[lane], least_kw[lane], most_kw[lane] = net_kw[k], least, most
    down, up = max(down_kw / level_kw, 1.0 - levels), min(up_kw / level_kw, levels - 1.0)
    for move in range(int(np.floor(down)), int(np.ceil(up)) + 1):
        shift = min(max(move, down), up)
        dc_kw = shift * level_kw
        for lane in range(lanes):
            grid_kw[lane], cost = _energy(plant, stage, nets_kw[lane], dc_kw)
            costs[lane] = cost if (least_kw[lane] <= dc_kw) & (dc_kw <= most_kw[lane]) else _NEVER
        for peak in range(len(excess_per_kw)):
            price = excess_per_kw[peak]
            if price > 0:
                for lane in range(lanes):
                    costs[lane] += price * max(grid_kw[lane] - caps_kw[peak, lane], 0.0)
        short, inner = abs(move - shift), move - int(np.sign(move))
        for level in range(max(0, -move), min(levels, levels - move)):
            best, then, nearer = values[level], after[level + move], after[level + inner]
            if short > 0:
                for lane in range(lanes):
                    between = then[lane] + short * (nearer[lane] - then[lane])
                    best[lane] = min(best[lane], costs[lane] + between)
            else:
                for lane in range(lanes):
                    best[lane] = min(best[lane], costs[lane] + then[lane])
    return down_kw, up_kw


@_vectorised
def _try_shift(shift: float, cost: float, lane: int, after: Floats, values: Floats) -> None:
    """Lower a lane's `values` to those of a move by `shift` levels."""
    levels, column = len(after), _index(lane)
    whole = int(np.floor(min(max(shift, -levels), levels)))
    share = shift - whole
    for level in range(max(0, -whole), min(levels, levels - 1 - whole)):
        low, high = after[_index(level + whole), column], after[_index(level + whole + 1), column]
        row = _index(level)
        values[row, column] = min(values[row, column], cost + low + share * (high - low))


@_vectorised
def _try_kinks(
    plant: Record,
    stage: Record,
    net_kw: Floats,
    caps_kw: Floats,
    excess_per_kw: Floats,
    level_kw: float,
    tried_kw: tuple[float, float],
    after: Floats,
    values: Floats,
) -> None:
    """Lower `values` to the best of the moves, inside `tried_kw`, at which the cost has a kink."""
    nodes, heights = len(net_kw), caps_kw.shape[1]
    for k in range(nodes):
        net, before_kw = net_kw[k], np.inf
        for kink in range(_FIXED_KINKS):
            dc_kw = _kink_kw(plant, stage, net, kink)
            if tried_kw[0] < dc_kw < tried_kw[1] and dc_kw != before_kw:
                grid_kw, cost = _energy(plant, stage, net, dc_kw)
                for z in range(heights):
                    total = cost + _excess(grid_kw, caps_kw, excess_per_kw, z)
                    _try_shift(dc_kw / level_kw, total, z * nodes + k, after, values)
            before_kw = dc_kw
        least_kw, most_kw = _dc_kw(plant, stage, net, -np.inf), _dc_kw(plant, stage, net, np.inf)
        for peak in range(len(excess_per_kw)):
            for z in range(heights if excess_per_kw[peak] > 0 else 0):
                dc_kw = _dc_kw(plant, stage, net, caps_kw[peak, z] - net)
                if least_kw < dc_kw < most_kw:
                    grid_kw, cost = _energy(plant, stage, net, dc_kw)
                    total = cost + _excess(grid_kw, caps_kw, excess_per_kw, z)
                    _try_shift(dc_kw / level_kw, total, z * nodes + k, after, values)


@_vectorised
def _try_higher(values: Floats, first: int, stop: int, gap: int) -> None:
    """Let each of these lanes go on as the one `gap` further on, in one level's `values`."""
    for lane in range(stop - gap - 1, first - 1, -1):
        values[_index(lane)] = min(values[_index(lane)], values[_index(lane + gap)])


@hot_kernel
def _row_length(caps_kw: Floats) -> int:
    """The levels of the peaks before a cap first falls."""
    for z in range(1, caps_kw.shape[1]):
        for peak in range(len(caps_kw)):
            if caps_kw[peak, z] < caps_kw[peak, z - 1]:
                return z
    return int(caps_kw.shape[1])


@kernel(fastmath={"nnan", "nsz"})
def cost_to_go(
    plant: Record,
    stages: Records,
    net_kw: Floats,
    moves: Floats,
    caps_kw: Floats,
    excess_per_kw: Floats,
    spacing_kwh: float,
    last: Floats,
) -> Floats:
    """(B, levels, Z, K) W: the expected cost of all that follows each stage.

    Args:
        plant: A `PLANT` record for steps of an hour.
        stages: (B,) `STAGE` records.
        net_kw: (B, K) Load less PV at each node.
        moves: (B, K, K) The chance of each node of a stage, by that node and the one before it.
        caps_kw: (peaks, Z) The caps at each level of the peaks, row by row.
        excess_per_kw: (B, peaks) The price of passing each cap, or 0 where it doesn't count.
        spacing_kwh: The energy between two levels.
        last: (levels, Z, K) The cost after the last stage, or (levels, Z, 1) if alike at all nodes.
    """
    (levels, heights), nodes = last.shape[:2], net_kw.shape[1]
    lanes, row_lanes = heights * nodes, _row_length(caps_kw) * nodes
    after, values = np.empty((len(stages), levels, lanes)), np.empty((levels, lanes))
    lane_caps_kw, work = np.empty((len(caps_kw), lanes)), np.empty((5, lanes))
    for lane in range(lanes):
        for level in range(levels):
            after[-1, level, lane] = last[level, lane // nodes, lane % last.shape[2]]
        for peak in range(len(caps_kw)):
            lane_caps_kw[peak, lane] = caps_kw[peak, lane // nodes]
    for b in range(len(stages) - 1, 0, -1):
        stage, net, prices, then = stages[b], net_kw[b], excess_per_kw[b], after[b]
        level_kw, discount = spacing_kwh / stage.hours, 1 - _PATIENCE * stage.hours
        values.fill(_NEVER)
        tried = _try_levels(plant, stage, net, lane_caps_kw, prices, level_kw, then, values, work)
        _try_kinks(plant, stage, net, caps_kw, prices, level_kw, tried, then, values)
        for level in range(levels):
            best = values[level]
            for row in range(0, lanes, row_lanes):
                _try_higher(best, row, row + row_lanes, nodes)
            _try_higher(best, 0, lanes, row_lanes)
            missing = stage.missing_per_kwh * max(stage.reserve_kwh - level * spacing_kwh, 0.0)
            risk = missing - stage.held_per_kwh * level * spacing_kwh
            for lane in range(lanes):
                best[lane] = discount * (best[lane] + risk)
        np.dot(values.reshape(-1, nodes), moves[b], after[b - 1].reshape(-1, nodes))
    return after.reshape(len(stages), levels, heights, nodes)


@kernel
def best_power(
    plant: Record,
    stages: Records,
    block: int,
    hours: float,
    sell_per_kwh: float,
    net_kw: float,
    caps_kw: Floats,
    excess_per_kw: Floats,
    above_kwh: float,
    spacing_kwh: float,
    after: Floats,
    margin_per_kwh: float,
) -> float:
    """The AC kW to hold for the last `hours` of a block, at this step's sell price and net load.

    `above_kwh` is stored above the lowest level, and `after` is (levels, Z). Each kWh by which the
    power departs from self-consumption counts `margin_per_kwh` against it.
    """
    stage, prices = Stage(hours, stages[block].buy_per_kwh, sell_per_kwh), excess_per_kw[block]
    (levels, heights), peaks = after.shape, len(caps_kw)
    least_kw = max(_dc_kw(plant, stage, net_kw, -np.inf), -above_kwh / stage.hours)
    room_kwh = (levels - 1) * spacing_kwh - above_kwh
    most_kw = min(_dc_kw(plant, stage, net_kw, np.inf), room_kwh / stage.hours)
    best_kw, best = 0.0, np.inf
    for option in range(-_FIXED_KINKS - 1, levels + peaks * heights):
        if option < -1:
            dc_kw = _kink_kw(plant, stage, net_kw, option + _FIXED_KINKS + 1)
        elif option == -1:
            dc_kw = 0.0
        elif option < levels:
            dc_kw = (option * spacing_kwh - above_kwh) / stage.hours
        else:
            peak, z = divmod(option - levels, heights)
            dc_kw = _dc_kw(plant, stage, net_kw, caps_kw[peak, z] - net_kw)
        dc_kw = min(max(dc_kw, least_kw), most_kw)
        ac_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
        grid_kw, cost = _energy(plant, stage, net_kw, dc_kw)
        cost += margin_per_kwh * stage.hours * abs(net_kw + ac_kw)
        level = (above_kwh + dc_kw * stage.hours) / spacing_kwh
        low = min(max(int(level), 0), levels - 2)
        for z in range(heights):
            total = cost + _excess(grid_kw, caps_kw, prices, z)
            total += after[low, z] + (level - low) * (after[low + 1, z] - after[low, z])
            if total < best:
                best_kw, best = ac_kw, total
    return best_kw
