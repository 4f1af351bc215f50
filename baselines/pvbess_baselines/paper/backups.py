"""Lines 5 to 8 of Algorithm 1, without any N×N matrix.

A transition is a shift of the charge, then the load's chain, then the PV's. Applying them one at a
time takes N·(Ml + Mp) products an hour, where the matrix would take N².

Both kernels take, for T times of day, K moves and E = Ml·Mp joint levels of load and PV:
    cost: (T, K, E) Each move's cost.
    shift: (T, K, E) The levels that it moves the charge by.
    least_move: The first of the K moves, which rise by one.
    values: (T + 1, N) The last row is tomorrow's first.
    ahead: (T, N) The discounted mean of the next values, by the charge level reached.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import hot_kernel, kernel

_NEVER = np.finfo(np.float64).max
# These flags let loops be vectorised, and neither changes how a result is rounded.
_vectorised = kernel(fastmath={"nnan", "nsz"}, _nrt=False, forceinline=True)


@hot_kernel
def _turn(table: Floats, rows: int, turned: Floats) -> None:
    """Transpose a flat table of so many rows, which brings its next axis to the front."""
    columns = len(table) // rows
    for row in range(rows):
        for column in range(columns):
            # Unsigned indices spare the test for negative ones, which is most of the work.
            turned[np.uint64(column * rows + row)] = table[np.uint64(row * columns + column)]


@hot_kernel
def _mix(chances: Floats, discount: float, table: Floats, mixed: Floats) -> None:
    """Take the discounted mean over a chain's next level, which is a flat table's first axis."""
    levels, width = len(chances), len(table) // len(chances)
    mixed.fill(0.0)
    for i in range(levels):
        total = mixed[i * width : (i + 1) * width]
        for j in range(levels):
            weight, row = discount * chances[i, j], table[j * width : (j + 1) * width]
            if weight > 0:  # most transitions were never seen
                for n in range(width):
                    total[n] += weight * row[n]


@_vectorised
def _try_move(cost: Floats, shift: Ints, move: int, ahead: Floats, values: Floats) -> None:
    """Lower one hour's `values` to those of a move, at the charges that allow it."""
    joints, is_cut = len(cost), False
    for e in range(joints):
        is_cut |= shift[e] != move
    for c in range(max(0, -move), len(values) // joints - max(0, move)):
        best = values[c * joints : (c + 1) * joints]
        if is_cut:  # by a grid limit. The other branch does the same, several times as fast
            for e in range(joints):
                best[e] = min(best[e], cost[e] + ahead[(c + shift[e]) * joints + e])
        else:
            then = ahead[(c + move) * joints : (c + move + 1) * joints]
            for e in range(joints):
                best[e] = min(best[e], cost[e] + then[e])


@kernel(_nrt=False)
def sweep(
    cost: Floats,
    shift: Ints,
    least_move: int,
    values: Floats,
    ahead: Floats,
    load: Floats,
    pv: Floats,
    discount: float,
) -> None:
    """Fill `values` and `ahead` backwards from the last row of `values`, by Eq. 17.

    `load` (T, Ml, Ml) and `pv` (T, Mp, Mp) are the chains' transitions.
    """
    period, moves, joints = cost.shape
    for h in range(period - 1, -1, -1):
        here, then = values[h], ahead[h]  # `here` is scratch at first
        _turn(values[h + 1], len(here) // joints, then)  # (Ml, Mp, Mc)
        _mix(load[h], 1.0, then, here)
        _turn(here, load.shape[1], then)  # (Mp, Mc, Ml)
        _mix(pv[h], discount, then, here)
        _turn(here, pv.shape[1], then)  # (Mc, Ml, Mp)
        here.fill(_NEVER)
        for k in range(moves):
            _try_move(cost[h, k], shift[h, k], least_move + k, then, here)


@kernel(_nrt=False)
def improve(
    cost: Floats,
    shift: Ints,
    least_move: int,
    values: Floats,
    ahead: Floats,
    tie: float,
    policy: Ints,
) -> int:
    """After a sweep, update the indices of moves in `policy` (T, N), and count the changes.

    A move within `tie` of the best is kept. Else the best that leaves the most charge is taken.
    """
    period, moves, joints = cost.shape
    charges, changed = values.shape[1] // joints, 0
    for h in range(period):
        for c in range(charges):
            for e in range(joints):
                i = c * joints + e
                k, enough = policy[h, i], values[h, i] + tie
                if cost[h, k, e] + ahead[h, i + shift[h, k, e] * joints] > enough:
                    k = min(moves, charges - c - least_move) - 1
                    while cost[h, k, e] + ahead[h, i + shift[h, k, e] * joints] > enough:
                        k -= 1
                    policy[h, i] = k
                    changed += 1
    return changed
