"""The optimum under given caps on the imports, where every step's cost is convex.

This is the recursion of `recursion.py`. But a convex cost to go is just a list of slices of the
battery, in falling order of what a kWh in them is worth, and a step back merges the pieces of the
step's cost into that list and trims both ends. So a step takes a few dozen operations.

An import above a cap is allowed, at a price for each kWh. The worth of a stored kWh along the best
plan is the dual solution, which tells what a higher cap or a higher first charge would save.
"""

import numpy as np

from pvbess_baselines.oracle.recursion import MOST_CORNERS, step_cost
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Record, Records

# A step's cost, from its deepest discharge up: its change in stored energy and cost there.
START = np.dtype(
    [
        *((name, "f8") for name in ("dc_kwh", "cost", "grid_kwh", "most_grid_kwh", "capacity_kwh")),
        ("pieces", "i8"),
    ]
)
# Then each straight piece: its length, and the cost and the import of each kWh stored along it.
PIECE = np.dtype(
    [
        *((name, "f8") for name in ("kwh", "per_kwh", "grid_per_kwh", "grid_kwh")),
        ("discharges", "i8"),
    ]
)
# A cap on a step's import, the price of a kWh above it, and its column in `active`.
CAP = np.dtype([("kwh", "f8"), ("per_kwh", "f8"), ("charge", "i8")])

KWH, PRICE, TARGET = range(3)  # the columns of a list of slices, and of a step's pieces


def step_costs(plant: Record, steps: Records) -> tuple[Records, Records]:
    """(T,) `START` and (T, 4) `PIECE` records, for `STEP` records."""
    starts, pieces = np.zeros(len(steps), START), np.zeros((len(steps), MOST_CORNERS - 1), PIECE)
    _fill_costs(plant, steps, np.empty((MOST_CORNERS, 3)), starts, pieces)
    return starts, pieces


@kernel
def _fill_costs(
    plant: Record, steps: Records, room: Floats, starts: Records, pieces: Records
) -> None:
    for t in range(len(steps)):
        step, start = steps[t], starts[t]
        corners = step_cost(plant, step, room)
        start.dc_kwh, start.cost = corners[0, 0], corners[0, 1] + step.fixed
        start.grid_kwh, start.most_grid_kwh = corners[0, 2], corners[-1, 2]
        start.capacity_kwh, start.pieces = step.capacity_kwh, len(corners) - 1
        for k in range(start.pieces):
            piece = pieces[t, k]
            piece.kwh, piece.grid_kwh = corners[k + 1, 0] - corners[k, 0], corners[k, 2]
            # Slopes come from one whole kWh, not from the corners, so that equal ones are equal.
            way = np.sign(corners[k, 0] + corners[k + 1, 0])
            side = np.sign(corners[k, 2] + corners[k + 1, 2])
            rate = way * to_ac(way, plant.charge_efficiency, plant.discharge_efficiency)
            curtails = corners[k + 1, 2] - corners[k, 2] < rate * piece.kwh / 2
            piece.grid_per_kwh, piece.discharges = 0.0 if curtails else rate, way < 0
            price = side * energy_cost(side, step.buy_per_kwh, step.sell_per_kwh)
            piece.per_kwh = price * piece.grid_per_kwh - wear_cost(0.0, way, plant.wear_per_kwh)


@hot_kernel
def _insert(slices: Floats, count: int, kwh: float, worth: float) -> int:
    place = count
    while place > 0 and slices[place - 1, PRICE] < worth:
        place -= 1
    if place > 0 and slices[place - 1, PRICE] == worth:
        slices[place - 1, KWH] += kwh
        return count
    for j in range(count, place, -1):
        slices[j, KWH], slices[j, PRICE] = slices[j - 1, KWH], slices[j - 1, PRICE]
    slices[place, KWH], slices[place, PRICE] = kwh, worth
    return count + 1


@hot_kernel
def _trim(slices: Floats, count: int, dearest_kwh: float, usable_kwh: float) -> int:
    """Drop `dearest_kwh` from the front, and keep the next `usable_kwh`."""
    kept = 0
    for j in range(count):
        dropped = min(slices[j, KWH], dearest_kwh)
        dearest_kwh -= dropped
        kwh = min(slices[j, KWH] - dropped, usable_kwh)
        if kwh > 0:
            slices[kept, KWH], slices[kept, PRICE] = kwh, slices[j, PRICE]
            usable_kwh -= kwh
            kept += 1
    return kept


@hot_kernel
def _worth_holding_kwh(slices: Floats, count: int, price: float, ties: bool) -> float:
    kwh = 0.0
    for j in range(count):
        if slices[j, PRICE] < price or (slices[j, PRICE] == price and not ties):
            break
        kwh += slices[j, KWH]
    return kwh


