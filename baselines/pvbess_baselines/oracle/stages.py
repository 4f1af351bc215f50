"""Find the optimum a billing month at a time, by nested Benders decomposition.

Months share nothing but the energy that one leaves to the next. So each month's problem gets one
more term, the cost of all later months, held above piecewise-linear "cuts" in that energy. A
forward pass gives a plan, and a backward pass adds cuts where it went, which raises a lower bound.
They meet at the optimum after a few passes, in time linear in the months. One program over years
takes far longer, above all with integer variables, whose searches would multiply.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pvbess_baselines.oracle.piecewise import value_at
from pvbess_gym.common.arrays import Bools, Floats

MOST_PASSES = 50
_MOST_CUTS = 20  # between two stages in one pass

# (the pass from 1 up, the stages done in it, all stages). Most problems take two to four passes.
Progress = Callable[[int, int, int], None]


class Solved(NamedTuple):
    """A plan, and what it costs.

    Attributes:
        dc_kwh: (T,) The change in stored energy at each step.
        cheated: (2, T) Where it runs the battery, and the grid, both ways at once.
        cost: Its own bill plus wear.
        bound: No plan costs less, the later months included.
        last_kwh: What it leaves in the battery.
    """

    dc_kwh: Floats
    cheated: Bools
    cost: float
    bound: float
    last_kwh: float


class Stage(Protocol):
    """One stretch of time. With no cut, the energy left at its end is worth nothing.

    A program takes only convex cuts, which may never close the gap if the cost isn't convex.
    `patience` is how many passes are worth making that don't halve the gap between them.
    """

    patience: int

    def solve(self, first_kwh: float) -> Solved:
        """The best plan from a given charge."""

    def cut(self, first_kwh: float) -> Floats:
        """A function under the cost from this stage on, which comes close at `first_kwh`."""

    def add_cut(self, cut: Floats) -> None:
        """Learn that the later stages cost at least this."""


def no_progress(_pass: int, _done: int, _stages: int) -> None:
    """The `Progress` that tells nobody."""


def _link(stage: Stage, following: Stage, first_kwh: float, last_kwh: float) -> None:
    """Cut where `stage` last ended. If both are convex, go on until its cuts are true there.

    One cut a pass would do, but each pass lifts all earlier stages' costs above their old cuts, so
    the number of passes would grow with the number of stages.
    """
    stage.add_cut(following.cut(last_kwh))
    for _ in range(_MOST_CUTS if min(stage.patience, following.patience) == MOST_PASSES else 0):
        plan = stage.solve(first_kwh)
        if plan.last_kwh == last_kwh:
            return
        last_kwh, cut = plan.last_kwh, following.cut(plan.last_kwh)
        if plan.cost + value_at(cut, last_kwh) <= plan.bound + 1e-9 + 1e-12 * abs(plan.bound):
            return
        stage.add_cut(cut)


def solve_in_stages(
    stages: Sequence[Stage], first_kwh: float, empty_kwh: float, progress: Progress
) -> Solved:
    """The best plan over consecutive stages. Its bound is its cost, unless a gap remains."""
    count = len(stages)
    starts = [empty_kwh] * count
    best, cost, bound = [], np.inf, -np.inf
    gaps = deque([np.inf], maxlen=min(stage.patience for stage in stages))
    for number in range(1, MOST_PASSES + 1):
        # A stage is solved once on the way back and once on the way forward: half done each time.
        for k in range(count - 1, 0, -1):
            progress(number, (count - k) // 2, count)
            _link(stages[k - 1], stages[k], starts[k - 1], starts[k])
        starts, parts = [first_kwh], []
        for stage in stages:
            parts.append(stage.solve(starts[-1]))
            starts.append(parts[-1].last_kwh)
            progress(number, (count + len(parts)) // 2, count)
        bound = max(bound, parts[0].bound)
        if (total := sum(part.cost for part in parts)) < cost:
            best, cost = parts, total
        if cost - bound <= 1e-6 + 1e-10 * abs(cost):
            bound = cost
        if bound == cost or cost - bound > gaps[0] / 2 or count == 1:
            break
        gaps.append(cost - bound)
    dc_kwh = np.concatenate([part.dc_kwh for part in best])
    cheated = np.concatenate([part.cheated for part in best], axis=1)
    return Solved(dc_kwh, cheated, cost, bound, best[-1].last_kwh)
