"""Two ways to solve a program that HiGHS holds, as its integer variables are few or many."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from pvbess_gym.common.arrays import Floats, Ints

# For one search over many variables. A program that ran out of time once gets the shorter limit.
SEARCH_SECONDS = 8.0
HURRIED_SECONDS = 1.0
_WHOLE = 1e-9


class Found(NamedTuple):
    """The best solution found, its objective, and a bound below every solution's."""

    values: Floats
    objective: float
    bound: float


def _no_plan(highs: Any) -> RuntimeError:
    return RuntimeError(
        f"HiGHS found no plan: {highs.modelStatusToString(highs.getModelStatus())}."
    )


class Branching:
    """Branch and bound over a few binaries, or none, with each node started from the last.

    HiGHS's own search starts afresh at each call, which takes several times as long on a month
    with one cheaper tier.
    """

    def __init__(self, highs: Any, binaries: Ints) -> None:
        self._highs, self._binaries = highs, binaries

    def run(self) -> Found:
        highs, count = self._highs, len(self._binaries)
        best, nodes = Found(np.zeros(0), np.inf, np.inf), [(np.zeros(count), np.ones(count))]
        while nodes:
            lower, upper = nodes.pop()
            if not solve_within(highs, self._binaries, lower, upper):
                continue
            if (objective := highs.getInfo().objective_function_value) >= best.objective:
                continue
            values = np.array(highs.getSolution().col_value)
            chosen = values[self._binaries]
            off = np.abs(chosen - chosen.round()) * (upper - lower)
            if off.max(initial=0) <= _WHOLE:
                best = Found(values, objective, objective)
                continue
            split = np.arange(count) == off.argmax()
            nearest = chosen[split].round().item()
            for value in (1 - nearest, nearest):
                nodes.append((np.where(split, value, lower), np.where(split, value, upper)))
        if not best.values.size:
            raise _no_plan(highs)
        return best


class Searching:
    """HiGHS's own search, for a limited time."""

    def __init__(self, highs: Any, binaries: Ints) -> None:
        self._highs, self._binaries, self._seconds = highs, binaries, SEARCH_SECONDS
        highs.setOptionValue("mip_rel_gap", 1e-9)

    def run(self) -> Found:
        highs, count = self._highs, len(self._binaries)
        highs.changeColsBounds(count, self._binaries, np.zeros(count), np.ones(count))
        highs.changeColsIntegrality(count, self._binaries, np.ones(count, np.uint8))
        self._run_with("time_limit", self._seconds, np.inf)
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            self._seconds = HURRIED_SECONDS
            if not (self._has_plan() and np.isfinite(highs.getInfo().mip_dual_bound)):
                self._run_with("mip_max_nodes", 1, 2**31 - 1)  # the root, however long it takes
            if not self._has_plan():
                self._run_with("mip_max_improving_sols", 1, 2**31 - 1)
        if not self._has_plan():
            raise _no_plan(highs)
        info, is_best = highs.getInfo(), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        objective = info.objective_function_value
        values = np.array(highs.getSolution().col_value)
        found = Found(values, objective, objective if is_best else info.mip_dual_bound)
        relax(highs, self._binaries)
        return found

    def _run_with(self, option: str, value: float, usual: float) -> None:
        self._highs.setOptionValue(option, value)
        self._highs.run()
        self._highs.setOptionValue(option, usual)

    def _has_plan(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)


def relax(highs: Any, binaries: Ints) -> None:
    """Make the program a linear one, as it is between searches."""
    highs.changeColsIntegrality(len(binaries), binaries, np.zeros(len(binaries), np.uint8))


def solve_within(highs: Any, binaries: Ints, lower: Floats, upper: Floats) -> bool:
    """Solve the linear program with these limits on its binaries. False if it has no solution."""
    highs.changeColsBounds(len(binaries), binaries, lower, upper)
    return solve_linear(highs, highspy.HighsModelStatus.kInfeasible)


def solve_linear(highs: Any, *also_settled: Any) -> bool:
    """Solve the linear program. False if it ends in one of the statuses given."""
    settled = highspy.HighsModelStatus.kOptimal, *also_settled
    highs.run()
    if highs.getModelStatus() not in settled:
        highs.clearSolver()  # the old basis may be to blame
        highs.run()
    if highs.getModelStatus() not in settled:
        raise _no_plan(highs)
    return bool(highs.getModelStatus() == settled[0])
