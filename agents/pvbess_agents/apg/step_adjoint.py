"""The derivative of `kernels.step.advance`, taken backwards.

A name `d_x` is the derivative of the loss by x. A step is piecewise linear in the charge, the peaks
and the action, so all that is needed is which piece it took, and the kernels themselves say that.

`d_state` is (3 + D,): by the stored energy, the month's imports, its charges, and each peak.
"""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.actions import GRID, TARGETS, request_kwh, targets_kwh
from pvbess_gym.kernels.bill import charge_step
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.physics import dc_range, export_room, to_ac
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.model.tariff import USUAL_BILL_DAYS

STORED, IMPORTS, CHARGES, PEAKS = range(4)


@hot_kernel
def ac_per_dc(plant: Record, charging: bool) -> float:
    return float(1 / plant.charge_efficiency if charging else plant.discharge_efficiency)


@hot_kernel
def _peak_price(ledger: Record, step: Record, hinges: Records, peak_kw: float) -> float:
    """What one more kW on a peak costs."""
    price = 0.0
    for k in range(len(hinges)):
        if peak_kw >= hinges[k].above_kw:
            days = (ledger.days or step.days_billed) if hinges[k].by_day else USUAL_BILL_DAYS
            price += hinges[k].extra_per_kw * days / USUAL_BILL_DAYS
    return price


@hot_kernel
def _bill_back(
    plant: Record,
    step: Record,
    ledger: Record,
    grid_kwh: float,
    peaks_kw: Floats,
    tariff: tuple[Bools, Records, Records],
    scratch: tuple[Records, Floats],
    d_cost: float,
    d_state: Floats,
) -> float:
    """Take `d_state` back over `charge_step`, and return the derivative by `grid_kwh`."""
    active, hinges, tiers = tariff
    d_added = d_cost
    if plant.has_minimum:
        ledgers, later_kw = scratch
        ledgers[0] = ledger
        for d in range(len(peaks_kw)):
            later_kw[d] = peaks_kw[d]
        charge_step(plant, step, grid_kwh, ledgers[0], later_kw, active, hinges, tiers)
        d_added = d_state[CHARGES] + d_cost * (ledgers[0].charges > ledgers[0].minimum)
        d_state[CHARGES] = d_added - d_cost * (ledger.charges > ledger.minimum)

    imported_kwh, d_imported = ledger.import_kwh + max(grid_kwh, 0.0), d_state[IMPORTS]
    d_before = 0.0
    for k in range(len(tiers)):
        d_imported += d_added * tiers[k].extra_per_kwh * (imported_kwh > tiers[k].above_kwh)
        d_before -= d_added * tiers[k].extra_per_kwh * (ledger.import_kwh > tiers[k].above_kwh)
    d_state[IMPORTS] = d_imported + d_before
    if grid_kwh <= 0:
        return float(d_added * step.sell_per_kwh)

    d_grid, grid_kw = d_added * step.buy_per_kwh + d_imported, grid_kwh / plant.step_hours
    for d in range(len(peaks_kw)):
        if active[d] and grid_kw > peaks_kw[d]:
            d_peak = d_state[PEAKS + d] + d_added * _peak_price(ledger, step, hinges[d], grid_kw)
            d_grid += d_peak / plant.step_hours
            d_state[PEAKS + d] = -d_added * _peak_price(ledger, step, hinges[d], peaks_kw[d])
    return float(d_grid)


@hot_kernel
def _targets_back(
    plant: Record,
    step: Record,
    held_kwh: float,
    peaks_kw: Floats,
    active: Bools,
    action: Floats,
    request: float,
    d_request: float,
    d_state: Floats,
    d_action: Floats,
) -> float:
    """Pass `d_request` to whichever bound of `targets_kwh` gave it. Returns that by `held_kwh`."""
    level, cap = action[0], action[1]
    usable_kwh, grid_kwh = step.capacity_kwh - plant.min_kwh, request + step.net_kwh
    wanted_dc = plant.min_kwh + (min(max(level, -1.0), 1.0) + 1) / 2 * usable_kwh - held_kwh
    to_level_kwh = to_ac(wanted_dc, plant.charge_efficiency, plant.discharge_efficiency)
    if abs(request - to_level_kwh) <= 1e-12 * usable_kwh:
        d_wanted = d_request * ac_per_dc(plant, wanted_dc > 0)
        d_action[0] = d_wanted * usable_kwh / 2 * (abs(level) < 1)
        return -d_wanted
    lowest = -1
    for d in range(len(active)):
        if active[d] and (lowest < 0 or peaks_kw[d] < peaks_kw[lowest]):
            lowest = d
    floor_kwh = peaks_kw[lowest] * plant.step_hours if lowest >= 0 else 0.0
    is_capped = request < to_level_kwh
    if is_capped and cap * abs(cap) * plant.grid_scale_kwh <= floor_kwh:
        if lowest >= 0:
            d_state[PEAKS + lowest] += d_request * plant.step_hours
    elif is_capped or grid_kwh < 0:
        d_action[1] = d_request * 2 * abs(cap) * plant.grid_scale_kwh * (abs(cap) < 1)
    return 0.0


