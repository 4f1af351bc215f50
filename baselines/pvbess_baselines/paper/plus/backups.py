"""Lines 5 to 8 of Algorithm 1, with a continuous action and the peak in the state.

Values are (C, P, E): C levels of charge, P rungs of the ladder of peaks, and E joint levels of load
and PV. They are linear between levels of charge, and a step's cost is piecewise linear in the move.
So the best move ends on a level or at a kink of that cost, and trying them all is exact.

A rung's demand charges are paid when the period ends, so a state may climb to any higher rung. An
import above the rung's cap pays their price at once instead, which is the better of the two only
for a small excess. `plant` is a `PLANT` record for steps of an hour.
"""

import math

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import connect, exchange, export_room, to_ac, to_dc
from pvbess_gym.kernels.records import Record, Records

# One decision of the period. `slot` is its row in the chains, and `window` its row in the caps.
STAGE = np.dtype(
    [
        *((name, "f8") for name in ("hours", "buy_per_kwh", "sell_per_kwh")),
        *((name, "i8") for name in ("slot", "window")),
    ]
)
_NEVER = 1e30  # finite, as `fastmath` needs
_FAST = {"nnan", "ninf", "nsz"}  # lets `min` run on vectors, and changes no result


@hot_kernel
def dc_kw_of(plant: Record, ac_kw: float) -> float:
    return to_dc(ac_kw, plant.charge_efficiency, plant.discharge_efficiency)


@hot_kernel
def power_range(plant: Record, net_kw: float, sell_per_kwh: float) -> tuple[float, float]:
    """The lowest and highest DC power that the inverter and the grid allow."""
    least = exchange(plant, -np.inf, _NEVER, np.inf, net_kw, sell_per_kwh)[0]
    most = exchange(plant, np.inf, _NEVER, np.inf, net_kw, sell_per_kwh)[0]
    return dc_kw_of(plant, least), dc_kw_of(plant, most)


@hot_kernel
def hourly_cost(
    plant: Record, buy_per_kwh: float, sell_per_kwh: float, net_kw: float, dc_kw: float
) -> tuple[float, float]:
    """`(energy cost plus wear, grid_kw)` while the stored energy rises at `dc_kw`."""
    ac_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
    grid_kw, _ = connect(net_kw + ac_kw, export_room(plant.export_limit_kwh, sell_per_kwh))
    cost = energy_cost(grid_kw, buy_per_kwh, sell_per_kwh)
    return cost + wear_cost(0.0, dc_kw, plant.wear_per_kwh), grid_kw


@hot_kernel
def _split(shift: float, levels: int) -> tuple[int, float, int, int]:
    """A move in levels as `(whole, share)`, and the range of levels from which it fits."""
    whole = math.floor(shift + 1e-9)
    share = shift - whole if shift - whole > 1e-9 else 0.0
    return whole, share, max(0, -whole), min(levels, levels - whole - (share > 0))


@kernel(_nrt=False, fastmath=_FAST)
def _try_for_all(shift: float, costs: Floats, ahead: Floats, values: Floats) -> None:
    """Lower `values` (C, P·E) where a move of `shift` levels, at `costs` (P·E,), beats them."""
    whole, share, first, stop = _split(shift, len(values))
    for c in range(first, stop):
        best, low = values[c], ahead[c + whole]
        if share == 0:
            for b in range(len(best)):
                best[b] = min(best[b], costs[b] + low[b])
        else:
            high = ahead[c + whole + 1]
            for b in range(len(best)):
                best[b] = min(best[b], costs[b] + low[b] + share * (high[b] - low[b]))


@kernel(_nrt=False, fastmath=_FAST, forceinline=True)
def _try_for_one(shift: float, cost: float, column: int, ahead: Floats, values: Floats) -> None:
    """The same for one column."""
    whole, share, first, stop = _split(shift, len(values))
    if share > 0 and first < stop:  # whole moves are tried for all
        # Unsigned indices spare the test for negative ones.
        b = np.uint64(column)
        low = ahead[np.uint64(first + whole), b]
        for c in range(first, stop):
            at, high = np.uint64(c), ahead[np.uint64(c + whole + 1), b]
            values[at, b] = min(values[at, b], cost + low + share * (high - low))
            low = high


