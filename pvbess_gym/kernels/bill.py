"""What one step adds to the month's bill."""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.model.tariff import USUAL_BILL_DAYS


@hot_kernel
def energy_cost(grid_kwh: float, buy_per_kwh: float, sell_per_kwh: float) -> float:
    """Eq. 14, with paid exports."""
    return max(grid_kwh, 0.0) * buy_per_kwh + min(grid_kwh, 0.0) * sell_per_kwh


@hot_kernel
def wear_cost(stored_before_kwh: float, stored_after_kwh: float, wear_per_kwh: float) -> float:
    """The price of the DC energy discharged."""
    return max(stored_before_kwh - stored_after_kwh, 0.0) * wear_per_kwh


@hot_kernel
def rise_above(before: float, after: float, limit: float) -> float:
    """How much of the way from `before` up to `after` lies above `limit`."""
    return max(after, limit) - max(before, limit)


@hot_kernel
def charge_step(
    plant: Record,
    step: Record,
    grid_kwh: float,
    ledger: Record,
    peaks_kw: Floats,
    active: Bools,
    hinges: Records,
    tiers: Records,
) -> tuple[float, float, float]:
    """Book a step's grid exchange in the month's `ledger` and `peaks_kw`.

    Args:
        plant: A `PLANT` record.
        step: A `STEP` record.
        grid_kwh: The exchange, positive for imports.
        ledger: A `LEDGER` record, which is updated.
        peaks_kw: (D,) The month's peak for each demand charge, which is updated.
        active: (D,) Whether each demand charge counts this step.
        hinges: (D, K) `HINGE` records.
        tiers: (E,) This step's `TIER` records.

    Returns:
        `(added, energy, demand)`: what the step adds to the bill, and two of its parts. `energy`
        is less any export credit. The rest is fixed charges and the top-up to the minimum.
    """
    energy = energy_cost(grid_kwh, step.buy_per_kwh, step.sell_per_kwh)
    imported_kwh = ledger.import_kwh + max(grid_kwh, 0.0)
    for k in range(len(tiers)):
        past_kwh = rise_above(ledger.import_kwh, imported_kwh, tiers[k].above_kwh)
        energy += tiers[k].extra_per_kwh * past_kwh
    ledger.import_kwh = imported_kwh

    demand, grid_kw = 0.0, grid_kwh / plant.step_hours
    for d in range(len(peaks_kw)):
        if active[d] & (grid_kw > peaks_kw[d]):  # one branch, which is rarely taken
            for k in range(hinges.shape[1]):
                hinge = hinges[d, k]
                price = hinge.extra_per_kw
                if hinge.by_day:
                    price *= (ledger.days or step.days_billed) / USUAL_BILL_DAYS
                demand += price * rise_above(peaks_kw[d], grid_kw, hinge.above_kw)
            peaks_kw[d] = grid_kw

    added = energy + demand + step.fixed
    if plant.has_minimum:
        ledger.charges += added
        ledger.minimum += step.minimum
        billed = max(ledger.charges, ledger.minimum)
        added, ledger.billed = billed - ledger.billed, billed
    return added, energy, demand


@hot_kernel
def open_month(ledger: Record, peaks_kw: Floats) -> None:
    ledger.import_kwh = ledger.charges = ledger.minimum = ledger.billed = 0.0
    ledger.days = 0
    for d in range(len(peaks_kw)):
        peaks_kw[d] = 0.0


@kernel
def itemise(
    plant: Record,
    steps: Records,
    grid_kwh: Floats,
    ledger: Record,
    active: Bools,
    hinges: Records,
    tiers: Records,
) -> tuple[float, float, float, float]:
    """`(bill, energy, demand, credit)` of a run of grid exchanges, from an empty `ledger`."""
    peaks_kw = np.zeros(len(hinges))
    bill = energy = demand = credit = 0.0
    for t in range(len(grid_kwh)):
        step = steps[t]
        parts = charge_step(plant, step, grid_kwh[t], ledger, peaks_kw, active[t], hinges, tiers[t])
        earned = -energy_cost(grid_kwh[t], 0.0, step.sell_per_kwh)
        bill += parts[0]
        energy += parts[1] + earned
        demand += parts[2]
        credit += earned
        if step.closes_month:
            open_month(ledger, peaks_kw)
    return bill, energy, demand, credit