@hot_kernel
def _request_slope(mode: int, action: float, plant: Record) -> float:
    """The derivative of `request_kwh` by the action."""
    if mode == GRID:
        return float(2 * abs(action) * plant.grid_scale_kwh)
    limit_kwh = plant.charge_kwh if action > 0 else plant.discharge_kwh
    return float(limit_kwh * ac_per_dc(plant, action > 0))


@hot_kernel
def _limit_slope(plant: Record, step: Record, held_kwh: float, battery_kwh: float) -> float:
    """The derivative by `held_kwh` of a request that `exchange` cut to `battery_kwh`."""
    least_dc, most_dc = dc_range(plant, held_kwh, step.capacity_kwh)
    charging = battery_kwh > 0
    dc_kwh, power_kwh = (most_dc, plant.charge_kwh) if charging else (least_dc, plant.discharge_kwh)
    reach_kwh = to_ac(dc_kwh, plant.charge_efficiency, plant.discharge_efficiency)
    is_spent = abs(dc_kwh) < power_kwh and abs(battery_kwh) >= abs(reach_kwh) * (1 - 1e-12)
    return -ac_per_dc(plant, charging) if is_spent else 0.0


@hot_kernel
def step_back(
    mode: int,
    world: tuple[Records, Records, Bools, Records, Records],
    state: Record,
    peaks_kw: Floats,
    action: Floats,
    outcome: Record,
    scratch: tuple[Records, Floats],
    d_cost: float,
    d_state: Floats,
    d_action: Floats,
) -> None:
    """Turn `d_state` after a step into that before it, and fill `d_action`.

    `state` and `peaks_kw` (D,) are those before the step, and `world` holds the `World`'s plants,
    steps, active, hinges and tiers. `scratch` has room for a ledger and its peaks.
    """
    plants, steps, all_active, hinges, tiers = world
    site, row = np.uint64(state.site), np.uint64(state.row)
    plant, step, active = plants[site], steps[row], all_active[row]
    if step.closes_month and not state.one_bill:
        for k in range(IMPORTS, len(d_state)):
            d_state[k] = 0.0
    tariff = active, hinges[site], tiers[row]
    d_battery = _bill_back(
        plant, step, state.real, outcome.grid_kwh, peaks_kw, tariff, scratch, d_cost, d_state
    )
    held_kwh, battery_kwh = min(state.stored_kwh, step.capacity_kwh), outcome.battery_kwh
    if step.net_kwh + battery_kwh < -export_room(plant.export_limit_kwh, step.sell_per_kwh):
        d_battery = 0.0  # it only changes how much PV is thrown away
    d_change = d_state[STORED] - d_cost * plant.wear_per_kwh * (battery_kwh < 0)
    d_battery += d_change / ac_per_dc(plant, battery_kwh > 0)

    d_held = d_state[STORED]
    for k in range(len(d_action)):
        d_action[k] = 0.0
    if mode == TARGETS:
        request = targets_kwh(action[0], action[1], plant, step, held_kwh, peaks_kw, active)
    else:
        request = request_kwh(mode, action[0], plant, step)
    if not abs(request - battery_kwh) <= 1e-12 * plant.grid_scale_kwh:
        d_held += d_battery * _limit_slope(plant, step, held_kwh, battery_kwh)
    elif mode == TARGETS:
        d_held += _targets_back(
            plant, step, held_kwh, peaks_kw, active, action, request, d_battery, d_state, d_action
        )
    else:
        d_action[0] = d_battery * _request_slope(mode, action[0], plant)
    d_state[STORED] = d_held if state.stored_kwh <= step.capacity_kwh else 0.0
