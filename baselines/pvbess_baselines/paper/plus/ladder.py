"""The month's peaks as one part of the state: a rung on a ladder of caps.

A rung holds a cap for each demand charge. The lowest is at the peaks so far, or at what the rest of
the bill is all but sure to need. From there the caps rise in whichever way spares the battery most
for its price, judged on recent days.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvbess_gym.agent import Now
from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.kernels.bill import rise_above
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import HINGE, Record, Records
from pvbess_gym.model.tariff import DemandCharge

_RISES = 60  # a rise is this share of the highest net load
_UNCAPPED_KW = 1e30
_OUTGROWN = 0.02  # of the ladder's height


@dataclass(frozen=True)
class LadderSettings:
    """Where the rungs lie.

    Attributes:
        heights: Each rung's cost above the lowest, as a share of that of holding every recent day.
        days: The recent days that are used.
        doubt: The lowest rung is so low that the rest of the bill has this chance to keep under it.
        least_span: A height of 1 is at least this share of the battery's capacity, in kW.
    """

    heights: tuple[float, ...] = (0.0, 0.2, 0.5, 1.0, 1.9)
    days: int = 28
    doubt: float = 0.003
    least_span: float = 0.08


@dataclass(frozen=True, eq=False, kw_only=True)
class Ladder:
    """P rungs for D demand charges.

    Attributes:
        peaks_kw: (P, D) Each rung's peaks.
        hinges: (D, K) The charges' `HINGE` records.
    """

    peaks_kw: Floats
    hinges: Records

    @cached_property
    def charges(self) -> Floats:
        """(P,) What each rung's peaks cost."""
        return _charges(self.hinges, self.peaks_kw)

    @cached_property
    def per_kw(self) -> Floats:
        """(D,) The price of a kW more, at its dearest between the lowest rung and the highest."""
        above_kw, prices = self.hinges["above_kw"], self.hinges["extra_per_kw"].cumsum(axis=1)
        starts_below = above_kw <= self.peaks_kw[-1, :, None]
        ends_above = np.ones_like(starts_below)
        ends_above[:, :-1] = above_kw[:, 1:] > self.peaks_kw[0, :, None]
        return np.asarray(prices.max(axis=1, initial=0.0, where=starts_below & ends_above))

    def is_outgrown(self, peaks_kw: Floats) -> bool:
        """Whether a peak has risen clear of the lowest rung."""
        lowest_kw, highest_kw = self.peaks_kw[0], self.peaks_kw[-1]
        slack_kw = _OUTGROWN * (highest_kw - lowest_kw).max(initial=0.0)
        return bool((peaks_kw > lowest_kw + slack_kw).any())


def peaks_so_far(demand: Sequence[DemandCharge], now: Now) -> Ladder:
    """The ladder whose only rung is the present."""
    tiers = [charge.hinges_at(now.step) for charge in demand]
    hinges: Records = np.zeros((len(tiers), max(map(len, tiers), default=0)), HINGE)
    hinges["above_kw"] = _UNCAPPED_KW
    for row, own in zip(hinges, tiers, strict=True):
        row["above_kw"][: len(own)], row["extra_per_kw"][: len(own)] = zip(*own, strict=True)
    return Ladder(peaks_kw=now.peaks_kw[None], hinges=hinges)


@hot_kernel
def peak_charge(hinges: Records, peak_kw: float) -> float:
    """What one demand charge, with these `HINGE` records, comes to."""
    total = 0.0
    for k in range(len(hinges)):
        total += hinges[k].extra_per_kw * rise_above(0.0, peak_kw, hinges[k].above_kw)
    return total


@kernel
def _charges(hinges: Records, peaks_kw: Floats) -> Floats:
    totals = np.zeros(len(peaks_kw))
    for k in range(len(peaks_kw)):
        for d in range(len(hinges)):
            totals[k] += peak_charge(hinges[d], peaks_kw[k, d])
    return totals


@kernel
def _lowest(peaks_kw: Floats, counted: Bools) -> float:
    cap_kw = _UNCAPPED_KW
    for d in range(len(peaks_kw)):
        if counted[d]:
            cap_kw = min(cap_kw, peaks_kw[d])
    return cap_kw


@kernel
def _shortfall(
    plant: Record, capacity_kwh: float, net_kw: Floats, window: Ints, caps_kw: Floats
) -> tuple[float, float]:
    """The kWh imported above the caps on (days, S), and the share of days that have any.

    The battery charges whenever the cap leaves room, and discharges only to hold it.
    """
    hours, stored_kwh, total_kwh, failed = plant.step_hours, capacity_kwh, 0.0, 0
    for day in range(len(net_kw)):
        before_kwh = total_kwh
        for slot in range(net_kw.shape[1]):
            cap_kwh, net_kwh = caps_kw[window[day, slot]] * hours, net_kw[day, slot] * hours
            _, stored_kwh, grid_kwh, _ = exchange(
                plant, cap_kwh - net_kwh, stored_kwh, capacity_kwh, net_kwh, 0.0
            )
            total_kwh += max(grid_kwh - cap_kwh, 0.0)
        failed += total_kwh > before_kwh + 1e-9 * capacity_kwh
    return total_kwh, failed / len(net_kw)


