"""The optimum by dynamic programming, for tariffs in which each step has its own price.

There the stored energy s is the whole state, and the cost to go is piecewise linear in it:

    V_t(s) = min over d of  c_t(d) + V_t+1(s + d)

with d the change in stored energy. Carrying V's corners makes this exact with no grid, in time
linear in the steps. It needs no convexity, so it also covers exports that pay more than imports
cost, where an integer program takes hours.

A piecewise-linear function is an array of (corners, 2): x, rising, and the value there.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import exchange, export_room
from pvbess_gym.kernels.records import Record, Records

# Differences below this share of the capacity, or of the cost to go, are rounding.
ROUNDING = 1e-12
MOST_CORNERS = 5  # of a step's cost


@kernel
def step_cost(plant: Record, step: Record, corners: Floats) -> Floats:
    """c_t, in the first rows of `corners`, with the grid exchange as a third column.

    It bends where the battery or the grid turns round.
    """
    full, count = step.capacity_kwh, 0
    balanced = -step.net_kwh
    curtailing = max(balanced - export_room(plant.export_limit_kwh, step.sell_per_kwh), 0.0)
    for request in (-np.inf, min(balanced, 0.0), 0.0, curtailing, max(balanced, 0.0), np.inf):
        before = full if request < 0 else plant.min_kwh
        _, after, grid_kwh, _ = exchange(
            plant, request, before, full, step.net_kwh, step.sell_per_kwh
        )
        if count == 0 or after - before > corners[count - 1, 0] + ROUNDING * full:
            corners[count, 0], corners[count, 2] = after - before, grid_kwh
            corners[count, 1] = energy_cost(grid_kwh, step.buy_per_kwh, step.sell_per_kwh)
            corners[count, 1] += wear_cost(before, after, plant.wear_per_kwh)
            count += 1
    return corners[:count]


@hot_kernel
def _on_piece(function: Floats, right: int, x: float) -> float:
    """The value at x of the line through the corners `right` − 1 and `right`."""
    share = (x - function[right - 1, 0]) / (function[right, 0] - function[right - 1, 0])
    return float(function[right - 1, 1] + share * (function[right, 1] - function[right - 1, 1]))


@hot_kernel
def _first_past(function: Floats, x: float) -> int:
    low, high = 0, len(function)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if function[middle, 0] > x else (middle + 1, high)
    return low


@hot_kernel
def _value(function: Floats, x: float) -> float:
    if len(function) == 1:
        return float(function[0, 1])
    return _on_piece(function, min(max(_first_past(function, x), 1), len(function) - 1), x)


@kernel
def _candidates(cost: Floats, later: Floats, left: float, right: float, lines: Floats) -> Floats:
    """Each way to act from s in [left, right] as a line: its totals at both ends, in `lines`.

    The best d is at a corner of the cost, or takes s to a corner of `later`.
    """
    middle, count, previous = (left + right) / 2, 0, 0
    for i in range(len(cost)):
        piece = _first_past(later, middle + cost[i, 0])
        if 0 < piece < len(later):
            lines[count, 0] = cost[i, 1] + _on_piece(later, piece, left + cost[i, 0])
            lines[count, 1] = cost[i, 1] + _on_piece(later, piece, right + cost[i, 0])
            count += 1
        if i > 0 and previous < piece:
            slope = (cost[i, 1] - cost[i - 1, 1]) / (cost[i, 0] - cost[i - 1, 0])
            least = np.inf
            for j in range(previous, piece):
                least = min(least, later[j, 1] + slope * later[j, 0])
            lines[count, 0] = least + cost[i, 1] - slope * (left + cost[i, 0])
            lines[count, 1] = least + cost[i, 1] - slope * (right + cost[i, 0])
            count += 1
        previous = piece
    return lines[:count]


@hot_kernel
def _append(function: Floats, count: int, x: float, value: float, slack: float) -> int:
    """Add a corner, in place of the last one if that is no corner after all."""
    function[count, 0], function[count, 1] = x, value
    if count >= 2:
        share = (function[count - 1, 0] - function[count - 2, 0]) / (x - function[count - 2, 0])
        straight = function[count - 2, 1] + share * (value - function[count - 2, 1])
        if abs(function[count - 1, 1] - straight) <= slack:
            function[count - 1, 0], function[count - 1, 1] = x, value
            return count
    return count + 1


@hot_kernel
def _append_lowest(
    function: Floats, count: int, lines: Floats, left: float, right: float, slack: float
) -> int:
    """Add the corners of the lower envelope of `lines` over [left, right]."""
    best, share = 0, 0.0
    for i in range(len(lines)):
        best = i if lines[i, 0] < lines[best, 0] else best
    if count == 0:
        count = _append(function, 0, left, lines[best, 0], slack)
    while share < 1:
        follower, share = best, 1.0
        for i in range(len(lines)):
            if lines[i, 1] < lines[best, 1] - slack:
                above = max(lines[i, 0] - lines[best, 0], 0.0)
                crossing = above / (above + lines[best, 1] - lines[i, 1])
                follower, share = (i, crossing) if crossing < share else (follower, share)
        x = right if share == 1 else left + share * (right - left)
        if x > function[count - 1, 0]:
            value = lines[best, 0] + share * (lines[best, 1] - lines[best, 0])
            count = _append(function, count, x, value, slack)
        best = follower
    return count


@kernel
def _step_back(cost: Floats, later: Floats) -> Floats:
    """V_t from c_t and V_t+1, over the same range of stored energy."""
    if len(cost) == 1:
        earlier = later.copy()
        for j in range(len(later)):
            earlier[j, 1] += cost[0, 1]
        return earlier
    left, full = later[0, 0], later[-1, 0]
    slack = ROUNDING * (abs(later[-1, 1] - later[0, 1]) + abs(cost[-1, 1] - cost[0, 1]))
    lines, passed = np.empty((2 * MOST_CORNERS, 2)), np.zeros(len(cost), np.int64)
    earlier, count = np.empty((len(lines) * (len(cost) * len(later) + 1), 2)), 0
    while left < full:
        # All candidates stay straight until some corner of the cost meets one of `later`.
        right = full
        for i in range(len(cost)):
            while passed[i] < len(later):
                meeting = later[passed[i], 0] - cost[i, 0]
                if meeting > left + ROUNDING * full:
                    right = min(right, meeting if meeting < full * (1 - ROUNDING) else full)
                    break
                passed[i] += 1
        ways = _candidates(cost, later, left, right, lines)
        count = _append_lowest(earlier, count, ways, left, right, slack)
        left = right
    return earlier[:count].copy()


@hot_kernel
def _best_change(cost: Floats, later: Floats, stored_kwh: float) -> float:
    """The d that attains the minimum. Idling wins a tie."""
    least = max(cost[0, 0], later[0, 0] - stored_kwh)
    most = min(cost[-1, 0], later[-1, 0] - stored_kwh)
    slack = ROUNDING * (abs(later[-1, 1] - later[0, 1]) + abs(cost[-1, 1] - cost[0, 1]))
    best, lowest = 0.0, _value(cost, 0.0) + _value(later, stored_kwh)
    for k in range(len(cost) + len(later)):
        change = cost[k, 0] if k < len(cost) else later[k - len(cost), 0] - stored_kwh
        change = min(max(change, least), most)
        total = _value(cost, change) + _value(later, stored_kwh + change)
        if total < lowest - slack:
            best, lowest = change, total
    return best


@kernel
def _widened(function: Floats, capacity_kwh: float) -> Floats:
    """`function` up to a larger capacity. It is flat there, since the excess is lost."""
    if capacity_kwh <= function[-1, 0]:
        return function
    wider = np.empty((len(function) + 1, 2))
    for j in range(len(wider)):
        known = min(j, len(function) - 1)
        wider[j, 0], wider[j, 1] = function[known, 0], function[known, 1]
    wider[-1, 0] = capacity_kwh
    return wider


@kernel
def optimise(
    plant: Record, steps: Records, stored_kwh: float, later: Floats
) -> tuple[Floats, float, Floats]:
    """The best plan for `steps` from `stored_kwh`, where `later` is V after the last of them.

    Returns:
        The change in stored energy at each step, what is left at the end, and V at the start.
    """
    corners, value, total = np.empty((MOST_CORNERS, 3)), later, 0.0
    after = []  # V_t+1, from the last step back
    for t in range(len(steps) - 1, -1, -1):
        after.append(_widened(value, steps[t].capacity_kwh))
        value = _step_back(step_cost(plant, steps[t], corners), after[-1])
        # Keeping V's level apart keeps its differences precise over years of steps.
        level = value[0, 1]
        for j in range(len(value)):
            value[j, 1] -= level
        total += level + steps[t].fixed
    for j in range(len(value)):
        value[j, 1] += total

    dc_kwh = np.empty(len(steps))
    for t in range(len(steps)):
        stored_kwh = min(stored_kwh, steps[t].capacity_kwh)
        dc_kwh[t] = _best_change(step_cost(plant, steps[t], corners), after.pop(), stored_kwh)
        stored_kwh += dc_kwh[t]
    return dc_kwh, stored_kwh, value
