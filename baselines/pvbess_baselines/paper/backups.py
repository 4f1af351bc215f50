"""Lines 5 to 8 of Algorithm 1, without any N×N matrix.

A transition is a shift of the charge, then the load's chain, then the PV's. Applying them one at a
time takes N·(Ml + Mp) products an hour, where the matrix would take N².

Both kernels take, for T times of day, K moves and E = Ml·Mp joint levels of load and PV:
    cost: (T, K, E) Each move's cost.
    shift: (T, K, E) The levels that it moves the charge by.
    least_move: The first of the K moves, which rise by one.
    values: (T + 1, E, Mc) The last row is tomorrow's first.
    ahead: (T, E, Mc) The discounted mean of the next values, by the charge level reached.
"""

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel


@kernel(_nrt=False)
def _expect(
    load: Floats, pv: Floats, discount: float, later: Floats, half: Floats, ahead: Floats
) -> None:
    """Set `ahead` (E, Mc) from the next hour's values `later`. `half` is scratch."""
    loads, pvs, charges = len(load), len(pv), later.shape[1]
    for e in range(loads * pvs):
        for c in range(charges):
            half[e, c] = ahead[e, c] = 0.0
    for i in range(loads):
        for j in range(loads):
            chance = load[i, j]
            if chance > 0:  # most transitions were never seen
                for p in range(pvs):
                    for c in range(charges):
                        half[i * pvs + p, c] += chance * later[j * pvs + p, c]
    for p in range(pvs):
        for q in range(pvs):
            weight = discount * pv[p, q]
            if weight > 0:
                for i in range(loads):
                    for c in range(charges):
                        ahead[i * pvs + p, c] += weight * half[i * pvs + q, c]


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
    charges = values.shape[2]
    for h in range(period - 1, -1, -1):
        _expect(load[h], pv[h], discount, values[h + 1], values[h], ahead[h])
        for e in range(joints):
            for c in range(charges):
                values[h, e, c] = np.inf
        for k in range(moves):
            first, stop = max(0, -least_move - k), min(charges, charges - least_move - k)
            for e in range(joints):
                now, landing = cost[h, k, e], first + shift[h, k, e]
                for n in range(stop - first):
                    # Unsigned indices spare the test for negative ones, which is most of the work.
                    at, reached = np.uint64(first + n), np.uint64(landing + n)
                    values[h, e, at] = min(values[h, e, at], now + ahead[h, e, reached])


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
    """After a sweep, update the indices of moves in `policy` (T, E, Mc), and count the changes.

    A move within `tie` of the best is kept. Else the best that leaves the most charge is taken.
    """
    period, moves, joints = cost.shape
    charges, changed = values.shape[2], 0
    for h in range(period):
        for e in range(joints):
            for c in range(charges):
                k, enough = policy[h, e, c], values[h, e, c] + tie
                if cost[h, k, e] + ahead[h, e, c + shift[h, k, e]] > enough:
                    k = min(moves, charges - c - least_move) - 1
                    while cost[h, k, e] + ahead[h, e, c + shift[h, k, e]] > enough:
                        k -= 1
                    policy[h, e, c] = k
                    changed += 1
    return changed
