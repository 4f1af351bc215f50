"""Algorithm 1 as the paper prints it, with N×N matrices. It is the check on `solver.py`."""

import numpy as np

from pvbess_baselines.paper.solver import (
    MAX_ITERATIONS,
    PAPER_DISCOUNT,
    ROUNDING,
    Solution,
    check_discount,
)
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.markov.mdp import Mdp


def _cost(mdp: Mdp, hour: int, actions: Ints) -> Floats:
    """(N,) g of Eq. 15, for one action in each state."""
    return np.asarray(mdp.effect(hour, np.arange(len(actions)), actions)["cost"])


def _transitions(mdp: Mdp, hour: int, actions: Ints) -> Floats:
    """(N, N) p_ij of Section 3.1.3, for one action in each state."""
    states = np.arange(len(actions))
    charge, joint = np.divmod(states, mdp.joint_levels)
    landing = charge + mdp.effect(hour, states, actions)["shift"]
    load_and_pv = np.kron(mdp.load.transitions[hour], mdp.pv.transitions[hour])
    matrix = np.zeros((len(states), mdp.charge_levels, mdp.joint_levels))
    matrix[states, landing] = load_and_pv[joint]
    return matrix.reshape(len(states), -1)


def _action_values(mdp: Mdp, hour: int, later: Floats) -> Floats:
    """(N, actions) The bracket of Eq. 17 for discounted next values. Infinite where forbidden."""
    table = np.full(mdp.action_masks.shape, np.inf)
    for action in mdp.moves + mdp.idle_action:
        actions = np.full(len(later), action)
        table[:, action] = _cost(mdp, hour, actions) + _transitions(mdp, hour, actions) @ later
    return np.where(mdp.action_masks, table, np.inf)


def _first_hour_values(mdp: Mdp, policy: Ints, discount: float) -> Floats:
    """(N,) Lines 3 and 4."""
    period, count = mdp.shape
    day_cost, reach = np.zeros(count), np.eye(count)
    for hour, actions in enumerate(policy):
        day_cost += discount**hour * reach @ _cost(mdp, hour, actions)  # Eq. 19
        reach = reach @ _transitions(mdp, hour, actions)  # Eq. 18
    return np.asarray(np.linalg.solve(np.eye(count) - discount**period * reach, day_cost))  # Eq. 20


def solve_dense(mdp: Mdp, discount: float = PAPER_DISCOUNT) -> Solution:
    """Policy iteration for a periodic MDP. It takes time of order T·N³ an iteration."""
    discount, (period, count) = check_discount(discount), mdp.shape
    states, values = np.arange(count), np.zeros(mdp.shape)
    policy = np.array([_action_values(mdp, h, values[h]).argmin(axis=1) for h in range(period)])
    for _ in range(MAX_ITERATIONS):
        before = policy.copy()
        values[0] = _first_hour_values(mdp, policy, discount)
        tie = ROUNDING * (np.abs(values[0]).max() + np.abs(mdp.effects["cost"]).max())
        for hour in reversed(range(period)):
            table = _action_values(mdp, hour, discount * values[(hour + 1) % period])
            values[hour] = table.min(axis=1)
            beaten = table[states, policy[hour]] > values[hour] + tie
            policy[hour, beaten] = table.argmin(axis=1)[beaten]
        if np.array_equal(policy, before):
            return Solution(values, policy)
    raise RuntimeError(f"The dense Algorithm 1 reached its cap of {MAX_ITERATIONS} iterations.")
