"""From an action, in any mode, to the AC energy that it asks of the battery."""

import math

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Record, Records

BATTERY, GRID, DISCRETE, POWER, TARGETS = range(5)

# "power" is AC kW, as an `Agent` gives it. It is the harness's mode, and no environment has it.
MODES = {"battery": BATTERY, "grid": GRID, "discrete": DISCRETE, "power": POWER, "targets": TARGETS}


@hot_kernel
def level_kwh(min_kwh: float, capacity_kwh: float, levels: int) -> float:
    """Δc of Eq. 12."""
    return (capacity_kwh - min_kwh) / (levels - 1)


@hot_kernel
def request_kwh(mode: int, action: float, plant: Record, step: Record) -> float:
    if mode == POWER:
        return float(action * plant.step_hours)
    if mode == GRID:
        # The scale comes from training months, and a later load may pass it.
        if abs(action) >= 1:
            return math.copysign(math.inf, action)
        return float(action * abs(action) * plant.grid_scale_kwh - step.net_kwh)
    if mode == BATTERY:
        dc_kwh = max(action, 0.0) * plant.charge_kwh + min(action, 0.0) * plant.discharge_kwh
    else:
        levels = plant.charge_levels
        dc_kwh = (action - (levels - 1)) * level_kwh(plant.min_kwh, step.capacity_kwh, levels)
    return to_ac(dc_kwh, plant.charge_efficiency, plant.discharge_efficiency)


@hot_kernel
def targets_kwh(
    level: float,
    cap: float,
    plant: Record,
    step: Record,
    stored_kwh: float,
    peaks_kw: Floats,
    active: Bools,
) -> float:
    """Follow the load, but hold a charge `level`, as far as an import `cap` lets the battery.

    Both run from −1 to 1. `level` spans the usable capacity. The cap is cap·|cap| of the grid
    scale, as in the grid action, and there is none at 1. An import under the month's peaks raises
    no demand charge, so the cap is never below the lowest of those that this step counts for.
    Under 0 it is an export, which the battery makes only from what it holds above the level.
    """
    share = (min(max(level, -1.0), 1.0) + 1) / 2
    wanted_dc = plant.min_kwh + share * (step.capacity_kwh - plant.min_kwh) - stored_kwh
    to_level_kwh = to_ac(wanted_dc, plant.charge_efficiency, plant.discharge_efficiency)
    cap = max(cap, -1.0)
    cap_kwh = math.inf if cap >= 1 else cap * abs(cap) * plant.grid_scale_kwh
    free_kw = math.inf
    for d in range(len(active)):
        free_kw = min(free_kw, peaks_kw[d] if active[d] else math.inf)
    most_kwh = max(cap_kwh, free_kw * plant.step_hours if free_kw < math.inf else 0.0)
    least_kwh = min(cap_kwh, 0.0)
    return float(min(max(to_level_kwh, least_kwh - step.net_kwh), most_kwh - step.net_kwh))


@hot_kernel
def first_invalid(mode: int, actions: Floats, levels: int) -> int:
    """The index of the first action that is NaN, or no discrete action. -1 if there is none."""
    invalid = False
    for i in range(len(actions)):  # no early exit, so that this pass is vectorised
        invalid |= not math.isfinite(actions[i])
    if invalid or mode == DISCRETE:
        for i in range(len(actions)):
            action = actions[i]
            if math.isnan(action) or (mode != POWER and math.isinf(action)):
                return i
            if mode == DISCRETE and not (0 <= action <= 2 * levels - 2 and action % 1 == 0):
                return i
    return -1


@hot_kernel
def fill_masks(plants: Records, steps: Records, states: Records, masks: Bools) -> None:
    """Mark the discrete actions that Eq. 4 allows from the nearest charge level.

    `masks` has the shape (environments, 2·Mc − 1).
    """
    for i in range(len(states)):
        plant, capacity_kwh = plants[states[i].site], steps[states[i].row].capacity_kwh
        top = plant.charge_levels - 1
        size_kwh = level_kwh(plant.min_kwh, capacity_kwh, plant.charge_levels)
        above_kwh = min(states[i].stored_kwh, capacity_kwh) - plant.min_kwh
        level = round(above_kwh / size_kwh) if size_kwh > 0 else 0
        for move in range(-top, top + 1):
            dc_kwh = move * size_kwh * (1 - 1e-12)
            within_power = -plant.discharge_kwh <= dc_kwh <= plant.charge_kwh
            masks[i, top + move] = within_power and 0 <= level + move <= top
