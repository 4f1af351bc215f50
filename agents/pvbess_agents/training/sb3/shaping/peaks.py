"""The demand charges that a month still has to pay, if the battery does its best from now on.

Limits are held by a battery that charges whenever they let it, and are found by bisection. Only
the main charges claim the battery. Prices are those of each charge's first tier.
"""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.observation import MAIN_SHARE
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import Record, Records

_HALVINGS = 12
_ROUNDING_KWH = 1e-9


@hot_kernel
def _shortfall_kw(
    plant: Record,
    steps: Records,
    active: Bools,
    limits_kw: Floats,
    rise_kw: float,
    stored_kwh: float,
    until_full: bool,
) -> float:
    """The most by which an import passes `limits_kw` (D,) plus `rise_kw`. 0 if they hold."""
    most_kwh = 0.0
    for t in range(len(steps)):
        step, limit_kw = steps[t], np.inf
        if until_full and stored_kwh >= step.capacity_kwh - _ROUNDING_KWH:
            break
        for d in range(len(limits_kw)):
            limit_kw = min(limit_kw, limits_kw[d] + rise_kw if active[t, d] else np.inf)
        limit_kwh, held_kwh = limit_kw * plant.step_hours, min(stored_kwh, step.capacity_kwh)
        request = limit_kwh - step.net_kwh
        _, stored_kwh, grid_kwh, _ = exchange(
            plant, request, held_kwh, step.capacity_kwh, step.net_kwh, step.sell_per_kwh
        )
        most_kwh = max(most_kwh, grid_kwh - limit_kwh)
    return float(most_kwh / plant.step_hours) if most_kwh > _ROUNDING_KWH else 0.0


@hot_kernel
def _least_rise_kw(
    plant: Record,
    steps: Records,
    active: Bools,
    limits_kw: Floats,
    stored_kwh: float,
    until_full: bool,
) -> float:
    """What all limits must rise by, to hold. The shortfall without any rise is always enough."""
    low, high = 0.0, _shortfall_kw(plant, steps, active, limits_kw, 0.0, stored_kwh, until_full)
    for _ in range(_HALVINGS if high > 0 else 0):
        middle = (low + high) / 2
        if _shortfall_kw(plant, steps, active, limits_kw, middle, stored_kwh, until_full) > 0:
            low = middle
        else:
            high = middle
    return high


@kernel
def lowest_peaks(plant: Record, steps: Records, active: Bools, billed_per_kw: Floats) -> Floats:
    """(D,) The peaks that a month could be held to from a full battery.

    Each charge is taken alone, and then the main ones rise alike until they hold together.
    """
    full_kwh, lowest_kw = steps[0].capacity_kwh, np.zeros(len(billed_per_kw))
    for d in np.flatnonzero(billed_per_kw):
        alone_kw = np.full(len(lowest_kw), np.inf)
        alone_kw[d] = 0.0
        lowest_kw[d] = _least_rise_kw(plant, steps, active, alone_kw, full_kwh, False)
    main = billed_per_kw >= MAIN_SHARE * billed_per_kw.max()
    limits_kw = np.where(main, lowest_kw, np.inf)
    lowest_kw += main * _least_rise_kw(plant, steps, active, limits_kw, full_kwh, False)
    return lowest_kw


@kernel
def charges_to_come(
    plants: Records,
    steps: Records,
    active: Bools,
    billed_per_kw: Floats,
    lowest_kw: Floats,
    states: Records,
    peaks_kw: Floats,
) -> Floats:
    """(n,) The price of each peak's way up to `lowest_kw`, and of what a low charge adds to that.

    `billed_per_kw`, `lowest_kw` and `peaks_kw` are (n, D). The lowest peaks hold from any step at
    which the battery is full, so only the steps until then are looked at.
    """
    to_come, limits_kw = np.zeros(len(states)), np.empty(peaks_kw.shape[1])
    for i, state in enumerate(states):
        if state.row == state.stop:
            continue
        dearest = billed_per_kw[i].max()
        for d in range(len(limits_kw)):
            reached_kw = max(peaks_kw[i, d], lowest_kw[i, d])
            to_come[i] += billed_per_kw[i, d] * (reached_kw - peaks_kw[i, d])
            limits_kw[d] = reached_kw if billed_per_kw[i, d] >= MAIN_SHARE * dearest else np.inf
        rest, plant = slice(state.row, state.stop), plants[state.site]
        rise_kw = _least_rise_kw(
            plant, steps[rest], active[rest], limits_kw, state.stored_kwh, True
        )
        to_come[i] += dearest * rise_kw
    return to_come
