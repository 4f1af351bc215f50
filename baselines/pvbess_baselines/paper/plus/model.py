"""The periodic MDP of `periodic-mdp-plus`, and Algorithm 1 for it.

The period is a run of whole days, after which the first comes again with the peaks at the lowest
rung. As in `paper/solver.py`, each iteration is a backward sweep that improves the policy at every
stage, and the iteration ends once all values change alike: that leaves the policy as it is.
"""

from dataclasses import dataclass

import numpy as np

from pvbess_baselines.paper.plus.backups import sweep
from pvbess_baselines.paper.plus.chains import WeekChain
from pvbess_baselines.paper.plus.ladder import Ladder
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import Record, Records

TOLERANCE = 1e-4  # of the most by which the charge moves a value
MAX_SWEEPS = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class PlusMdp:
    """A state is a charge, a rung of the ladder, a level of load and a level of PV.

    Attributes:
        plant: The `PLANT` record for steps of an hour.
        stored_kwh: (C,) The evenly spaced levels of charge at which values are kept.
        stages: (T,) The period's `STAGE` records.
        load: The load's chain.
        pv: The PV's chain.
        ladder: The rungs of the peaks.
        discount: β, from one period to the next. 0 where the episode ends with the period.
    """

    plant: Record
    stored_kwh: Floats
    stages: Records
    load: WeekChain
    pv: WeekChain
    ladder: Ladder
    discount: float


def solve_plus(mdp: PlusMdp, kept: int, tolerance: float = TOLERANCE) -> Floats:
    """(kept, C, P, E) The mean value after each of the first stages, but for a constant.

    The rung's own demand charges are left out.

    Raises:
        RuntimeError: The iteration reached its cap.
    """
    load_kw, pv_kw, charges = mdp.load.kw, mdp.pv.kw, mdp.ladder.charges[:, None]
    net_kw = (load_kw[:, :, None] - pv_kw[:, None]).reshape(len(load_kw), -1)
    arrivals = np.ascontiguousarray(np.kron(mdp.load.transitions, mdp.pv.transitions).T)
    spacing_kwh = float(mdp.stored_kwh[1] - mdp.stored_kwh[0])
    model = net_kw, arrivals, mdp.ladder.caps_kw, mdp.ladder.per_kw, spacing_kwh
    shape = len(mdp.stored_kwh), len(charges), len(arrivals)
    ahead, first = np.empty((kept, *shape)), np.zeros((shape[0], 1, shape[2]))

    # A sweep goes a day at a time. Once a day starts as it did in the last sweep, so do all before.
    day = len(net_kw) // 2
    edges = [0, *range(kept, len(mdp.stages), day), len(mdp.stages)]
    before = np.full((len(edges), *shape), np.nan)
    for _ in range(MAX_SWEEPS):
        values = charges + mdp.discount * first
        for k in range(len(edges) - 2, -1, -1):
            stages = mdp.stages[edges[k] : edges[k + 1]]
            sweep(mdp.plant, stages, *model, values, ahead[: kept if k == 0 else 0])
            if mdp.discount and _changed_alike(values, before[k], tolerance):
                return np.subtract(ahead, charges, out=ahead)
            before[k] = values
        if not mdp.discount:
            return np.subtract(ahead, charges, out=ahead)
        first = values[:, :1] - values[0, 0, 0]
    raise RuntimeError(f"Policy iteration hadn't converged after {MAX_SWEEPS} sweeps.")


def _changed_alike(values: Floats, before: Floats, tolerance: float) -> bool:
    if np.isnan(before.flat[0]):
        return False
    scale = tolerance * abs(values[-1] - values[0]).max() + 1e-12 * abs(values).max()
    return bool(np.ptp(values - before) <= scale)
