"""The model's values for a state that lies between its levels, as real ones do."""

import numpy as np

from pvbess_baselines.paper.plus.ladder import peak_charge
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.records import Records

_BETWEEN_RUNGS = 3  # the places offered from one rung to the next


@hot_kernel
def _bracket(place: float, count: int) -> tuple[int, int, float]:
    """The two neighbours of a place among `count` points, and the upper one's share."""
    low = int(place)
    return low, min(low + 1, count - 1), place - low


@hot_kernel
def _place(rising: Floats, value: float) -> float:
    """Where a value lies among points, from 0 to the last. Among equal points it takes the last."""
    for k in range(len(rising)):
        if value < rising[k]:
            return k - (rising[k] - value) / (rising[k] - rising[k - 1]) if k else 0.0
    return len(rising) - 1.0


@kernel
def _at_scores(
    ahead: Floats, load_scores: Floats, pv_scores: Floats, load: float, pv: float
) -> Floats:
    pvs, values = len(pv_scores), np.empty(ahead.shape[:2])
    i, next_i, up = _bracket(_place(load_scores, load), len(load_scores))
    j, next_j, right = _bracket(_place(pv_scores, pv), pvs)
    for c in range(ahead.shape[0]):
        for k in range(ahead.shape[1]):
            low = (1 - right) * ahead[c, k, i * pvs + j] + right * ahead[c, k, i * pvs + next_j]
            high = (1 - right) * ahead[c, k, next_i * pvs + j]
            high += right * ahead[c, k, next_i * pvs + next_j]
            values[c, k] = low + up * (high - low)
    return values


@kernel
def values_between(
    ahead: Floats,
    load_scores: Floats,
    pv_scores: Floats,
    load: float,
    pv: float,
    rungs_kw: Floats,
    charges: Floats,
    hinges: Records,
    peaks_kw: Floats,
) -> tuple[Floats, Floats]:
    """The caps (D, Z) and the values (C, Z) of Z places on the ladder, for `best_power`.

    Real peaks rise one at a time, and so leave the ladder. Each place is therefore lifted to the
    peaks so far, and pays for that.

    Args:
        ahead: (C, P, E) The values after this stage.
        load_scores: (Ml,) The load's levels.
        pv_scores: (Mp,) The PV's levels.
        load: The load's present score.
        pv: The PV's.
        rungs_kw: (P, D) Each rung's peaks.
        charges: (P,) What they cost.
        hinges: (D, K) The demand charges' `HINGE` records.
        peaks_kw: (D,) The bill's peaks so far.
    """
    values, (rungs, peaks) = _at_scores(ahead, load_scores, pv_scores, load, pv), rungs_kw.shape
    evenly = (rungs - 1) * _BETWEEN_RUNGS + 1
    count = evenly + peaks if rungs > 1 else 1
    caps_kw, after = np.empty((peaks, count)), np.empty((len(values), count))
    for z in range(count):
        own = z - evenly  # the last places are those of the peaks so far
        place = z / _BETWEEN_RUNGS if own < 0 else _place(rungs_kw[:, own], peaks_kw[own])
        k, next_k, up = _bracket(place, rungs)
        extra = -(charges[k] + up * (charges[next_k] - charges[k]))
        for d in range(peaks):
            rung_kw = rungs_kw[k, d] + up * (rungs_kw[next_k, d] - rungs_kw[k, d])
            caps_kw[d, z] = max(rung_kw, peaks_kw[d])
            extra += peak_charge(hinges[d], caps_kw[d, z])
        for c in range(len(values)):
            after[c, z] = values[c, k] + up * (values[c, next_k] - values[c, k]) + extra
    return caps_kw, after
