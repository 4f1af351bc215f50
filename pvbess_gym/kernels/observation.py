"""The part of an observation that depends on the battery. `observations.py` has the rest."""

import math

from pvbess_gym.common.arrays import Bools, Floats, Observations
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.physics import dc_range, to_ac
from pvbess_gym.kernels.records import Record

LIMIT = 10.0  # observations are cut to ±LIMIT
MAIN_SHARE = 0.5  # a main demand charge costs at least this share of the month's dearest
_PEAK_GAP = 0.03  # the rule stays this far under a peak, or any excess would raise it step by step

# The first columns. From `_CHARGES` on, each demand charge has four.
_STATE_OF_CHARGE, _RULE_ACTION, _HEADROOM, _CHARGES = range(4)
_PEAK, _IDLE_PEAK, _MARGIN, _BILLED = range(4)


@hot_kernel
def _observe_peaks(plant: Record, step: Record, peaks_kw: Floats, seen: Observations) -> float:
    """Fill in the demand charges' columns, and return the rule's import limit in kWh.

    The table brings each charge's holdable peak in the column that becomes its margin.
    """
    per_kw, limit = 1 / plant.power_scale_kw, LIMIT
    for d in range(peaks_kw.shape[1]):
        first = _CHARGES + 4 * d
        peak, holdable = min(peaks_kw[0, d] * per_kw, LIMIT), seen[first + _MARGIN]
        seen[first + _PEAK] = peak
        seen[first + _IDLE_PEAK] = min(peaks_kw[1, d] * per_kw, LIMIT)
        seen[first + _MARGIN] = min(max(4 * (peak - holdable), -1.0), 3.0)
        if seen[first + _BILLED] >= MAIN_SHARE:
            limit = min(limit, max(peak - _PEAK_GAP, holdable))
    headroom = limit - step.net_kwh * per_kw / plant.step_hours
    seen[_HEADROOM] = min(max(headroom, -3.0), 3.0)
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
    usable_kwh = step.capacity_kwh - plant.min_kwh
    held_kwh = min(state.stored_kwh, step.capacity_kwh)
    charge = (held_kwh - plant.min_kwh) / usable_kwh if usable_kwh > 0 else 0.0
    observation[_STATE_OF_CHARGE] = charge

    least_dc, most_dc = dc_range(plant, held_kwh, step.capacity_kwh)
    import_kwh = 0.0
    if len(active):
        most_kwh = to_ac(most_dc, plant.charge_efficiency, plant.discharge_efficiency)
        limit_kwh = _observe_peaks(plant, step, peaks_kw, observation)
        import_kwh = max(min(limit_kwh, step.net_kwh + most_kwh), 0.0)
    import_kwh = max(import_kwh, step.net_kwh + least_dc * plant.discharge_efficiency)
    observation[_RULE_ACTION] = math.sqrt(min(import_kwh / plant.grid_scale_kwh, 1.0))
