"""Algorithm 2's step without its rounding: the best power for the state as it really is."""

import numpy as np

from pvbess_baselines.paper.plus.backups import dc_kw_of, hourly_cost, power_range
from pvbess_baselines.paper.plus.ladder import peak_charge
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import export_room, to_ac
from pvbess_gym.kernels.records import Record, Records

_BETWEEN_RUNGS = 4  # the places tried from one rung to the next


@hot_kernel
def _bracket(place: float, count: int) -> tuple[int, int, float]:
    """The two neighbours of a place among `count` points, and the upper one's share."""
    place = min(max(place, 0.0), count - 1.0)
    low = int(place)
    return low, min(low + 1, count - 1), place - low


@hot_kernel
def _place(rising: Floats, value: float) -> float:
    """Where a value lies among points, counted from 0. Among equal points it takes the last."""
    for k in range(len(rising)):
        if value < rising[k]:
            return k - (rising[k] - value) / (rising[k] - rising[k - 1]) if k else 0.0
    return len(rising) - 1.0


@kernel
def values_at(
    ahead: Floats, load_scores: Floats, pv_scores: Floats, load: float, pv: float
) -> Floats:
    """(P, C) `ahead` (C, P, E) between the levels of load and PV, at these scores."""
    pvs, values = len(pv_scores), np.empty((ahead.shape[1], ahead.shape[0]))
    i, next_i, up = _bracket(_place(load_scores, load), len(load_scores))
    j, next_j, right = _bracket(_place(pv_scores, pv), pvs)
    for c in range(ahead.shape[0]):
        for k in range(ahead.shape[1]):
            row = ahead[c, k]
            low = (1 - right) * row[i * pvs + j] + right * row[i * pvs + next_j]
            high = (1 - right) * row[next_i * pvs + j] + right * row[next_i * pvs + next_j]
            values[k, c] = low + up * (high - low)
    return values


@kernel
def best_power(
    plant: Record,
    hours: float,
    buy_per_kwh: float,
    sell_per_kwh: float,
    net_kw: float,
    above_kwh: float,
    spacing_kwh: float,
    margin_per_kwh: float,
    values: Floats,
    rungs_kw: Floats,
    hinges: Records,
    counted: Bools,
    peaks_kw: Floats,
) -> float:
    """The AC kW to hold for `hours`, with the least cost now plus the value of where it leads.

    It chooses a place on the ladder along with the power, and pays for each peak at the highest of
    that place's, the bill's so far and this step's.

    Args:
        plant: A `PLANT` record for steps of an hour.
        hours: Until the stage ends.
        buy_per_kwh: The buy price.
        sell_per_kwh: The sell price.
        net_kw: Load less PV.
        above_kwh: What is stored above the lowest level of charge.
        spacing_kwh: The energy between two levels.
        margin_per_kwh: What a departure from self-consumption must gain.
        values: (P, C) After the stage, without the demand charges.
        rungs_kw: (P, D) Each rung's peaks.
        hinges: (D, K) The demand charges' `HINGE` records.
        counted: (D,) Which of them count this step.
        peaks_kw: (D,) The bill's peaks so far.
    """
    (rungs, levels), charges = values.shape, len(peaks_kw)
    least_kw, most_kw = power_range(plant, net_kw, sell_per_kwh)
    least_kw = min(max(least_kw, -above_kwh / hours), 0.0)
    most_kw = max(min(most_kw, ((levels - 1) * spacing_kwh - above_kwh) / hours), 0.0)
    room_kw, paid_kw = export_room(plant.export_limit_kwh, sell_per_kwh), np.empty(charges)
    best_kw, best = 0.0, np.inf
    for n in range(-charges if rungs > 1 else 0, (rungs - 1) * _BETWEEN_RUNGS + 1):
        place = n / _BETWEEN_RUNGS if n >= 0 else _place(rungs_kw[:, -1 - n], peaks_kw[-1 - n])
        k, next_k, up = _bracket(place, rungs)
        paid, cap_kw = 0.0, np.inf
        for d in range(charges):
            rung_kw = rungs_kw[k, d] + up * (rungs_kw[next_k, d] - rungs_kw[k, d])
            paid_kw[d] = max(rung_kw, peaks_kw[d])
            paid += peak_charge(hinges[d], paid_kw[d])
            cap_kw = min(cap_kw, paid_kw[d]) if counted[d] else cap_kw
        kinks_kw = (-net_kw, 0.0, cap_kw - net_kw, -room_kw - net_kw)
        tried_kw = np.nan
        for m in range(-len(kinks_kw), levels):
            if m < 0:
                dc_kw = dc_kw_of(plant, min(max(kinks_kw[m + len(kinks_kw)], -1e30), 1e30))
            else:
                dc_kw = (m * spacing_kwh - above_kwh) / hours
            dc_kw = min(max(dc_kw, least_kw), most_kw)
            if dc_kw == tried_kw:
                continue
            tried_kw = dc_kw
            ac_kw = to_ac(dc_kw, plant.charge_efficiency, plant.discharge_efficiency)
            cost, grid_kw = hourly_cost(plant, buy_per_kwh, sell_per_kwh, net_kw, dc_kw)
            total = paid + hours * (cost + margin_per_kwh * abs(net_kw + ac_kw))
            for d in range(charges if grid_kw > cap_kw else 0):
                if counted[d] and grid_kw > paid_kw[d]:
                    total += peak_charge(hinges[d], grid_kw) - peak_charge(hinges[d], paid_kw[d])
            c, next_c, right = _bracket((above_kwh + dc_kw * hours) / spacing_kwh, levels)
            low = values[k, c] + right * (values[k, next_c] - values[k, c])
            high = values[next_k, c] + right * (values[next_k, next_c] - values[next_k, c])
            total += low + up * (high - low)
            if total < best:
                best_kw, best = ac_kw, total
    return best_kw