@kernel
def _ascent(
    plant: Record,
    capacity_kwh: float,
    net_kw: Floats,
    window: Ints,
    windows: Bools,
    per_kw: Floats,
    peaks_kw: Floats,
    rise_kw: float,
) -> tuple[Floats, Floats]:
    """(n, D) Peaks that rise from `peaks_kw` until all days hold, and (n,) the share that don't."""
    most = 1 + (_RISES + 1) * len(windows)
    path, failing, caps_kw = np.empty((most, len(peaks_kw))), np.empty(most), np.empty(len(windows))
    trial_kw, path[0] = peaks_kw.copy(), peaks_kw
    for w in range(len(windows)):
        caps_kw[w] = _lowest(peaks_kw, windows[w])
    short_kwh, failing[0] = _shortfall(plant, capacity_kwh, net_kw, window, caps_kw)
    count = 1
    while failing[count - 1] > 0 and count < most:
        here_kw, best, left_kwh = path[count - 1], 0.0, short_kwh
        for raised in windows:
            cap_kw, cost = _lowest(here_kw, raised) + rise_kw, 1e-300
            if cap_kw >= _UNCAPPED_KW:
                continue
            for d in range(len(trial_kw)):
                trial_kw[d] = max(here_kw[d], cap_kw) if raised[d] else here_kw[d]
                cost += per_kw[d] * (trial_kw[d] - here_kw[d])
            for w in range(len(windows)):
                caps_kw[w] = _lowest(trial_kw, windows[w])
            kwh, share = _shortfall(plant, capacity_kwh, net_kw, window, caps_kw)
            if (short_kwh - kwh) / cost > best:
                best, left_kwh, failing[count] = (short_kwh - kwh) / cost, kwh, share
                for d in range(len(trial_kw)):
                    path[count, d] = trial_kw[d]
        if best == 0:
            break
        count, short_kwh = count + 1, left_kwh
    return path[:count], failing[:count]


def _windows(active: Bools) -> tuple[Ints, Bools]:
    """(days, S) Each slot's window, and (W, D) the set of charges that each window is."""
    packed = np.packbits(active, axis=2)
    keys = np.ascontiguousarray(packed).view(f"S{packed.shape[2]}").ravel()
    _, first, window = np.unique(keys, return_index=True, return_inverse=True)
    return window.reshape(active.shape[:2]), active.reshape(len(keys), -1)[first]


def build_ladder(
    plant: Record,
    capacity_kwh: float,
    net_kw: Floats,
    active: Bools,
    lowest: Ladder,
    days_left: float,
    settings: LadderSettings,
) -> Ladder:
    """The rungs above the one of `lowest`, which holds the peaks so far.

    Args:
        plant: A `PLANT` record, for steps as long as a slot.
        capacity_kwh: The battery's capacity.
        net_kw: (days, S) Load less PV on recent days.
        active: (days, S, D) The demand charges that would count them, were they to come.
        lowest: A ladder of one rung.
        days_left: Until the bill closes.
        settings: Where the rungs lie.
    """
    counted = active.any(axis=(0, 1))
    per_kw = counted * lowest.hinges["extra_per_kw"].cumsum(axis=1).max(axis=1)
    if not per_kw.any():
        return lowest
    # Room for more than a day's imports would put the rungs too low, and too far apart.
    day_kwh = np.maximum(net_kw, 0.0).sum(axis=1).max() * plant["step_hours"]
    capacity_kwh = min(capacity_kwh, float(plant["min_kwh"] + day_kwh))
    rise_kw = max(float(net_kw.max()), 0.0) / _RISES
    path, failing = _ascent(
        plant, capacity_kwh, net_kw, *_windows(active), per_kw, lowest.peaks_kw[0], rise_kw
    )
    possible = (1 - failing) ** max(days_left, 1.0) >= settings.doubt
    path = path[max(int(possible.argmax()) - 1, 0) :]
    least_kw = settings.least_span * (capacity_kwh - plant["min_kwh"])
    costs = (path - path[0]) @ per_kw
    span = max(costs[-1], least_kw * per_kw.sum())
    # Past the worst recent day, all peaks rise alike.
    beyond_kw = max(settings.heights) * span / per_kw.sum()
    path = np.vstack([path, path[-1] + beyond_kw * counted])
    costs = np.append(costs, costs[-1] + beyond_kw * per_kw.sum())
    heights = span * np.array(settings.heights)
    peaks_kw = np.column_stack([np.interp(heights, costs, column) for column in path.T])
    return Ladder(peaks_kw=peaks_kw, hinges=lowest.hinges)
