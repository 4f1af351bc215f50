"""A stage solved by the recursion: one with no demand charge, and no tier that gets dearer.

With tiers it is one month, whose bill is the lowest of a few bills with one price a step: one for
each tier, as if every kWh were in that tier, plus what the dearer tiers before it add. An integer
program can take hours on such a month if exports pay more than the cheap tier costs.
"""

from functools import partial, reduce

import numpy as np

from pvbess_baselines.oracle.piecewise import envelope, up_to, value_at
from pvbess_baselines.oracle.recursion import optimise
from pvbess_baselines.oracle.stages import Solved
from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period


def tier_lines(site: Site, month: Period) -> list[tuple[float, float]] | None:
    """`(base, extra_per_kwh)` of each such bill, or None if the month is not of this kind."""
    steps, tariff = slice(*month), site.tariff
    tiers = [(tier.above_kwh[steps], tier.extra_per_kwh[steps]) for tier in tariff.tiers]
    tiers = [(above, extra) for above, extra in tiers if extra.any()]
    if any(charge.active[steps].any() for charge in tariff.demand) or any(
        np.ptp(above) > 0 or np.ptp(extra) > 0 or extra[0] > 0 for above, extra in tiers
    ):
        return None
    lines = [(0.0, 0.0)]
    for above_kwh, extra in sorted((above[0], extra[0]) for above, extra in tiers):
        lines.append((lines[-1][0] - extra * above_kwh, lines[-1][1] + extra))
    return lines


class RecursionStage:
    """`steps` are the month's `STEP` records, and `lines` come from `tier_lines`."""

    patience = 1

    def __init__(self, plant: Record, steps: Records, lines: list[tuple[float, float]]) -> None:
        self._plant, self._steps, self._lines = plant, steps, lines
        self._later: Floats | None = None

    def _free_end(self) -> Floats:
        return up_to(np.array([[self._plant["min_kwh"], 0.0]]), self._steps["capacity_kwh"][-1])

    def _optimise(self, first_kwh: float) -> tuple[Solved, Floats]:
        """The best plan, and a bound on the cost from any start."""
        optima, later = [], self._free_end() if self._later is None else self._later
        for base, extra_per_kwh in self._lines:
            steps = self._steps.copy()
            steps["buy_per_kwh"] += extra_per_kwh
            steps["fixed"][0] += base
            optima.append(optimise(self._plant, steps, first_kwh, later))
        dc_kwh, last_kwh, _ = min(optima, key=lambda optimum: value_at(optimum[2], first_kwh))
        value = reduce(partial(envelope, np.minimum), (value for _, _, value in optima))
        cost = value_at(value, first_kwh) - value_at(later, last_kwh)
        if self._plant["has_minimum"]:  # the recursion leaves it out, so a gap stays where it binds
            minimum = self._steps["minimum"].sum()
            cost = max(cost, minimum - np.minimum(dc_kwh, 0).sum() * self._plant["wear_per_kwh"])
            value = envelope(np.maximum, value, np.array([[0.0, minimum + later[:, 1].min()]]))
        cheated = np.zeros((2, len(dc_kwh)), dtype=bool)
        return Solved(dc_kwh, cheated, cost, value_at(value, first_kwh), last_kwh), value

    def solve(self, first_kwh: float) -> Solved:
        return self._optimise(first_kwh)[0]

    def cut(self, first_kwh: float) -> Floats:
        return self._optimise(first_kwh)[1]

    def add_cut(self, cut: Floats) -> None:
        cut = up_to(cut, self._steps["capacity_kwh"][-1])
        self._later = cut if self._later is None else envelope(np.maximum, self._later, cut)
