"""A stage as a linear or mixed-integer program, which covers every tariff."""

import highspy
import numpy as np

from pvbess_baselines.linear import Program
from pvbess_baselines.oracle.charges import add_bill
from pvbess_baselines.oracle.flows import add_flows
from pvbess_baselines.oracle.piecewise import lines_below, up_to
from pvbess_baselines.oracle.stages import Solved
from pvbess_gym.arrays import Bools, Floats
from pvbess_gym.site import Site
from pvbess_gym.splits import Period

# For one search over integer variables. A stage that ran out of time once gets the shorter limit.
SEARCH_SECONDS = 8.0
HURRIED_SECONDS = 1.0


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
        self._highs.setOptionValue("mip_rel_gap", 1e-9)
        model, first = self._highs.getLp(), self._flows.first
        self._integers = np.flatnonzero([int(kind) for kind in model.integrality_]).astype(np.int32)
        self._start_range = model.col_lower_[first], model.col_upper_[first]
        self._last_capacity_kwh = float(site.capacity_kwh[period.stop - 1])
        self.convex = not self._integers.size
        self._seconds = np.inf if self.convex else SEARCH_SECONDS

    def _run(self, least_kwh: float, most_kwh: float) -> tuple[Floats, float, float]:
        """The values, the objective and its bound, with the first charge free between the two."""
        highs, feasible = self._highs, highspy.kSolutionStatusFeasible
        highs.changeColBounds(self._flows.first, least_kwh, most_kwh)
        highs.setOptionValue("time_limit", self._seconds)
        highs.run()
        highs.setOptionValue("time_limit", np.inf)
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            self._seconds = HURRIED_SECONDS
            info = highs.getInfo()
            if info.primal_solution_status != feasible or not np.isfinite(info.mip_dual_bound):
                highs.setOptionValue("mip_max_nodes", 1)  # the root, however long it takes
                highs.run()
                highs.setOptionValue("mip_max_nodes", 2**31 - 1)
            if highs.getInfo().primal_solution_status != feasible:
                highs.setOptionValue("mip_max_improving_sols", 1)
                highs.run()
                highs.setOptionValue("mip_max_improving_sols", 2**31 - 1)
        info, status = highs.getInfo(), highs.getModelStatus()
        if info.primal_solution_status != feasible:
            raise RuntimeError(f"HiGHS found no plan: {highs.modelStatusToString(status)}.")
        objective = info.objective_function_value
        bound = objective if status == highspy.HighsModelStatus.kOptimal else info.mip_dual_bound
        return np.array(highs.getSolution().col_value), objective, bound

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
        highs, first, count = self._highs, self._flows.first, len(self._integers)
        values, objective, _ = self._run(first_kwh, first_kwh)
        if self.convex:
            slope = highs.getSolution().col_dual[first]
            return objective - slope * first_kwh, slope
        # The slope is that of the linear program around this plan. It holds only nearby, so the
        # intercept comes from a search over every start.
        chosen = values[self._integers].round()
        highs.changeColsBounds(count, self._integers, chosen, chosen)
        highs.changeColsIntegrality(count, self._integers, np.zeros(count, np.uint8))
        highs.run()
        slope = highs.getSolution().col_dual[first]
        highs.changeColsBounds(count, self._integers, np.zeros(count), np.ones(count))
        highs.changeColsIntegrality(count, self._integers, np.ones(count, np.uint8))
        highs.changeColCost(first, -slope)
        _, _, intercept = self._run(*self._start_range)
        highs.changeColCost(first, 0.0)
        return intercept, slope

    def add_cut(self, cut: Floats) -> None:
        self._highs.changeColBounds(self._later, -np.inf, np.inf)
        variables = np.array([self._later, self._flows.stored[-1]], np.int32)
        for intercept, slope in lines_below(up_to(cut, self._last_capacity_kwh)):
            self._highs.addRow(intercept, np.inf, 2, variables, np.array([1.0, -slope]))
