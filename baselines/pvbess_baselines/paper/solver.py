"""Algorithm 1 in its fast form. `dense.py` has the plain one.

The optimal values are the fixed point of v(h) = min over a of g(h, a) + γ·P(h, a)·v(h ⊕ 1).
A backward sweep over the day maps v(1) to itself, with the discount β = γ^T. Alone, such sweeps
converge only as β^n. But once one changes every state's value by the same d, the fixed point is
known: it lies d/(1 − β) above where that sweep began. A day forgets its first state quickly, so
this takes a few sweeps, and the span of d bounds the error that remains.

Where states don't mix, d never evens out. The policy that the sweeps reached is then finished by
policy iteration with exact evaluation, which needs no mixing.
"""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from pvbess_baselines.paper.backups import improve, sweep
from pvbess_baselines.paper.evaluation import policy_values
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.markov.mdp import Mdp

PAPER_DISCOUNT = 0.999
ROUNDING = 1e-13  # values that differ by this share of their size are equal
MAX_SWEEPS = 200  # about the time of two exact evaluations
MAX_ITERATIONS = 250


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy and its values.

    Attributes:
        values: (T, N) The least expected discounted cost from each hour and state.
        policy: (T, N) An action index that achieves it.
    """

    values: Floats
    policy: Ints


def check_discount(discount: float) -> float:
    if not (isinstance(discount, Real) and 0 <= discount < 1):
        raise InputError(f"discount is {discount!r}: it must be at least 0 and below 1.")
    return float(discount)


class _Tables:
    """The values and moves that the kernels work on."""

    def __init__(self, mdp: Mdp) -> None:
        self.mdp, (period, states) = mdp, mdp.shape
        cost, shift = (np.ascontiguousarray(mdp.effects[name]) for name in ("cost", "shift"))
        self.day_cost = float(np.abs(cost).max()) * period
        self.values = np.zeros((period + 1, states))
        self._arrays = cost, shift, int(mdp.moves[0]), self.values, np.empty(mdp.shape)
        self._first_action = int(mdp.idle_action + mdp.moves[0])
        # Start from the move that leaves the most charge, so that it wins ties. Where the model
        # sees no use for stored energy, the real future may still have one.
        self._moves = np.empty(mdp.shape, dtype=np.int64)
        self._moves[:] = mdp.action_range[1] - self._first_action

    def sweep(self, discount: float) -> None:
        sweep(*self._arrays, self.mdp.load.transitions, self.mdp.pv.transitions, discount)

    def improve(self, tie: float) -> int:
        return improve(*self._arrays, tie, self._moves)

    def solution(self, offsets: Floats | float = 0.0) -> Solution:
        return Solution(self.values[:-1] + offsets, self._moves + self._first_action)


def _extrapolate(tables: _Tables, discount: float) -> Solution | None:
    """Sweep until all values change alike, or give up. Values stay relative, for precision."""
    today, tomorrow, period = tables.values[0], tables.values[-1], len(tables.values) - 1
    tolerance = ROUNDING * tables.day_cost
    for _ in range(MAX_SWEEPS):
        tables.sweep(discount)
        change = today - tomorrow
        low, high = change.min(), change.max()
        if high - low <= tolerance:
            tables.improve(tolerance)
            rest = (low + high) / 2 / (1 - discount**period)
            return tables.solution(rest * discount ** np.arange(period, 0, -1.0)[:, None])
        np.subtract(today, today[0], out=tomorrow)
    tables.improve(tolerance)
    return None


def _iterate_policies(tables: _Tables, discount: float) -> Solution:
    mdp = tables.mdp
    for _ in range(MAX_ITERATIONS):
        values = policy_values(mdp, tables.solution().policy, discount)
        tables.values[-1] = values[0]
        tables.sweep(discount)
        if not tables.improve(ROUNDING * (tables.day_cost + np.abs(values).max())):
            return tables.solution()
    raise RuntimeError(f"Policy iteration hadn't converged after {MAX_ITERATIONS} iterations.")


def solve(mdp: Mdp, discount: float = PAPER_DISCOUNT) -> Solution:
    """The optimal policy of a periodic MDP, such as `env.unwrapped.mdp` of `PVBESS/Markov-v0`.

    Args:
        mdp: The model.
        discount: γ, for each decision.

    Raises:
        RuntimeError: The iteration reached its cap. An unfinished answer is never returned.
    """
    if not isinstance(mdp, Mdp):
        raise InputError(
            f"solve takes `env.unwrapped.mdp` of PVBESS/Markov-v0, not {type(mdp).__name__}."
        )
    discount, tables = check_discount(discount), _Tables(mdp)
    return _extrapolate(tables, discount) or _iterate_policies(tables, discount)
