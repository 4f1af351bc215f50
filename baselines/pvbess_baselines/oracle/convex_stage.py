"""A stage with a convex cost and no energy tiers, whose only unknowns for HiGHS are its peaks.

Take each peak as a cap, and let every step pay the demand charge's highest price for whatever it
imports above that. This is never less than the true charge, and is equal to it where the cap is the
peak, so the optimum is the same. For given caps, `convex.py` finds the best plan, and a plane under
its cost as the caps and the first charge vary. A tiny linear program picks the caps that are best
by the planes so far (Kelley's method). The cost is piecewise linear, so the two meet exactly.
"""

from typing import NamedTuple

import numpy as np

from pvbess_baselines.oracle.charges import hinge
from pvbess_baselines.oracle.convex import CAP, optimise_under_caps, step_costs
from pvbess_baselines.oracle.piecewise import convex_below, envelope, up_to, value_at
from pvbess_baselines.oracle.search import solve_linear
from pvbess_baselines.oracle.stages import MOST_PASSES, Solved
from pvbess_baselines.planning.linear import Program
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.records import Record, Records

_MOST_PLANES = 2000  # in one search. A few dozen is usual, and any gap that is left is reported
_ROUNDING = 1e-13  # costs that differ by this share of their size are equal


class Peak(NamedTuple):
    """A demand charge on one bill: the stage's steps that it counts, and its rising hinges."""

    active: Bools
    hinges: list[tuple[float, float]]


class _Trial(NamedTuple):
    """The best plan under some caps. `total` has its cost, the caps' price and the later stages."""

    caps_kw: Floats
    dc_kwh: Floats
    last_kwh: float
    total: float


class ConvexStage:
    """`steps` are the stage's `STEP` records. It may start with up to `most_first_kwh`."""

    patience = MOST_PASSES

    def __init__(
        self, plant: Record, steps: Records, peaks: list[Peak], most_first_kwh: float
    ) -> None:
        self._costs, self._peaks = step_costs(plant, steps), peaks
        self._hours, self._min_kwh = float(plant["step_hours"]), float(plant["min_kwh"])
        self._first_range = np.unique([self._min_kwh, most_first_kwh])
        self._later = up_to(np.array([[self._min_kwh, 0.0]]), steps["capacity_kwh"][-1])
        self._has_cut = False
        self._active = np.zeros((len(steps), len(peaks)), dtype=bool)
        self._caps = np.zeros(len(peaks), CAP)
        for d, peak in enumerate(peaks):
            self._active[:, d] = peak.active
            self._caps[d] = 0.0, sum(extra for _, extra in peak.hinges) / self._hours, d
        least_kw, most_kw = (
            np.array([self._costs[0][name][peak.active].max(initial=0.0) for peak in peaks])
            / self._hours
            for name in ("grid_kwh", "most_grid_kwh")
        )
        self._caps_kw = (least_kw + most_kw) / 2
        self._level: float | None = None  # the program counts from here, for precision
        if peaks:
            self._load_program(least_kw, most_kw)

    def _load_program(self, least_kw: Floats, most_kw: Floats) -> None:
        """Its first variables are the caps, the first charge, and the cost that the planes hold."""
        program = Program()
        caps = program.variables(len(self._peaks), least_kw, most_kw)
        program.variables(1)
        program.add_cost((1, program.variables(1, -np.inf)))
        for d, peak in enumerate(self._peaks):
            one = slice(d, d + 1)
            for above_kw, extra in peak.hinges:
                price = np.array([extra])
                program.add_cost(
                    hinge(program, caps[one], above_kw, price, least_kw[one], most_kw[one])
                )
        self._highs = program.load()
        self._highs.setOptionValue("presolve", "off")
        for side in ("primal", "dual"):
            self._highs.setOptionValue(f"{side}_feasibility_tolerance", 1e-9)

    def _try(self, caps_kw: Floats, first_kwh: float) -> tuple[_Trial, float]:
        """Plan under these caps and add the plane. Also gives the worth of the first charge."""
        self._caps["kwh"] = caps_kw * self._hours
        caps = self._caps[caps_kw.argsort()]
        dc_kwh, last_kwh, cost, savings, worth = optimise_under_caps(
            *self._costs, caps, self._active, self._min_kwh, first_kwh, self._later
        )
        cost += value_at(self._later, last_kwh)
        if self._level is None:
            self._level = cost
        if self._peaks:
            weights = np.array([*(savings * self._hours), worth, 1.0])
            least = weights @ [*caps_kw, first_kwh, cost - self._level]
            self._highs.addRow(least, np.inf, len(weights), np.arange(len(weights)), weights)
        for peak, cap_kw in zip(self._peaks, caps_kw.tolist(), strict=True):
            cost += sum(extra * max(cap_kw - above_kw, 0.0) for above_kw, extra in peak.hinges)
        return _Trial(caps_kw, dc_kwh, last_kwh, cost), worth

    def _search(self, first_kwh: float) -> tuple[_Trial, float, float]:
        """The best plan, a bound under all plans, and that bound's slope in the first charge."""
        best, worth = self._try(self._caps_kw, first_kwh)
        if not self._peaks:
            return best, best.total, -worth
        highs, first, trial = self._highs, len(self._peaks), best
        highs.changeColBounds(first, first_kwh, first_kwh)
        for _ in range(_MOST_PLANES):
            solve_linear(highs)
            bound, solution = highs.getObjectiveValue() + self._level, highs.getSolution()
            caps_kw = np.maximum(solution.col_value[:first], 0.0)
            if best.total - bound <= _ROUNDING * abs(bound) or (caps_kw == trial.caps_kw).all():
                break
            trial, _ = self._try(caps_kw, first_kwh)
            best = trial if trial.total < best.total else best
        self._caps_kw = best.caps_kw
        return best, min(bound, best.total), solution.col_dual[first]

    def solve(self, first_kwh: float) -> Solved:
        best, bound, _ = self._search(first_kwh)
        cost = best.total - value_at(self._later, best.last_kwh)
        cheated = np.zeros((2, len(best.dc_kwh)), dtype=bool)
        return Solved(best.dc_kwh, cheated, cost, bound, best.last_kwh)

    def cut(self, first_kwh: float) -> Floats:
        _, bound, slope = self._search(first_kwh)
        kwh = self._first_range
        return np.column_stack([kwh, bound + slope * (kwh - first_kwh)])

    def add_cut(self, cut: Floats) -> None:
        """The first cut comes before any plane, and later ones only add cost, so planes hold."""
        cut = convex_below(up_to(cut, self._later[-1, 0]))
        self._later = envelope(np.maximum, self._later, cut) if self._has_cut else cut
        self._has_cut = True
