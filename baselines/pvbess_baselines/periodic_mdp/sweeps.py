"""The Bellman operator over one day, without any N×N matrix.

A transition is a shift of the charge, then the load's chain, then the PV's. Applying them one at a
time takes N·(Ml + Mp) products an hour, where the matrix would take N².

Shapes: T times of day, K moves, and Mc charge levels by E = Ml·Mp joint levels of load and PV.
"""

import numpy as np

from pvbess_gym.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel


@kernel(fastmath={"contract"}, _nrt=False)
def _expect(load: Floats, pv: Floats, later: Floats, half: Floats, ahead: Floats) -> None:
    """Set `ahead` (E, Mc) to the mean of the next hour's values `later`. `half` is scratch."""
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
            chance = pv[p, q]
            if chance > 0:
                for i in range(loads):
                    for c in range(charges):
                        ahead[i * pvs + p, c] += chance * half[i * pvs + q, c]


@kernel(_nrt=False)
def sweep(
    cost: Floats,
    shift: Ints,
    least_move: int,
    load: Floats,
    pv: Floats,
    discount: float,
    tie: float,
    values: Floats,
    policy: Ints,
    scratch: Floats,
) -> int:
    """Lines 5 to 8 of Algorithm 1: improve `values` and `policy` from the last hour to the first.

    Args:
        cost: (T, K, E) Each move's cost.
        shift: (T, K, E) The levels that it moves the charge by.
        least_move: The first of the K moves, which rise by one.
        load: (T, Ml, Ml) The load's transitions.
        pv: (T, Mp, Mp) The PV's transitions.
        discount: γ.
        tie: Costs this close are equal. The current move is then kept, or else the one that
            leaves the most charge is taken.
        values: (T + 1, E, Mc) The last row, tomorrow's first, is read. The others are written.
        policy: (T, E, Mc) Indices of moves, which are updated.
        scratch: (2, E, Mc)

    Returns:
        The number of states whose move changed.
    """
    period, moves, joints = cost.shape
    charges, ahead, changed = values.shape[2], scratch[1], 0
    for h in range(period - 1, -1, -1):
        _expect(load[h], pv[h], values[h + 1], scratch[0], ahead)
        for e in range(joints):
            for c in range(charges):
                first, stop = max(0, -c - least_move), min(moves, charges - c - least_move)
                best = np.inf
                for k in range(first, stop):
                    best = min(best, cost[h, k, e] + discount * ahead[e, c + shift[h, k, e]])
                values[h, e, c] = best
                k = policy[h, e, c]
                if cost[h, k, e] + discount * ahead[e, c + shift[h, k, e]] > best + tie:
                    k = stop - 1
                    while cost[h, k, e] + discount * ahead[e, c + shift[h, k, e]] > best + tie:
                        k -= 1
                    policy[h, e, c] = k
                    changed += 1
    return changed