@hot_kernel
def _cut_at_caps(
    start: Record, pieces: Records, caps: Records, active: Bools, parts: Floats, at_cap: Floats
) -> tuple[int, float]:
    """Fill `parts` with the step's pieces, cut at each cap and made dearer above it.

    `at_cap` (caps, 2) gets the price and the import of a kWh stored just below each cap. A part's
    `TARGET` is set to whether it discharges. Returns the parts' count, and the cost at the start.
    """
    count, cost, extra, j = 0, start.cost, 0.0, 0
    for i in range(len(caps)):
        at_cap[i, 0], at_cap[i, 1] = np.inf, 1.0  # out of reach
    while j < len(caps) and caps[j].kwh < start.grid_kwh:
        if active[caps[j].charge]:
            cost += caps[j].per_kwh * (start.grid_kwh - caps[j].kwh)
            extra, at_cap[j, 0] = extra + caps[j].per_kwh, -np.inf  # passed in any case
        j += 1
    for k in range(start.pieces):
        piece, done_kwh = pieces[k], 0.0
        rate = piece.grid_per_kwh
        while j < len(caps) and caps[j].kwh < piece.grid_kwh + rate * piece.kwh and rate > 0:
            if active[caps[j].charge]:
                reach_kwh = max((caps[j].kwh - piece.grid_kwh) / rate, done_kwh)
                price = piece.per_kwh + extra * rate
                parts[count, KWH], parts[count, PRICE] = reach_kwh - done_kwh, price
                parts[count, TARGET], at_cap[j, 0], at_cap[j, 1] = piece.discharges, price, rate
                count, done_kwh, extra = count + 1, reach_kwh, extra + caps[j].per_kwh
            j += 1
        parts[count, KWH] = max(piece.kwh - done_kwh, 0.0)
        parts[count, PRICE], parts[count, TARGET] = piece.per_kwh + extra * rate, piece.discharges
        count += 1
    return count, cost


@kernel
def optimise_under_caps(
    starts: Records,
    pieces: Records,
    caps: Records,
    active: Bools,
    min_kwh: float,
    stored_kwh: float,
    later: Floats,
) -> tuple[Floats, float, float, Floats, float]:
    """The best plan from `stored_kwh`.

    Args:
        starts: From `step_costs`.
        pieces: Likewise.
        caps: (D,) `CAP` records, in rising order.
        active: (T, D) Whether each demand charge counts each step.
        min_kwh: The least that the battery holds.
        stored_kwh: What it holds at the start.
        later: The convex cost after the last step, as in `piecewise.py`.

    Returns:
        The change in stored energy at each step, what is left at the end, the steps' cost, what a
        kWh more of each cap would save, and what a kWh more at the start would.
    """
    steps, most_parts = len(starts), pieces.shape[1] + len(caps)
    slices, count = np.empty((len(later) + steps * (most_parts + 1), 2)), 0
    parts, counts = np.empty((steps, most_parts, 3)), np.empty(steps, np.int64)
    at_cap, worths = np.empty((steps, len(caps), 2)), np.empty((steps, 2))
    for j in range(1, len(later)):
        kwh = later[j, 0] - later[j - 1, 0]
        count = _insert(slices, count, kwh, (later[j - 1, 1] - later[j, 1]) / kwh)

    cost, capacity_kwh = 0.0, later[-1, 0]
    for t in range(steps - 1, -1, -1):
        start = starts[t]
        if start.capacity_kwh > capacity_kwh:  # what no longer fits after this step is lost
            count = _insert(slices, count, start.capacity_kwh - capacity_kwh, 0.0)
        capacity_kwh = start.capacity_kwh
        counts[t], least = _cut_at_caps(start, pieces[t], caps, active[t], parts[t], at_cap[t])
        cost, most_kwh = cost + least, start.dc_kwh
        for k in range(counts[t]):  # idling wins a tie
            held_kwh = _worth_holding_kwh(
                slices, count, parts[t, k, PRICE], parts[t, k, TARGET] > 0
            )
            parts[t, k, TARGET] = min_kwh + held_kwh
        for k in range(counts[t]):
            count = _insert(slices, count, parts[t, k, KWH], parts[t, k, PRICE])
            most_kwh += parts[t, k, KWH]
        count = _trim(slices, count, max(most_kwh, 0.0), capacity_kwh - min_kwh)
        worths[t, 0] = slices[count - 1, PRICE] if count else 0.0
        worths[t, 1] = slices[0, PRICE] if count else 0.0

    first_worth, below_kwh = 0.0, min_kwh
    for j in range(count):
        below_kwh += slices[j, KWH]
        if stored_kwh <= below_kwh or (j == count - 1 and stored_kwh <= capacity_kwh):
            first_worth = slices[j, PRICE]
            break

    dc_kwh, savings, worth = np.empty(steps), np.zeros(len(caps)), first_worth
    for t in range(steps):
        before_kwh = min(stored_kwh, starts[t].capacity_kwh)
        stored_kwh = before_kwh + starts[t].dc_kwh
        for k in range(counts[t]):
            taken_kwh = min(max(parts[t, k, TARGET] - stored_kwh, 0.0), parts[t, k, KWH])
            stored_kwh, cost = stored_kwh + taken_kwh, cost + taken_kwh * parts[t, k, PRICE]
        dc_kwh[t] = stored_kwh - before_kwh
        # The worth changes only where the battery is empty or full.
        worth = min(max(worth, worths[t, 0]), worths[t, 1])
        for j in range(len(caps)):
            gain = (worth - at_cap[t, j, 0]) / at_cap[t, j, 1]
            savings[caps[j].charge] += min(max(gain, 0.0), caps[j].per_kwh)
    return dc_kwh, stored_kwh, cost, savings, first_worth
