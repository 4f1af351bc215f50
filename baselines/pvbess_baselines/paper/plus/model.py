"""The periodic MDP of `periodic-mdp-plus`, and Algorithm 1 for it.

The period is a run of whole days, after which the first comes again with the peaks at the lowest
rung. As in `paper/solver.py`, an iteration is a backward sweep that improves the policy at every
stage (Eq. 17), and the last one changes all values alike, which leaves the policy as it is. The
moves are continuous, so each stage is backed up by `planning/bellman.py`.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvbess_baselines.paper.plus.calendar import Cycle
from pvbess_baselines.paper.plus.chains import WeekChain
from pvbess_baselines.paper.plus.ladder import Ladder
from pvbess_baselines.planning.bellman import cost_to_go
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import Record

TOLERANCE = 0.03  # of the most by which the charge moves a value. A smaller one gains nothing
MAX_SWEEPS = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class PlusMdp:
    """A state is a charge, one of P rungs of the ladder, and one of E = Ml·Mp joint levels.

    Attributes:
        plant: The `PLANT` record for steps of an hour.
        lowest_kwh: The lowest level of charge at which values are kept.
        spacing_kwh: The energy between two such levels.
        charge_levels: C, their number.
        period: The T stages.
        load: The load's chain.
        pv: The PV's chain.
        ladder: The rungs of the peaks, whose demand charges are paid when the period ends.
        discount: β, from one period to the next. 0 where the episode ends with the period.
    """

    plant: Record
    lowest_kwh: float
    spacing_kwh: float
    charge_levels: int
    period: Cycle
    load: WeekChain
    pv: WeekChain
    ladder: Ladder
    discount: float


def solve_plus(mdp: PlusMdp, kept: int, tolerance: float = TOLERANCE) -> Floats:
    """(kept, C, P, E) The value after each of the first stages, up to a constant for each e.

    Raises:
        RuntimeError: The iteration reached its cap.
    """
    period, ladder, day = mdp.period, mdp.ladder, len(mdp.load.usual_kw) // 2
    # A sweep goes a day at a time, for memory's sake. Each piece starts with the stage before it.
    order = np.arange(-1, len(period.stages))
    pieces = list(pairwise(sorted({0, *range(kept, len(period.stages), day), len(period.stages)})))
    stages, net_kw = period.stages[order], net_levels_kw(mdp.load, mdp.pv)[period.slots[order]]
    prices, caps_kw = period.active[order] * ladder.per_kw, ladder.peaks_kw.T.copy()
    both = np.einsum("ab,cd->bdac", mdp.load.transitions, mdp.pv.transitions)
    moves = np.tile(both.reshape(net_kw.shape[1], -1), (max(kept, day) + 1, 1, 1))

    charges, first = ladder.charges[:, None], np.zeros((mdp.charge_levels, 1, net_kw.shape[1]))
    before: dict[int, Floats] = {}
    ahead = np.empty(0)
    for _ in range(MAX_SWEEPS):
        last = charges + mdp.discount * first
        for start, stop in reversed(pieces):
            piece = slice(start, stop + 1)
            model = stages[piece], net_kw[piece], moves, caps_kw, prices[piece]
            after = cost_to_go(mdp.plant, *model, mdp.spacing_kwh, last)
            ahead = after[1:] if start == 0 else ahead
            # No action moves load or PV, so a constant for each of their levels changes nothing.
            last = after[0] - after[0, 0, 0]
            # Once a day's values have all changed alike, so will those of the days before it.
            if start in before and _changed_alike(last, before[start], tolerance):
                return ahead
            before[start] = last
        if mdp.discount == 0:
            return ahead
        first = last[:, :1]
    raise RuntimeError(f"Policy iteration hadn't converged after {MAX_SWEEPS} sweeps.")


def net_levels_kw(load: WeekChain, pv: WeekChain) -> Floats:
    """(2·S, E) Load less PV, at each joint level e = l·Mp + p."""
    return (load.kw[:, :, None] - pv.kw[:, None]).reshape(len(load.usual_kw), -1)


def _changed_alike(values: Floats, before: Floats, tolerance: float) -> bool:
    scale = tolerance * abs(values[-1, 0]).max() + 1e-12 * abs(values).max()
    return bool(abs(values - before).max() <= scale)
