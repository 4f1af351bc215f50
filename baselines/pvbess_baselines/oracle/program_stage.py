"""A stage as a linear or mixed-integer program, which covers every tariff."""

import numpy as np

from pvbess_baselines.oracle.charges import add_bill
from pvbess_baselines.oracle.flows import add_flows
from pvbess_baselines.oracle.piecewise import lines_below, up_to
from pvbess_baselines.oracle.search import Branching, Found, Searching, relax, solve_within
from pvbess_baselines.oracle.stages import MOST_PASSES, Solved
from pvbess_baselines.planning.linear import Program
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period

_FEW_BINARIES = 4


class ProgramStage:
    """The program stays in the solver, so that each pass starts from the last.

    `one_way` (2, T) holds the two masks of `add_flows`.
    """

    def __init__(self, site: Site, period: Period, one_way: Bools) -> None:
        program = Program()
        self._flows = add_flows(program, site, period, *one_way)
        add_bill(program, site, period, self._flows)
        self._later = int(program.variables(1, 0, 0)[0])
        program.add_cost((1, np.array([self._later])))
        self._highs = program.load()
        model, first = self._highs.getLp(), self._flows.first
        self._integers = np.flatnonzero([int(kind) for kind in model.integrality_])
        self._start_range = model.col_lower_[first], model.col_upper_[first]
        self._last_capacity_kwh = float(site.capacity_kwh[period.stop - 1])
        relax(self._highs, self._integers)
        few = self._integers.size <= _FEW_BINARIES
        self._search = (Branching if few else Searching)(self._highs, self._integers)
        self.patience = (3 if few else 1) if self._integers.size else MOST_PASSES

    def _run(self, least_kwh: float, most_kwh: float) -> Found:
        """Solve with the first charge free between the two."""
        self._highs.changeColBounds(self._flows.first, least_kwh, most_kwh)
        return self._search.run()

    def solve(self, first_kwh: float) -> Solved:
        values, objective, bound = self._run(first_kwh, first_kwh)
        flows = self._flows
        charge, discharge = values[flows.charge], values[flows.discharge]
        surplus = values[flows.exported] + values[flows.curtailed]
        cheated = np.minimum([charge, values[flows.imported]], [discharge, surplus]) > 1e-9
        cost = objective - values[self._later]
        return Solved(charge - discharge, cheated, cost, bound, values[flows.stored[-1]])

    def cut(self, first_kwh: float) -> Floats:
        intercept, slope = self._line(first_kwh)
        kwh = np.unique(self._start_range)
        return np.column_stack([kwh, intercept + slope * kwh])

    def _line(self, first_kwh: float) -> tuple[float, float]:
        highs, first = self._highs, self._flows.first
        values, objective, _ = self._run(first_kwh, first_kwh)
        if not self._integers.size:
            slope = highs.getSolution().col_dual[first]
            return objective - slope * first_kwh, slope
        # The slope is that of the linear program around this plan. It holds only nearby, so the
        # intercept comes from a search over every start.
        chosen = values[self._integers].round()
        solved = solve_within(highs, self._integers, chosen, chosen)
        slope = highs.getSolution().col_dual[first] if solved else 0.0
        highs.changeColCost(first, -slope)
        _, _, intercept = self._run(*self._start_range)
        highs.changeColCost(first, 0.0)
        return intercept, slope

    def add_cut(self, cut: Floats) -> None:
        self._highs.changeColBounds(self._later, -np.inf, np.inf)
        variables = np.array([self._later, self._flows.stored[-1]], np.int32)
        for intercept, slope in lines_below(up_to(cut, self._last_capacity_kwh)):
            self._highs.addRow(intercept, np.inf, 2, variables, np.array([1.0, -slope]))
