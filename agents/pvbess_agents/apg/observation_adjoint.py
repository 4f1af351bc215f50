"""The derivatives of `kernels.observation`: how the charge and the peaks move an observation.

Each function adds to `d_state`. The observation itself tells which piece of the kernel gave it.
"""

from pvbess_agents.apg.step_adjoint import IMPORTS, PEAKS, STORED, ac_per_dc
from pvbess_gym.common.arrays import Floats, Observations
from pvbess_gym.kernels import observation as at
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.observation import LIMIT, MAIN_SHARE
from pvbess_gym.kernels.physics import dc_range, to_ac
from pvbess_gym.kernels.records import Record
from pvbess_gym.kernels.windows import HOURS_A_MONTH


@hot_kernel
def _charge_back(plant: Record, step: Record, d_charge: float, d_state: Floats) -> None:
    if step.capacity_kwh > plant.min_kwh:
        d_state[STORED] += d_charge / (step.capacity_kwh - plant.min_kwh)


@hot_kernel
def field_back(
    plant: Record,
    step: Record,
    state: Record,
    peaks_kw: Floats,
    seen: Observations,
    d_seen: Observations,
    d_state: Floats,
) -> None:
    """The derivative of `observe_field`."""
    charge, charges = seen[at.STATE_OF_CHARGE], len(peaks_kw)
    lowest = seen[at.CHARGE_TO]
    if charges:
        lowest = max(lowest, seen[at.FIELD_CHARGES + 4 * charges + at.DULL_RESERVE])
    d_charge = float(d_seen[at.STATE_OF_CHARGE])
    if lowest < charge < seen[at.KEEP]:
        d_charge += 2 * d_seen[at.LEVEL_HINT]
    if state.stored_kwh <= step.capacity_kwh:
        _charge_back(plant, step, d_charge, d_state)

    for d in range(charges):
        first = at.FIELD_CHARGES + 4 * d
        peak, d_peak = seen[first + at.FIELD_PEAK], float(d_seen[first + at.FIELD_PEAK])
        if seen[first + at.FIELD_MARGIN] < LIMIT:
            d_peak += at.MARGIN_GAIN * d_seen[first + at.FIELD_MARGIN]
        if 0 < peak < LIMIT:
            d_state[PEAKS + d] += d_peak * peak / (2 * peaks_kw[d])


@hot_kernel
def _classic_peaks_back(
    plant: Record, row: Observations, seen: Observations, d_seen: Observations, d_state: Floats
) -> tuple[float, int]:
    """Returns the rule's import limit in power scales, and the charge whose peak sets it, or -1."""
    limit, setter = LIMIT, -1
    for d in range(len(d_state) - PEAKS):
        first = at.CHARGES + 4 * d
        peak, margin = seen[first + at.PEAK], seen[first + at.MARGIN]
        d_peak = d_seen[first + at.PEAK] + 4 * d_seen[first + at.MARGIN] * (-1 < margin < 3)
        d_state[PEAKS + d] += d_peak / plant.power_scale_kw * (peak < LIMIT)
        own = max(peak - at.PEAK_GAP, row[first + at.MARGIN])
        if seen[first + at.BILLED] >= MAIN_SHARE and own < limit:
            limit, setter = own, d if row[first + at.MARGIN] < own and peak < LIMIT else -1
    return limit, setter


@hot_kernel
def classic_back(
    plant: Record,
    step: Record,
    state: Record,
    row: Observations,
    seen: Observations,
    d_seen: Observations,
    d_state: Floats,
) -> None:
    """The derivative of `observe_state`. `row` is the table's, as it was before that."""
    held_kwh, rule = min(state.stored_kwh, step.capacity_kwh), seen[at.RULE_ACTION]
    least_dc, most_dc = dc_range(plant, held_kwh, step.capacity_kwh)
    least_kwh = step.net_kwh + least_dc * plant.discharge_efficiency
    most_kwh = step.net_kwh + to_ac(most_dc, plant.charge_efficiency, plant.discharge_efficiency)
    d_import = d_seen[at.RULE_ACTION] / (2 * rule * plant.grid_scale_kwh) if 0 < rule < 1 else 0.0
    limit, setter = _classic_peaks_back(plant, row, seen, d_seen, d_state)
    limit_kwh = limit * plant.power_scale_kw * plant.step_hours if len(d_state) > PEAKS else 0.0
    d_held = d_limit_kw = 0.0
    if least_kwh >= min(limit_kwh, most_kwh):
        d_held = -d_import * ac_per_dc(plant, False) * (-least_dc < plant.discharge_kwh)
    elif most_kwh < limit_kwh:
        d_held = -d_import * ac_per_dc(plant, True) * (most_dc < plant.charge_kwh)
    else:
        d_limit_kw = d_import * plant.step_hours
    if setter >= 0:
        d_headroom = d_seen[at.HEADROOM] * (abs(seen[at.HEADROOM]) < 3)
        d_state[PEAKS + setter] += d_limit_kw + d_headroom / plant.power_scale_kw
    if state.stored_kwh <= step.capacity_kwh:
        d_state[STORED] += d_held
        _charge_back(plant, step, d_seen[at.STATE_OF_CHARGE], d_state)


@hot_kernel
def raw_back(
    plant: Record,
    step: Record,
    state: Record,
    import_column: int,
    seen: Observations,
    d_seen: Observations,
    d_state: Floats,
) -> None:
    """The derivative of the state's part in `kernels.windows.fill_windows`."""
    if state.stored_kwh <= step.capacity_kwh:
        _charge_back(plant, step, d_seen[0], d_state)
    for d in range(len(d_state) - PEAKS):
        d_state[PEAKS + d] += d_seen[1 + d] / plant.power_scale_kw * (seen[1 + d] < LIMIT)
    if import_column >= 0 and seen[import_column] < LIMIT:
        d_state[IMPORTS] += d_seen[import_column] / (plant.power_scale_kw * HOURS_A_MONTH)
