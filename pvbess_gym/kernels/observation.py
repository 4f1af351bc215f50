"""The part of an observation that depends on the battery. `envs/observations` has the rest."""

import math

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.physics import dc_range, to_ac
from pvbess_gym.kernels.records import Record

LIMIT = 10.0  # observations are cut to ±LIMIT
MAIN_SHARE = 0.5  # a main demand charge costs at least this share of the month's dearest
PEAK_GAP = 0.03  # the rule stays this far under a peak, or any excess would raise it step by step

# The first columns. From `CHARGES` on, each demand charge has four.
STATE_OF_CHARGE, RULE_ACTION, HEADROOM, CHARGES = range(4)
PEAK, IDLE_PEAK, MARGIN, BILLED = range(4)

# The field features start with `STATE_OF_CHARGE` and these. Only demand charges bring the columns
# from `PROGRESS` on, and from `FIELD_CHARGES` on each has four.
LEVEL_HINT, CAP_HINT, CHARGE_TO, KEEP, PROGRESS, FIELD_CHARGES = range(1, 7)
FIELD_PEAK, FIELD_MARGIN, HOLDABLE = range(3)
DULL_RESERVE = 1  # counted from the end of the charges' columns
MARGIN_GAIN = 8.0


@hot_kernel
def state_of_charge(plant: Record, step: Record, stored_kwh: float) -> float:
    """The share of the usable capacity that is filled."""
    usable_kwh = step.capacity_kwh - plant.min_kwh
    held_kwh = min(stored_kwh, step.capacity_kwh)
    return float((held_kwh - plant.min_kwh) / usable_kwh) if usable_kwh > 0 else 0.0


@hot_kernel
def _observe_peaks(plant: Record, step: Record, peaks_kw: Floats, seen: Observations) -> float:
    """Fill in the demand charges' columns, and return the rule's import limit in kWh.

    The table brings each charge's holdable peak in the column that becomes its margin.
    """
    per_kw, limit = 1 / plant.power_scale_kw, LIMIT
    for d in range(peaks_kw.shape[1]):
        first = CHARGES + 4 * d
        peak, holdable = min(peaks_kw[0, d] * per_kw, LIMIT), seen[first + MARGIN]
        seen[first + PEAK] = peak
        seen[first + IDLE_PEAK] = min(peaks_kw[1, d] * per_kw, LIMIT)
        seen[first + MARGIN] = min(max(4 * (peak - holdable), -1.0), 3.0)
        if seen[first + BILLED] >= MAIN_SHARE:
            limit = min(limit, max(peak - PEAK_GAP, holdable))
    headroom = limit - step.net_kwh * per_kw / plant.step_hours
    seen[HEADROOM] = min(max(headroom, -3.0), 3.0)
    return float(limit * plant.power_scale_kw * plant.step_hours)


@hot_kernel
def observe_state(
    plant: Record,
    step: Record,
    state: Record,
    peaks_kw: Floats,
    active: Bools,
    observation: Observations,
) -> None:
    """Complete a row of the table.

    `peaks_kw` is (2, D): the month's real peaks, then those of an idle battery. `active` is (D,).
    """
    observation[STATE_OF_CHARGE] = state_of_charge(plant, step, state.stored_kwh)
    held_kwh = min(state.stored_kwh, step.capacity_kwh)
    least_dc, most_dc = dc_range(plant, held_kwh, step.capacity_kwh)
    import_kwh = 0.0
    if len(active):
        most_kwh = to_ac(most_dc, plant.charge_efficiency, plant.discharge_efficiency)
        limit_kwh = _observe_peaks(plant, step, peaks_kw, observation)
        import_kwh = max(min(limit_kwh, step.net_kwh + most_kwh), 0.0)
    import_kwh = max(import_kwh, step.net_kwh + least_dc * plant.discharge_efficiency)
    observation[RULE_ACTION] = math.sqrt(min(import_kwh / plant.grid_scale_kwh, 1.0))


@hot_kernel
def observe_field(
    plant: Record,
    step: Record,
    state: Record,
    peaks_kw: Floats,
    active: Bools,
    observation: Observations,
) -> None:
    """As `observe_state`, for a row of the field features. It reads no load or PV from `step`."""
    charge = state_of_charge(plant, step, state.stored_kwh)
    level = min(max(charge, observation[CHARGE_TO]), observation[KEEP])
    if len(active):
        if state.one_bill:
            observation[PROGRESS] = (state.row - state.start) / (state.stop - state.start)
        share_per_kw = np.float32(plant.step_hours / plant.grid_scale_kwh)
        for d in range(len(active)):
            first = FIELD_CHARGES + 4 * d
            peak = min(math.sqrt(np.float32(peaks_kw[0, d]) * share_per_kw), LIMIT)
            holdable = observation[first + HOLDABLE]
            observation[first + FIELD_PEAK] = peak
            observation[first + FIELD_MARGIN] = min(MARGIN_GAIN * (peak - holdable), LIMIT)
        level = max(level, observation[FIELD_CHARGES + 4 * len(active) + DULL_RESERVE])
    observation[STATE_OF_CHARGE] = charge
    observation[LEVEL_HINT] = 2 * level - 1