@kernel(_nrt=False)
def _back_up(
    plant: Record,
    stage: Record,
    net_kw: Floats,
    caps_kw: Floats,
    per_kw: float,
    spacing_kwh: float,
    ahead: Floats,
    values: Floats,
    scratch: Floats,
) -> None:
    """Set `values` to the least of cost plus `ahead`, on each rung. Both are (C, P·E)."""
    levels, joints, hours = len(values), len(net_kw), stage.hours
    buy, sell, level_kw = stage.buy_per_kwh, stage.sell_per_kwh, spacing_kwh / hours
    least, most, energy, grid, costs = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for e in range(joints):
        least[e], most[e] = power_range(plant, net_kw[e], sell)
    for c in range(levels):
        for b in range(values.shape[1]):
            values[c, b] = _NEVER

    tried_kw = np.nan
    for move in range(1 - levels, levels):
        dc_kw = min(max(move * level_kw, -plant.discharge_kwh), plant.charge_kwh)
        if dc_kw == tried_kw:
            continue
        tried_kw, slack_kw = dc_kw, 1e-9 * abs(dc_kw)
        for e in range(joints):
            cost, grid[e] = hourly_cost(plant, buy, sell, net_kw[e], dc_kw)
            allowed = (least[e] - slack_kw <= dc_kw) & (dc_kw <= most[e] + slack_kw)
            energy[e] = hours * cost if allowed else _NEVER
        for k in range(len(caps_kw)):
            row, cap_kw = costs[k * joints :], caps_kw[k]
            for e in range(joints):
                row[e] = energy[e] + per_kw * max(grid[e] - cap_kw, 0.0)
        _try_for_all(dc_kw / level_kw, costs, ahead, values)

    room_kw = export_room(plant.export_limit_kwh, sell)
    for e in range(joints):
        for grid_kw in (0.0, -room_kw if room_kw > 0 else -np.inf, plant.import_limit_kwh):
            dc_kw = dc_kw_of(plant, grid_kw - net_kw[e])
            slack_kw = 1e-9 * level_kw
            if least[e] - slack_kw <= dc_kw <= most[e] + slack_kw:
                cost, _ = hourly_cost(plant, buy, sell, net_kw[e], dc_kw)
                for k in range(len(caps_kw)):
                    total = hours * cost + per_kw * max(grid_kw - caps_kw[k], 0.0)
                    _try_for_one(dc_kw / level_kw, total, k * joints + e, ahead, values)
        for k in range(len(caps_kw) if per_kw > 0 else 0):
            dc_kw = dc_kw_of(plant, caps_kw[k] - net_kw[e])
            if least[e] < dc_kw < most[e]:
                cost, _ = hourly_cost(plant, buy, sell, net_kw[e], dc_kw)
                _try_for_one(dc_kw / level_kw, hours * cost, k * joints + e, ahead, values)


@kernel(_nrt=False, fastmath=_FAST)
def _climb(values: Floats) -> None:
    """Let each state of (C, P, E) take the best of the rungs above it."""
    for c in range(values.shape[0]):
        for k in range(values.shape[1] - 2, -1, -1):
            here, above = values[c, k], values[c, k + 1]
            for e in range(len(here)):
                here[e] = min(here[e], above[e])


@kernel
def sweep(
    plant: Record,
    stages: Records,
    net_kw: Floats,
    arrivals: Floats,
    caps_kw: Floats,
    per_kw: Floats,
    spacing_kwh: float,
    values: Floats,
    ahead: Floats,
) -> None:
    """Take `values` back from after the last of the stages to before the first, by Eq. 17.

    Args:
        plant: A `PLANT` record for steps of an hour.
        stages: (T,) `STAGE` records.
        net_kw: (slots, E) Load less PV.
        arrivals: (E, E) The transposed transitions of load and PV.
        caps_kw: (windows, P) Each rung's cap on imports.
        per_kw: (windows,) The price of an excess over it.
        spacing_kwh: The energy between two levels of charge.
        values: (C, P, E) Updated in place.
        ahead: (K, C, P, E) Gets the mean value after each of the first K stages.
    """
    levels, rungs, joints = values.shape
    spare, scratch = np.empty_like(values), np.empty((5, rungs * joints))
    by_joint, by_charge = values.reshape(-1, joints), values.reshape(levels, -1)
    for t in range(len(stages) - 1, -1, -1):
        stage, after = stages[t], ahead[t] if t < len(ahead) else spare
        np.dot(by_joint, arrivals, after.reshape(-1, joints))
        net, caps, price = net_kw[stage.slot], caps_kw[stage.window], per_kw[stage.window]
        later = after.reshape(levels, -1)
        _back_up(plant, stage, net, caps, price, spacing_kwh, later, by_charge, scratch)
        if price > 0:  # elsewhere, climbing can wait
            _climb(values)
